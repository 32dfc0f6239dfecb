"""Turning edits of timelines into rows."""

from typing import Any

import sqlalchemy as sa

from app.archive import csets, keys
from app.archive.chains import Cset
from app.archive.tables import blob, confirmation, cset, hmap
from app.archive.timeline import Edit
from app.db.prepared import Prepared

_PART_SIZE = 1 << 20  # well under MariaDB's max_allowed_packet, even when escaped

_INSERT = {table: Prepared(sa.insert(table)) for table in (hmap, cset, blob, confirmation)}
_DELETE = {
    table: Prepared(
        sa.delete(table).where(
            *(table.c[name] == sa.bindparam(name) for name in ("repo_id", "hash", "time"))
        )
    )
    for table in (cset, blob, confirmation)
}


class Rows:
    """Edits as rows, to be sent in one statement per table."""

    def __init__(self, repo_id: int) -> None:
        self.repo_id, self.growth = repo_id, 0
        self.old: dict[sa.Table, list[dict[str, Any]]] = {table: [] for table in _DELETE}
        self.new: dict[sa.Table, list[dict[str, Any]]] = {table: [] for table in _INSERT}

    def add(self, key: str, edit: Edit, *, is_new: bool) -> None:
        own = {"repo_id": self.repo_id, "hash": (key_hash := keys.hashed(key))}
        if is_new:
            self.new[hmap].append({**own, "key": key})
        for table in (cset, blob):
            self.old[table] += [{**own, "time": revision.time} for revision in edit.old_csets]
        self.old[confirmation] += [{**own, "time": time} for time in edit.old_confirmations]
        self.new[confirmation] += [
            {**own, "time": time, **credit._asdict()} for time, credit in edit.new_confirmations
        ]
        for revision in edit.new_csets:
            self.add_cset(key_hash, revision)
        self.growth -= sum(len(old.blob.data) for old in edit.old_csets if old.blob)

    def add_cset(self, key_hash: bytes, revision: Cset) -> None:
        own = {"repo_id": self.repo_id, "hash": key_hash}
        facts = {column.name: getattr(revision, column.name) for column in csets.COLUMNS}
        self.new[cset].append({**own, **facts, "kind": int(revision.kind)})
        if packed := revision.blob:
            self.growth += len(packed.data)
            how = {"codec": packed.codec, "dictionary_id": packed.dictionary_id}
            for part, start in enumerate(range(0, len(packed.data), _PART_SIZE)):
                data = packed.data[start : start + _PART_SIZE]
                self.new[blob].append(
                    {**own, **how, "time": revision.time, "part": part, "data": data}
                )

    def save(self, connection: sa.Connection) -> int:
        """Returns by how many bytes the blobs have grown."""
        for statements, rows_of in ((_DELETE, self.old), (_INSERT, self.new)):
            for table, rows in rows_of.items():
                if rows:
                    statements[table].for_each(connection, rows)
        return self.growth
