"""Loading into memory the slice of a key's history that writes within a period depend on."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from operator import attrgetter

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.storage import csets
from app.archive.storage.chains import Attribution, Cset, Kind
from app.archive.storage.csets import REPO, TIME, Span, near, nearest, starts_chain
from app.archive.storage.tables import confirmation, dump, hmap
from app.archive.storage.timeline import Confirmation, Edit, Surroundings
from app.batching import batched
from app.db import dialects
from app.db.prepared import Prepared
from app.db.schema import Time, ticks
from app.errors import Conflict

_time = attrgetter("time")

_LAST = sa.bindparam("last", type_=Time())
_HASHES = sa.bindparam("hashes", expanding=True, type_=sa.LargeBinary)
_FACTS = confirmation.c[("time", *Attribution._fields)]
_BOUNDS = sa.select(
    hmap.c.hash,
    hmap.c.key,
    nearest(near.c.time, near.c.time < TIME, starts_chain, latest=True),
    nearest(near.c.time, near.c.time > _LAST, starts_chain, latest=False, skip=1),
    *(
        nearest(column, when, latest=False, among=confirmation)
        for when in (confirmation.c.time == TIME, confirmation.c.time > _LAST)
        for column in _FACTS
    ),
).where(hmap.c.repo_id == REPO)
_OF_MANY = _BOUNDS.where(hmap.c.hash.in_(_HASHES))
_OF_ONE = Prepared(_BOUNDS.where(hmap.c.hash == csets.HASH))
_CONFIRMED_WITHIN = dialects.by_primary_key(
    sa.select(confirmation.c.hash, *_FACTS), confirmation
).where(
    confirmation.c.repo_id == REPO,
    confirmation.c.hash.in_(_HASHES),
    confirmation.c.time > TIME,
    confirmation.c.time <= _LAST,
)
_other = dump.alias()
_NEXT_COMPLETE = (
    sa.select(_other.c.time)
    .where(_other.c.repo_id == REPO, _other.c.complete, _other.c.time > _LAST)
    .order_by(_other.c.time)
    .limit(sa.literal_column("1"))
    .offset(sa.literal_column("0"))
    .scalar_subquery()
)
_REACHED = Prepared(
    sa.select(dump.c.time, dump.c.complete)
    .where(dump.c.repo_id == REPO, dump.c.time >= TIME)
    .where(
        dump.c.time <= sa.func.coalesce(_NEXT_COMPLETE, sa.literal_column(str(ticks(times.END))))
    )
    .order_by(dump.c.time)
)


@dataclass
class Window:
    """One key's csets and confirmations for a period."""

    key: str
    csets: list[Cset] = field(default_factory=list)
    """From the start of the chain before the period to the end of the first chain after it."""
    confirmations: list[Confirmation] = field(default_factory=list)
    """The confirmations within the period, and the first one after it."""

    def around(self, time: datetime, dumps: Sequence[datetime]) -> Surroundings:
        """Select what a write at `time` depends on.

        `dumps` are the times of complete dumps, in order and up to the first one after `time`.
        """
        found = Surroundings(self.key, time, self._chains_around(time))
        at = bisect_left(self.confirmations, time, key=_time)
        for one in self.confirmations[at : at + 2]:
            if one.time == time:
                found.confirmed = one.attribution
            elif found.next_confirmation is None:
                found.next_confirmation = one
        if dumps:
            after = bisect_right(dumps, time)
            found.dumped = after > 0 and dumps[after - 1] == time
            found.next_dump = dumps[after] if after < len(dumps) else None
        return found

    def apply(self, edit: Edit) -> None:
        for old in edit.old_csets:
            del self.csets[bisect_left(self.csets, old.time, key=_time)]
        for time in edit.old_confirmations:
            del self.confirmations[bisect_left(self.confirmations, time, key=_time)]
        for new in edit.new_csets:
            insort(self.csets, new, key=_time)
        for one in edit.new_confirmations:
            insort(self.confirmations, one, key=_time)

    def copy(self) -> "Window":
        return Window(self.key, self.csets.copy(), self.confirmations.copy())

    def since(self, before: "Window", releases: Sequence[datetime] = ()) -> Edit:
        """Combine into one edit all that was applied since this window was copied from `before`.

        `releases` are the times of the stored releases that the period can reach, in order.
        """
        altered = altered_runs(before.csets, self.csets, releases) if releases else []
        if not (before.csets or before.confirmations):
            return Edit(new_csets=self.csets, new_confirmations=self.confirmations, altered=altered)
        old, new = set(map(id, before.csets)), set(map(id, self.csets))
        confirmed_before, confirmed = set(before.confirmations), set(self.confirmations)
        return Edit(
            [one for one in before.csets if id(one) not in new],
            [one for one in self.csets if id(one) not in old],
            [one.time for one in before.confirmations if one not in confirmed],
            [one for one in self.confirmations if one not in confirmed_before],
            altered=altered,
        )

    def _chains_around(self, time: datetime) -> list[Cset]:
        """The chains next to `time`. Passing on all csets would rescan a long history each time."""
        first = max(0, bisect_left(self.csets, time, key=_time) - 1)
        while first and self.csets[first].kind == Kind.DELTA:
            first -= 1
        end = bisect_right(self.csets, time, key=_time) + 1
        while end < len(self.csets) and self.csets[end].kind == Kind.DELTA:
            end += 1
        return self.csets[first:end]


