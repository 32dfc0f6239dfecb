"""Turning edits of timelines into table rows.

The rows are plain tuples, so that an import can make them in other processes and keep them in a
file until it has the lock. Each begins with the repository's id and the key's hash.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

import sqlalchemy as sa

from app.archive.read import change_log
from app.archive.storage import keys
from app.archive.storage.chains import Attribution, Cset, Kind
from app.archive.storage.tables import blob, change, confirmation, cset, hmap
from app.archive.storage.tallies import Counts
from app.archive.storage.timeline import Edit
from app.batching import sliced
from app.db import bulk
from app.db.row_sizes import Meter
from app.db.schema import instant, ticks

Parts = dict[str, list[bulk.Row]]

_PART_SIZE = 1 << 20  # well under MariaDB's max_allowed_packet, even when escaped

ROW_KEY = ("repo_id", "hash", "time")
_COUNTED = (*ROW_KEY, "kind", "created", "added", "removed")
_COLUMNS = {
    hmap: ("repo_id", "hash", "key"),
    cset: (*_COUNTED, "checksum", *Attribution._fields),
    blob: (*ROW_KEY, "part", "codec", "dictionary_id", "data"),
    confirmation: (*ROW_KEY, *Attribution._fields),
}
_MESSAGE = _COLUMNS[cset].index("message")
# The parts that are not named after a table.
_OLD_CSETS, _OLD_CONFIRMATIONS = "old csets", "old confirmations"
LOGGED = "logged"
"""Rows for the change log: `ROW_KEY`, an event, a mark and a weight."""
WITHDRAWN = "withdrawn"
"""Rows for the amendments: `ROW_KEY` and a checksum."""
TOUCHED = "touched"
"""Keys that were edited in a way that the change log does not show."""
UNLOGGED = "unlogged"
"""For the edit log, `ROW_KEY` with the time of an edit that comes before all in `LOGGED`."""
ALTERED = "altered"
"""After the key's hash, the first and last time of a run of releases in which it has changed."""


class Rows:
    """Edits as rows, to be sent in one statement per table."""

    def __init__(self, repo_id: int, parts: Parts | None = None) -> None:
        self.repo_id = repo_id
        self.parts: Parts = defaultdict(list, parts or {})

    def add(self, key: str, edit: Edit, *, is_new: bool, key_hash: bytes | None = None) -> None:
        parts, own = self.parts, (self.repo_id, key_hash or keys.hashed(key))
        if is_new:
            parts["hmap"].append((*own, key))
        for old in edit.old_csets:
            size = len(old.blob.data) if old.blob else 0
            parts[_OLD_CSETS].append((*own, *_counted(old), size))
        for time in edit.old_confirmations:
            parts[_OLD_CONFIRMATIONS].append((*own, ticks(time)))
        for time, attribution in edit.new_confirmations:
            parts["confirmation"].append((*own, ticks(time), *attribution))
        for revision in edit.new_csets:
            self.add_cset(own[1], revision)
        for time, checksum in edit.withdrawn:
            parts[WITHDRAWN].append((*own, ticks(time), checksum))
        if logged := change_log.events_of(edit):
            parts[LOGGED] += [(*own, ticks(time), *event) for time, *event in logged]
        elif is_new or edit.new_csets or edit.old_confirmations or edit.new_confirmations:
            parts[TOUCHED].append(own)
        if edit.old_csets or edit.old_confirmations or edit.new_confirmations or edit.withdrawn:
            others = (*edit.new_confirmations, *edit.withdrawn)
            revised = (one.time for one in edit.old_csets)
            earliest = min([*revised, *edit.old_confirmations, *(one[0] for one in others)])
            if all(earliest < time for time, *_ in logged):
                parts[UNLOGGED].append((*own, ticks(earliest)))
        for first, last in edit.altered:
            parts[ALTERED].append((*own, ticks(first), ticks(last)))

    def add_cset(self, key_hash: bytes, revision: Cset) -> None:
        own, counted = (self.repo_id, key_hash), _counted(revision)
        rest = revision.checksum, revision.message, revision.author, revision.named_author
        self.parts["cset"].append((*own, *counted, *rest))
        if packed := revision.blob:
            how = packed.codec, packed.dictionary_id
            for part, data in enumerate(sliced(packed.data, _PART_SIZE)):
                self.parts["blob"].append((*own, counted[0], part, *how, data))

    def save(self, connection: sa.Connection) -> int:
        """Store the history itself. Returns by how many bytes the blobs have grown."""
        parts = self.parts
        old = [row[: len(ROW_KEY)] for row in parts[_OLD_CSETS]]
        for table, rows in ((cset, old), (blob, old), (confirmation, parts[_OLD_CONFIRMATIONS])):
            bulk.delete(connection, table, ROW_KEY, rows)
        for table, columns in _COLUMNS.items():
            bulk.insert(connection, table, columns, parts[table.name], scattered=table is hmap)
        freed = sum(row[-1] for row in parts[_OLD_CSETS])
        return sum(len(row[-1]) for row in parts["blob"]) - freed

    def count(self, meter: Meter) -> None:
        """Add what `save` and the change log would insert, without a database."""
        for table, columns in _COLUMNS.items():
            meter.count_inserted(table, columns, self.parts[table.name])
        meter.count_inserted(change, ROW_KEY, (row[: len(ROW_KEY)] for row in self.parts[LOGGED]))

    @property
    def confirmations(self) -> int:
        """By how much the number of confirmations grows."""
        return len(self.parts["confirmation"]) - len(self.parts[_OLD_CONFIRMATIONS])

    @property
    def statements_added(self) -> list[int]:
        """For each new revision."""
        return [row[_COUNTED.index("added")] for row in self.parts["cset"]]

    @property
    def messages(self) -> list[str]:
        return [text for row in self.parts["cset"] if (text := row[_MESSAGE])]

    def counts(self) -> Iterator[tuple[datetime, Counts]]:
        """How the counts in `tally` change, for each instant."""
        sums: dict[tuple[int, int, bool], list[int]] = defaultdict(lambda: [0, 0, 0])
        for sign, name in ((-1, _OLD_CSETS), (1, "cset")):
            for row in self.parts[name]:
                total = sums[row[2:5]]
                total[0] += sign
                total[1] += sign * row[5]
                total[2] += sign * row[6]
        for (time, kind, created), (number, added, removed) in sums.items():
            name = "deleted" if kind == Kind.DELETE else "created" if created else "changed"
            yield instant(time), Counts(**{name: number}, added=added, removed=removed)


def _counted(revision: Cset) -> bulk.Row:
    kind = int(revision.kind)
    return ticks(revision.time), kind, revision.created, revision.added, revision.removed
