"""Warnings that the imported releases may misrepresent the project's history."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import pairwise

from app import times
from app.archive.dumps.read_files import Part
from app.archive.write.releases import Release, removal_hint
from app.errors import Invalid
from app.hints import hint
from app.sources.git import paths, versions
from app.sources.git.candidates import SOURCE, Candidate, Content, Listing, content_of
from app.sources.git.objects import Git
from app.sources.git.versions import STEP
from app.sources.names import natural, shown, some

_LISTED = 10
# A bare number counts only as a folder's whole name: part1.ttl and part2.ttl belong together.
_VERSION = re.compile(
    r"(?<!\d)(?:19|20)\d\d(?:[-_]?\d\d){0,2}(?!\d)|(?<![a-z])v\d+(?:[._-]\d+)*"
    r"|(?<!\d)\d+(?:\.\d+)+|(?<![^/])\d+(?=/)",
    re.IGNORECASE,
)


def side_by_side(candidates: Sequence[Candidate]) -> Iterator[str]:
    """Warn of the first new release with files whose paths differ only by a version or a date."""
    alike: dict[str, Counter[str]] = defaultdict(Counter)
    several: set[str] = set()
    for one in candidates:
        for step in (one.step, *one.later):
            for files, change in ((step.gone, -1), (step.new, 1)):
                for file in files:
                    group = alike[key := _VERSION.sub("\0", file.path)]
                    group[file.path] += change
                    if group[file.path] <= 0:
                        del group[file.path]
                    (several.add if len(group) > 1 else several.discard)(key)
            if several and step is one.step and not one.is_stored:
                found = sorted(map(shown, alike[min(several)]), key=natural)
                yield (
                    f"{one.version.name} has {some(found)}, which look like versions side by side, "
                    "but are merged into one release."
                    + hint("import_folder", "For a release of each, {} instead.")
                    + " Then remove any releases that were stored this way."
                )
                return


def moved_files(git: Git, candidates: Sequence[Candidate]) -> Iterator[str]:
    for one in candidates:
        if one.is_stored or not one.before:
            continue
        if found := paths.origins(git, one.before, one.version.commit.tree, one.step):
            listed = [*map(shown, found[:_LISTED])]
            more = f" and {len(found) - _LISTED:,} more" * (len(found) > _LISTED)
            yield (
                f"Files were moved here in {one.version.name}, and their earlier history is "
                "left out." + hint("add_paths", "To import it, add {}" + f"{more}.", paths=listed)
            )


def diverged_tags(candidates: Sequence[Candidate], branch: str | None) -> Iterator[str]:
    found = [
        f"{one.version.name} does not descend from {before.version.name}"
        for before, one in pairwise(candidates)
        if one.version.is_diverged and not (one.is_stored and before.is_stored)
    ]
    if found:
        yield (
            f"{some(found[::-1])}, but replaces it as the next release. Archive only one line "
            "of development, and remove any releases of the others."
            + hint("tags", "Choose its tags {}.")
            + ("" if branch else hint("branch", "Or name its branch {}."))
        )


def emptied(
    candidates: Sequence[Candidate],
    parts: Mapping[Content, Part | Invalid],
    good: Sequence[Candidate],
) -> Iterator[str]:
    """Warn of each file that loses all its statements, at the first new release that has it so."""
    empty = {key[:2] for key, part in parts.items() if isinstance(part, Part) and part.is_empty}
    accepted, since = {one.source for one in good}, dict[str, str]()
    for one in candidates:
        was = {file.path: content_of(file) for file in one.step.gone}
        now = {file.path for file in one.step.new if content_of(file) in empty}
        for path, content in was.items():
            if path not in now:
                since.pop(path, None)
            elif content not in empty:
                since[path] = one.version.name
        if one.source in accepted:
            for name in dict.fromkeys(since.values()):
                files = [shown(path) for path in since if since[path] == name]
                yield (
                    f"{name} empties {some(files)}, so what was only there counts as deleted. If "
                    f"that was an accident, remove the release {one.version.name} and any later "
                    "ones that lack it."
                )
        if one.source in accepted or one.is_stored:
            since = {}


def redated(candidates: Sequence[Candidate]) -> dict[str, list[str]]:
    """Warnings, by source, for the versions that are dated a second or more from their commit."""
    found, ahead = dict[str, list[str]](), candidates[0]
    for before, one in pairwise([ahead, *candidates]):
        if one.time - before.time > STEP:
            ahead = one
        own = one.version.commit.time
        if abs(one.time - own).total_seconds() < 1:
            continue
        cause = "which is in the future" if own > times.now() else "out of order"
        if own < one.time and ahead is not one:
            name, time = ahead.version.commit.id[:10].decode(), ahead.version.commit.time
            cause = f"but the earlier commit {name} is dated {times.iso(time)}"
        found[one.source] = [
            f"Its commit is dated {times.iso(own)}, {cause}. To keep git's order, it is stored at "
            f"{times.iso(one.time)}. If a clock was wrong, correct that commit's date in a clone."
            + hint("tags", "Or leave it out by choosing tags {}.")
        ]
    return found


def of_other_choices(
    git: Git, listing: Listing, stored: Mapping[str, datetime], releases: Sequence[Release]
) -> set[datetime]:
    """The times of the releases whose commits are still in place, but are now chosen otherwise."""
    current = {one.source for one in listing.candidates}
    others = {t: s for s, t in stored.items() if s.startswith(SOURCE) and s not in current}
    if not others:
        return set()
    tags, in_place = git.tags(), {one.commit.id for one in listing.versions}
    with suppress(Invalid):
        in_place.update(one.commit.id for one in versions.of_branch(git, None))
    found, unchanged = set(), {(c.version.commit.id, c.of_files) for c in listing.candidates}
    for release in (one for one in releases if one.time in others):
        commit = others[release.time].split(":")[1].encode()
        tagged = tags.get(release.name or "")
        # A commit's release may be named after the tag of a later commit with the same files.
        is_unmoved = tagged is None or (tagged, others[release.time].split(":")[2]) in unchanged
        is_in_place = commit in in_place or (listing.is_of_tags and tagged == commit)
        if is_in_place and (is_unmoved or tagged == commit):
            found.add(release.time)
    return found


def chosen_otherwise(
    repo: str, good: Sequence[Candidate], others: Collection[datetime], releases: Sequence[Release]
) -> Iterator[str]:
    replaced = {one.time for one in good}
    if found := [one for one in releases if one.time in others and one.time not in replaced]:
        yield (
            "These releases were made with another choice of paths or tags: "
            f"{some([*map(str, found)], _LISTED)}. They stay, unless you remove each."
            + removal_hint("For the first, {}.", repo, found[0].time)
        )


def left_over(
    repo: str,
    candidates: Sequence[Candidate],
    good: Sequence[Candidate],
    stored: Mapping[str, datetime],
    releases: Sequence[Release],
) -> Iterator[str]:
    """Warn of releases from git that match no current version, and are not about to be replaced."""
    own = {one.time for one in (*good, *(one for one in candidates if one.is_stored))}
    others = {time for source, time in stored.items() if source.startswith(SOURCE)} - own
    if found := [one for one in releases if one.time in others]:
        yield (
            "These releases came from git before, and are not among its versions now: "
            f"{some([*map(str, found)], _LISTED)}. Its history was rewritten, a tag was moved, a "
            "fast-forward over a merge changed the branch's first parents, or another branch was "
            "chosen then. They stay, unless you remove each."
            + removal_hint("For the first, {}.", repo, found[0].time)
        )


def shared_names(good: Sequence[Candidate], releases: Sequence[Release]) -> Iterator[str]:
    replaced = {one.time for one in good}
    named = {one.name: one.time for one in releases if one.name and one.time not in replaced}
    for one in good:
        if (tag := one.version.tag) and (time := named.get(tag)):
            yield (
                f"The release of {times.iso(time)} is named {tag} too, as happens when a tag is "
                f"moved. With both, @{tag} is an error: remove or rename that one."
            )
