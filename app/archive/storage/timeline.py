"""What one write does to one key's history, worked out without touching the database.

A write claims a state for one instant. The state at any time is that of the latest claim up to
then, and a revision is a claim that differs from the one before it. Both depend only on the set of
claims, which is why their order of arrival cannot matter. A claim that is a revision is stored as a
cset. One that is not is stored as a confirmation, or is implied by a complete dump. A back-dated
write can turn the next claim after it from either sort into the other, and affects no later one.

Each claim keeps its attribution through all of that. A claim without one belongs to the release at
its time, and is erased when that release is removed. So if a single write makes the same claim as a
release, the claim gets that write's attribution.
"""

from dataclasses import dataclass, field
from dataclasses import replace as replaced
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

from app import times
from app.archive.storage.chains import (
    Attribution,
    Cset,
    Decoder,
    Encoder,
    Kind,
    State,
    checksum,
    last_chain,
)
from app.errors import Conflict
from app.hints import hint
from app.rdf.patch import Patch


class Confirmation(NamedTuple):
    time: datetime
    attribution: Attribution


@dataclass
class Surroundings:
    """What is stored for a key around the time of a write."""

    key: str
    time: datetime
    csets: list[Cset] = field(default_factory=list)
    """From the start of the chain before `time` to the end of the next cset's chain."""
    confirmed: Attribution | None = None
    """The attribution of the confirmation at `time`, if there is one."""
    next_confirmation: Confirmation | None = None
    dumped: bool = False
    """Whether there is a complete dump at `time`, which makes a claim about every key."""
    next_dump: datetime | None = None


@dataclass
class Edit:
    """The rows to remove and to add."""

    old_csets: list[Cset] = field(default_factory=list)
    new_csets: list[Cset] = field(default_factory=list)
    old_confirmations: list[datetime] = field(default_factory=list)
    new_confirmations: list[Confirmation] = field(default_factory=list)
    withdrawn: list[tuple[datetime, bytes | None]] = field(default_factory=list)
    """The time and checksum of each claim that was replaced or erased, and may have been cited."""
    altered: list[tuple[datetime, datetime]] = field(default_factory=list)
    """The first and last time of each run of stored releases in which the key's state differs."""


@dataclass(frozen=True)
class Outcome:
    change: str | None
    """`created`, `changed` or `deleted`, against what held at that time before the write."""
    added: int
    removed: int
    revision: datetime | None
    """The time of the revision that is now in force at the time of the write."""


class InstantTaken(Conflict):
    def __init__(self, around: Surroundings, advice: str) -> None:
        source = "A dump" if around.dumped else "An earlier write"
        super().__init__(
            f"{source} says something else about {around.key} at exactly "
            f"{times.iso(around.time)}. " + advice
        )
        self.around = around