def altered_runs(
    old: Sequence[Cset], new: Sequence[Cset], moments: Sequence[datetime]
) -> list[tuple[datetime, datetime]]:
    """The first and last of each run of `moments` at which two lists of revisions disagree."""
    runs = []
    for start, end in pairwise([*sorted({one.time for one in (*old, *new)}), times.END]):
        first, after = bisect_left(moments, start), bisect_left(moments, end)
        if first < after and checksum_at(old, start) != checksum_at(new, start):
            runs.append((moments[first], moments[after - 1]))
    return runs


def checksum_at(revisions: Sequence[Cset], time: datetime) -> bytes | None:
    after = bisect_right(revisions, time, key=_time)
    return revisions[after - 1].checksum if after else None


def reached_releases(history: History, first: datetime, last: datetime) -> dict[datetime, bool]:
    """The releases that writes within a period can affect, in order, and whether each is complete.

    No write reaches past the next complete one, which speaks for every key.
    """
    return {time: bool(is_whole) for time, is_whole in history.rows(_REACHED, at=first, last=last)}


def load_since(history: History, starts: Mapping[bytes, datetime]) -> dict[bytes, Window]:
    """Load the windows from each key's own start to the end of its history, and a little more."""
    found: dict[bytes, Window] = {}
    for some in batched(sorted(starts, key=starts.__getitem__), 25):
        found |= load(history, dict.fromkeys(some), starts[some[0]], times.END)
    return found


def load(
    history: History, wanted: Mapping[bytes, str | None], first: datetime, last: datetime
) -> dict[bytes, Window]:
    """Load the windows of up to a few hundred keys, by hash. Keys that are not stored are left out.

    `wanted` maps each hash to its key, or to None if the caller does not know the key.
    """
    if len(wanted) == 1:
        rows = history.rows(_OF_ONE, hash=next(iter(wanted)), at=first, last=last)
    elif wanted:
        rows = history.execute(_OF_MANY, hashes=list(wanted), at=first, last=last).all()
    else:
        return {}
    spans = [Span(row[0], row[2] or times.BEGINNING, row[3] or times.END) for row in rows]
    loaded = csets.load(history.connection, history.repo.id, spans)
    within = defaultdict(list)
    if first < last:
        for key_hash, *facts in history.execute(
            _CONFIRMED_WITHIN, hashes=list(wanted), at=first, last=last
        ):
            within[key_hash].append(facts)
    found = {}
    for key_hash, key, _, _, *facts in rows:
        if wanted[key_hash] not in (None, key):
            raise Conflict(f"The keys {key} and {wanted[key_hash]} have the same hash.")
        known = [facts[: len(_FACTS)], *sorted(within.get(key_hash, ())), facts[len(_FACTS) :]]
        confirmations = [
            Confirmation(time, Attribution(*attribution)) for time, *attribution in known if time
        ]
        found[key_hash] = Window(key, loaded[key_hash], confirmations)
    return found
