"""The only way to change history: `writing` takes the lock, and `Writer` applies edits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import datetime
from functools import partial
from time import monotonic
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from app import cancellation, times
from app.archive.read import amendments, change_log, edit_log, takedowns
from app.archive.read.amendments import WHOLE_RELEASE, Action, Amendment
from app.archive.read.history import LEDGER, History, Ledger, reading
from app.archive.repositories import disk_use, repos
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.storage import csets, dictionaries, keys, shape_flags
from app.archive.storage.archive import Archive
from app.archive.storage.chains import Attribution, Encoder, State, checksum
from app.archive.storage.codec import Undecodable
from app.archive.storage.csets import REPO
from app.archive.storage.tables import change, hmap, ledger, witness
from app.archive.storage.tallies import Tallies
from app.archive.storage.timeline import Outcome, Timeline
from app.archive.write import filing, history_slice, moves, write_time
from app.archive.write.amended_releases import AmendedReleases
from app.archive.write.growth import Growth
from app.archive.write.lock_queue import before_commit, slot
from app.archive.write.rows import ALTERED, LOGGED, ROW_KEY, TOUCHED, UNLOGGED, WITHDRAWN, Rows
from app.archive.write.write_time import MAX_AHEAD, Arrival
from app.batching import batched
from app.db import bulk, compound_statements, dialects, galera
from app.db.prepared import Prepared
from app.db.schema import instant, ticks
from app.errors import Conflict, Corrupt, Invalid, Unavailable
from config import Settings

OPERATOR = "the operator"
"""The author of what commands write. No user can have that name."""

Claim = tuple[str, State]

UNCHANGED = Outcome(None, 0, 0, None)

_MAX_CLOCK_AGE = 0.005  # seconds
_MAX_WARNINGS = 20

_LOCK = Prepared(LEDGER.add_columns(dialects.Clock()).with_for_update())
_SAVE = Prepared(
    sa.update(ledger)
    .where(ledger.c.repo_id == REPO)
    .values({name: sa.bindparam(name, type_=ledger.c[name].type) for name in Ledger._fields})
)
_TOUCH = Prepared(
    sa.update(hmap)
    .where(hmap.c.repo_id == REPO, hmap.c.hash == csets.HASH)
    .values(touched=sa.bindparam("touched", type_=hmap.c.touched.type))
)
_LOGGED = (*ROW_KEY, "event", "mark", "weight", "recorded")


class Step(NamedTuple):
    """One change to a key's timeline."""

    key: str
    time: datetime
    apply: Callable[[Timeline], Outcome]


def check_time(time: datetime | None) -> None:
    if time is not None and time > times.now() + MAX_AHEAD:
        raise Invalid(
            f"{times.iso(time)} is in the future. A write may be five minutes ahead at most."
        )


def encoder_for(history: History, settings: Settings, dictionary_id: int | None) -> Encoder:
    try:
        text = None if dictionary_id is None else history.decoder.dictionary(dictionary_id)
    except Undecodable as error:
        raise Corrupt(f"Writing to {history.repo} {error}.") from error
    return Encoder(settings.snapshot_factor, settings.max_chain, dictionary_id, text)


@contextmanager
def writing(
    archive: Archive,
    repo: Repository,
    author: str = "",
    *,
    in_mirror: bool = False,
    is_new: bool = False,
) -> Iterator["Writer"]:
    """Open one durable transaction.

    A repository has one writer at a time, and readers never wait. A mirror refuses every write but
    those that pass `in_mirror`. With `is_new`, the caller inserts the repository's own row.
    """
    database, before = archive.database, None
    disk_use.refresh(database, repo.owner_id)
    # Cancellation checks are off, so that the lock's holder is neither dropped nor slowed down.
    with ExitStack() as snapshots:
        with slot(archive, repo), cancellation.checked_by(None), database.write() as connection:
            if is_new:
                galera.stream(connection)
                repos.start_ledger(connection, repo.id)
            writer = Writer(archive, History(archive, connection, repo), author)
            if not in_mirror:
                writer.history.repo.check_not_mirror()
            with writer.growth.metering():
                yield writer
                writer.finish()
            if writer.releases.incomplete:
                before = snapshots.enter_context(reading(archive, repo))
                before.ledger()  # a snapshot begins with its first read
            if confirm := before_commit.get():
                confirm()
        if before:
            with cancellation.checked_by(None), suppress(Unavailable):
                writer.releases.complete(database, before)


