"""Which files are which releases. There is no I/O here.

Files of one date are parts of one release, unless they share most of their statements: then they
are versions. Where a wrong choice would delete resources or merge versions, and nothing decides
it, the import is refused.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise

from app import times
from app.errors import Invalid
from app.sources import dates, names
from app.sources.dates import Stamp
from app.sources.surveys import Edition, Sample, Survey

CLOSE = timedelta(days=1)
"""Files whose times are nearer than this may be parts that were written in turn."""
_STEP = timedelta(seconds=1)  # a read at a whole second then tells versions apart
_AS_PARTS = "If they are parts of one release, give them one time, with --datetime or as the date."


class Undated(Invalid):
    """Several files were named, and one of them has no date."""


@dataclass(frozen=True, eq=False)
class File:
    path: str
    stamp: Stamp | None
    container: str | None = None
    """The name of the folder or archive in which it was found."""
    survey: Survey | None = None
    is_bad: bool = False

    @cached_property
    def stem(self) -> str:
        return names.stem(self.path)


@dataclass(frozen=True)
class Release:
    time: datetime | None
    """None is now."""
    files: list[File]
    name: str | None = None
    """In place of those of its files."""
    guess: str | None = None

    @property
    def title(self) -> str:
        return names.some([file.path for file in self.files], 2)


@dataclass
class Arrangement:
    releases: list[Release] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    """Those that are about no one release."""


def arrange(files: Sequence[File], *, may_replace_all: bool) -> Arrangement:
    """`may_replace_all`: a release may have none of the resources of the one before."""
    result, groups = Arrangement(), defaultdict(list)
    for file in files:
        if file.stamp:
            groups[file.stamp.time].append(file)
    undated = [file for file in files if not file.stamp]
    for time, group in groups.items():
        result.releases += _of_one_date(time, _without_copies(group, result))
    if undated:
        is_all = not groups
        result.releases += _of_no_date(_without_copies(undated, result), is_all)
    result.releases.sort(key=lambda one: one.time or times.END)
    for one, other in pairwise(result.releases):
        if one.time == other.time:
            raise Invalid(f"{one.title} and {other.title} would have the same time. {_AS_PARTS}")
        if not may_replace_all:
            _check_succession(one, other)
    if not result.releases:
        return result
    last = result.releases[-1]
    if (stamp := last.files[0].stamp) and stamp.time == last.time and stamp.is_current:
        # A daily script means the present, and not the midnight before.
        guess = last.guess if len(result.releases) > 1 else None
        result.releases[-1] = replace(
            last, time=None, guess=guess and f"{last.title} is dated now."
        )
    return result


def _of_one_date(time: datetime, files: list[File]) -> list[Release]:
    stamp = files[0].stamp
    assert stamp
    if not (versions := _versions(files)):
        origin = next((one.stamp.origin for one in files if one.stamp and one.stamp.is_guess), "")
        name = stamp.folder and names.stem(stamp.folder)
        name = name or (files[0].container if len(files) > 3 else None)
        release = Release(time, files, name)
        return [_guessed(release, f"from {origin}") if origin else release]
    stated = _by_metadata(versions) if stamp.is_guess else []
    if len({one.time.date() for one in stated if one.time}) > 1:
        return stated  # the folder's date is then only that of the collection
    if not all(file.container is not None for file in files):
        raise Invalid(
            f"{names.some([one[0].path for one in versions])} have the same date and share most of "
            "their statements, so they look like versions. To store them as successive releases, "
            f"import their folder, or each with a time of its own. {_AS_PARTS}"
        )
    why = f"as version {{}} of {len(versions)} with one date that share most of their statements"
    return [
        _guessed(Release(time + n * _STEP, one, _name(one, versions)), why.format(n + 1))
        for n, one in enumerate(versions)
    ]


def _of_no_date(files: list[File], is_all: bool) -> list[Release]:
    if is_all and len(files) == 1:
        return [Release(None, files)]
    is_found = all(file.container is not None for file in files)
    good = [file for file in files if not file.is_bad]
    if not is_all:
        versions = [[file] for file in good]
    elif _are_editions(good):
        versions = [[file] for file in sorted(good, key=_order)]
    else:
        versions = _versions(files)
    if versions and (stated := _by_metadata(versions)):
        return stated
    if is_found and is_all and not versions:
        release = Release(None, files, files[0].container or None)
        guess = f"The {len(files):,} files have no dates, and are parts of one release, dated now."
        return [replace(release, guess=guess)]
    if is_found and not good:
        return []
    lacking = [one[0].path for one in versions if not _edition(one)] or [f.path for f in files]
    like = "These look like versions, but " if is_all and versions else ""
    raise (Invalid if is_found else Undated)(
        f"{like}{names.some(lacking)} {'has' if len(lacking) == 1 else 'have'} no date such as "
        "2020-01-04 in the name, in a folder's name or in the metadata. Put one there, leave out "
        "what is no release, or give one time for all the files if they are parts of one release."
    )


def _guessed(release: Release, why: str) -> Release:
    assert release.time
    when = times.iso(release.time).removesuffix("T00:00:00Z")
    verb = "is" if len(release.files) == 1 else "are"
    return replace(release, guess=f"{release.title} {verb} dated {when}, {why}.")


def _order(file: File) -> list[tuple[str, int]]:
    return names.natural(file.stem)


def _name(version: list[File], versions: list[list[File]]) -> str:
    """What tells it from the others: its file's name, or else its folder's."""
    shared = dates.shared_folder([one[0].path for one in versions])
    return version[0].path.removeprefix(shared).partition("/")[0]


def _without_copies(files: list[File], result: Arrangement) -> list[File]:
    """One file in several syntaxes is read once, or its blank nodes would be doubled."""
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


def _statements(files: Iterable[File]) -> Sample:
    return Sample.union([file.survey.statements for file in files if file.survey])


def _are_alike(one: Iterable[File], other: Iterable[File]) -> bool:
    return _statements(one).shares(_statements(other))[0] > 0.5


def _versions(files: list[File]) -> list[list[File]]:
    """In order, each with its files. None at all if the files are parts."""
    if len(files) < 2 or not (pair := _alike_pair(files)):
        return []
    ordered = sorted(files, key=_order)
    shared, folders = dates.shared_folder([file.path for file in files]), defaultdict(list)
    for file in ordered:
        folders[names.stem(file.path.removeprefix(shared).partition("/")[0])].append(file)
    versions = [own for own in folders.values() if not all(file.is_bad for file in own)]
    is_chain = len(versions) > 1 and all(_are_alike(*two) for two in pairwise(versions))
    if is_chain and not any(map(_alike_pair, versions)):
        return versions
    raise Invalid(
        f"{pair[0].path} and {pair[1].path} share most of their statements, but nothing shows "
        "which files make up which version. Put each version in a folder with its date, or import "
        f"only the files that you want. {_AS_PARTS}"
    )


def _alike_pair(files: list[File]) -> tuple[File, File] | None:
    """Each is compared with the one that had most of its sample last, and not with all."""
    holders: dict[int, File] = {}
    for file in files:
        if not (survey := file.survey):
            continue
        if earlier := [holders[one] for one in survey.statements.hashes if one in holders]:
            for other, _ in Counter(earlier).most_common(3):
                # To merge what is the same changes nothing.
                is_same = other.survey and other.survey.digest == survey.digest
                if (survey.has_blank_nodes or not is_same) and _are_alike([other], [file]):
                    return other, file
        holders.update(dict.fromkeys(survey.statements.hashes, file))
    return None


def _are_editions(files: list[File]) -> bool:
    """All say that they are the same thing, each in another version, however much has changed."""
    editions = []
    for file in files:
        if not (edition := file.survey and file.survey.edition()):
            return False
        editions.append(edition)
    is_one_thing = len({one.subject for one in editions}) == 1
    # Parts that are written one after the other may each have their own `dct:modified`.
    marks = {one.name or (one.time and one.time.date()) for one in editions}
    is_named = all(one.name for one in editions)
    return is_one_thing and len(marks) == len(files) > 1 and (is_named or _share_keys(files))


def _share_keys(files: list[File]) -> bool:
    samples = [file.survey.keys for file in files if file.survey]
    return all(one.shares(other)[1] > 0.5 for one, other in pairwise(samples))


def _edition(version: list[File]) -> Edition | None:
    """Of several files, the one that was changed last."""
    editions = (file.survey.edition() for file in version if file.survey)
    dated = [one for one in editions if one and one.time]
    return max(dated, key=lambda one: one.time or times.BEGINNING, default=None)


def _by_metadata(versions: list[list[File]]) -> list[Release]:
    """None at all unless each has a date."""
    stated = []
    for version in versions:
        if not ((edition := _edition(version)) and edition.time):
            return []
        stated.append((edition.time, edition, version))
    stated.sort(key=lambda one: (one[0], names.natural(one[1].name or "")))
    uses, releases = Counter(edition.name for _, edition, _ in stated), list[Release]()
    for time, edition, version in stated:
        why = f"from its {edition.origin}"
        if releases and (last := releases[-1].time) and time <= last:
            time, why = last + _STEP, f"{why} and after the one with the same date"
        name = edition.name if uses[edition.name] == 1 else None
        why += f", and named {name}" if name else ""
        releases.append(_guessed(Release(time, version, name or _name(version, versions)), why))
    return releases


def series(path: str) -> str:
    """What stays of a file's name from release to release."""
    return re.sub(r"[\W\d_]+", "", names.stem(path.rpartition("/")[2])).lower()


def _check_succession(one: Release, other: Release) -> None:
    """Parts that were written one after the other would each delete the one before."""
    surveys = [[file.survey for file in own.files if file.survey] for own in (one, other)]
    if not (all(surveys) and one.time and other.time):
        return
    is_close = other.time - one.time < CLOSE
    called = [
        {dates.without_date(f.stem.rpartition("/")[2]) if is_close else series(f.path) for f in own}
        for own in (one.files, other.files)
    ]
    before, after = (Sample.union([survey.keys for survey in own]) for own in surveys)
    if called[0] & called[1] or not (before.hashes and after.hashes):
        return
    if before.shares(after)[1] <= (0.5 if is_close else 0.1):
        raise Invalid(
            f"It is ambiguous whether {one.title} and {other.title} are parts or releases: they "
            "have different times, but describe different things, so the second would delete the "
            f"first. {_AS_PARTS} If each adds to what is there, use --partial. If they are "
            "successive releases, import them one by one, or use --force."
        )
