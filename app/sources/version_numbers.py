"""What names say about versions: which are numbered, and which comes after which."""

import re
from collections import defaultdict
from collections.abc import Sequence

from app.sources import dates, names

Order = tuple[list[tuple[str, int]], bool, list[tuple[str, int]]]

_EARLY = r"[-_.]?(?:rc|alpha|beta|pre|prerelease|prelease|dev|draft|snapshot)(?:[-_.]?\d+)?"
_BEFORE_FINAL = re.compile(rf"(?<=\d){_EARLY}(?![a-z])", re.IGNORECASE)
_REVISION = re.compile(rf"(?<=\d)(?:{_EARLY}|[a-z])(?![a-z\d])", re.IGNORECASE)
_NUMBER = re.compile(
    rf"(?:(?<![a-z\d])v\d+(?:\.\d+)*|(?<![\d.])\d+(?:\.\d+)+)(?:{_EARLY})?(?![a-z\d])",
    re.IGNORECASE,
)


def order(name: str) -> Order:
    """A sort key that gives the order 1.9, 1.10-rc1, 1.10."""
    final = _BEFORE_FINAL.sub("", name)
    return names.natural(final), final == name, names.natural(name)


def numbers(stems: Sequence[str]) -> list[str]:
    """Return each name's version number, or "". Return [] unless two differ only in that number."""
    shared, found, seen = dates.shared_folder(stems), [], defaultdict(set)
    for stem in stems:
        own = dates.without_date(stem.removeprefix(shared))
        match = _NUMBER.search(own)
        found.append(match[0] if match else "")
        if match:
            seen[_NUMBER.sub("/", own)].add(match[0])
    return found if any(len(one) > 1 for one in seen.values()) else []


def show_an_order(labels: Sequence[str]) -> bool:
    """Whether labels differ only in numbers and marks such as `b` or `-rc1`, unlike `o-base`."""
    plain = (_NUMBER.sub("", _REVISION.sub("", names.stem(one))) for one in labels)
    return len({re.sub(r"[\W\d_]+", "", one).lower() for one in plain}) == 1


def are_revisions(stems: Sequence[str]) -> bool:
    """Whether one name is plain, and the others add a mark such as `b` or `-rc1` to it."""
    plain = {_REVISION.sub("", one) for one in stems}
    return len(plain) == 1 and plain <= {*stems} and len({*stems}) == len(stems)


def role(stem: str) -> str:
    """A file's name without date and version, which identifies the same part in every release."""
    return _NUMBER.sub("", dates.without_date(_REVISION.sub("", stem.rpartition("/")[2])))
