"""A change's effect, with the sentence that explains it."""

from collections.abc import Iterable
from typing import NamedTuple

from app.notes.changes import SEVERITIES, Effect, Severity


class Verdict(NamedTuple):
    effect: Effect
    reason: str
    """One sentence, with `{}` for each of `terms`."""
    terms: tuple[bytes, ...] = ()
    given: Severity | None = None
    """The severity, where it is not the usual one of the effect."""

    @property
    def severity(self) -> Severity:
        return SEVERITIES[self.effect] if self.given is None else self.given


RESTATED = Verdict(Effect.WORDED, "The same holds before and after, in another form.")
BORROWED = Verdict(
    Effect.DOUBTFUL, "The term belongs to another vocabulary, which decides what it means."
)


def gravest(verdicts: Iterable[Verdict]) -> Verdict:
    """Of equal severities, the effect that comes first in `Effect`. Ties are broken by the text."""
    order = [*Effect]
    return min(
        verdicts,
        key=lambda one: (-one.severity, order.index(one.effect), one.reason, one.terms),
        default=RESTATED,
    )
