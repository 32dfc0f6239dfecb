"""A query's result in one form, so that equal results have equal checksums on every server."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import IO
from urllib.parse import parse_qs, urlsplit

from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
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
    since each store has its own order for them.
    """
    query = replace(query, table_type=TABLE_TYPES["tsv"], graph_type=NTRIPLES.media_type)
    media_type, result = at_time.answer(archive, repo, time, query)
    with result:
        if media_type == NTRIPLES.media_type:
            output.write(blank.normalise("", nquads.lines(result.read())))
            return GRAPH
        header = result.readline().rstrip(b"\n")
        if not header.startswith(b"?") or (end := _end_of_order(query.query)) is None:
            with scratch_space() as scratch:
                (rows := Sorter(scratch)).extend((row,) for row in result)
                output.write(header + b"\n")
                output.writelines(row for (row,) in rows)
            return TABLE
    text = f"{query.query[:end]}\n{header.decode()}\n{query.query[end:]}"
    with at_time.answer(archive, repo, time, replace(query, query=text))[1] as result:
        shutil.copyfileobj(result, output)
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
        if parts.path.endswith("/dump") and parse_qs(parts.query).get("datetime", "@")[0][0] == "@":
            yield f"What {iri} stands for can change. Give it an exact `datetime`."
