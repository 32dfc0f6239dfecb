"""The one way in which history changes: `writing` takes the lock, and `Writer` applies edits."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import Any, Literal

import sqlalchemy as sa

from app import times
from app.archive import changes, csets, dictionaries, keys, traits
from app.archive.chains import Encoder, State, checksum
from app.archive.codec import Undecodable
from app.archive.csets import REPO, TIME, Span, near, nearest, starts_chain
from app.archive.history import LEDGER, History, Ledger
from app.archive.repos import NoSuchRepository, Repository
from app.archive.rows import Rows
from app.archive.store import Archive
from app.archive.tables import change, confirmation, dump, hmap, ledger, witness
from app.archive.tables import repo as repo_table
from app.archive.tallies import Tallies
from app.archive.timeline import Confirmation, Outcome, Surroundings, Timeline
from app.db import dialects
from app.db.prepared import Prepared
from app.errors import Conflict, Corrupt, Invalid, TooLarge

MAX_AHEAD = timedelta(minutes=5)

Claim = tuple[str, State]

_LOCK = Prepared(LEDGER.with_for_update())
_SAVE = Prepared(
    sa.update(ledger)
    .where(ledger.c.repo_id == REPO)
    .values({name: sa.bindparam(name, type_=ledger.c[name].type) for name in Ledger._fields})
)
_NEXT_DUMPS = Prepared(
    sa.select(dump.c.time)
    .where(dump.c.repo_id == REPO, dump.c.time >= TIME, dump.c.complete)
    .order_by(dump.c.time)
    .limit(sa.literal_column("2"))
    .offset(sa.literal_column("0"))
)
_SURROUNDINGS = sa.select(
    hmap.c.hash,
    hmap.c.key,
    nearest(near.c.time, near.c.time < TIME, starts_chain, latest=True),
    nearest(near.c.time, near.c.time > TIME, starts_chain, latest=False, skip=1),
    nearest(confirmation.c.time, confirmation.c.time == TIME, latest=False, among=confirmation),
    nearest(confirmation.c.time, confirmation.c.time > TIME, latest=False, among=confirmation),
    nearest(confirmation.c.message, confirmation.c.time > TIME, latest=False, among=confirmation),
).where(hmap.c.repo_id == REPO)
_AROUND_MANY = _SURROUNDINGS.where(hmap.c.hash.in_(sa.bindparam("hashes", expanding=True)))
_AROUND_ONE = Prepared(_SURROUNDINGS.where(hmap.c.hash == csets.HASH))


def check_time(time: datetime | None) -> None:
    if time is not None and time > times.now() + MAX_AHEAD:
        raise Invalid(
            f"{times.iso(time)} is in the future. A write may be five minutes ahead at most."
        )


@contextmanager
def writing(archive: Archive, repo: Repository) -> Iterator["Writer"]:
    """One durable transaction. Writers to a repository take turns, and readers never wait."""
    with archive.database.write() as connection:
        writer = Writer(archive, History(archive, connection, repo))
        yield writer
        writer.finish()


class Writer:
    def __init__(self, archive: Archive, history: History) -> None:
        if not (rows := history.rows(_LOCK)):
            raise NoSuchRepository(str(history.repo))
        self.history, self.tallies, self._settings = history, Tallies(), archive.settings
        self._found = found = Ledger(*rows[0])
        self.now = max(times.now(), found.clock + times.TICK)
        """The time for an undated write. It is later than any given out before, on any host."""
        self.size, self.purges, self._traits = found.size, found.purges, found.traits
        self.claims, self.dictionary_id = found.claims, found.dictionary_id

    @property
    def encoder(self) -> Encoder:
        number, settings = self.dictionary_id, self._settings
        try:
            text = None if number is None else self.history.decoder.dictionary(number)
        except Undecodable as error:
            raise Corrupt(f"Writing to {self.history.repo} {error}.") from error
        return Encoder(settings.snapshot_factor, settings.max_chain, number, text)

    def record(
        self,
        time: datetime,
        claims: Sequence[Claim],
        message: str | None = None,
        *,
        replace: bool = False,
        implied: bool = False,
        origin: Literal["user", "document", "expansion"] = "user",
    ) -> list[Outcome]:
        """Store that each of some hundred distinct keys had its state at `time`.

        Any `origin` but `user` says that Everwas fetched these states itself.
        """
        if time != self.now:
            check_time(time)
        self.train((key, state) for key, state in claims if state)
        for claim in claims:
            self._traits |= traits.of(*claim)
        states = dict(claims)
        if origin != "user":
            self._witness(time, states, is_expansion=origin == "expansion")
        return self._revise(
            time,
            list(states),
            lambda line: line.claim(states[line.key], message, replace=replace, implied=implied),
        )

    def erase(self, key: str, time: datetime) -> Outcome:
        """Remove the revision at exactly `time`, which must exist."""
        (outcome,) = self._revise(time, [key], Timeline.erase)
        return outcome

    def record_dump(
        self, time: datetime, name: str | None, message: str | None, *, complete: bool
    ) -> None:
        """Note a dump whose claims have been recorded."""
        self.tallies.mention(time)
        row = {"repo_id": self.history.repo.id, "time": time, "complete": complete}
        own = (dump.c.repo_id == REPO, dump.c.time == time)
        if not self.history.execute(sa.select(dump.c.time).where(*own)).first():
            self.history.connection.execute(sa.insert(dump).values(row))
            self.claims += 1
        known = {"complete": complete, "name": name, "message": message}
        if changes := {column: value for column, value in known.items() if value}:
            self.history.execute(sa.update(dump).where(*own).values(changes))

    def finish(self) -> None:
        self.tallies.save(self.history.connection, self.history.repo.id)
        writes = self._found.writes + 1
        # A repository that is filled push by push gets its dictionary once it has grown enough.
        if writes >= 256 and writes.bit_count() == 1:
            with suppress(Corrupt):  # damage elsewhere is no reason to refuse this write
                self.train(self.history.descriptions())
        if (
            self._settings.user_quota
            and self.size > self._found.size
            and self.purges == self._found.purges
        ):
            self._check_quota(self._settings.user_quota)
        saved = Ledger(
            writes, self.now, self.dictionary_id, self._traits, self.size, self.claims, self.purges
        )
        self.history.rows(_SAVE, **saved._asdict())

    def train(self, descriptions: Iterator[tuple[str, bytes]]) -> None:
        """Give the repository a dictionary, unless it has one."""
        if self.dictionary_id is None:
            connection, repo = self.history.connection, self.history.repo
            self.dictionary_id = dictionaries.train(connection, repo.id, descriptions)

    def _check_quota(self, quota: int) -> None:
        owner = self.history.repo
        query = sa.select(sa.func.sum(ledger.c.size)).join_from(
            ledger, repo_table, repo_table.c.id == ledger.c.repo_id
        )
        others = self.history.execute(
            query.where(repo_table.c.owner_id == owner.owner_id, repo_table.c.id != REPO)
        )
        if int(others.scalar() or 0) + self.size > quota:
            what = f"With this write, the compressed history of {owner.owner}"
            raise TooLarge(what, quota, "Nothing was stored. Ask the operator for more.")

    def _revise(
        self, time: datetime, wanted: list[str], step: Callable[[Timeline], Outcome]
    ) -> list[Outcome]:
        stored = self._surroundings(time, wanted)
        dumps = [row[0] for row in self.history.rows(_NEXT_DUMPS, at=time)]
        next_dump = next((later for later in dumps if later > time), None)
        rows, encoder = Rows(self.history.repo.id), self.encoder
        outcomes, logged = [], []
        for key in wanted:
            around = stored.get(key) or Surroundings(key, time)
            around.dumped, around.next_dump = time in dumps, next_dump
            timeline = Timeline(around, self.history.decoder, encoder)
            outcomes.append(step(timeline))
            rows.add(key, timeline.edit, is_new=key not in stored)
            self.claims += len(timeline.edit.new_confirmations) - len(
                timeline.edit.old_confirmations
            )
            logged += [(key, row) for row in changes.rows_of(timeline.edit)]
            for sign, affected in ((-1, timeline.edit.old_csets), (1, timeline.edit.new_csets)):
                for revision in affected:
                    self.tallies.count(revision, sign)
        self.size += rows.save(self.history.connection)
        self.log(logged)
        return outcomes

    def log(self, entries: list[tuple[str, dict[str, Any]]]) -> None:
        own = {"repo_id": self.history.repo.id, "recorded": self.now}
        if rows := [{**own, "hash": keys.hashed(key), **row} for key, row in entries]:
            dialects.put(self.history.connection, change, rows)

    def _witness(self, time: datetime, states: dict[str, State], is_expansion: bool) -> None:
        sums = {key: checksum(state) for key, state in states.items()}
        own = (witness.c.repo_id == REPO, witness.c.hash.in_([keys.hashed(key) for key in sums]))
        known = {
            row.hash: row.checksum for row in self.history.execute(sa.select(witness).where(*own))
        }
        if new := {
            key: one for key, one in sums.items() if known.get(keys.hashed(key), b"") != one
        }:
            common = {"repo_id": self.history.repo.id, "expansion": is_expansion}
            rows = [
                {**common, "hash": keys.hashed(key), "checksum": one} for key, one in new.items()
            ]
            dialects.put(self.history.connection, witness, rows)
            seen = {"time": time, "event": changes.Event.WITNESSED.value, "mark": 0}
            self.log([(key, seen) for key in new])

    def _surroundings(self, time: datetime, wanted: list[str]) -> dict[str, Surroundings]:
        by_hash = {keys.hashed(key): key for key in wanted}
        if len(by_hash) == 1:
            rows = self.history.rows(_AROUND_ONE, hash=next(iter(by_hash)), at=time)
        else:
            rows = self.history.execute(_AROUND_MANY, hashes=list(by_hash), at=time).all()
        spans = [Span(row[0], row[2] or times.BEGINNING, row[3] or times.END) for row in rows]
        loaded = csets.load(self.history.connection, self.history.repo.id, spans)
        found = {}
        for key_hash, key, _, _, confirmed, next_time, next_message in rows:
            if key != by_hash[key_hash]:
                raise Conflict(f"The keys {key} and {by_hash[key_hash]} have the same hash.")
            following = Confirmation(next_time, next_message) if next_time else None
            found[key] = Surroundings(key, time, loaded[key_hash], confirmed is not None, following)
        return found
