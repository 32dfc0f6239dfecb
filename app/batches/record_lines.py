"""Storing a parsed batch under the write lock, a few hundred lines at a time."""

from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive.read import preconditions
from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.chains import Cset, Kind, checksum
from app.archive.storage.csets import REPO
from app.archive.storage.tables import confirmation, cset, dump
from app.archive.storage.tallies import Counts, Tallies
from app.archive.write import declared_prefixes, deletion_guard, pushes
from app.archive.write.pushes import Receipt, Write
from app.archive.write.write_time import Arrival
from app.archive.write.writer import Writer
from app.batches import fields
from app.batches.lines import Line
from app.batches.options import Options
from app.batches.receipts import Json, Receipts, Totals
from app.batches.scratch import Group, ParsedBatch, Progress, Shelf
from app.db import dialects
from app.errors import EverwasError
from app.rdf.syntax import NQUADS

_GROWTH = {"created": 1, "deleted": -1}


class Recorder:
    """One attempt to store a batch."""

    def __init__(
        self, archive: Archive, writer: Writer, batch: ParsedBatch, options: Options
    ) -> None:
        self._archive, self._writer, self._batch, self._options = archive, writer, batch, options
        self._counts, self._lines, self._warned = Counts(), 0, 0
        self._last_deletion = times.BEGINNING
        self._declared: tuple[datetime, dict[str, str]] | None = None

    def record(self, arrival: Arrival | None, receipts: Receipts, progress: Progress) -> Totals:
        writer, batch, options = self._writer, self._batch, self._options
        if options.precondition:
            options.precondition.check_repository(writer.history, options.time)
        shared, later = options.time, None
        if batch.has_undated:
            is_conditional = batch.depends_on_the_present or options.precondition
            shared, later = writer.date(None if is_conditional else arrival, None)
        receipts.clear()
        batch.reset_growth()
        # Tallies grow with the number of instants. They are saved last, since the guard compares
        # the batch with the stored ones.
        tallies = Shelf[Tallies](batch.scratch)
        for done, group in enumerate(batch.groups, 1):
            receipts.add(self._store(group, shared or writer.now, is_overtaken=bool(later)))
            tallies.append(writer.tallies)
            writer.tallies = Tallies()
            progress(done / (len(batch.groups) + 1))
        warnings = batch.warnings + self._guard()
        for one in tallies:
            one.save(writer.history.connection, writer.history.repo.id)
        return Totals(shared, self._lines, self._counts, self._warned, warnings, options.dry_run)

    def _store(self, group: Group, shared: datetime, is_overtaken: bool) -> list[Json]:
        lines = [line for line, _ in group]
        undated = [line.key for line in lines if line.time is None]
        later = _later_claims(self._writer.history, undated, shared) if is_overtaken else {}
        writes = [
            Write(
                line.key,
                line.state,
                line.time or shared + repeats * times.TICK,
                line.attribution,
                self._options.update,
                line.precondition,
                is_dated=line.time is not None,
                may_be_taken_down=True,
            )
            for line, repeats in group
        ]
        found = []
        for line, receipt in zip(lines, pushes.record_each(self._writer, writes), strict=True):
            if isinstance(receipt, EverwasError):
                raise fields.at_line(receipt, line.number)
            if line.time is None and (last := later.get(line.key)) and last > receipt.time:
                receipt.warnings.append(pushes.later_claim_warning(self._writer, last, line.key))
            self._declare(line, receipt.time)
            found.append(as_json := _as_json(line, receipt))
            self._count(line, receipt, is_warned=bool(as_json["warnings"]))
        return found

    def _declare(self, line: Line, time: datetime) -> None:
        if line.prefixes and (time, line.prefixes) != self._declared:
            self._declared = time, line.prefixes
            documents = [(time, line.prefixes.items())]
            declared_prefixes.declare(self._archive, self._writer, documents, line.key)

    def _count(self, line: Line, receipt: Receipt, is_warned: bool) -> None:
        self._lines += 1
        self._warned += is_warned
        if change := (outcome := receipt.outcome).change:
            self._counts.count(change, outcome.added, outcome.removed)
            if self._batch.has_deletions and change in _GROWTH:
                self._batch.count_growth(line.key, _GROWTH[change])
            if change == "deleted":
                self._last_deletion = max(self._last_deletion, receipt.time)

    def _guard(self) -> list[str]:
        if not (self._counts.deleted and (gone := self._batch.gone())):
            return []
        history, force = self._writer.history, self._options.force
        return deletion_guard.check(
            history, self._last_deletion, Counts(deleted=gone), force, what="batch"
        )


def _as_json(line: Line, receipt: Receipt) -> Json:
    outcome, warnings, etag = receipt.outcome, line.warnings + receipt.warnings, None
    if line.doubt and outcome.removed:
        warnings.insert(0, f"{line.doubt} It replaced a description that had statements.")
    had = (line.state or b"").count(b"\n") - outcome.added + outcome.removed
    if line.is_guessed and 2 * outcome.removed > had:
        warnings.append(
            f"This was taken for the record of {line.key}, and replaced most of that. If it is "
            "about something else, send it with its key, and push that record again."
        )
    if outcome.revision and line.state is not None:
        revision = Cset(outcome.revision, Kind.SNAPSHOT, checksum(line.state), False, 0, 0, None)
        etag = f'"{preconditions.version_of(revision)}-{NQUADS.name}"'
    return {
        "line": line.number,
        "key": line.key,
        "changed": outcome.change is not None,
        "datetime": times.iso(receipt.time),
        "revision": times.iso_or_none(outcome.revision),
        "etag": etag,
        "added": outcome.added,
        "removed": outcome.removed,
        "warnings": warnings,
    }


def _later_claims(history: History, wanted: list[str], time: datetime) -> dict[str, datetime]:
    """The time of the latest claim about each of these keys that has one after `time`."""
    dumps = sa.select(sa.func.max(dump.c.time)).where(dump.c.repo_id == REPO, dump.c.complete)
    dumped = history.execute(dumps.where(dump.c.time > time)).scalar()
    found = dict.fromkeys(wanted, dumped) if dumped else {}
    by_hash = {keys.hashed(key): key for key in wanted}
    for table in (cset, confirmation):
        query = dialects.by_primary_key(sa.select(table.c.hash, sa.func.max(table.c.time)), table)
        query = query.where(table.c.repo_id == REPO, table.c.hash.in_(by_hash), table.c.time > time)
        for key_hash, last in history.execute(query.group_by(table.c.hash)):
            found[by_hash[key_hash]] = max(last, found.get(by_hash[key_hash], last))
    return found
