"""Verifying a history: each revision against its checksum, and the tables against each other."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from app import times
from app.archive.read.change_log import Event
from app.archive.read.history import History
from app.archive.read.scan_revisions import Step, walk
from app.archive.reports import log_and_stats
from app.archive.repositories.repos import NoSuchRepository
from app.archive.storage import keys, shape_flags
from app.archive.storage.chains import Kind
from app.archive.storage.codec import Undecodable
from app.archive.storage.csets import REPO, same_key, same_revision
from app.archive.storage.tables import (
    COUNTERS,
    blob,
    change,
    confirmation,
    cset,
    dictionary,
    dump,
    hmap,
    tally,
)
from app.archive.storage.tallies import Counts, day_of
from app.rdf.patch import Patch


class Problem(NamedTuple):
    fault: str
    key: str | None = None
    time: datetime | None = None

    def __str__(self) -> str:
        position = " at ".join(filter(None, (self.key, times.iso_or_none(self.time))))
        return f"{position}: {self.fault}" if position else self.fault


class Check:
    """Verifies one repository.

    Pass a `History` with an empty dictionary cache, so that the stored dictionaries are read.
    """

    def __init__(self, history: History) -> None:
        self.history, self.revisions = history, 0

    def problems(self, *, with_revisions: bool = True) -> Iterator[Problem]:
        parts = [self._revisions] * with_revisions + [self._links, self._log, self._sums]
        try:
            for part in (self._ledger, *parts):
                yield from part()
        except NoSuchRepository:
            yield Problem("its row in the ledger is lost, so the check ended early")
        except (OverflowError, TypeError, ValueError) as error:
            yield Problem(f"a row holds an impossible value, so the check ended early: {error}")

    def _ledger(self) -> Iterator[Problem]:
        history, ledger = self.history, self.history.ledger()
        count = sa.select(sa.func.count())
        queries = (count.where(table.c.repo_id == REPO) for table in (confirmation, dump))
        if sum(history.execute(query).scalar_one() for query in queries) != ledger.claims:
            yield Problem("dumps or confirmations are lost, so back-dated writes may go wrong")
        stored = history.execute(sa.select(dictionary.c.id).where(dictionary.c.repo_id == REPO))
        for number in {*stored.scalars(), ledger.dictionary_id} - {None}:
            try:
                history.decoder.dictionary(number or 0)
            except Undecodable:
                yield Problem(f"the compression dictionary {number} is missing or damaged")

    def _revisions(self) -> Iterator[Problem]:
        known = self.history.ledger().traits
        for step in walk(self.history):
            self.revisions += 1
            if fault := step.fault or _miscounted(step, known):
                yield Problem(fault, step.key or _unknown(step.hash), step.revision.time)

    def _links(self) -> Iterator[Problem]:
        is_stored = sa.exists().where(same_revision(cset, blob), cset.c.kind != int(Kind.DELETE))
        yield from self._where(blob, ~is_stored, "is a blob without a revision")
        has_key = sa.exists().where(same_key(hmap, confirmation))
        yield from self._where(confirmation, ~has_key, "has lost its key")
        in_order = sa.select(hmap.c.hash, hmap.c.key).where(hmap.c.repo_id == REPO)
        for key_hash, key in self.history.execute(in_order.execution_options(yield_per=5000)):
            if keys.hashed(key) != key_hash:
                yield Problem(f"is not the key that has the hash {key_hash.hex()}", key)

    def _log(self) -> Iterator[Problem]:
        """Compare the change log with the revisions, to find one whose rows are all lost."""
        # These queries compare whole sets, since SQLite would scan the entire log for each row of a
        # correlated subquery.
        own, position = change.c.repo_id == REPO, change.c["hash", "time"]
        is_stored = change.c.event < Event.ERASED.value

        def last(condition: sa.ColumnElement[bool]) -> sa.ColumnElement[datetime]:
            return sa.func.max(sa.case((condition, change.c.recorded)))

        stored, erased = last(is_stored), last(change.c.event == Event.ERASED.value)
        missing = (
            sa.select(*position, stored.label("recorded"))
            .where(own, ~sa.exists().where(same_revision(cset, change)))
            .group_by(*position)
            .having(stored >= sa.func.coalesce(erased, stored))
            .subquery()
        )
        purges = sa.select(change.c.hash, sa.func.max(change.c.recorded).label("recorded"))
        purged = purges.where(own, change.c.event == Event.PURGED.value)
        takedown = purged.group_by(change.c.hash).subquery()
        purged_at = sa.func.coalesce(takedown.c.recorded, missing.c.recorded)
        lost = (
            sa.select(missing.c.hash, missing.c.time)
            .outerjoin_from(missing, takedown, takedown.c.hash == missing.c.hash)
            .where(missing.c.recorded >= purged_at)
        )
        yield from self._at(lost.subquery(), "is in the change log, and has no revision")
        revisions = sa.select(cset.c.hash, cset.c.time).where(cset.c.repo_id == REPO)
        unlogged = sa.except_(revisions, sa.select(*position).where(own, is_stored))
        yield from self._at(unlogged.subquery(), "is missing from the change log")

    def _sums(self) -> Iterator[Problem]:
        def count(condition: sa.ColumnElement[bool]) -> sa.ColumnElement[int]:
            return sa.case((condition, 1), else_=0)

        gone = cset.c.kind == int(Kind.DELETE)
        kinds = count(~gone & cset.c.created), count(~gone & ~cset.c.created), count(gone)
        values = zip(COUNTERS, (*kinds, cset.c.added, cset.c.removed), strict=True)
        instants = (tally.c.repo_id == REPO, tally.c.daily == sa.false())
        both = sa.union_all(
            sa.select(cset.c.time, *(v.label(n) for n, v in values)).where(cset.c.repo_id == REPO),
            sa.select(tally.c.time, *(-tally.c[name] for name in COUNTERS)).where(*instants),
        ).subquery()
        differs = sa.or_(*(sa.func.sum(both.c[name]) != 0 for name in COUNTERS))
        query = sa.select(both.c.time).group_by(both.c.time).having(differs)
        for time in self.history.execute(query).scalars().all():
            yield Problem("the stored totals do not match the revisions", None, time)
        days: dict[datetime, Counts] = defaultdict(Counts)
        rows = sa.select(tally.c.time, *tally.c[COUNTERS]).where(*instants)
        for time, *counts in self.history.execute(rows.execution_options(yield_per=5000)):
            days[day_of(time)] += Counts(*counts)
        stored = dict(log_and_stats.days(self.history))
        for day in sorted(days.keys() | stored.keys()):
            if days[day] != stored.get(day, Counts()):
                yield Problem("the day's totals do not match those of its instants", None, day)

    def _where(self, table: sa.Table, condition: Any, fault: str) -> Iterator[Problem]:
        query = sa.select(table.c.hash, table.c.time).where(table.c.repo_id == REPO, condition)
        return self._at(query.distinct().subquery(), fault)

    def _at(self, positions: sa.Subquery, fault: str) -> Iterator[Problem]:
        """Yield a problem for each hash and time in `positions`."""
        query = sa.select(positions.c.hash, hmap.c.key, positions.c.time).outerjoin_from(
            positions, hmap, sa.and_(hmap.c.repo_id == REPO, hmap.c.hash == positions.c.hash)
        )
        for key_hash, key, time in self.history.execute(query).all():
            yield Problem(fault, key or _unknown(key_hash), time)


def _unknown(key_hash: bytes) -> str:
    return f"the key with the hash {key_hash.hex()}"


def _miscounted(step: Step, known_traits: int) -> str | None:
    revision = step.revision
    if revision.kind not in list(Kind):
        return f"is of the unknown kind {revision.kind}"
    if shape_flags.unrecorded(shape_flags.of(step.key or "", step.state), known_traits):
        return "has a kind of statement that is not recorded in the ledger"
    patch = Patch.between(step.before or b"", step.state or b"")
    counted = (len(patch.added), len(patch.removed), step.before is None)
    if not step.follows_fault and counted != (revision.added, revision.removed, revision.created):
        return "has wrong counts of its changes, or the revision before it is lost"
    return None
