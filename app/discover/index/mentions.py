"""The periods in which a source mentioned each term, and the labels and subjects that it lost.

A period lasts while the mention's count, roles and predicates stay the same. The table `mention`
has no index on `source_id`, which would make it 50% larger. The table `roster` lists each source's
terms instead.
"""

import struct
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache

import sqlalchemy as sa

from app.batching import batched
from app.db.bulk import Row
from app.db.schema import ticks
from app.discover.index import deflate, extraction, ids
from app.discover.index.extraction import Mention, Quad
from app.discover.index.tables import raw_mention, roster
from app.rdf import nquads

COLUMNS = ("term", "source_id", "since", "until", "times", "roles", "via", "document", "domain")
_TERMS_PER_ROW = 100_000  # so that a row of `roster` fits in one MariaDB packet
_AT_ONCE = 900
_ROWS = sa.select(*raw_mention.c[COLUMNS]).where(
    raw_mention.c.source_id == sa.bindparam("source"),
    raw_mention.c.term.in_(sa.bindparam("terms", expanding=True)),
)


@dataclass
class Periods:
    """The result for one source. `rows` are raw tuples for `mention`, in the order of `COLUMNS`."""

    rows: list[Row] = field(default_factory=list)
    formers: list[Row] = field(default_factory=list)
    quads: list[Quad] = field(default_factory=list)
    """The statements of the latest revision."""


def periods(
    number: int,
    key: str,
    revisions: Iterable[tuple[datetime, bytes | None]],
    restart: datetime,
    stored: Iterable[Row],
) -> Periods:
    """Compute a source's periods again from the time `restart` on.

    `revisions` must begin before `restart`, or with the source's first revision. The `stored` rows
    are still valid up to `restart`.
    """
    found, start, own_domain = Periods(), ticks(restart), ids.site(key).domain
    runs: dict[int, tuple[Mention, Row]] = {}
    for row in stored:
        if row[2] < start and (row[3] is None or row[3] >= start):
            runs[row[0]] = Mention(*row[4:7]), (*row[:3], None, *row[4:])
        elif row[2] < start:
            found.rows.append(row)
    last, earlier = restart, b""
    for time, state in revisions:
        if time < restart:
            last, earlier = time, state or b""
            continue
        before = found.quads or extraction.quads_of(earlier)
        found.quads, at, earlier = extraction.quads_of(state), ticks(time), b""
        losses = extraction.losses(before, found.quads) if before else {}
        for subject, (is_end, text) in losses.items():
            term = _ids_of(subject)[0]
            found.formers.append((term, number, at, ticks(last), is_end, deflate.pack(text)))
        last, previous = time, runs
        runs = {}
        for iri, how in extraction.mentions(key, found.quads).items():
            term, document, domain = _ids_of(iri)
            if (run := previous.get(term)) and run[0] == how:
                runs[term] = previous.pop(term)
            else:
                location = document, None if domain == own_domain else domain
                runs[term] = how, (term, number, at, None, *how, *location)
        found.rows += [(*row[:3], at, *row[4:]) for _, row in previous.values()]
    found.rows += [row for _, row in runs.values()]
    found.quads = found.quads or extraction.quads_of(earlier)
    return found


@lru_cache(maxsize=1 << 12)
def _ids_of(term: bytes) -> tuple[int, int | None, int]:
    """The ids of an IRI, of its document (None unless it has a fragment), and of its domain."""
    iri = nquads.iri_of(term)
    document = ids.of(iri.partition("#")[0]) if "#" in iri else None
    return ids.of(iri), document, ids.site(iri).domain


def roster_rows(number: int, rows: list[Row]) -> list[Row]:
    parts = batched(sorted({row[0] for row in rows}), _TERMS_PER_ROW)
    return [(number, n, struct.pack(f">{len(part)}q", *part)) for n, part in enumerate(parts)]


def stored(connection: sa.Connection, numbers: Collection[int]) -> dict[int, list[Row]]:
    """All rows of `mention` for these sources, by source id."""
    found: dict[int, list[Row]] = defaultdict(list)
    query = sa.select(roster.c.source_id, roster.c.terms).where(roster.c.source_id.in_(numbers))
    for number, packed in connection.execute(query).all() if numbers else ():
        terms = struct.unpack(f">{len(packed) // 8}q", packed)
        for some in batched(terms, _AT_ONCE):
            rows = connection.execute(_ROWS, {"source": number, "terms": some})
            found[number] += map(tuple, rows)
    return found
