"""Finding the files that the user's paths choose in each version, through links and renames."""

import glob
import posixpath
from collections.abc import Sequence
from itertools import pairwise
from pathlib import PurePosixPath

from app.errors import Invalid, excerpt
from app.hints import hint
from app.sources import decompression, left_out, names
from app.sources.git import links, omissions
from app.sources.git.objects import Entry, Git, MissingLargeFile
from app.sources.git.trees import ANY_RDF, WILD, File, Glob, Rules, Step, behind, changes

__all__ = ["File", "Glob", "Step", "could_be_read", "lone_file", "origins", "steps"]

_LISTED = 20
_MAX_COMPARED = 64 << 20  # bytes of a file, to see whether it was renamed
_USUAL = Rules()


def steps(
    git: Git, trees: Sequence[bytes], paths: Sequence[str], rules: Rules = _USUAL
) -> list[Step]:
    """Return the changes to the chosen files for each of `trees`, the versions' trees in order."""

    def takes(path: str) -> bool:
        return rules.takes_any_file or _may_be_data(path)

    globs: dict[str, Glob] = {}
    literals: dict[str, str] = {}
    for given in paths or [_only_file(git, trees[-1], rules)]:
        path = str(PurePosixPath(given)).lstrip("/")
        searched = trees[-1:] if WILD.search(path) else trees[::-1]
        found = next(filter(None, (_find(git, tree, path, rules) for tree in searched)), None)
        if path in ("", ".") or (found and found.is_folder):
            globs[given] = Glob(f"{glob.escape(path)}/**".removeprefix("./").lstrip("/"), takes)
        elif found or not WILD.search(path):
            literals[path] = given
        else:
            globs[given] = Glob(path, takes)
    found_steps = [
        changes(git, old, new, [*globs.values()]) if globs else Step()
        for old, new in pairwise([None, *trees])
    ]
    _add_linked(git, trees, found_steps, [*globs.values()], rules)
    matched = {file.path for step in found_steps for file in step.new}
    unmatched = [given for given, one in globs.items() if not any(map(one.matches, matched))]
    named = set[str]()
    for path, given in literals.items():
        files = [None, *_file_history(git, trees, path, rules)]
        unmatched += [given] * (not any(files))
        named.update(file.path for file in files if file)
        for step, (old, new) in zip(found_steps, pairwise(files), strict=True):
            if old != new:
                step.gone += filter(None, [old])
                step.new += filter(None, [new])
    if unmatched:
        wanted = " or ".join(map(excerpt, unmatched))
        ends = (links.resolve(git, trees[-1], one) for one in unmatched)
        why = [f"It is {one.what}." for one in ends if isinstance(one, links.Unreachable)]
        raise Invalid(
            f"No file of {git.name} matches {wanted} in any of these versions, so nothing was "
            f"stored.{' '.join(['', *why[:1], *found_steps[-1].left_out.warnings()])}"
            + _listing(git, trees[-1])
        )
    exact = [one for one in globs.values() if not one.is_open]
    if not rules.takes_any_file:
        omissions.sort_out(
            found_steps, lambda path: path in named or any(g.matches(path) for g in exact), rules
        )
    return found_steps


def _find(git: Git, tree: bytes, path: str, rules: Rules) -> Entry | None:
    if not rules.follows_links:
        return git.find(tree, path)
    found = links.resolve(git, tree, path)
    return found.entry if isinstance(found, links.Target) else None


def _add_linked(
    git: Git, trees: Sequence[bytes], found: Sequence[Step], globs: list[Glob], rules: Rules
) -> None:
    """Add the files behind links. They can change while the link and its folder do not."""
    present, before = set[str](), set[File]()
    new = (one for step in found for one in step.links_new)
    git.need({one.blob for one in new if one.blob})
    for tree, step in zip(trees, found, strict=True):
        present.difference_update(one.path for one in step.links_gone)
        present.update(one.path for one in step.links_new)
        files, step.left_out.unread = behind(git, tree, present, globs)
        if rules.follows_links:
            step.gone += sorted(before.difference(files))
            step.new += sorted((now := set(files)) - before)
            before = now
        else:
            why = "behind a link, which could now be followed, but was not in the earlier releases"
            step.left_out.unread |= {one.path: why for one in files}


def origins(git: Git, old: bytes, new: bytes, step: Step) -> list[str]:
    """The folders or files outside the chosen paths from which files of `step` were moved."""
    chosen = {file.path for file in step.gone}
    if not (added := [file for file in step.new if file.path not in chosen]):
        return []
    suffixes = {glob.escape(PurePosixPath(file.path).suffix) for file in added} - {""}
    whole = changes(git, old, new, [*ANY_RDF, *(Glob(f"**/*{suffix}") for suffix in suffixes)])
    chosen |= {file.path for file in whole.new}
    blobs, stems = {file.blob for file in added}, {_stem(file.path) for file in added}
    found = set()
    for file in whole.gone:
        path = PurePosixPath(file.path)
        if file.path not in chosen and (file.blob in blobs or _stem(file.path) in stems):
            folders = map(str, path.parents[-2::-1] if names.is_rdf(file.path) else ())
            found.add(next((one for one in folders if not git.find(new, one)), file.path))
    return sorted(found)


