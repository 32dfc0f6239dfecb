"""A cache of robots.txt files and JSON-LD contexts, in the database so that processes share it."""

import zlib
from dataclasses import dataclass
from datetime import timedelta

import sqlalchemy as sa

from app import times
from app.archive.storage import keys
from app.db import dialects
from app.db.database import Database
from app.fetch.tables import cached

_FRESH_FOR = timedelta(hours=24)
# A larger file might not fit one of MariaDB's packets, and is fetched each time.
_MAX_SIZE = 1 << 20


@dataclass(frozen=True)
class Copy:
    url: str
    """The URL after redirects."""
    data: bytes
    is_fresh: bool = True


def get(database: Database, name: str) -> Copy | None:
    row = database.first(sa.select(cached).where(cached.c.hash == keys.hashed(name)))
    if row is None:
        return None
    return Copy(row.url, zlib.decompress(row.data), times.now() - row.fetched < _FRESH_FOR)


def put(database: Database, name: str, copy: Copy) -> None:
    if len(data := zlib.compress(copy.data)) > _MAX_SIZE:
        return
    row = {"hash": keys.hashed(name), "fetched": times.now(), "url": copy.url, "data": data}
    database.retrying(lambda connection: dialects.put(connection, cached, [row]))
