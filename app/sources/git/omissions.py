"""Leaving out the chosen files that are not read, and noticing when data has moved into them."""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from app.sources import left_out, names
from app.sources.git import links
from app.sources.git.links import Target, Unreachable
from app.sources.git.objects import Git
from app.sources.git.trees import File, Rules, Step
from app.sources.left_out import LeftOut

_MAY_BE_DATA = re.compile(r"\.(?:xml|json|jsonl|ndjson)(?:\.\w+)?$", re.IGNORECASE)
_COMPRESSED = re.compile(r"\.(?:gz|bz2|xz|zst)$", re.IGNORECASE)


def sort_out(steps: Sequence[Step], is_named: Callable[[str], object], rules: Rules) -> None:
    """Move what is not to be read from each step's files to its `left_out`.

    A file that the user has named, or whose extension they have, is always read.
    """
    if not any(left_out.needs_a_look(one.path) for step in steps for one in step.new):
        return
    groups: dict[str, Counter[File]] = defaultdict(Counter)
    omitted, current = dict[str, LeftOut](), LeftOut()

    def read(stem: str) -> set[File]:
        present = +groups[stem]
        found = left_out.sort_out([one.path for one in present], rules.reads_obo_and_manchester)
        for reasons in (found.unread, found.harmless):
            for path in [*filter(is_named, reasons)]:
                del reasons[path]
        omitted.update({stem: found}) if found else omitted.pop(stem, None)
        return {one for one in present if one.path not in found.unread | found.harmless}

    for step in steps:
        stems, was = {left_out.stem(one.path) for one in (*step.gone, *step.new)}, dict(omitted)
        before = set[File]().union(*map(read, stems))
        for files, change in ((step.gone, -1), (step.new, 1)):
            for file in files:
                groups[left_out.stem(file.path)][file] += change
        after = set[File]().union(*map(read, stems))
        step.gone, step.new = sorted(before - after), sorted(after - before)
        if omitted != was:
            current = LeftOut()
            for one in omitted.values():
                current.unread |= one.unread
                current.harmless |= one.harmless
        unreachable = step.left_out.unread
        step.left_out = (
            LeftOut(current.unread | unreachable, current.harmless) if unreachable else current
        )


def find_losses(git: Git, trees: Sequence[bytes], steps: Sequence[Step], rules: Rules) -> None:
    """Add to each step's `lost` the files that were read before, and now cannot be."""
    lost: dict[str, tuple[str, str]] = {}  # what has taken each file's place, and the sentence
    stems, unread = Counter[str](), set[str]()
    for old, tree, step in zip([None, *trees], trees, steps, strict=False):
        stems.update(left_out.stem(one.path) for one in step.new)
        stems.subtract(left_out.stem(one.path) for one in step.gone)
        moved = {one.blob for one in step.new}
        gone = [
            f.path for f in step.gone if f.blob not in moved and not stems[left_out.stem(f.path)]
        ]
        lost = {
            path: (other, sentence)
            for path, (other, sentence) in lost.items()
            if not stems[left_out.stem(path)] and links.resolve(git, tree, other)
        }
        heirs = _heirs(git, old, tree, gone, step) if old and gone else {}
        appeared = sorted(step.left_out.unread.keys() - unread)
        unread = set(step.left_out.unread)
        for path in gone:
            found = links.resolve(git, tree, path)
            if isinstance(found, Unreachable):
                lost[path] = path, f"{path} is now behind {found.what}."
            elif (
                isinstance(found, Target) and not rules.follows_links and not found.entry.is_folder
            ):
                lost[path] = path, f"{path} is now behind a link, which earlier releases left out."
            elif (heir := heirs.get(left_out.stem(path))) and heir[0] != path:
                lost[path] = heir[0], f"{path} has become {heir[0]} ({heir[1]})."
            elif appeared and path not in unread:
                new = f"{appeared[0]} ({step.left_out.unread[appeared[0]]})"
                lost[path] = appeared[0], f"{path} is gone, and may have moved into {new}."
        if lost:
            step.lost = [*step.lost, *(names.shown(sentence) for _, sentence in lost.values())]


def _heirs(
    git: Git, old: bytes, new: bytes, gone: Sequence[str], step: Step
) -> dict[str, tuple[str, str]]:
    """By stem, the files that may have taken over from those that are gone, and what they are."""
    found = {left_out.stem(path): (path, why) for path, why in step.left_out.unread.items()}
    for folder in {posixpath.dirname(path) for path in gone}:
        before, after = (_folder(git, tree, folder) for tree in (old, new))
        had, has = git.differences(before, after)
        for name in {one.name for one in has if not one.is_folder} - {one.name for one in had}:
            path = posixpath.join(folder, name)
            if names.is_rdf(name) or left_out.is_other_format(name):
                why = left_out.why_unread(path) or "not among the chosen paths"
                found.setdefault(left_out.stem(path), (path, why))
            elif names.is_archive(name) or _MAY_BE_DATA.search(name):
                why = "an archive" if names.is_archive(name) else "read only if a path names it"
                found.setdefault(names.stem(path), (path, why))
            elif _COMPRESSED.search(name):
                found.setdefault(path.rpartition(".")[0], (path, "not among the chosen paths"))
    return found


def _folder(git: Git, tree: bytes, path: str) -> bytes | None:
    found = links.resolve(git, tree, path)
    return found.entry.id if isinstance(found, Target) and found.entry.is_folder else None
