"""Reading the database of either version of TailR, as it was at one moment."""

import hashlib
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from typing import Any

import sqlalchemy as sa

from app.archive.storage import keys
from app.db import dialects
from app.errors import Invalid, Unavailable

Row = sa.Row[*tuple[Any, ...]]

SNAPSHOT, DELTA, TOMBSTONE = range(3)
_PAGE = 1000


@dataclass(frozen=True)
class Revision:
    sha: bytes
    stored_key: str
    time: datetime
    message: str | None
    lines: frozenset[bytes] | None
    """N-Triples, as TailR served them. None for a tombstone."""
    fault: str | None = None


@contextmanager
def opened(database_url: str, time_zone: str | None) -> Iterator["Source"]:
    try:
        url = sa.make_url(database_url)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    if url.get_backend_name() not in ("mysql", "mariadb") or not url.database:
        raise Invalid("Give TailR's database as mysql://user:password@host/database.")
    options = {"charset": "utf8mb4", "connect_timeout": 5}
    url = url.set(drivername="mysql+pymysql")
    engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=options)
    try:
        with engine.connect() as connection:
            if time_zone:
                connection.execute(sa.text("SET time_zone = :zone"), {"zone": time_zone})
            connection.exec_driver_sql("START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY")
            yield Source(connection)
    except sa.exc.OperationalError as error:
        reason = error.orig.args[-1] if error.orig else error
        raise Unavailable(f"TailR's database cannot be read: {reason}.") from error


class Source:
    def __init__(self, connection: sa.Connection) -> None:
        self._connection, schema = connection, sa.MetaData()
        schema.reflect(connection)
        self._tables = schema.tables
        needed = {"user", "token", "repo", "hmap", "cset", "blob"}
        if needed - self._tables.keys() or "hkey_id" not in self._tables["cset"].c:
            raise Invalid(f"The database {connection.engine.url.database} is not TailR's.")

    def rows(self, table: str) -> list[Row]:
        return list(self._connection.execute(sa.select(self._tables[table]).order_by("id")))

    def first_revision(self, repo_id: int) -> tuple[bytes, datetime] | None:
        """The key's SHA-1 and the time of the repository's earliest revision."""
        cset = self._tables["cset"]
        query = sa.select(cset.c.hkey_id, cset.c.time).where(cset.c.repo_id == repo_id)
        row = self._connection.execute(query.order_by(cset.c.time, cset.c.hkey_id).limit(1)).first()
        return (row[0], row[1]) if row else None

    def having(self, repo_id: int, shas: set[bytes]) -> set[bytes]:
        """Those of `shas` that have a revision. Pass a few hundred at a time."""
        cset = self._tables["cset"]
        query = sa.select(cset.c.hkey_id).where(cset.c.repo_id == repo_id, cset.c.hkey_id.in_(shas))
        return set(self._connection.scalars(query.distinct()))

    def revisions(
        self, repo_id: int, max_size: int, only: bytes | None = None
    ) -> Iterator[Revision]:
        """The revisions by key, and then by time. `only` limits them to the key with that SHA-1."""
        lines: frozenset[bytes] | None = None
        last, fault = b"", None
        for sha, time, kind, key, data, message in self._csets(repo_id, only):
            if sha != last or kind != DELTA:
                lines, last, fault = None, sha, None
            try:
                lines = None if kind == TOMBSTONE else _applied(kind, data, lines, max_size)
            except ValueError as error:
                fault = fault or str(error)
            yield Revision(sha, key or "", time.replace(tzinfo=UTC), message, lines, fault)

    def _csets(self, repo_id: int, only: bytes | None) -> Iterator[Row]:
        cset, blob, hmap = (self._tables[name] for name in ("cset", "blob", "hmap"))
        order = (cset.c.hkey_id, cset.c.time)

        def same(table: sa.Table) -> sa.ColumnElement[bool]:
            return sa.and_(*(table.c[n] == cset.c[n] for n in ("repo_id", "hkey_id", "time")))

        joined = cset.outerjoin(hmap, hmap.c.sha == cset.c.hkey_id).outerjoin(blob, same(blob))
        message: sa.ColumnElement[Any] = sa.null()
        if (messages := self._tables.get("commitmessage")) is not None:
            joined, message = joined.outerjoin(messages, same(messages)), messages.c.message
        columns = sa.select(*order, cset.c.type, hmap.c.val, blob.c.data, message)
        query = columns.select_from(joined).where(cset.c.repo_id == repo_id).order_by(*order)
        if only is not None:
            query = query.where(cset.c.hkey_id == only)
        query = following = dialects.by_primary_key(query, cset).limit(_PAGE)
        while page := self._connection.execute(following).all():
            yield from page
            following = query.where(dialects.after(self._connection, order, page[-1][:2]))


def _applied(
    kind: int, data: bytes | None, before: frozenset[bytes] | None, max_size: int
) -> frozenset[bytes]:
    inflate = zlib.decompressobj()
    with suppress(zlib.error):
        text = inflate.decompress(data or b"", max_size)
    if not inflate.eof:
        raise ValueError("its blob, or one that it builds on, is missing, damaged or too large")
    rows = [row for row in text.split(b"\n") if row.strip()]
    if kind == SNAPSHOT:
        return frozenset(rows)
    # TailR's late writes leave deltas that add what is there, and delete what is not.
    removed, added = ({row[2:] for row in rows if row[:2] == sign} for sign in (b"D ", b"A "))
    return (before or frozenset()) - removed | added


def one_line(text: str | None) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", text or "").strip()


def sha_of(key: str) -> bytes:
    return hashlib.sha1(key.encode()).digest()


def key_of(revision: Revision) -> str | None:
    """Recover the key that has the revision's SHA-1.

    A latin1 column garbles the stored key, but the right key may occur in the statements.
    """
    candidates = [revision.stored_key]
    for encoding in ("latin-1", "cp1252"):
        with suppress(UnicodeError):
            candidates.append(revision.stored_key.encode(encoding).decode())

    def named() -> Iterator[str]:
        for iri in re.findall(rb"<([^>]*)>", b" ".join(revision.lines or ())):
            with suppress(UnicodeError):
                yield iri.decode("unicode-escape")

    for key in chain(candidates, named()):
        if keys.is_valid(key) and sha_of(key) == revision.sha:
            return key
    return None
