"""Checking the keys of a copied history, and making their rows without the lock.

The records of a key replace all that is stored for it from their `since` on. Each state is rebuilt,
checked, and compressed anew, so nothing that is stored rests on the sender's word. The rows wait in
a scratch file, like those of an import.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from operator import lt

import sqlalchemy as sa

from app import cancellation, times
from app.archive.read.amendments import Action, Amendment
from app.archive.read.history import History
from app.archive.storage import keys, shape_flags
from app.archive.storage.chains import Attribution, Cset, Encoder, checksum, last_chain
from app.archive.storage.tables import hmap
from app.archive.storage.timeline import Confirmation
from app.archive.write import history_slice
from app.archive.write.history_slice import Window, checksum_at
from app.archive.write.rows import Rows
from app.batching import batches
from app.copies import history_format
from app.copies.preamble import amendment_of
from app.db import paging
from app.db.schema import ticks
from app.errors import Conflict, Invalid, TooLarge, excerpt
from app.external_sort import Block, Scratch
from app.json_lines import Record
from app.rdf import nquads
from app.rdf.patch import Patch

AMENDED = "amended"
"""A part of `Rows`: the hash, time, `amended`, kind, author, checksum and name of each amendment.

`amended` and the author are None where the copy records a rewriting that the sender did not.
"""

_BATCH_BYTES, _BATCH_RECORDS = 4 << 20, 1000
_OF_KEYS = (Action.REPLACED, Action.ERASED, Action.REMOVED)


class Diverged(Conflict):
    """An update builds on a state that is not the stored one."""


@dataclass
class Staged:
    blocks: list[Block] = field(default_factory=list)
    traits: int = 0
    latest: datetime = times.BEGINNING
    revisions: int = 0
    """How many are new."""
    withdrawn: int = 0
    """How many stored revisions no longer hold at their time."""


@dataclass(frozen=True)
class Limits:
    description: int
    rebuilt: int
    """The bytes of all states. A few small patches on a large state could otherwise take hours."""
    quota: int | None


@dataclass
class KeyPlanner:
    what: str
    repo_id: int
    history: History | None
    """None for a repository that does not exist yet."""
    scratch: Scratch
    encoder: Encoder
    limits: Limits
    releases: Sequence[datetime] = ()
    """The times of the stored releases, in order."""
    is_withheld: Callable[[str], bool] = lambda key: False
    staged: Staged = field(default_factory=Staged)
    _rebuilt: int = 0
    _grown: int = 0

    def plan(self, records: Iterable[Record], *, is_whole: bool) -> Staged:
        """With `is_whole`, the stored keys that the records lack lose their history."""
        ordered, current = self._in_order(records, is_whole), None
        for batch in batches(ordered, _size, _BATCH_BYTES, _BATCH_RECORDS):
            rows, stored = Rows(self.repo_id), self._stored(batch)
            for record in batch:
                if record["table"] == "key":
                    self._finish(current, rows)
                    current = None
                    if not self.is_withheld(record["key"]):
                        current = self._begin(record, stored.get(record["hash"]))
                elif current:
                    self._add(current, record)
            self._stage(rows)
        self._finish(current, rows := Rows(self.repo_id))
        self._stage(rows)
        return self.staged

    def _in_order(self, records: Iterable[Record], is_whole: bool) -> Iterator[Record]:
        """Check the order of the keys, and put in an empty one for each that is to be dropped."""
        stored: Iterator[Record] = iter(())
        if is_whole and self.history:
            query = sa.select(hmap.c.hash, hmap.c.key).filter_by(repo_id=self.repo_id)
            found = paging.rows(self.history.connection, query, [hmap.c.hash])
            stored = ({"table": "key", "since": None, **row._asdict()} for row in found)
        last, following = b"", next(stored, None)
        for record in records:
            if record["table"] == "key":
                record["hash"] = own = keys.hashed(record["key"])
                if own <= last or (is_whole and record["since"]):
                    raise self._wrong(record["key"], "is listed twice, in part or out of order")
                while following and following["hash"] <= own:
                    if following["hash"] < own:
                        yield following
                    following = next(stored, None)
                last = own
            yield record
        if following:
            yield following
            yield from stored

    def _stored(self, batch: list[Record]) -> dict[bytes, Window]:
        named = (one for one in batch if one["table"] == "key")
        starts = {one["hash"]: one["since"] or times.BEGINNING for one in named}
        return history_slice.load_since(self.history, starts) if self.history else {}

    def _begin(self, record: Record, stored: Window | None) -> "_Key":
        key, start = record["key"], record["since"] or times.BEGINNING
        if stored and stored.key != key:
            raise Conflict(f"The keys {stored.key} and {key} have the same hash.")
        found = _Key(record["hash"], start, stored, Window(key))
        if stored and self.history:
            found.new.csets = [one for one in stored.csets if one.time < start]
            found.new.confirmations = [one for one in stored.confirmations if one.time < start]
            found.state = self.history.decoder.state(key, found.new.csets)
            found.chain = last_chain(found.new.csets)
        return found

    def _add(self, own: "_Key", record: Record) -> None:
        table, key = record["table"], own.new.key
        if table not in ("amendment", "confirmation", "revision") or record["time"] < own.start:
            raise self._wrong(key, f"has a record of the table `{table}` in the wrong place")
        if table == "amendment":
            if record["change"] not in _OF_KEYS:
                raise self._wrong(key, "has an amendment that only a release can have")
            own.amendments.append(amendment_of(record, own.hash))
            return
        time, attribution = record["time"], Attribution(*map(record.get, Attribution._fields))
        claims = own.new.csets if table == "revision" else own.new.confirmations
        if claims and time <= claims[-1].time:
            raise self._wrong(key, f"has its {table}s out of order")
        self.staged.latest = max(self.staged.latest, time)
        if table == "revision":
            self._revise(own, time, attribution, self._state(own, record))
        else:
            own.new.confirmations.append(Confirmation(time, attribution))

    def _state(self, own: "_Key", record: Record) -> bytes | None:
        """Rebuild the state of a revision, and check it."""
        key, state, patch, limits = own.new.key, record["state"], record["patch"], self.limits
        added, at = state or b"", f"at {times.iso(record['time'])}"
        if patch is not None and state is None and own.state is not None:
            parsed = Patch.from_rows(patch)
            state, added = parsed.apply(own.state), nquads.join(parsed.added)
        if checksum(state) != record["sha256"] or state == own.state:
            if own.start > times.BEGINNING and not own.has_new_revision:
                raise Diverged(f"The history of {key} is not the one that was copied.")
            raise self._wrong(key, f"has a revision {at} that does not match its checksum")
        if len(state or b"") > limits.description:
            raise TooLarge(f"The description of {key} {at}", limits.description)
        self._rebuilt += len(state or b"")
        if self._rebuilt > limits.rebuilt:
            raise TooLarge(f"{self.what} has revisions whose text", limits.rebuilt)
        lines = nquads.lines(state or b"")
        if not (history_format.are_statements(added) and all(map(lt, lines, lines[1:]))):
            raise self._wrong(key, f"has a revision {at} that is not sorted, canonical N-Quads")
        return state  # type: ignore[no-any-return]

    def _revise(
        self, own: "_Key", time: datetime, attribution: Attribution, state: bytes | None
    ) -> None:
        cancellation.check()
        made, number = None, len(own.new.csets)
        # A stored revision stays as it is, as long as all before it have.
        if own.old and own.is_same and number < len(own.old.csets):
            old = own.old.csets[number]
            if (old.time, old.checksum) == (time, checksum(state)):
                is_kept = old.attribution == attribution
                made = old if is_kept else replace(old, **attribution._asdict())
        if made is None:
            own.is_same, (message, *authors) = False, attribution
            key = own.new.key
            made = self.encoder.cset(key, time, message, own.state, state, own.chain, *authors)
            self.staged.traits |= shape_flags.of(key, state)
            self._grow(made, 1)
        own.new.csets.append(made)
        own.state, own.chain, own.has_new_revision = state, last_chain([*own.chain, made]), True

    def _grow(self, revision: Cset, sign: int) -> None:
        """Stop early at the quota. The writer checks it exactly."""
        self._grown += sign * len(revision.blob.data if revision.blob else b"")
        if self.limits.quota and self._grown > self.limits.quota * (2 if self.history else 1):
            advice = "Nothing was stored. Ask the operator for more."
            raise TooLarge("The compressed history", self.limits.quota, advice)

    def _finish(self, own: "_Key | None", rows: Rows) -> None:
        if own is None:
            return
        new, old = own.new, own.old or Window(own.new.key)
        if not {one.time for one in new.csets}.isdisjoint(one.time for one in new.confirmations):
            raise self._wrong(new.key, "has a revision and a confirmation at the same time")
        edit = new.since(old, self.releases)
        rows.add(new.key, edit, is_new=own.old is None, key_hash=own.hash)
        known = {(one.time, one.checksum) for one in edit.old_csets}
        self.staged.revisions += sum((r.time, r.checksum) not in known for r in edit.new_csets)
        start = self.repo_id, own.hash
        for one in own.amendments:
            what = int(one.action), one.author, one.checksum, one.release
            rows.parts[AMENDED].append((*start, ticks(one.time), ticks(one.amended), *what))
        declared = {(one.time, one.checksum) for one in own.amendments}
        revised = {one.time for one in new.csets}
        for gone in edit.old_csets:
            self._grow(gone, -1)
            if checksum_at(new.csets, gone.time) != gone.checksum:
                self.staged.withdrawn += 1
                if (gone.time, gone.checksum) not in declared:
                    action = Action.REPLACED if gone.time in revised else Action.ERASED
                    facts = ticks(gone.time), None, int(action), None, gone.checksum, None
                    rows.parts[AMENDED].append((*start, *facts))

    def _stage(self, rows: Rows) -> None:
        if parts := {name: own for name, own in rows.parts.items() if own}:
            self.staged.blocks.append(self.scratch.put(parts))

    def _wrong(self, key: str, fault: str) -> Invalid:
        return Invalid(f"{self.what} is damaged: {excerpt(key)} {fault}.")


@dataclass
class _Key:
    hash: bytes
    start: datetime
    old: Window | None
    new: Window
    state: bytes | None = None
    """After the last of `new.csets`."""
    chain: list[Cset] = field(default_factory=list)
    amendments: list[Amendment] = field(default_factory=list)
    is_same: bool = True
    """Whether all revisions so far are the stored ones."""
    has_new_revision: bool = False


def _size(record: Record) -> int:
    return len(record.get("state") or record.get("patch") or b"")
