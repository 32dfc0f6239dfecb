"""The one way in which history changes: `writing` takes the lock, and `Writer` applies edits."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from time import monotonic
from typing import Any, Literal

import sqlalchemy as sa

from app import times
from app.archive import amendments, changes, csets, dating, dictionaries, keys, traits
from app.archive.amendments import Action, Amendment
from app.archive.chains import Credit, Encoder, State, checksum
from app.archive.codec import Undecodable
from app.archive.csets import REPO, TIME, Span, near, nearest, starts_chain
from app.archive.dating import MAX_AHEAD, Arrival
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

OPERATOR = "the operator"
"""The author of what commands write. No user can have that name."""

Claim = tuple[str, State]

_FRESH = 0.005  # seconds

_LOCK = Prepared(LEDGER.add_columns(dialects.Clock()).with_for_update())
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
    *(
        nearest(column, when, latest=False, among=confirmation)
        for when in (confirmation.c.time == TIME, confirmation.c.time > TIME)
        for column in confirmation.c["time", "message", "author"]
    ),
).where(hmap.c.repo_id == REPO)
_AROUND_MANY = _SURROUNDINGS.where(hmap.c.hash.in_(sa.bindparam("hashes", expanding=True)))
_AROUND_ONE = Prepared(_SURROUNDINGS.where(hmap.c.hash == csets.HASH))


def check_time(time: datetime | None) -> None:
    if time is not None and time > times.now() + MAX_AHEAD:
        raise Invalid(
            f"{times.iso(time)} is in the future. A write may be five minutes ahead at most."
        )


@contextmanager
def writing(archive: Archive, repo: Repository, author: str = "") -> Iterator["Writer"]:
    """One durable transaction. Writers to a repository take turns, and readers never wait."""
    with archive.database.write() as connection:
        writer = Writer(archive, History(archive, connection, repo), author)
        yield writer
        writer.finish()


class Writer:
    def __init__(self, archive: Archive, history: History, author: str = "") -> None:
        asked = monotonic()
        if not (rows := history.rows(_LOCK)):
            raise NoSuchRepository(str(history.repo))
        self.history, self.tallies, self._settings = history, Tallies(), archive.settings
        self.author = author
        *stored, reading = rows[0]
        self.found = found = Ledger(*stored)
        if reading and monotonic() - asked > _FRESH:  # MariaDB read it before it began to wait
            reading = dialects.clock(history.connection)
        reading = times.now_by(reading)
        self.now = dating.present(history, found, reading)
        """The time for a write that is dated under the lock. It is after every arrival so far."""
        self.recorded = dating.recorded(found, reading)
        self.latest = found.latest or dating.last_claim(history) or times.BEGINNING
        """No claim is later than this."""
        self.size, self.purges, self._traits = found.size, found.purges, found.traits
        self.claims, self.dictionary_id = found.claims, found.dictionary_id
        self.may_exceed_quota = False
        """Taking something back can need a little more room, and must always be possible."""

    def date(
        self, arrival: Arrival | None, key: str | None = None
    ) -> tuple[datetime, datetime | None]:
        """The time for an undated write about `key` or about all keys, and of any claim after it.

        Without an `arrival`, the write depends on the present state, and so is dated now.
        """
        time = (arrival and arrival.time) or self.now
        if (
            time > self.latest
            or (last := dating.last_claim(self.history, key)) is None
            or last < time
        ):
            return time, None
        # What was acknowledged before this arrived must not outrank it by being dated ahead.
        is_last_to_arrive = arrival is None or arrival.writes == self.found.writes
        if is_last_to_arrive and last < self.now + MAX_AHEAD:
            return last + times.TICK, None
        while dating.last_claim(self.history, key, until=time) == time:
            time += times.TICK
        return time, last if last > time else None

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
        released: bool = False,
        origin: Literal["user", "document", "expansion"] = "user",
    ) -> list[Outcome]:
        """Store that each of some hundred distinct keys had its state at `time`.

        `released` claims are those of the release at that time. Any `origin` but `user` says that
        Everwas fetched these states itself.
        """
        if time > self.now + MAX_AHEAD:
            check_time(time)
        credit = Credit() if released or implied else Credit(message, self.author)
        self.train((key, state) for key, state in claims if state)
        for claim in claims:
            self._traits |= traits.of(*claim)
        states = dict(claims)
        if origin != "user":
            self._witness(time, states, is_expansion=origin == "expansion")
        return self._revise(
            time,
            list(states),
            lambda line: line.claim(states[line.key], credit, replace=replace, implied=implied),
            Action.REPLACED,
        )

    def erase(self, key: str, time: datetime) -> Outcome:
        """Take back the claim at exactly `time`, which must exist."""
        (outcome,) = self._revise(time, [key], Timeline.erase, Action.ERASED)
        return outcome

    def erase_released(self, wanted: list[str], time: datetime, name: str | None) -> None:
        """The same for some hundred claims of a release that is being removed."""
        self._revise(time, wanted, Timeline.erase, Action.REMOVED, name)

    def amendment(
        self,
        action: Action,
        key_hash: bytes,
        time: datetime,
        old_checksum: bytes | None = None,
        release: str | None = None,
    ) -> Amendment:
        return Amendment(self.now, time, key_hash, action, self.author, old_checksum, release, None)

    def finish(self) -> None:
        self.tallies.save(self.history.connection, self.history.repo.id)
        writes = self.found.writes + 1
        # A repository that is filled push by push gets its dictionary once it has grown enough.
        if writes >= 256 and writes.bit_count() == 1:
            with suppress(Corrupt):  # damage elsewhere is no reason to refuse this write
                self.train(self.history.descriptions())
        if self._settings.user_quota and self.size > self.found.size and not self.may_exceed_quota:
            self._check_quota(self._settings.user_quota)
        saved = Ledger(
            writes=writes,
            clock=self.recorded,
            dictionary_id=self.dictionary_id,
            traits=self._traits,
            size=self.size,
            claims=self.claims,
            purges=self.purges,
            dated=self.now,
            latest=self.latest,
            unchecked=self.found.unchecked or self.found.clock,
        )
        self.history.rows(_SAVE, **saved._asdict())

    def train(self, descriptions: Iterator[tuple[str, bytes]]) -> None:
        """Give the repository a dictionary, unless it has one."""
        if self.dictionary_id is None:
            connection, repo = self.history.connection, self.history.repo
            self.dictionary_id = dictionaries.train(connection, repo.id, descriptions)

    def _check_quota(self, quota: int) -> None:
        # It may have been given away while this write waited for the lock.
        owned_by = sa.select(repo_table.c.owner_id).where(repo_table.c.id == REPO)
        owner_id, repo = self.history.execute(owned_by).scalar(), self.history.repo
        query = sa.select(sa.func.sum(ledger.c.size)).join_from(
            ledger, repo_table, repo_table.c.id == ledger.c.repo_id
        )
        others = self.history.execute(
            query.where(repo_table.c.owner_id == owner_id, repo_table.c.id != REPO)
        )
        if int(others.scalar() or 0) + self.size > quota:
            owner = repo.owner if owner_id == repo.owner_id else "its new owner"
            what = f"With this write, the compressed history of {owner}"
            raise TooLarge(what, quota, "Nothing was stored. Ask the operator for more.")

    def _revise(
        self,
        time: datetime,
        wanted: list[str],
        step: Callable[[Timeline], Outcome],
        action: Action,
        release: str | None = None,
    ) -> list[Outcome]:
        """`action` is what happens to a revision that `step` withdraws."""
        stored = self._surroundings(time, wanted)
        dumps = []
        if time <= self.latest:
            dumps = [row[0] for row in self.history.rows(_NEXT_DUMPS, at=time)]
        self.latest = max(self.latest, time)
        next_dump = next((later for later in dumps if later > time), None)
        rows, encoder = Rows(self.history.repo.id), self.encoder
        outcomes, logged, amended = [], [], []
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
            if old := timeline.edit.withdrawn:
                amended.append(
                    self.amendment(action, keys.hashed(key), time, old.checksum, release)
                )
            for sign, affected in ((-1, timeline.edit.old_csets), (1, timeline.edit.new_csets)):
                for revision in affected:
                    self.tallies.count(revision, sign)
        self.size += rows.save(self.history.connection)
        self.log(logged)
        amendments.save(self.history, amended)
        return outcomes

    def log(self, entries: list[tuple[str, dict[str, Any]]]) -> None:
        own = {"repo_id": self.history.repo.id, "recorded": self.recorded}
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
        for key_hash, key, _, _, at, message, author, next_time, *next_credit in rows:
            if key != by_hash[key_hash]:
                raise Conflict(f"The keys {key} and {by_hash[key_hash]} have the same hash.")
            confirmed = Credit(message, author) if at else None
            following = Confirmation(next_time, Credit(*next_credit)) if next_time else None
            found[key] = Surroundings(key, time, loaded[key_hash], confirmed, following)
        return found
