"""Results that are kept for a week: those with an Idempotency-Key, and those of uploads."""

import time
from collections.abc import Collection
from datetime import timedelta
from functools import partial
from hashlib import sha256

import sqlalchemy as sa

from app import hints
from app.batches.receipts import Json, Receipts, Result, Totals, part_of, receipts_in, row_of
from app.batches.tables import batch, batch_part
from app.batching import batched
from app.db import dialects, large_values
from app.db.database import Database
from app.errors import Conflict, NotFound

DAYS = 7
KEPT = timedelta(days=DAYS)

_ERASED = "A warning was erased by a later takedown."
_QUOTED = 50  # characters. A warning may quote only the start of a long key
_EXPIRED_AT_ONCE = 100
_SWEEP_SECONDS = 5


def name_of(repo_id: int, sender: str, idempotency_key: str) -> bytes:
    return sha256(f"{repo_id}\n{sender}\n{idempotency_key}".encode()).digest()


def save(
    connection: sa.Connection,
    repo_id: int,
    result: Result,
    name: bytes | None = None,
    digest: bytes | None = None,
) -> int:
    """Keep a result, and return its number. The repository must be locked."""
    totals, now = hints.with_parts(result.totals.as_json()), dialects.clock(connection)
    row = {"repo_id": repo_id, "name": name, "digest": digest, "created": now, "totals": totals}
    number = connection.execute(sa.insert(batch).values(row)).lastrowid
    parts = large_values.rows(result.receipts.parts(), batch_id=number)
    for rows in batched(parts, large_values.PARTS_AT_ONCE):
        connection.execute(sa.insert(batch_part), rows)
    return number


def recall(connection: sa.Connection, name: bytes, digest: bytes, into: Receipts) -> Result | None:
    """The result of the batch that had this name, if there was one."""
    if (row := connection.execute(_fresh(connection).filter_by(name=name)).first()) is None:
        return None
    if row.digest != digest:
        raise Conflict(
            f"You have used this Idempotency-Key in the last {DAYS} days, with another body or "
            "other parameters. Give each batch a key of its own. Nothing was stored."
        )
    return Result(_load(connection, row.id, row.totals, into), into, row.id, is_repeated=True)


def get(database: Database, repo_id: int, number: int, into: Receipts) -> Result:
    with database.read() as connection:
        query = _fresh(connection).filter_by(id=number, repo_id=repo_id)
        if (row := connection.execute(query).first()) is None:
            raise NotFound(f"These receipts have expired. They are kept for {DAYS} days.")
        return Result(_load(connection, number, row.totals, into), into, number)


def _fresh(connection: sa.Connection) -> sa.Select[int, bytes, Json]:
    is_fresh = batch.c.created >= dialects.clock(connection) - KEPT
    return sa.select(batch.c.id, batch.c.digest, batch.c.totals).where(is_fresh)


def _load(connection: sa.Connection, number: int, totals: Json, into: Receipts) -> Totals:
    into.clear()
    query, first = large_values.select(batch_part, batch_id=number), 0
    while True:
        wanted = batch_part.c.number.between(first, first + large_values.PARTS_AT_ONCE - 1)
        for part in (parts := connection.scalars(query.where(wanted)).all()):
            into.add_part(part)
        if len(parts) < large_values.PARTS_AT_ONCE:
            return Totals.from_json(hints.from_parts(totals))
        first += len(parts)


def forget(connection: sa.Connection, repo_id: int, keys: Collection[str]) -> None:
    """For a takedown, erase these keys from the receipts, with all warnings about them."""
    gone, quoted = set(keys), {key[:_QUOTED] for key in keys}
    quoted |= {repr(start)[1:-1] for start in quoted}

    def erased(receipt: Json) -> Json:
        is_own = receipt["key"] in gone
        warnings = [
            _ERASED if is_own or any(start in warning for start in quoted) else warning
            for warning in receipt["warnings"]
        ]
        hidden = dict.fromkeys(("key", "revision", "etag") if is_own else ())
        return receipt | hidden | {"warnings": warnings}

    places = sa.select(batch_part.c.batch_id, batch_part.c.number).join(batch)
    for place in connection.execute(places.where(batch.c.repo_id == repo_id)).all():
        own = place._asdict()
        before = receipts_in(connection.scalars(large_values.select(batch_part, **own)).one())
        if (after := [*map(erased, before)]) != before:
            data = part_of(map(row_of, after))
            connection.execute(sa.update(batch_part).filter_by(**own).values(data=data))


def sweep(database: Database) -> None:
    """Delete expired results, for a few seconds at most. This writes only if there are any."""
    deadline = time.monotonic() + _SWEEP_SECONDS
    while time.monotonic() < deadline:
        with database.read() as connection:
            query = sa.select(batch.c.id).where(batch.c.created < dialects.clock(connection) - KEPT)
            expired = connection.scalars(query.limit(_EXPIRED_AT_ONCE)).all()
        if not expired:
            return
        database.retrying(partial(_delete_some, numbers=expired))


def _delete_some(connection: sa.Connection, numbers: Collection[int]) -> None:
    own = batch.c.id.in_(numbers)
    # Lock them, in case another process is sweeping too.
    connection.execute(sa.select(batch.c.id).where(own).with_for_update())
    if not large_values.delete_some(connection, batch_part, batch_part.c.batch_id.in_(numbers)):
        connection.execute(sa.delete(batch).where(own))
