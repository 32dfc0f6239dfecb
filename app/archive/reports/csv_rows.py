"""The log and the history of statements as rows for a spreadsheet."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.reports import log_and_stats, statement_history
from app.archive.storage.csets import REPO
from app.archive.storage.tables import COUNTERS, dump
from app.rdf import nquads, values
from app.rdf.pattern import Pattern
from app.rdf.prefixes import terms

LOG = ("datetime", "release", "author", "pushed_by", "message", "key", *COUNTERS)
STATEMENTS = (
    *("subject", "predicate", "object", "datatype", "language", "graph"),
    *("key", "from", "until", "author", "removed_by"),
)

_PAGE = 5000
_STRING, _TAGGED = terms("xsd:string rdf:langString")


def log(
    history: History, key: str | None, until: datetime, unchanged: bool
) -> Iterator[list[object]]:
    while page := log_and_stats.log(history, key, until=until, limit=_PAGE, unchanged=unchanged):
        for one in page:
            texts = one.name, one.author, one.pushed_by, one.message, one.key
            yield [times.iso(one.time), *texts, *(getattr(one.counts, name) for name in COUNTERS)]
        until = page[-1].time - times.TICK


def statements(history: History, pattern: Pattern, limit: int | None) -> Iterator[list[object]]:
    """One row for each period in which a statement held. `limit` counts statements."""
    query = sa.select(dump.c.time, dump.c.author).where(dump.c.repo_id == REPO)
    released = {row.time: row.author for row in history.execute(query)}
    for held in islice(statement_history.every(history, pattern), limit):
        subject, predicate, value, graph = nquads.terms(held.statement)
        cells = [
            values.plain(subject),
            values.plain(predicate),
            *_object(value),
            values.plain(graph),
        ]
        for period in held.intervals:
            authors = (time and (held.authors[time] or released.get(time)) for time in period)
            yield [*cells, held.key, *map(times.iso_or_none, period), *authors]


def _object(term: bytes) -> list[object]:
    """Its exact text, its datatype and its language. An IRI or a node has no datatype."""
    if not term.startswith(b'"'):
        return [values.plain(term), None, None]
    text, language, datatype = nquads.literal_of(term)
    iri = nquads.iri_of(datatype or (_TAGGED if language else _STRING))
    return [text, iri, language]
