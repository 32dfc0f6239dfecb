"""The versions that may become releases: each tag, or each commit whose files differ."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from hashlib import sha256

from app import times
from app.rdf.syntax import by_file_name
from app.sources.git import paths, versions
from app.sources.git.objects import Git
from app.sources.git.paths import File, Step

SOURCE = "git:"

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


def candidates_of(
    git: Git, wanted: Sequence[str], tags: str | None, branch: str | None, by_path: bool = False
) -> list[Candidate]:
    """List the candidates, from the first version that has any of the wanted files."""
    found = versions.chosen(git, tags, branch)
    steps = paths.steps(git, [one.commit.tree for one in found], wanted)
    candidates: list[Candidate] = []
    before: bytes | None = None
    present, named = Counter[Content](), Counter[Content]()
    digest = 0
    for version, step in zip(found, steps, strict=True):
        added, removed = _apply(step, present, content_of)
        for content in (*added, *removed):
            digest ^= int.from_bytes(sha256(repr(content).encode()).digest()[:16])
        if by_path:  # the digest stays as it is, so that a change of rule imports nothing again
            added, removed = _apply(step, named, lambda file: (*content_of(file), file.path))
        if added or removed or (candidates and tags is not None):
            tag = version.tag if tags is not None else None
            own = sha256(repr((tag, digest)).encode()).hexdigest()[:24]
            source = f"{SOURCE}{version.commit.id.decode()}:{own}"
            candidates.append(Candidate(version, source, added, removed, not present, step, before))
        elif candidates:
            candidates[-1].later += [step] * bool(step.new or step.gone)
            if version.tag and not candidates[-1].version.tag:
                # The tag is of a commit that left the files alone, and so names the state before.
                candidates[-1].version = replace(candidates[-1].version, tag=version.tag)
        before = version.commit.tree
    return candidates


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
    syntax = by_file_name(file.path.rpartition("/")[2])
    return file.blob, syntax.name if syntax else ""
