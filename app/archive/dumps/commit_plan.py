"""Planning an import's rows without the lock, and keeping them valid while others write.

The repository's row in `ledger` says whether anything has been written since the rows were made. If
so, the change log and `hmap.touched` name the keys, and only those are planned again: first without
the lock, and then the last few under it. Another release, a takedown or a new dictionary may affect
any key, and makes the whole plan `Stale`.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise

import sqlalchemy as sa

from app import hints, parallel
from app.archive.dumps.plan_rows import Planned, Planner, Reading, Staged
from app.archive.dumps.read_files import Progress
from app.archive.dumps.remarks import Remarks
from app.archive.read.history import History, Ledger, reading
from app.archive.repositories import disk_use, owned_rows
from app.archive.storage import dictionaries
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import change, hmap
from app.archive.storage.tallies import Counts
from app.archive.write.rows import Rows
from app.archive.write.writer import Writer
from app.db import bulk, row_sizes

_SIDE_BY_SIDE_FROM = 128  # blocks of the scratch file (about 8 MB), from which all cores plan
_MAX_REDONE = 100_000
_FEW = 50  # this many keys may be planned again under the lock
_CATCH_UPS = 4


class Stale(Exception):
    pass


class Plan:
    def __init__(
        self, archive: Archive, planner: Planner, found: Ledger, *, locked: History | None = None
    ) -> None:
        """`found` must have been read before anything that `planner` knows.

        A caller that holds the lock passes its transaction as `locked`.
        """
        self._archive, self._found, self._is_locked = archive, found, locked is not None
        self._read: Reading = partial(reading, archive, planner.repo)
        if locked:
            self._read = lambda: nullcontext(locked)
        self._dictionary = None if found.dictionary_id is not None else _train(planner)
        if trained := self._dictionary:
            encoder = replace(planner.encoder, dictionary_id=trained.id, dictionary=trained.text)
            planner = replace(planner, encoder=encoder)
        self._planner = planner
        self._rounds: list[list[Staged]] = []
        self._redone: dict[bytes, int] = {}
        """For each key that was planned again, the last round in which it was."""
        self._traits = 0
        self.resources = [0] * len(planner.times)
        self.blocked: set[bytes] = set()
        """The hashes of the blocked keys that were left out."""

    def make(self, progress: Progress) -> None:
        planner, runs = self._planner, self._planner.runs
        blocks = sum(map(len, runs))
        results: Iterator[Planned]
        if blocks < _SIDE_BY_SIDE_FROM or self._is_locked:
            spans = _spans(1)
            results = (planner.between(self._read, span) for span in spans)
        else:
            # More spans share the work more evenly. But in every run, each span reads one block
            # that its neighbour reads too.
            cores = parallel.cores()
            spans = _spans(cores * max(1, min(8, blocks // (10 * cores * len(runs)))))
            shared, close = [planner.scratch.descriptor], self._archive.database.close
            results = parallel.in_processes(planner.between_in_subprocess, spans, shared, close)
        self._rounds.append([])
        growth: Counter[int] = Counter()
        for done, planned in enumerate(results, 1):
            self._keep(planned)
            growth.update(planned.resources)
            progress(done / len(spans))
        self.resources = list(accumulate(growth[number] for number in range(len(planner.times))))

    def catch_up(self) -> None:
        """Plan again, without the lock, the keys that others wrote, until only a few are left."""
        for _ in range(_CATCH_UPS):
            with self._read() as history:
                found = history.ledger()
                hashes = self._written_since(history, found)
            if len(hashes) <= _FEW:
                return
            self._redo(self._read, hashes, found)

    def counts(self) -> list[Counts]:
        """What each release changes."""
        sums: dict[tuple[int, str], list[int]] = defaultdict(lambda: [0, 0, 0])
        for number, staged in self._staged():
            for row in self._current(self._planner.scratch.get(staged.outcomes), number):
                total = sums[row[2:4]]
                total[0] += 1
                total[1] += row[4]
                total[2] += row[5]
        counts = [Counts() for _ in self.resources]
        for (release, name), (count, added, removed) in sums.items():
            counts[release] += Counts(**{name: count}, added=added, removed=removed)
        return counts

    def remarks(self) -> list[Remarks]:
        """What was noticed in each release."""
        found = [Remarks() for _ in self.resources]
        for number, staged in self._staged():
            for row in self._current(self._planner.scratch.get(staged.remarks), number):
                found[row[2]].add(row[3], hints.from_parts(json.loads(row[4]))["text"])
        return found

    def disk_warning(self) -> str | None:
        """For a dry run, that the rows would not fit into the owner's `EVERWAS_USER_DISK`."""
        database, repo_id, indexed = self._archive.database, self._planner.repo.id, 0
        if not database.settings.user_disk:
            return None
        meter = row_sizes.Meter(database.engine.dialect.name)
        for _, staged in self._staged():
            rows = Rows(repo_id, self._planner.scratch.get(staged.rows))
            rows.count(meter)
            indexed += owned_rows.index_bytes(rows.statements_added)
        return (
            disk_use.warning(database, repo_id, size, indexed) if (size := meter.take()) else None
        )

    def finish(self, writer: Writer) -> None:
        """Under the lock, plan again the keys that were written last."""
        if hashes := self._written_since(writer.history, writer.found):
            self._redo(lambda: nullcontext(writer.history), hashes, writer.found)

    def store(self, writer: Writer, progress: Progress) -> None:
        scratch, batches = self._planner.scratch, list(self._staged())
        if batches:
            writer.save_dictionary(self._dictionary)
        writer.traits |= self._traits
        writer.latest = max(writer.latest, self._planner.times[-1])
        with bulk.larger_cache(writer.history.connection) if len(batches) > 1 else nullcontext():
            for done, (number, staged) in enumerate(batches, 1):
                parts = scratch.get(staged.rows).items()
                current = {name: self._current(rows, number) for name, rows in parts}
                writer.store(Rows(self._planner.repo.id, current))
                progress(done / len(batches))

    def _written_since(self, history: History, now: Ledger) -> list[bytes]:
        """The hashes of the keys that may have been edited since they were planned."""
        then = self._found
        if now.writes == then.writes:
            return []
        if any(getattr(now, n) != getattr(then, n) for n in ("reworks", "purges", "dictionary_id")):
            raise Stale
        logged = sa.select(change.c.hash).where(change.c.repo_id == REPO)
        known = sa.select(hmap.c.hash).where(hmap.c.repo_id == REPO)
        query = sa.union(
            logged.where(change.c.recorded > then.clock), known.where(hmap.c.touched > then.clock)
        )
        hashes = sorted(history.execute(query.limit(_MAX_REDONE + 1)).scalars())
        if len(hashes) + len(self._redone) > _MAX_REDONE:
            raise Stale
        return hashes

    def _redo(self, read: Reading, hashes: list[bytes], found: Ledger) -> None:
        self._redone |= dict.fromkeys(hashes, len(self._rounds))
        self._rounds.append([])
        self._keep(self._planner.among(read, hashes))
        self._found = found

    def _keep(self, planned: Planned) -> None:
        self._rounds[-1] += planned.staged
        self._traits |= planned.traits
        self.blocked |= planned.blocked

    def _staged(self) -> Iterator[tuple[int, Staged]]:
        return ((number, one) for number, staged in enumerate(self._rounds) for one in staged)

    def _current(self, rows: list[bulk.Row], number: int) -> list[bulk.Row]:
        """The rows of a round that no later round has replaced."""
        redone = self._redone
        return [row for row in rows if redone.get(row[1], 0) <= number] if redone else rows


def _spans(count: int) -> list[tuple[bytes, bytes]]:
    """Divide all hashes into ranges. Hashes are spread evenly, so each has about as many keys."""
    starts = [(number * (1 << 16) // count).to_bytes(2) for number in range(count)]
    return list(pairwise([*starts, b"\xff" * 32]))


def _train(planner: Planner) -> dictionaries.Trained | None:
    """Train a compression dictionary on the first state of each key."""
    keys = planner.composition.keys(planner.scratch.merge(planner.runs))
    firsts = ((key, next(stretches)[2]) for _, key, stretches in keys)
    return dictionaries.make((key, state) for key, state in firsts if isinstance(state, bytes))
