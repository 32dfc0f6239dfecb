"""Checking that a semantic version number goes up by as much as its changes call for."""

import re
from collections.abc import Iterable
from itertools import zip_longest
from typing import NamedTuple

from app.errors import Invalid, excerpt
from app.sources import dates

STEPS = ("major", "minor", "patch")
_NUMBER = re.compile(
    r"(?:(?<![a-z\d])v|(?<![\d.])(?=\d+\.\d)|^(?=\d+$))(\d{1,9}(?:\.\d{1,9})*)"
    r"(?P<early>[-_.]?(?:rc|alpha|beta|pre|dev|draft|snapshot))?",
    re.IGNORECASE,
)


class Version(NamedTuple):
    numbers: tuple[int, ...]
    is_early: bool
    """Whether it is a pre-release, such as 2.0-rc1."""

    def __str__(self) -> str:
        return ".".join(map(str, self.numbers))

    def next(self, step: str) -> "Version":
        """Below 1.0, the second number stands for the first, and the third for both others."""
        place = min(STEPS.index(step) + (self.numbers[0] == 0), 2)
        numbers = [*self.numbers, *[0] * (place + 1 - len(self.numbers))]
        return Version(
            (*numbers[:place], numbers[place] + 1, *[0] * len(numbers[place + 1 :])), False
        )

    def is_below(self, other: "Version") -> bool:
        pairs = zip_longest(self.numbers, other.numbers, fillvalue=0)
        return next((own < theirs for own, theirs in pairs if own != theirs), False)


def version_in(name: str) -> Version | None:
    found = _NUMBER.search(dates.without_date(name.strip()).strip("-_ "))
    return found and Version(tuple(map(int, found[1].split("."))), bool(found["early"]))


def parse(name: str) -> Version:
    if (found := version_in(name)) is None:
        raise Invalid(f"{excerpt(name)} has no version number such as 2.1 or v2.1.0.")
    return found


def check(new: Version, earlier_names: Iterable[str], bump: str) -> None:
    """Raise `Invalid` if the step from the first number among `earlier_names` is too small."""
    names = [*earlier_names]
    if (old := next(filter(None, map(version_in, names)), None)) is None:
        known = f" in {' or '.join(map(excerpt, names))}" * bool(names)
        raise Invalid(f"There is no earlier version number{known} to compare {new} with.")
    least = old if old.is_early else old.next(bump)  # a pre-release has promised nothing yet
    if new.is_below(least):
        raise Invalid(
            f"The changes call for a {bump} version, so after {old} at least {least}, "
            f"and not {new}."
        )
