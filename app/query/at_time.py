"""Querying a repository as it was at one time, or at several."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import IO
from urllib.parse import parse_qs, urljoin

from app import times
from app.archive.repositories import renames
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.write import releases
from app.errors import Invalid, excerpt
from app.query import dataset, load_queue
from app.query.runner import Query
from app.query.states import ALL, Part, States

MAX_TIMES = 16
_DUMP = re.compile(r"([^?#]*/api/)([^/]+/[^/]+)/dump(?:\?([^#]*))?")


def answer(
    archive: Archive, repo: Repository, time: datetime, query: Query, *, waits: bool = True
) -> tuple[str, IO[bytes]]:
    """Answer a query on the repository as it was at `time`.

    `query.base` is the endpoint's URL. FROM may name the URLs of the dumps next to it, which
    selects other times.
    """
    parts, planned = plan(archive, repo, time, query)
    return load_queue.answer(archive, repo, States(parts), planned, waits=waits, shown=query.query)


def check(archive: Archive, repo: Repository, query: Query) -> tuple[str, bytes]:
    """Raise the errors that need no data. Returns the result's media type and first line."""
    with load_queue.explaining(archive, repo, query.query):
        return load_queue.check(archive, query)


def plan(
    archive: Archive, repo: Repository, time: datetime, query: Query
) -> tuple[list[Part], Query]:
    return _plan(time, query, partial(_time_of, archive, repo, query.base))


def names_times(query: Query) -> tuple[bool, bool]:
    """Whether FROM names a dump, and whether FROM NAMED does."""
    default, named = dataset.graphs_of(query.query, query.base)
    return any(map(_DUMP.fullmatch, default)), any(map(_DUMP.fullmatch, named))


def with_default_graph(query: Query, time: datetime) -> Query:
    """If the query names other times only in FROM NAMED, add a FROM for the state at `time`.

    By SPARQL's rules, its default graph would otherwise be empty.
    """
    if dataset.graphs_of(query.query, query.base)[0] or not names_times(query)[1]:
        return query
    start = next(start for word, start, _ in dataset.keywords(query.query) if word == "FROM")
    dump = "dump" if time == times.END else f"dump?datetime={times.iso_exact(time)}"
    return replace(query, query=f"{query.query[:start]}FROM <{dump}> {query.query[start:]}")


def _plan(
    time: datetime, query: Query, time_of: Callable[[re.Match[str]], datetime]
) -> tuple[list[Part], Query]:
    """Decide what the store must hold, and rewrite the query to match."""
    default, named = query.default_graphs, query.named_graphs
    if not (default or named):
        default, named = dataset.graphs_of(query.query, query.base)
    urls = {iri: match for iri in (*default, *named) if (match := _DUMP.fullmatch(iri))}
    if not urls and len(set(default)) < 2:
        return [Part(time, None, ALL)], query
    if len(urls) > MAX_TIMES:
        raise Invalid(f"A query can name {MAX_TIMES} times at most.")
    dumps = {iri: time_of(match) for iri, match in urls.items()}
    if not named and len(set(default)) == 1:  # the default graph of an ordinary store will do
        return [Part(dumps[default[0]], None, ALL)], replace(
            query, default_graphs=[""], named_graphs=[]
        )
    # The graphs are named `t:0`, `t:1` and so on. These names do not depend on the times, so the
    # store can be derived from one for other times. The query is rewritten to match, but only if
    # that cannot change its answer.
    in_order = sorted(set(named), key=lambda iri: (dumps.get(iri, time), iri))
    names = {iri: f"t:{number}" for number, iri in enumerate(in_order)}
    if (text := dataset.with_graphs_renamed(query.query, query.base, names)) is None:
        text, names = query.query, {iri: iri for iri in named}
    # The default graphs are merged here, since the engine would match a shared triple in each.
    targets = {(iri, "") for iri in default} | set(names.items())
    parts = [
        Part(dumps[iri], None, target) if iri in dumps else Part(time, iri, target)
        for iri, target in targets
    ]
    parts.sort(key=lambda part: (part.target, part.source or "", part.time))
    graphs = sorted(names.values())
    return parts, replace(query, query=text, default_graphs=[""], named_graphs=graphs)


def _time_of(archive: Archive, repo: Repository, base: str, match: re.Match[str]) -> datetime:
    """The time that a dump's URL stands for.

    The URL may have a former name of the repository, so that published queries keep working.
    """
    own, is_here = urljoin(base, "dump"), base.lower().startswith(match[1].lower())
    if not (is_here and renames.leads_to(archive.database, match[2], repo)):
        raise Invalid(
            f"{excerpt(match[0])} is not fetched. A query can name only this repository's dumps: "
            f"{own}."
        )
    given = parse_qs(match[3] or "", keep_blank_values=True)
    if unknown := sorted(given.keys() - {"datetime", "format"}):
        raise Invalid(f"A dump in FROM takes `datetime`, and not {excerpt(unknown[0])}.")
    if "datetime" not in given:
        return times.END
    return releases.read_time(archive, repo, given["datetime"][0])
