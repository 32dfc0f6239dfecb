"""Querying a repository as it was at one time, or at several."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from hashlib import sha256
from typing import IO, NamedTuple
from urllib.parse import parse_qs, urljoin

from app import times
from app.archive import changes, overview, releases, renaming
from app.archive.history import History
from app.archive.repos import Repository
from app.archive.store import Archive
from app.errors import Invalid, excerpt
from app.query import dataset, loading
from app.query.runner import Query
from app.query.stores import Identity
from app.rdf import nquads

MAX_TIMES = 16
_DUMP = re.compile(r"([^?#]*/api/)([^/]+/[^/]+)/dump(?:\?([^#]*))?")
_ALL = "*"
_AT_ONCE = 1000


class _Part(NamedTuple):
    """Some statements of a store."""

    time: datetime
    source: str | None
    """Only this named graph of the data, or with None all of it."""
    target: str
    """The graph to put them in: an IRI, empty for the default, or `_ALL` to keep theirs too."""


class _States(NamedTuple):
    parts: list[_Part]

    def identity(self, past: History) -> Identity:
        ledger = past.ledger()
        stamps = [_stamp(past, ledger.clock, part.time) for part in self.parts]
        content = [(stamp[0], *part[1:]) for stamp, part in zip(stamps, self.parts, strict=True)]
        name = f"{past.repo.id}-{ledger.purges}-{sha256(repr(content).encode()).hexdigest()[:20]}"
        return Identity(name, (str(past.repo.created), stamps))

    def blocks(self, past: History) -> Iterator[bytes]:
        for part in self.parts:
            for _, state in past.descriptions(part.time):
                yield from _moved(state, part)


_Stamp = tuple[str, str]
_stamps: dict[tuple[Repository, datetime, datetime], _Stamp] = {}


def answer(
    archive: Archive, repo: Repository, time: datetime, query: Query
) -> tuple[str, IO[bytes]]:
    """`query.base` is the endpoint's URL. Beside it lie the dumps that FROM may name."""
    parts, query = _plan(time, query, partial(_time_of, archive, repo, query.base))
    return loading.answer(archive, repo, _States(parts), query)


def _stamp(past: History, clock: datetime, time: datetime) -> _Stamp:
    """Which state holds at `time`, and when it was last written. Later history alters neither."""
    if (found := _stamps.get((past.repo, clock, time))) is None:
        if len(_stamps) > 1000:
            _stamps.clear()
        found = str(overview.changes_around(past, time)[0]), str(changes.last_affecting(past, time))
        _stamps[past.repo, clock, time] = found
    return found


def _plan(
    time: datetime, query: Query, time_of: Callable[[re.Match[str]], datetime]
) -> tuple[list[_Part], Query]:
    default, named = query.default_graphs, query.named_graphs
    if not (default or named):
        default, named = dataset.graphs_of(query.query, query.base)
    urls = {iri: match for iri in (*default, *named) if (match := _DUMP.fullmatch(iri))}
    if not urls and len(set(default)) < 2:
        return [_Part(time, None, _ALL)], query
    if len(urls) > MAX_TIMES:
        raise Invalid(f"A query can name {MAX_TIMES} times at most.")
    dumps = {iri: time_of(match) for iri, match in urls.items()}
    # The default graphs are merged here, since the engine would match a shared triple in each.
    targets = {(iri, "") for iri in default} | {(iri, iri) for iri in named}
    parts = [
        _Part(dumps[iri], None, target) if iri in dumps else _Part(time, iri, target)
        for iri, target in sorted(targets)
    ]
    return parts, replace(query, default_graphs=[""], named_graphs=sorted(set(named)))


def _time_of(archive: Archive, repo: Repository, base: str, match: re.Match[str]) -> datetime:
    """A dump's URL may have a former name of the repository, as in a query that was published."""
    own, is_here = urljoin(base, "dump"), base.lower().startswith(match[1].lower())
    if not (is_here and renaming.leads_to(archive.database, match[2], repo)):
        raise Invalid(
            f"{excerpt(match[0])} is not fetched. Only this repository's dumps are: {own}."
        )
    given = parse_qs(match[3] or "", keep_blank_values=True)
    if unknown := sorted(given.keys() - {"datetime", "format"}):
        raise Invalid(f"A dump in FROM takes `datetime`, and not {excerpt(unknown[0])}.")
    if "datetime" not in given:
        return times.END
    return releases.read_time(archive, repo, given["datetime"][0])


def _moved(state: bytes, part: _Part) -> Iterator[bytes]:
    """In pieces, so that whoever writes them can stop within a large description."""
    source = part.source and nquads.iri_term(part.source)
    target = b"" if part.target in ("", _ALL) else nquads.iri_term(part.target)
    statements = nquads.lines(state)
    for start in range(0, len(statements), _AT_ONCE):
        moved = []
        for statement in statements[start : start + _AT_ONCE]:
            *triple, graph = nquads.terms(statement)
            if source in (None, graph):
                moved.append(nquads.statement(*triple, target))
                if graph and part.target == _ALL:
                    moved.append(statement)
        yield nquads.join(moved)
