"""Fetching a query's whole result from a SPARQL endpoint. A partial result is a failure.

Many endpoints cap their answers and do not say so. So the solutions are counted before and after,
each page starts where the last one really ended, and the number of distinct solutions that arrive
must equal the count.
"""

import json
from collections.abc import Iterator
from contextlib import closing, suppress
from hashlib import sha256
from itertools import groupby
from typing import Any
from urllib.parse import parse_qs, urlencode, urlsplit

from app.batching import batches
from app.errors import Invalid
from app.external_sort import Sorter, scratch_space
from app.fetch import partial_results
from app.fetch.outcomes import FetchFailure, Outcome, quoted_error
from app.fetch.polite_downloads import PoliteDownloader
from app.rdf import nquads
from app.sources.decompression import Stream
from app.sources.spool import Spool
from app.watch import exact_numbers
from app.watch.construct import DEFAULT_GRAPH, EVERYTHING, Construct
from app.watch.files import Fetched, File, check_answer

PAGE = 20_000
_BLANK_PAGE = 100_000
_MAX_ANSWER = 48 << 20
_MAX_GET, _MAX_ERROR = 1800, 16_384
_RESULTS = "application/sparql-results+json"

_Solution = dict[str, bytes]


def is_endpoint(downloader: PoliteDownloader) -> bool:
    """Whether the downloader's URL answers SPARQL queries."""
    with suppress(FetchFailure):
        answer = _query(downloader, "ASK {}")  # some versions of Virtuoso answer with a table
        return isinstance(answer.get("boolean"), bool) or "__ASK_RETVAL" in str(answer.get("head"))
    return False


class Refused(FetchFailure):
    """The endpoint took a query for a bad one."""


def default_query(downloader: PoliteDownloader, had_graphs: bool) -> str:
    """The query for all of an endpoint's triples, or those of the graphs that its URL chooses.

    If it `had_graphs` before, a refusal must be a failure, or those graphs would count as deleted.
    """
    chosen = parse_qs(urlsplit(downloader.url).query)
    if "default-graph-uri" in chosen and "named-graph-uri" not in chosen:
        return DEFAULT_GRAPH  # Virtuoso's GRAPH ?g would still find all its graphs
    try:
        if not had_graphs:
            _query(downloader, "ASK { GRAPH ?g { ?s ?p ?o } }")
    except Refused:  # as by Blazegraph, if it stores triples
        return DEFAULT_GRAPH
    return EVERYTHING


def fetch(downloader: PoliteDownloader, spool: Spool, text: str | None) -> Fetched:
    query, total = Construct.parse(text or EVERYTHING), 0
    counts = [_count(downloader, query, blank) for blank in (False, True)]
    with scratch_space() as scratch:
        names = Sorter(scratch)

        def triples() -> Iterator[bytes]:
            nonlocal total
            for blank, count in zip((False, True), counts, strict=True):
                for solution in _solutions(downloader, query, blank, count):
                    name = sha256(repr(sorted(solution.items())).encode()).digest()[:16]
                    names.extend([(name,)])
                    total += int.from_bytes(name)
                    yield from query.triples(solution, name.hex().encode())

        content = spool.add(map(nquads.join, batches(triples(), len, 1 << 20)))
        arrived = sum(1 for _ in groupby(names))
    if arrived != (expected := sum(counts)):
        raise _partial(f"It counted {expected:,} solutions, and gave {arrived:,} different ones.")
    if counts != [_count(downloader, query, blank) for blank in (False, True)]:
        raise _partial("Its data changed while it was being read.")
    return Fetched([File(content, "the endpoint's answer", "nt")], f"{total:x}"[-32:])


def _solutions(
    downloader: PoliteDownloader, query: Construct, blank: bool, count: int
) -> Iterator[_Solution]:
    size, done, last = _BLANK_PAGE if blank else PAGE, 0, None
    may_fit = 0 < count <= size
    if may_fit and len(page := _select(downloader, query.page(blank, size, None))) >= count:
        yield from page
        return
    while done < count:
        # A blank node's label need only hold within one answer. An overlap tests that.
        overlap = int(blank and done > 0)
        page = _select(downloader, query.page(blank, size, done - overlap))
        if overlap and page and page[0] != last:
            raise _partial(
                "It has more blank nodes than it gives in one answer, and names them anew in "
                "each. Narrow the query, or watch a dump."
            )
        if not (page := page[overlap:]):
            return
        yield from page
        done, last = done + len(page), page[-1]


def _count(downloader: PoliteDownloader, query: Construct, blank: bool) -> int:
    rows = _select(downloader, query.count(blank))
    try:
        return int(nquads.literal_of(rows[0]["everwasCount"])[0]) if rows else 0
    except (LookupError, ValueError) as error:
        raise _partial("It does not count its solutions.") from error


def _select(downloader: PoliteDownloader, text: str) -> list[_Solution]:
    try:
        rows = _query(downloader, text)["results"]["bindings"]
        return [
            {name: _term(value) for name, value in row.items()}
            for row in map(exact_numbers.restored, rows)
        ]
    except (LookupError, TypeError, AttributeError, ValueError, Invalid, RecursionError) as error:
        raise _unreadable() from error


def _term(value: dict[str, Any]) -> bytes:
    text = value["value"]
    if value["type"] == "triple":
        return nquads.triple_term(*(_term(text[one]) for one in ("subject", "predicate", "object")))
    if value["type"] == "bnode":
        return b"_:b" + str(text).encode().hex().encode()
    if value["type"] == "uri":
        return nquads.iri_term(text)
    direction = {"ltr": b"--ltr", "rtl": b"--rtl"}.get(value.get("its:dir", ""), b"")
    return nquads.literal_term(str(text), value.get("xml:lang"), value.get("datatype")) + direction


def _query(downloader: PoliteDownloader, text: str) -> dict[str, Any]:
    url, form, headers = downloader.url, urlencode({"query": text}), {"Accept": _RESULTS}
    if len(form) <= _MAX_GET:
        got = downloader.open(f"{url}{'&' if '?' in url else '?'}{form}", headers)
    else:
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        got = downloader.open(url, headers, form.encode())
    with closing(got.chunks):
        status = got.answer.status
        if status >= 400 and status not in (401, 403):
            said = quoted_error(Stream(got.chunks).read(_MAX_ERROR), got.answer.media_type)
            failure = Refused if status == 400 else FetchFailure
            raise failure(Outcome.HTTP_ERROR, f"The server answered {status}.{said}")
        if status != 206 or "x-sparql-maxrows" not in got.answer.headers:
            check_answer(got.answer)
        # Paging deals with an announced cap on rows, but not with an interrupted answer.
        received = got.answer.headers.items()
        partial_results.check({name: text for name, text in received if name != "x-sparql-maxrows"})
        body = bytearray()
        for chunk in got.chunks:
            body += chunk
            if len(body) > _MAX_ANSWER:
                raise FetchFailure(Outcome.TOO_LARGE, "One answer of the endpoint is over 48 MB.")
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(body), dict):
            return found
    raise _unreadable()


def _unreadable() -> FetchFailure:
    message = "The answer is not that of a SPARQL endpoint, or is cut off."
    return FetchFailure(Outcome.NOT_RDF, message)


def _partial(reason: str) -> FetchFailure:
    return FetchFailure(Outcome.PARTIAL, f"The endpoint did not give all of its data. {reason}")
