"""Which files are versions of each other, and which file of a version dates it."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from app.errors import Invalid
from app.hints import hint
from app.sources import dates, names, version_numbers
from app.sources.file_metadata import Edition, Sample, Survey

AS_PARTS = hint("datetime", "If they are parts of one release, give them one time {}.")


@dataclass(frozen=True, eq=False)
class File:
    path: str
    stamp: dates.Stamp | None
    container: str | None = None
    """The name of the folder or archive in which it was found."""
    survey: Survey | None = None
    is_bad: bool = False

    @cached_property
    def stem(self) -> str:
        return names.stem(self.path)


def order(file: File) -> version_numbers.Order:
    return version_numbers.order(file.stem)


def depth(file: File) -> int:
    return file.path.count("/")


def series_names(files: Iterable[File], are_close: bool) -> set[str]:
    """The files' names without what changes from one release to the next.

    If their times `are_close`, only the date is removed, since other digits may number the parts.
    """
    if are_close:
        return {dates.without_date(file.stem.rpartition("/")[2]) for file in files}
    return {names.series(file.path) for file in files}


def _statements(files: Iterable[File]) -> Sample:
    return Sample.union([file.survey.statements for file in files if file.survey])


def _are_alike(one: Iterable[File], other: Iterable[File]) -> bool:
    return _statements(one).shares(_statements(other))[0] > 0.5


def by_content(files: list[File]) -> list[list[File]]:
    """Group files into versions by the statements that they share, in order.

    Return [] if the files are parts of one version.
    """
    if len(files) < 2 or not (pair := _alike_pair(files)):
        return []
    ordered = sorted(files, key=order)
    shared, folders = dates.shared_folder([file.path for file in files]), defaultdict(list)
    for file in ordered:
        folders[names.stem(file.path.removeprefix(shared).partition("/")[0])].append(file)
    versions = [own for own in folders.values() if not all(file.is_bad for file in own)]
    is_chain = len(versions) > 1 and all(_are_alike(*two) for two in pairwise(versions))
    if not is_chain or any(map(_alike_pair, versions)):
        versions = by_number(files)
    if versions and not any(map(_alike_pair, versions)):
        return versions
    raise Invalid(
        f"{pair[0].path} and {pair[1].path} share most of their statements, but nothing shows "
        "which files make up which version. Put each version in a folder with its date, or import "
        "only the files that you want." + AS_PARTS
    )


def by_number(files: list[File]) -> list[list[File]]:
    """Group files into versions by paths such as `2.0/o.nt` and `9.0/o.nt`, whatever they hold."""
    if not (numbers := version_numbers.numbers([file.stem for file in files])):
        return []
    found = defaultdict(list)
    for number, file in zip(numbers, files, strict=True):
        found[number].append(file)
    rest = [[file] for file in found.pop("", [])]  # each then needs a date of its own
    versions = [found[number] for number in sorted(found, key=version_numbers.order)] + rest
    return [one for one in versions if not all(file.is_bad for file in one)]


def by_revision(files: list[File]) -> list[list[File]]:
    """Treat each file as a version if some are bad, and their names differ as `1` and `1b` do.

    A bad file cannot be compared, so its name must show that it is a version and not a part.
    """
    good = [file for file in files if not file.is_bad]
    if not 0 < len(good) < len(files) or not version_numbers.are_revisions([f.stem for f in files]):
        return []
    is_chain = len(good) == 1 or len(by_content(good)) == len(good)
    return [[file] for file in sorted(files, key=order)] if is_chain else []


def _alike_pair(files: list[File]) -> tuple[File, File] | None:
    """Find two files that share most of their statements.

    To avoid comparing all pairs, each file is compared only with the earlier files that most
    recently had the most hashes of its sample.
    """
    last_file_with: dict[int, File] = {}
    for file in files:
        if not (survey := file.survey):
            continue
        if earlier := [
            last_file_with[one] for one in survey.statements.hashes if one in last_file_with
        ]:
            for other, _ in Counter(earlier).most_common(3):
                # Merging identical files changes nothing, unless they have blank nodes.
                is_same = other.survey and other.survey.digest == survey.digest
                if (survey.has_blank_nodes or not is_same) and _are_alike([other], [file]):
                    return other, file
        last_file_with.update(dict.fromkeys(survey.statements.hashes, file))
    return None


def are_editions(files: list[File]) -> bool:
    """Whether the files' metadata shows them to be different versions of the same thing."""
    editions = [one for file in files if (one := file.survey and file.survey.edition())]
    is_one_thing = len({one.subject for one in editions}) == 1
    # Parts that are written one after the other may each have their own `dct:modified`.
    marks = {one.name or (one.time and one.time.date()) for one in editions}
    is_named = all(one.name for one in editions)
    if not (is_one_thing and len(marks) == len(files) > 1):
        return False
    return is_named or share_keys([[file] for file in files])


def share_keys(versions: list[list[File]]) -> bool:
    samples = [Sample.union([f.survey.keys for f in one if f.survey]) for one in versions]
    return all(one.shares(other)[1] > 0.5 for one, other in pairwise(samples))


class StatedDate(NamedTuple):
    time: datetime
    edition: Edition
    file: File
    digest: int

    def origin(self, version: list[File]) -> str:
        what = self.edition.origin
        return f"from its {what}" if len(version) == 1 else f"from the {what} of {self.file.path}"


def stated_dates(files: list[File]) -> list[StatedDate]:
    return [
        StatedDate(edition.time, edition, file, file.survey.digest)
        for file in files
        if file.survey and (edition := file.survey.edition()) and edition.time
    ]


def version_dates(versions: list[list[File]]) -> list[StatedDate | None]:
    """Find each version's date in its metadata: the latest among its files nearest the top.

    A file that would date several versions, such as an ontology that they all include, is ignored.
    """
    stated = [stated_dates(one) for one in versions]
    while True:
        best = [max(own, key=lambda x: (-depth(x.file), x.time), default=None) for own in stated]
        pairs = zip(best, versions, strict=True)
        uses = Counter(one.digest for one, files in pairs if one and len(files) > 1)
        if not (shared := {digest for digest, count in uses.items() if count > 1}):
            return best
        stated = [[one for one in own if one.digest not in shared] for own in stated]