class Writer:
    def __init__(self, archive: Archive, history: History, author: str = "") -> None:
        asked = monotonic()
        if not (rows := history.rows(_LOCK)):
            raise NoSuchRepository(str(history.repo))
        self.history, self.tallies, self._settings = history, Tallies(), archive.settings
        self.author = author
        *stored, reading = rows[0]
        self.found = found = Ledger(*stored)
        if reading and monotonic() - asked > _MAX_CLOCK_AGE:  # MariaDB read it before it waited
            reading = dialects.clock(history.connection)
        reading = times.now_by(reading)
        history.refresh_rules(found)
        self.now = write_time.present(history, found, reading)
        """The time for a write that is dated under the lock. It is after every arrival so far."""
        self.recorded = write_time.recorded(found, reading)
        self.latest = found.latest or write_time.last_claim(history) or times.BEGINNING
        """No claim is later than this."""
        self.last_release = times.END
        """No release is later than this. A write that knows better saves queries by setting it."""
        self._latest_before = ticks(self.latest)
        self.size, self.purges, self.traits = found.size, found.purges, found.traits
        self.claims, self.dictionary_id = found.claims, found.dictionary_id
        self.prefixes = found.prefixes
        self.changes_releases = False
        """If set, imports that are being planned start again, whichever keys this write touches."""
        self.may_exceed_quota = False
        """Set by corrections, which can need a little more space and must always be possible."""
        self.growth = Growth(archive, history)
        self.warnings: list[str] = []
        """What `record` has noticed, for the sender."""
        self.releases = AmendedReleases(history, self.now, self.recorded, author)
        self._outdated = moves.Outdated(history)

    def act_as(self, author: str) -> None:
        """Name the author of this transaction's amendments, before anything is written."""
        self.author = author
        self.releases = AmendedReleases(self.history, self.now, self.recorded, author)

    def date(
        self, arrival: Arrival | None, key: str | None, recent: write_time.Recent | None = None
    ) -> tuple[datetime, datetime | None]:
        return write_time.choose(self.history, self.found, self.now, arrival, key, recent)

    @property
    def encoder(self) -> Encoder:
        return encoder_for(self.history, self._settings, self.dictionary_id)

    def record(
        self,
        time: datetime,
        claims: Sequence[Claim],
        message: str | None = None,
        *,
        replace: bool = False,
        implied: bool = False,
        origin: Literal["user", "document", "expansion"] = "user",
        skip_blocked: bool = False,
    ) -> list[Outcome]:
        """Store the states of up to a few hundred distinct keys at `time`.

        Any `origin` but `user` says that Everwas fetched these states itself. A blocked key is then
        left out, as with `skip_blocked`. Otherwise it is an error.
        """
        if time > self.now + MAX_AHEAD:
            check_time(time)
        attribution = Attribution() if implied else Attribution(message, self.author)
        gone, states = self.takedowns_among(claims), dict[str, State]()
        for key, state in claims:
            if not (blocked := gone.blocked_in(key, state)):
                filing.check(self.history, key, state, time)
                states[key] = state
                if iri := gone.returning(key, state):
                    self.warn(takedowns.warning(self.history, key, iri))
            elif state is not None and origin == "user" and not skip_blocked:
                raise takedowns.Blocked(self.history, blocked)
        self.prepare([*states.items()])
        if origin != "user":
            self._record_fetched(time, states, is_expansion=origin == "expansion")

        def claim(line: Timeline) -> Outcome:
            return line.claim(states[line.key], *attribution, replace=replace, implied=implied)

        done = dict(
            zip(states, self.revise([Step(key, time, claim) for key in states]), strict=True)
        )
        return [done.get(key, UNCHANGED) for key in dict(claims)]

    def takedowns_among(self, claims: Sequence[Claim]) -> takedowns.Takedowns:
        return takedowns.among(self.history, claims) if self.purges else takedowns.NO_TAKEDOWNS

    def prepare(self, claims: Sequence[Claim]) -> None:
        """Call this with the states that `revise` is about to be given."""
        self.train((key, state) for key, state in claims if state)
        for claim in claims:
            self.traits |= shape_flags.of(*claim)

    def move(self, batch: Sequence[moves.Move], time: datetime, author: str) -> list[Outcome]:
        self.prepare([(one.key, one.state) for one in batch])
        return self.revise([Step(one.key, time, partial(one.claim, author)) for one in batch])

    def _renew_moves(self) -> None:
        """Carry what this transaction did to the past through each later change of rule."""
        for rule, outdated in self._outdated:
            for batch in moves.renewed(self.history, rule, outdated):
                self.move(batch, rule.since, rule.author)

    def warn(self, warning: str) -> None:
        if len(self.warnings) < _MAX_WARNINGS and warning not in self.warnings:
            self.warnings.append(warning)

    def erase(self, key: str, time: datetime) -> Outcome:
        """Take back the claim at exactly `time`, which must exist."""
        filing.check_time(self.history.repo, time)
        (outcome,) = self.revise([Step(key, time, Timeline.erase)], Action.ERASED)
        return outcome

    def erase_released(self, wanted: list[str], time: datetime, name: str | None) -> None:
        """Like `erase`, for up to a few hundred claims of a release that is being removed."""
        self.revise([Step(key, time, Timeline.erase) for key in wanted], Action.REMOVED, name)

    def amendment(
        self,
        action: Action,
        key_hash: bytes,
        time: datetime,
        old_checksum: bytes | None = None,
        release: str | None = None,
    ) -> Amendment:
        return Amendment(self.now, time, key_hash, action, self.author, old_checksum, release, None)

    def amend(self, made: Sequence[Amendment]) -> None:
        """Record amendments beside those that `store` records by itself."""
        amendments.save(self.history, made)
        self.log_edits((one.hash, one.time) for one in made)

    def amend_release(self, action: Action, time: datetime) -> None:
        """Record that a release is about to be replaced, removed or renamed."""
        self.log_edits((WHOLE_RELEASE, one.time) for one in self.releases.amend(action, time))

    def log_edits(self, edits: Iterable[tuple[bytes, datetime]]) -> None:
        """Tell mirrors of rows that were changed without `store`. Each is a hash and a time."""
        history = self.history
        for some in batched(((key_hash, ticks(time)) for key_hash, time in edits), 5000):
            edit_log.save(history.connection, history.repo.id, self.recorded, some)

    def finish(self) -> None:
        self._renew_moves()
        self.log_edits((WHOLE_RELEASE, one.time) for one in self.releases.finish())
        writes = self.found.writes + 1
        # A repository that is filled push by push gets its dictionary once it has grown enough.
        if writes >= 256 and writes.bit_count() == 1:
            with suppress(Corrupt):  # damage elsewhere is no reason to refuse this write
                self.train(self.history.descriptions())
        if writes == 1 and self.traits:
            self.traits |= shape_flags.ShapeFlag.GRAPHS_CHECKED.value
        if self.size > self.found.size and not self.may_exceed_quota:
            self.growth.check_quota(self.size)
        saved = Ledger(
            writes=writes,
            clock=self.recorded,
            dictionary_id=self.dictionary_id,
            traits=self.traits,
            size=self.size,
            claims=self.claims,
            purges=self.purges,
            dated=self.now,
            latest=self.latest,
            reworks=self.found.reworks + self.changes_releases,
            unchecked=self.found.unchecked or self.found.clock,
            prefixes=self.prefixes,
            rules=self.history.repo.checksum,
        )
        connection, repo_id = self.history.connection, self.history.repo.id
        with compound_statements.together(connection):
            self.tallies.save(connection, repo_id)
            _SAVE.for_each(connection, [{"repo": repo_id, **saved._asdict()}])
        self.growth.charge(may_exceed=self.may_exceed_quota, is_release=self.changes_releases)

    def train(self, descriptions: Iterator[tuple[str, bytes]]) -> None:
        """Give the repository a dictionary, unless it has one."""
        if self.dictionary_id is None:
            history = self.history
            self._use(dictionaries.train(history.connection, history.repo.id, descriptions))

    def save_dictionary(self, trained: dictionaries.Trained | None) -> None:
        if trained:
            trained.save(self.history.connection, self.history.repo.id)
            self._use(trained.id)

    def _use(self, dictionary_id: int | None) -> None:
        if dictionary_id is not None:
            self.history.decoder.dictionary(dictionary_id)  # read it back before any blob uses it
            self.dictionary_id = dictionary_id

    def store(
        self, rows: Rows, action: Action = Action.REPLACED, release: str | None = None
    ) -> None:
        """Save the rows, log them and count them. `action` is recorded for withdrawn revisions."""
        connection, parts, recorded = self.history.connection, rows.parts, ticks(self.recorded)
        logged = [(*row, recorded) for row in parts[LOGGED]]
        edits = [row[1:] for row in parts[UNLOGGED] if row[2] <= self._latest_before]
        # A mirror gets its origin's revisions at a change of rule, like all others.
        renewing = nullcontext() if self.history.repo.origin else self._outdated.saving(rows)
        with renewing, compound_statements.together(connection):
            self.size += rows.save(connection)
            bulk.insert(connection, change, _LOGGED, logged, replace=True)
            edit_log.save(connection, rows.repo_id, self.recorded, edits)
        self.releases.periods.update((instant(row[2]), instant(row[3])) for row in parts[ALTERED])
        self.claims += rows.confirmations
        self.growth.add(rows, action)
        for time, counts in rows.counts():
            self.tallies.add(time, counts)
        withdrawn = [
            self.amendment(action, key_hash, instant(time), old, release)
            for _, key_hash, time, old in parts[WITHDRAWN]
        ]
        amendments.save(self.history, withdrawn)
        if parts[TOUCHED] and not self.changes_releases:
            own = {"repo": rows.repo_id, "touched": self.recorded}
            _TOUCH.for_each(connection, [{**own, "hash": row[1]} for row in parts[TOUCHED]])

    def revise(
        self, steps: Sequence[Step], action: Action = Action.REPLACED, release: str | None = None
    ) -> list[Outcome]:
        """Apply up to a few hundred steps in order. Each sees what the ones before it did."""
        if not steps:
            return []
        hashes = {step.key: keys.hashed(step.key) for step in steps}
        by_hash = {key_hash: key for key, key_hash in hashes.items()}
        if len(by_hash) < len(hashes):
            raise Conflict("Two of these keys have the same hash.")
        first, last = min(step.time for step in steps), max(step.time for step in steps)
        stored = history_slice.load(self.history, by_hash, first, last)
        is_past = first <= min(self.latest, self.last_release)
        reached = history_slice.reached_releases(self.history, first, last) if is_past else {}
        moments, dumps = [*reached], [time for time, is_complete in reached.items() if is_complete]
        self.latest = max(self.latest, last)
        before = {key: stored.get(hashes[key]) or history_slice.Window(key) for key in hashes}
        windows = {key: window.copy() for key, window in before.items()}
        withdrawn: dict[str, list[tuple[datetime, bytes | None]]] = {key: [] for key in hashes}
        encoder, outcomes = self.encoder, []
        for key, time, apply in steps:
            timeline = Timeline(windows[key].around(time, dumps), self.history.decoder, encoder)
            outcomes.append(apply(timeline))
            windows[key].apply(timeline.edit)
            withdrawn[key] += timeline.edit.withdrawn
        rows = Rows(self.history.repo.id)
        for key, key_hash in hashes.items():
            edit = windows[key].since(before[key], moments)
            edit.withdrawn = withdrawn[key]
            if key_hash in stored or edit.new_csets or edit.new_confirmations:
                rows.add(key, edit, is_new=key_hash not in stored, key_hash=key_hash)
        self.store(rows, action, release)
        return outcomes

    def log(self, entries: list[tuple[str, dict[str, Any]]]) -> None:
        own = {"repo_id": self.history.repo.id, "recorded": self.recorded}
        if rows := [{**own, "hash": keys.hashed(key), **row} for key, row in entries]:
            dialects.put(self.history.connection, change, rows)

    def _record_fetched(self, time: datetime, states: dict[str, State], is_expansion: bool) -> None:
        sums = {key: checksum(state) for key, state in states.items()}
        hashes = {key: keys.hashed(key) for key in states}
        own = witness.c.repo_id == REPO, witness.c.hash.in_(list(hashes.values()))
        stored = self.history.execute(sa.select(witness).where(*own))
        known = {row.hash: row.checksum for row in stored}
        if new := [key for key in states if known.get(hashes[key], b"") != sums[key]]:
            common = {"repo_id": self.history.repo.id, "expansion": is_expansion}
            rows = [{**common, "hash": hashes[key], "checksum": sums[key]} for key in new]
            dialects.put(self.history.connection, witness, rows)
            seen = {"time": time, "event": change_log.Event.WITNESSED.value, "mark": 0}
            self.log([(key, seen) for key in new])
