"""A query's result in one form, so that equal results have equal checksums on every server."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import IO
from urllib.parse import parse_qs, urljoin, urlsplit

from app import times
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.write import releases
from app.external_sort import Sorter, scratch_space
from app.query import at_time, dataset
from app.query.results import TABLE_TYPES
from app.query.runner import Query
from app.rdf import blank, nquads
from app.rdf.syntax import NTRIPLES

TABLE, GRAPH = "result.tsv", "result.nt"

_VARYING = {"NOW", "RAND", "UUID", "STRUUID", "BNODE", "SAMPLE", "GROUP_CONCAT", "REDUCED"}


def write(
    archive: Archive, repo: Repository, time: datetime, query: Query, output: IO[bytes]
) -> str:
    """Write the result, and return the name for its file.

    Rows are sorted, unless the query has ORDER BY. Rows that tie under that are put in order too,
    since each store has its own order for them. The URL of a dump is written as a relative one,
    which is the same on a mirror.
    """
    own = urljoin(query.base, "dump").encode() if any(at_time.names_times(query)) else b"dump"

    def rows_of(result: IO[bytes]) -> Iterator[bytes]:
        return (row.replace(own, b"dump") for row in result)

    query = replace(query, table_type=TABLE_TYPES["tsv"], graph_type=NTRIPLES.media_type)
    media_type, result = at_time.answer(archive, repo, time, query)
    with result:
        if media_type == NTRIPLES.media_type:
            output.write(blank.normalise("", nquads.lines(b"".join(rows_of(result)))))
            return GRAPH
        header = result.readline().rstrip(b"\n")
        if not header.startswith(b"?") or (end := _end_of_order(query.query)) is None:
            with scratch_space() as scratch:
                (rows := Sorter(scratch)).extend((row,) for row in rows_of(result))
                output.write(header + b"\n")
                output.writelines(row for (row,) in rows)
            return TABLE
    text = f"{query.query[:end]}\n{header.decode()}\n{query.query[end:]}"
    with at_time.answer(archive, repo, time, replace(query, query=text))[1] as result:
        output.writelines(rows_of(result))
    return TABLE


def _end_of_order(query: str) -> int | None:
    """Where the conditions of the outermost ORDER BY end, if the query has one."""
    words = [(word, start) for word, start, depth in dataset.keywords(query) if depth == 0]
    for number, (word, _) in enumerate(words):
        if word == "ORDER":
            ends = (start for one, start in words[number:] if one in ("LIMIT", "OFFSET", "VALUES"))
            return next(ends, len(query))
    return None


def warnings(query: str, base: str) -> Iterator[str]:
    """Why the query may give another result later, although the archive has not changed."""
    words = {word for word, _, _ in dataset.keywords(query)}
    if found := sorted(words & _VARYING):
        yield f"{' and '.join(found)} can give another result each time, which a check reports."
    if words & {"LIMIT", "OFFSET"} and "ORDER" not in words:
        yield "LIMIT without ORDER BY can give other rows each time, which a check reports."
    for iri in (one for own in dataset.graphs_of(query, base) for one in own):
        parts = urlsplit(iri)
        given = parse_qs(parts.query).get("datetime", "@")[0]
        is_open = parts.path.endswith("/dump") and (
            releases.is_name(given) or times.parse_read_time(given) > times.now()
        )
        if is_open:
            yield f"What {iri} stands for can change. Give it a `datetime` in the past."


def portable(query: str, base: str) -> str:
    """The query with the URLs of this repository's dumps made relative, for a mirror."""
    if any(word == "BASE" for word, _, _ in dataset.keywords(query)):
        return query
    start = f"<{urljoin(base, 'dump')}"
    for token in reversed(dataset.tokens(query)):
        if token[0].startswith(start):
            query = f"{query[: token.start()]}<dump{query[token.start() + len(start) :]}"
    return query
