"""A profile's triples, each with its sources, times and status.

While a triple is present, its `last_seen` is null, which stands for the profile's last update. So
an update that finds nothing new writes no row.
"""

from collections.abc import Iterable, Mapping
from datetime import datetime
from hashlib import sha256

import sqlalchemy as sa

from app import times
from app.batching import batched, batches
from app.db import dialects
from app.errors import Invalid
from app.monitor import profile_parts
from app.monitor.knowledge import GONE, MISSING, PRESENT, Known
from app.monitor.profiles import Profile
from app.monitor.tables import triple

STATUSES = (*PRESENT, "missing", *GONE)

_MAX_SOURCES = 40_000  # bytes, so that one more URL still fits the column


def hashed(text: bytes) -> bytes:
    return sha256(text).digest()[:16]


def pack_sources(sources: Iterable[str]) -> str:
    return " ".join(next(batches(sources, lambda name: len(name.encode()) + 1, _MAX_SOURCES), []))


def load(
    connection: sa.Connection, profile: Profile, *conditions: sa.ColumnElement[bool]
) -> list[Known]:
    rows = connection.execute(
        sa.select(triple).where(triple.c.profile_id == profile.id, *conditions)
    ).all()
    updated = profile.updated or profile.created
    known = (
        Known(
            r.text or profile_parts.joined(connection, profile.id, r.hash),
            r.status,
            tuple(r.sources.split(" ")),
            r.first_seen,
            r.last_seen or updated,
        )
        for r in rows
    )
    return sorted(known, key=lambda one: one.text)


def relevant(
    connection: sa.Connection, profile: Profile, seen: Iterable[bytes]
) -> dict[bytes, Known]:
    """Load the triples that are present or missing, and those in `seen` that were gone."""
    known = {one.text: one for one in load(connection, profile, triple.c.status.not_in(GONE))}
    others = (hashed(text) for text in seen if text not in known) if profile.updated else ()
    for batch in batched(others, 1000):
        known |= {one.text: one for one in load(connection, profile, triple.c.hash.in_(batch))}
    return known


def save(
    connection: sa.Connection,
    profile: Profile,
    before: Mapping[bytes, Known],
    after: Mapping[bytes, Known],
) -> None:
    def facts(one: Known) -> tuple[str, str, datetime | None]:
        last_seen = None if one.status in PRESENT else one.last_seen
        return one.status, pack_sources(one.sources), last_seen

    rows = [
        {"profile_id": profile.id, "hash": hashed(text), "text": text, "first_seen": one.first_seen}
        | dict(zip(("status", "sources", "last_seen"), facts(one), strict=True))
        for text, one in after.items()
        if text not in before or facts(before[text]) != facts(one)
    ]
    if rows:
        large = profile_parts.split(triple, rows)
        dialects.put(connection, triple, rows)
        profile_parts.save(connection, large)


def as_json(one: Known) -> dict[str, object]:
    seen = {"first_seen": times.iso(one.first_seen), "last_seen": times.iso(one.last_seen)}
    reason = one.status if one.status in MISSING else None
    return {
        "statement": one.text.decode(),
        "status": one.shown_status,
        "reason": reason,
        "sources": one.sources,
        **seen,
    }


def select(known: Iterable[Known], status: str | None, source: str | None) -> list[Known]:
    """Filter triples. No status means present or missing, and `all` means any status."""
    if status and status not in (*STATUSES, "all"):
        raise Invalid(f"The status must be one of {', '.join(STATUSES)} or all.")
    return [
        one
        for one in known
        if (status in ("all", one.shown_status) if status else one.status not in GONE)
        and (not source or source in one.sources)
    ]
