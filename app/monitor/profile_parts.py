"""Storing a profile's values that are too large for one of MariaDB's packets.

Such a value is split into rows of `profile_part`, and its own column holds only a placeholder.
"""

import json
import zlib
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from app.batching import sliced
from app.db import dialects, large_values
from app.errors import Corrupt
from app.monitor.tables import profile, profile_part, triple

Row = dict[str, Any]

_SIZE = 1 << 20  # bytes, which can double when they are sent
_EXPANSION_HASH = bytes(16)  # marks the expansion's parts, where a triple's have its hash
_EXPANSION_PLACEHOLDER = "in parts"


def split(table: sa.Table, rows: list[Row]) -> list[Row]:
    """Replace large values in `rows` by placeholders. Returns the parts, to save after the rows."""
    parts: list[Row] = []
    for row in rows:
        if table is triple and len(row["text"]) > _SIZE:
            parts += _parts(row["profile_id"], row["hash"], row["text"])
            row["text"] = b""
        elif table is profile and len(text := json.dumps(row["expansion"])) > _SIZE:
            parts += _parts(row["id"], _EXPANSION_HASH, zlib.compress(text.encode()))
            row["expansion"] = _EXPANSION_PLACEHOLDER
    return parts


def save(connection: sa.Connection, parts: list[Row]) -> None:
    if parts:
        dialects.put(connection, profile_part, parts)


def save_expansion(connection: sa.Connection, profile_id: int, expansion: Row) -> None:
    row = {"id": profile_id, "expansion": expansion}
    parts = split(profile, [row])
    old = profile_part.c.profile_id == profile_id, profile_part.c.hash == _EXPANSION_HASH
    connection.execute(
        sa.update(profile).filter_by(id=profile_id).values(expansion=row["expansion"])
    )
    while large_values.delete_some(connection, profile_part, *old):
        pass
    save(connection, parts)


def expansion(connection: sa.Connection, profile_id: int) -> Any:
    stored = connection.scalar(sa.select(profile.c.expansion).filter_by(id=profile_id))
    if stored == _EXPANSION_PLACEHOLDER:
        return json.loads(zlib.decompress(joined(connection, profile_id, _EXPANSION_HASH)))
    return stored


def joined(connection: sa.Connection, profile_id: int, value_hash: bytes) -> bytes:
    query = large_values.select(profile_part, profile_id=profile_id, hash=value_hash)
    if not (found := connection.scalars(query).all()):
        raise Corrupt(f"Profile {profile_id} is missing a large value. Restore it from a backup.")
    return b"".join(found)


def _parts(profile_id: int, value_hash: bytes, data: bytes) -> Iterator[Row]:
    return large_values.rows(sliced(data, _SIZE), profile_id=profile_id, hash=value_hash)
