"""Which changes reach someone who uses certain terms."""

import re
from collections import defaultdict
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

from app.batching import batched
from app.errors import Invalid, excerpt
from app.notes.changes import Change, Effect, Kind
from app.notes.effects.axioms import name_of
from app.notes.effects.judge import Judge
from app.notes.effects.reasoner import Reasoner
from app.notes.lookups import Lookups
from app.rdf import nquads

MAX_TERMS = 100_000
_IRI = re.compile(r"[A-Za-z][\w+.-]*:[^\ud800-\udfff]*", re.DOTALL)


class Use(NamedTuple):
    """Where one of a user's files has a term."""

    uri: str
    file: str
    lines: list[int]
    times: int

    def as_json(self) -> dict[str, object]:
        return {"uri": self.uri, "file": self.file, "lines": self.lines, "count": self.times}


def checked(given: Collection[object]) -> list[str]:
    """The IRIs that a request says are in use."""
    if len(given) > MAX_TERMS:
        raise Invalid(f"`used` has {len(given):,} IRIs, and the limit is {MAX_TERMS:,}.")
    for one in given:
        if not (isinstance(one, str) and _IRI.fullmatch(one)):
            raise Invalid(f"`used` must be a list of IRIs in full, and has {excerpt(str(one))}.")
    return sorted(set(map(str, given)))


class Dependant:
    """A change reaches a term that it concerns. One of meaning also reaches its descendants."""

    def __init__(self, iris: Collection[str], judge: Judge, lookups: Lookups) -> None:
        self._used, self._judge, self._lookups = set(map(nquads.iri_term, iris)), judge, lookups

    def affected_by(self, change: Change) -> list[bytes]:
        """The terms in use that the change reaches."""
        found = self._used.intersection((*change.concerns, *change.parts))
        if change.effect is Effect.NARROWED:
            found.update(self._used_ancestors_lost_by(change.term))
        # A new term reaches only those whom its axioms or its shape constrain.
        is_inherited = change.kind is not Kind.ADDED or change.effect is Effect.TIGHTENED
        if is_inherited and change.effect is not Effect.WORDED and change.instance_of is None:
            # Other descendants of an ancestor that a term has lost are not affected by that.
            for one in change.concerns.difference(change.lost):
                found.update(self._descendants.get(one, ()))
        for one in change.concerns if change.effect is Effect.TIGHTENED else ():
            found.update(self._implying.get(one, ()))
        return sorted(found)

    def _used_ancestors_lost_by(self, term: bytes) -> list[bytes]:
        """Unlike `Change.lost`, this has no limit."""
        old, new = self._judge.old.hierarchy, self._judge.new.hierarchy
        used = {self._judge.old.current(one): one for one in self._described}
        return [
            one
            for name, one in used.items()
            if old.is_below(term, name) and not new.is_below(term, name)
        ]

    @cached_property
    def _described(self) -> list[bytes]:
        """The terms in use that either state has. Most IRIs in someone's data are their own."""
        found: list[bytes] = []
        for batch in batched(sorted(self._used), 250):
            self._lookups.prefetch(batch)
            found += filter(self._lookups.is_known, batch)
        return found

    @cached_property
    def _descendants(self) -> dict[bytes, set[bytes]]:
        found = defaultdict(set)
        for one in self._described:
            for side in (self._judge.old, self._judge.new):
                for ancestor in side.hierarchy.upwards([self._judge.old.current(one)]):
                    found[ancestor].add(one)
        return found

    @cached_property
    def _implying(self) -> dict[bytes, set[bytes]]:
        """For each inverse, domain and range, and their ancestors, the properties in use."""
        found, new = defaultdict(set), self._judge.new
        reasoner = Reasoner(new)
        for one in self._described:
            roles = {*map(name_of, reasoner.roles_above(self._judge.old.current(one)))}
            implied = (c for role in roles for own in new.facts(role).of_use.values() for c in own)
            for term in new.hierarchy.upwards(
                [*roles, *(c for c in implied if isinstance(c, bytes))]
            ):
                found[term].add(one)
        return found