def lone_file(git: Git, trees: Sequence[bytes], earlier: str | None) -> tuple[str, list[str]]:
    """Return the path of the only RDF file, and those of any others.

    If an `earlier` path is given, return that file instead, under the name that it has now.
    """
    found = _rdf_files(git, trees[-1])
    path = earlier or _only_file(git, trees[-1])
    for one in () if path in found else sorted(found, key=_top_first)[:_LISTED]:
        if any(file and file.path == earlier for file in _file_history(git, trees, one)):
            path = one
            break
    return path, sorted(set(found) - {path}, key=_top_first)


def could_be_read(git: Git, tree: bytes, rules: Rules) -> list[str]:
    """Warnings about the files beside the only one that is read."""
    found = changes(git, None, tree, [Glob("**", _may_be_data)]).new
    return left_out.sort_out([one.path for one in found], rules.reads_obo_and_manchester).warnings()


def _may_be_data(path: str) -> bool:
    return names.is_rdf(path) or left_out.needs_a_look(path)


def _rdf_files(git: Git, tree: bytes) -> list[str]:
    return [file.path for file in changes(git, None, tree, ANY_RDF).new]


def _only_file(git: Git, tree: bytes, rules: Rules = _USUAL) -> str:
    found = _rdf_files(git, tree)
    omitted = left_out.sort_out(found, rules.reads_obo_and_manchester)
    match [one for one in found if one not in omitted.unread | omitted.harmless]:
        case [only]:
            return only
        case [] if omitted:
            raise Invalid(f"{git.name} has no RDF file that can be read. {omitted.refusal()}")
        case []:
            raise Invalid(
                f"{git.name} has no file with an RDF extension." + hint("path", "Name one {}.")
            )
    raise Invalid(hint("path", "Say {} which files to import.") + _listing(git, tree))


def _listing(git: Git, tree: bytes) -> str:
    found = sorted(_rdf_files(git, tree), key=_top_first)
    more = [f"and {len(found) - _LISTED:,} more"] * (len(found) > _LISTED)
    return (
        "\n  ".join([" The repository's RDF files are:", *found[:_LISTED], *more]) if found else ""
    )


def _top_first(path: str) -> tuple[int, str]:
    return path.count("/"), path


def _stem(path: str) -> str:
    name = PurePosixPath(path).name
    return names.stem(name) if names.may_be_rdf(name) else PurePosixPath(name).stem


def _file_history(
    git: Git, trees: Sequence[bytes], path: str, rules: Rules = _USUAL
) -> list[File | None]:
    """Find a file in each version, following it back through renames."""
    files: list[File | None] = []
    for tree, later in zip(trees[::-1], [None, *trees[:0:-1]], strict=True):
        if (entry := _find(git, tree, path, rules)) and not entry.is_folder:
            files.append(File(path, entry.id))
        elif later and files[-1] and (former := _renamed_from(git, tree, later, files[-1])):
            files.append(former)
            path = former.path
        else:
            files.append(None)
    return files[::-1]


def _renamed_from(git: Git, tree: bytes, later: bytes, file: File) -> File | None:
    """Find the file that was renamed to `file`, among those that the same change removed.

    Prefer one with the same content, then one with the same name, then one with similar content.
    """
    step = changes(git, tree, later, [*ANY_RDF, Glob(f"**/*{PurePosixPath(file.path).suffix}")])
    kept = {one.path for one in step.new}
    gone = [one for one in step.gone if one.path not in kept]
    if same := [one for one in gone if one.blob == file.blob]:
        return same[0]
    for part in (posixpath.basename, _stem):
        alike = [one for one in gone if part(one.path) == part(file.path)]
        if len(alike) == 1:
            return alike[0]
    if not gone:
        return None
    git.need({file.blob, *(one.blob for one in gone[:_LISTED])})
    own = _lines(git, file)
    shared = {one: len(own & _lines(git, one)) for one in gone[:_LISTED]}
    best = max(shared, key=shared.__getitem__)
    return best if 2 * shared[best] > len(own) else None


def _lines(git: Git, file: File) -> set[bytes]:
    try:
        stream = decompression.Stream(git.content(file.blob))
        return set(decompression.start_of(stream, _MAX_COMPARED).splitlines())
    except MissingLargeFile:
        return set()