class Timeline:
    def __init__(self, around: Surroundings, decoder: Decoder, encoder: Encoder) -> None:
        self.around, self.decoder, self.encoder = around, decoder, encoder
        self.key, self.time = around.key, around.time
        self.earlier = [cset for cset in around.csets if cset.time < self.time]
        self.existing = [cset for cset in around.csets if cset.time == self.time]
        self.later = [cset for cset in around.csets if cset.time > self.time]
        self.chain = last_chain(self.earlier)
        self.edit = Edit()

    def claim(
        self,
        state: State,
        message: str | None,
        author: str | None = None,
        named_author: str | None = None,
        *,
        replace: bool,
        implied: bool,
    ) -> Outcome:
        """Claim `state` for this time. With `implied`, a complete dump will imply the claim."""
        around, attribution = self.around, Attribution(message, author, named_author)
        in_force = (self.earlier + self.existing)[-1:]
        is_stored = bool(self.existing) or around.confirmed is not None
        confirm = bool(attribution) or not (implied or around.dumped)
        if checksum(state) == (in_force[0].checksum if in_force else None):
            if is_stored:
                self._attribute(attribution)
            elif confirm:
                self.edit.new_confirmations.append(Confirmation(self.time, attribution))
            return Outcome(None, 0, 0, in_force[0].time if in_force else None)

        if not replace and (is_stored or around.dumped):
            advice = "Give another time." + hint("update", "To replace what is there, {}.")
            raise InstantTaken(around, advice)
        before, old = self._withdraw()
        if old is not None and not self.existing and (is_stored or around.dumped):
            # It may have been a revision once, until an earlier write came to say the same.
            self.edit.withdrawn.append((self.time, checksum(old)))
        if state != before:
            self._append(self.time, attribution, before, state)
        elif confirm:
            self.edit.new_confirmations.append(Confirmation(self.time, attribution))
        return self._preserve_later_claims(old, state)

    def erase(self) -> Outcome:
        """Take back the claim at this time, as if it had never been written."""
        before, old = self._withdraw()
        if not self.existing:
            return Outcome(None, 0, 0, self.chain[-1].time if self.chain else None)
        return self._preserve_later_claims(old, before)

    def _attribute(self, attribution: Attribution) -> None:
        """Give the claim at this time an attribution, unless it has one."""
        if not attribution:
            return
        for cset in self.existing:
            if not cset.attribution:
                self.edit.old_csets.append(cset)
                self.edit.new_csets.append(replaced(cset, **attribution._asdict()))
        if self.around.confirmed == Attribution():
            self.edit.old_confirmations.append(self.time)
            self.edit.new_confirmations.append(Confirmation(self.time, attribution))

    def _withdraw(self) -> tuple[State, State]:
        """Remove the claim at this time, if any. Returns the states just before and at it."""
        self.edit.old_csets += self.existing
        self.edit.withdrawn += [(cset.time, cset.checksum) for cset in self.existing]
        if self.around.confirmed is not None:
            self.edit.old_confirmations.append(self.time)
        before = self.decoder.state(self.key, self.earlier)
        return before, next(self.decoder.states(self.key, self.existing, before), before)

    def _append(
        self, time: datetime, attribution: Attribution, before: State, after: State
    ) -> None:
        message, *authors = attribution
        cset = self.encoder.cset(self.key, time, message, before, after, self.chain, *authors)
        self.edit.new_csets.append(cset)
        self.chain = last_chain([*self.chain, cset])

    def _preserve_later_claims(self, old: State, new: State) -> Outcome:
        """The state at this time went from `old` to `new`. Keep all later claims as they were."""
        outcome = self._outcome(old, new)
        if unstored := self._next_unstored_claim():
            if unstored == self.around.next_confirmation:
                self.edit.old_confirmations.append(unstored.time)
            self._append(unstored.time, unstored.attribution, new, old)
            self._limit_chain(old, self.later)
        elif self.later:
            cset, *rest = self.later
            state = next(self.decoder.states(self.key, [cset], old))
            self.edit.old_csets.append(cset)
            if state != new:
                self._append(cset.time, cset.attribution, new, state)
            elif cset.attribution or cset.time != self.around.next_dump:
                self.edit.new_confirmations.append(Confirmation(cset.time, cset.attribution))
            self._limit_chain(state, rest)
        return outcome

    def _outcome(self, old: State, new: State) -> Outcome:
        revision = self.chain[-1].time if self.chain else None
        if self.edit.new_csets and not self.existing:
            cset = self.edit.new_csets[0]
            return Outcome(cset.change, cset.added, cset.removed, revision)
        patch = Patch.between(old or b"", new or b"")
        change = "deleted" if new is None else "created" if old is None else "changed"
        return Outcome(change, len(patch.added), len(patch.removed), revision)

    def _next_unstored_claim(self) -> Confirmation | None:
        """The next claim if it is a confirmation or implied by a dump, and None if it is a cset."""
        dump = Confirmation(self.around.next_dump, Attribution()) if self.around.next_dump else None
        claims = [claim for claim in (self.around.next_confirmation, dump) if claim]
        first = min(claims, key=lambda claim: claim.time, default=None)
        return first if first and not (self.later and self.later[0].time <= first.time) else None

    def _limit_chain(self, state: State, following: list[Cset]) -> None:
        """Turn the next delta into a snapshot if the chain has become too long.

        Otherwise the deltas that follow are still correct, and are left alone.
        """
        deltas = list(takewhile(lambda cset: cset.kind == Kind.DELTA, following))
        if deltas and not self.encoder.fits(self.chain + deltas):
            first = deltas[0]
            after = next(self.decoder.states(self.key, [first], state))
            self.edit.old_csets.append(first)
            self.chain = []
            self._append(first.time, first.attribution, state, after)
