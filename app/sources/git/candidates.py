"""The versions that may become releases: each tag, or each commit whose files differ."""

import io
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from hashlib import sha256

from app import times
from app.errors import Invalid
from app.rdf.parse import Document
from app.rdf.syntax import by_file_name
from app.sources.git import modules, omissions, paths, versions
from app.sources.git.objects import Git
from app.sources.git.trees import File, Rules, Step
from app.sources.left_out import is_obo_or_manchester
from app.sources.owl_imports import Resolver

SOURCE = "git:"
_RULES = Rules(), Rules(reads_obo_and_manchester=False), Rules(False, follows_links=False)

Content = tuple[bytes, str] | tuple[bytes, str, str]
"""A blob, and the syntax that its file's extension implies.

The rest of the path is ignored, unless it may decide a record's key.
"""


@dataclass
class Candidate:
    version: versions.Version
    source: str
    added: dict[Content, File]
    """The contents that are new since the previous candidate."""
    removed: list[Content]
    has_no_files: bool
    """Whether it has none of the chosen files."""
    step: Step
    """The changes to the chosen files since the previous version."""
    before: bytes | None
    """The tree of the previous version."""
    time: datetime = times.BEGINNING
    is_stored: bool = False
    later: list[Step] = field(default_factory=list)
    """The steps up to the next candidate, which only rename or copy files."""
    of_files: str = ""
    """The end of the `source` that it would have as a commit, and not as a tag."""


@dataclass(frozen=True)
class Selection:
    paths: Sequence[str] = ()
    """Files, folders or globs. By default the only RDF file, or all if they are records."""
    tags: str | None = None
    """A glob for the tags to import. Without one, the branch's commits are imported."""
    branch: str | None = None
    imports: bool = False
    """Whether the files that those import are read too."""
    command: str | None = None
    """A shell command that turns the files into RDF. See `convert.py`."""
    accepts_losses: bool = False
    """Whether a file that can no longer be read or reached counts as deleted."""
    accepted_losses: Collection[str] = ()
    """The same for some files only, each by its sentence in `Step.lost`."""


@dataclass
class Listing:
    candidates: list[Candidate]
    versions: list[versions.Version]
    warnings: list[str]
    is_of_tags: bool


def candidates_of(
    git: Git, wanted: Sequence[str], tags: str | None, branch: str | None, by_path: bool = False
) -> list[Candidate]:
    resolver = Resolver(Document(io.BytesIO()))
    return listed(git, Selection(wanted, tags, branch), resolver, {}, by_path).candidates


def listed(
    git: Git, selection: Selection, resolver: Resolver, stored: Collection[str], by_path: bool
) -> Listing:
    """List the candidates, from the first version that has any of the wanted files.

    Earlier releases of Everwas read fewer files. If the `stored` sources show that this history was
    begun so, it goes on so, or every version would seem to have changed.
    """
    found = versions.chosen(git, selection.tags, selection.branch)
    own = {one for one in stored if one.startswith(SOURCE)}
    best, most, first_error = None, -1, None
    for rules in [Rules(takes_any_file=True)] if selection.command else _RULES:
        try:
            one = _listed_by(git, found, selection, rules, resolver, own, by_path)
        except Invalid as error:
            first_error = first_error or error
            matched = 0
        else:
            matched = sum(candidate.source in own for candidate in one.candidates)
            if matched > most and (matched or rules is _RULES[0] or selection.command):
                best, most = one, matched
        if matched >= len(own):
            break
    if best is None:
        raise first_error or AssertionError
    return best


def _listed_by(
    git: Git,
    found: list[versions.Version],
    selection: Selection,
    rules: Rules,
    resolver: Resolver,
    stored: Collection[str],
    by_path: bool,
) -> Listing:
    trees, tags = [one.commit.tree for one in found], selection.tags
    steps = paths.steps(git, trees, selection.paths, rules)
    warnings = steps[-1].left_out.warnings()
    if not selection.paths:
        warnings += paths.could_be_read(git, trees[-1], rules)
    if selection.imports:
        warnings += modules.add_imported(git, trees, steps, resolver).warnings()
    omissions.find_losses(git, trees, steps, rules)
    candidates: list[Candidate] = []
    before: bytes | None = None
    present, named = Counter[Content](), Counter[Content]()
    digest = _hash(selection.command) if selection.command else 0
    for version, step in zip(found, steps, strict=True):
        added, removed = _apply(step, present, content_of)
        for content in (*added, *removed):
            digest ^= _hash(content)
        if by_path:  # the digest stays as it is, so that a change of rule imports nothing again
            added, removed = _apply(step, named, lambda file: (*content_of(file), file.path))
        last = candidates[-1] if candidates else None
        is_settled = last and last.step.lost and not step.lost and last.source not in stored
        if added or removed or is_settled or (candidates and tags is not None):
            own, of_files = (
                sha256(repr((tag, digest)).encode()).hexdigest()[:24]
                for tag in (version.tag if tags is not None else None, None)
            )
            source = f"{SOURCE}{version.commit.id.decode()}:{own}"
            candidates.append(Candidate(version, source, added, removed, not present, step, before))
            candidates[-1].of_files = of_files
        elif candidates:
            candidates[-1].later += [step] * bool(step.new or step.gone)
            if version.tag and not candidates[-1].version.tag:
                # The tag is of a commit that left the files alone, and so names the state before.
                candidates[-1].version = replace(candidates[-1].version, tag=version.tag)
        before = version.commit.tree
    if not candidates:
        raise Invalid(f"None of the chosen files can be read. {steps[-1].left_out.refusal()}")
    return Listing(candidates, found, warnings, tags is not None)


def _hash(value: object) -> int:
    return int.from_bytes(sha256(repr(value).encode()).digest()[:16])


def _apply(
    step: Step, present: Counter[Content], content_of: Callable[[File], Content]
) -> tuple[dict[Content, File], list[Content]]:
    """Update `present`, and return the contents added and removed. A rename or copy is neither."""
    new = {content_of(file): file for file in step.new}
    added = {content: file for content, file in new.items() if content not in present}
    present.update(map(content_of, step.new))
    present.subtract(gone := [content_of(file) for file in step.gone])
    removed = [content for content in dict.fromkeys(gone) if not present[content]]
    for content in removed:
        del present[content]
    return added, removed


def content_of(file: File) -> tuple[bytes, str]:
    """OBO and Manchester syntax show in the content, and must not change a stored source."""
    syntax = None if is_obo_or_manchester(file.path) else by_file_name(file.path.rpartition("/")[2])
    return file.blob, syntax.name if syntax else ""
