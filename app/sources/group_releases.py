"""Grouping files into dated releases. There is no I/O here.

Files of one date are parts of one release, unless they share most of their statements: then they
are versions. If a wrong choice would delete resources or merge versions, and the files do not show
which is right, the import is refused.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import pairwise

from app import times
from app.errors import Invalid
from app.hints import hint
from app.sources import compare_files, dates, names, version_numbers
from app.sources.compare_files import AS_PARTS, File, depth, version_dates
from app.sources.file_metadata import Sample

CLOSE = timedelta(days=1)
"""Files whose times are closer than this may be parts that were written one after the other."""
_STEP = timedelta(seconds=1)  # a read at a whole second then tells versions apart


class Undated(Invalid):
    """Several files were named, and one of them has no date."""


@dataclass(frozen=True)
class Release:
    time: datetime | None
    """None means now."""
    files: list[File]
    name: str | None = None
    """Used in place of the names of its files."""
    guess: str | None = None

    @property
    def title(self) -> str:
        return names.some([file.path for file in self.files], 2)


@dataclass
class Arrangement:
    releases: list[Release] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    """The guesses that do not belong to a single release."""
    notes: list[str] = field(default_factory=list)


def arrange(files: Sequence[File], *, may_replace_all: bool) -> Arrangement:
    """Group files into releases, in order of time.

    With `may_replace_all`, a release need not share any resources with the one before.
    """
    result, groups = Arrangement(), defaultdict(list)
    for file in files:
        if file.stamp:
            groups[file.stamp.time].append(file)
    undated = [file for file in files if not file.stamp]
    for time, group in groups.items():
        distinct = _without_copies(group, result)
        result.releases += _of_one_date(time, distinct, result, is_only=len(groups) == 1)
    if undated:
        result.releases += _of_no_date(_without_copies(undated, result), is_all=not groups)
    result.releases.sort(key=lambda one: one.time or times.END)
    for one, other in pairwise(result.releases):
        if one.time == other.time:
            raise Invalid(f"{one.title} and {other.title} would have the same time." + AS_PARTS)
        if not may_replace_all:
            _check_succession(one, other)
    if not result.releases:
        return result
    last = result.releases[-1]
    if (stamp := last.files[0].stamp) and stamp.time == last.time and stamp.is_current:
        # A daily script that writes to today's folder means now, not last midnight.
        is_reported = len(result.releases) > 1 or last.files[0].container is not None
        guess = f"{last.title} is dated now." if last.guess and is_reported else None
        result.releases[-1] = replace(last, time=None, guess=guess)
    return result


def gaps(releases: Sequence[Release]) -> list[str]:
    """A warning for each release that has only some of the parts of the one before."""
    warnings = []
    for one, other in pairwise(releases):
        roles = {version_numbers.role(file.stem) for file in other.files}
        missing = [file.path for file in one.files if version_numbers.role(file.stem) not in roles]
        if 0 < len(missing) < len(one.files):
            warnings.append(
                f"The release of {other.title} has no part like {names.some(missing)}, so it "
                "deletes what only that part had. If it is unchanged, copy it into this release."
            )
    return warnings


def _of_one_date(
    time: datetime, files: list[File], result: Arrangement, is_only: bool
) -> list[Release]:
    stamp = files[0].stamp
    assert stamp
    in_container = all(file.container is not None for file in files)
    versions = compare_files.by_revision(files) if in_container else []
    versions = versions or compare_files.by_content(files)
    why = "that share most of their statements"
    if any(one[0].is_bad for one in versions):
        why = "and similar names"
    numbered = [] if versions else compare_files.by_number(files)
    if numbered and compare_files.share_keys(numbered):
        if in_container:
            versions, why = numbered, "and different version numbers"
        else:
            listed = names.some([one[0].path for one in numbered])
            note = f"{listed} look like versions, but are merged as parts of one date."
            result.notes.append(note)
    if not versions:
        origin = next((one.stamp.origin for one in files if one.stamp and one.stamp.is_guess), "")
        name = stamp.folder and names.stem(stamp.folder)
        name = name or (files[0].container if len(files) > 3 else None)
        release = Release(time, files, name)
        return [_guessed(release, f"from {origin}") if origin else release]
    is_ordered = version_numbers.show_an_order([_name(one, versions) for one in versions])
    stated = _by_metadata(versions) if stamp.is_guess and (is_ordered or is_only) else []
    if len({one.time.date() for one in stated if one.time}) > 1:
        return stated  # the folder's date is then only that of the collection
    if not is_ordered:
        raise _variants(versions, stamp)
    if not in_container:
        raise Invalid(
            f"{names.some([one[0].path for one in versions])} have the same date and share most of "
            "their statements, so they look like versions. To store them as successive releases, "
            "import their folder, or each with a time of its own." + AS_PARTS
        )
    why = f"as version {{}} of {len(versions)} with one date {why}"
    return [
        _guessed(Release(time + n * _STEP, one, _name(one, versions)), why.format(n + 1))
        for n, one in enumerate(versions)
    ]


def _variants(versions: list[list[File]], stamp: dates.Stamp) -> Invalid:
    shared = dates.shared_folder([one[0].path for one in versions])
    paths = [shared + _name(one, versions) for one in versions]
    return Invalid(
        f"{names.some(paths)} have the same date and much the same content, so they look like "
        "variants of one release. Name only the one that you want, as in "
        f"{dates.as_pattern(min(paths, key=len), stamp)} (unpack an archive first). If they are "
        "successive releases, import each with a time of its own." + AS_PARTS
    )


def _of_no_date(files: list[File], is_all: bool) -> list[Release]:
    in_container = all(file.container is not None for file in files)
    if is_all and len(files) == 1:
        return [_only_version(files) if in_container else Release(None, files)]
    good = [file for file in files if not file.is_bad]
    if not is_all:
        versions = [[file] for file in good]
    elif compare_files.are_editions(good):
        versions = [[file] for file in sorted(good, key=compare_files.order)]
    else:
        versions = compare_files.by_content(files) or compare_files.by_number(files)
    if versions and (stated := _by_metadata(versions)):
        return stated
    if in_container and is_all and not versions:
        return [_only_version(files)]
    if in_container and not good:
        return []
    undated = [one for one, own in zip(versions, version_dates(versions), strict=True) if not own]
    lacking = [min(one, key=depth).path for one in undated] or [file.path for file in files]
    like = "These look like versions, but " if is_all and versions else ""
    raise (Invalid if in_container else Undated)(
        f"{like}{names.some(lacking)} {'has' if len(lacking) == 1 else 'have'} no date such as "
        "2020-01-04 in the name, in a folder's name or in the metadata. Put one there, or leave "
        "out the files that are not releases."
        + hint("datetime", "Or import each release alone, and give its time {}.")
        + AS_PARTS
    )


def _only_version(files: list[File]) -> Release:
    """Date a single version as it would be among others, so that adding one does not move it."""
    top = min(map(depth, files))
    stated = [one for one in compare_files.stated_dates(files) if depth(one.file) == top]
    latest = max(stated, key=lambda one: one.time, default=None)
    name = files[0].container or None if len(files) > 1 else None
    if latest and latest.time <= times.now() and len({one.time.date() for one in stated}) == 1:
        own = latest.edition.name
        why = latest.origin(files) + (f", and named {own}" if own else "")
        return _guessed(Release(latest.time, files, own or name), why)
    guess = f"The {len(files):,} files have no dates, and are parts of one release, dated now."
    if len(files) == 1:
        guess = f"{files[0].path} has no date, and is dated now."
    return Release(None, files, name, guess)


def _guessed(release: Release, why: str) -> Release:
    assert release.time
    when = times.iso(release.time).removesuffix("T00:00:00Z")
    verb = "is" if len(release.files) == 1 else "are"
    return replace(release, guess=f"{release.title} {verb} dated {when}, {why}.")


def _name(version: list[File], versions: list[list[File]]) -> str:
    """The name that tells a version from the others: that of its file, or else of its folder."""
    shared = dates.shared_folder([one[0].path for one in versions])
    return version[0].path.removeprefix(shared).partition("/")[0]


def _without_copies(files: list[File], result: Arrangement) -> list[File]:
    """Drop copies of a file in other syntaxes, which would double its blank nodes."""
    first: dict[tuple[str, int], File] = {}
    kept = []
    for file in files:
        survey = file.survey
        has_blanks = survey and survey.has_blank_nodes
        same = first.setdefault((file.stem, survey.digest), file) if survey and has_blanks else file
        if same is not file:
            result.guesses.append(f"{file.path} is left out, as a copy of {same.path}.")
        else:
            kept.append(file)
    return kept


def _by_metadata(versions: list[list[File]]) -> list[Release]:
    """Make releases that are dated by their metadata. Return [] unless every version has a date."""
    stated = [(one, own) for one, own in zip(version_dates(versions), versions, strict=True) if one]
    if len(stated) < len(versions):
        return []
    stated.sort(key=lambda one: (one[0].time, version_numbers.order(one[0].edition.name or "")))
    uses, releases = Counter(one.edition.name for one, _ in stated), list[Release]()
    for stated_date, version in stated:
        time, edition, why = stated_date.time, stated_date.edition, stated_date.origin(version)
        if releases and (last := releases[-1].time) and time <= last:
            time, why = last + _STEP, f"{why} and after the one with the same date"
        name = edition.name if uses[edition.name] == 1 else None
        why += f", and named {name}" if name else ""
        releases.append(_guessed(Release(time, version, name or _name(version, versions)), why))
    return releases


def _check_succession(one: Release, other: Release) -> None:
    """Refuse releases that look like parts written in sequence: each would delete the last."""
    surveys = [[file.survey for file in own.files if file.survey] for own in (one, other)]
    if not (all(surveys) and one.time and other.time):
        return
    is_close = other.time - one.time < CLOSE
    series = [compare_files.series_names(own.files, is_close) for own in (one, other)]
    before, after = (Sample.union([survey.keys for survey in own]) for own in surveys)
    if series[0] & series[1] or not (before.hashes and after.hashes):
        return
    if before.shares(after)[1] <= (0.5 if is_close else 0.1):
        raise Invalid(
            f"It is ambiguous whether {one.title} and {other.title} are parts or releases: they "
            "have different times, but describe different things, so the second would delete the "
            "first."
            + AS_PARTS
            + hint("partial", "If each adds to what is there, {}.")
            + " If they are successive releases, import them one by one."
            + hint("force", "To import them together anyway, {}.")
        )
