"""Snapshots as RDF, in the model of the Dynamic Linked Data Observatory."""

from collections.abc import Generator, Iterator
from hashlib import md5
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.crawl import snapshots, visits
from app.crawl.tables import visit
from app.external_sort import Sorter, scratch_space
from app.fetch.tables import observation
from app.rdf import nquads
from app.rdf.nquads import iri_term, literal_term
from app.rdf.prefixes import about, term, typed

EXAMPLES = {path.stem: path for path in sorted((Path(__file__).parent / "queries").glob("*.rq"))}

_PAGE = 1000
_GET = iri_term("http://www.w3.org/2011/http-methods#GET")


def statements(
    history: History, base: str, *, reified: bool, only: int | None = None
) -> Iterator[bytes]:
    """The RDF of all finished snapshots, or `only` one. Nodes are fragments of `base`."""
    with scratch_space() as scratch:
        bodies = Sorter(scratch)
        for run in snapshots.series(history.connection, history.repo.id):
            node = iri_term(f"{base}#snapshot-{run.id}")
            if run.previous_id and only in (None, run.previous_id):
                yield from about(
                    iri_term(f"{base}#snapshot-{run.previous_id}"), ("dyldo:next", node)
                )
            if only not in (None, run.id):
                continue
            time = times.iso(run.time)
            created = (
                ("dct:created", typed(time[:10], "date")),
                ("everwas:time", typed(time, "dateTime")),
            )
            yield from about(node, ("rdf:type", term("dyldo:Snapshot")), *created)
            for row in _visits(history, run.id):
                yield from _observation(f"{base}#{row.observation_id}", node, row)
                if row.md5:
                    archived, key = times.iso_exact(row.archived), row.target or row.url
                    bodies.extend([(row.md5, archived.encode(), key.encode())])
        for digest, copies in groupby(bodies, itemgetter(0)):
            yield from about(
                _body(digest), ("crypto:md5", typed(digest.hex().upper(), "hexBinary"))
            )
            if reified:
                states = (
                    history.state(key.decode(), times.parse_time(time.decode()))
                    for _, time, key in copies
                )
                # If the revision was erased, no state has that hash any more.
                state = next((state for state in states if digest in visits.md5s_of(state)), None)
                yield from _list(_body(digest), (yield from _reified(state or b"")))


def _visits(history: History, snapshot_id: int) -> Iterator[sa.Row[*tuple[Any, ...]]]:
    joined = visit.join(observation, observation.c.id == visit.c.observation_id)
    query = (
        sa.select(visit, observation.c.chain)
        .select_from(joined)
        .where(visit.c.snapshot_id == snapshot_id)
    )
    after = b""
    while page := history.connection.execute(
        query.where(visit.c.hash > after).order_by(visit.c.hash).limit(_PAGE)
    ).all():
        yield from page
        after = page[-1].hash


def _observation(name: str, snapshot: bytes, row: sa.Row[*tuple[Any, ...]]) -> Iterator[bytes]:
    hops = row.chain or [{"url": row.url}]
    requests = [iri_term(f"{name}-request-{n}") for n in range(len(hops))]
    responses = [iri_term(f"{name}-response-{n}") for n in range(len(hops))]
    yield from about(
        iri_term(name),
        ("rdf:type", term("qb:Observation")),
        ("dyldo:hasSnapshot", snapshot),
        ("dyldo:hasSeedURI", iri_term(row.url)),
        ("dyldo:hasPLD", literal_term(row.domain)),
        ("dyldo:hasRequestChain", iri_term(f"{name}-chain")),
        ("dyldo:hasLastResponse", responses[-1]),
    )
    yield from _list(iri_term(f"{name}-chain"), requests)
    for hop, request, response in zip(hops, requests, responses, strict=True):
        is_last = response == responses[-1]
        status = row.status if is_last else hop["status"]
        yield from about(
            request,
            ("rdf:type", term("ht:Request")),
            ("ht:requestURI", typed(hop["url"], "anyURI")),
            ("ht:mthd", _GET),
            ("ht:resp", response),
        )
        yield from about(
            response,
            ("rdf:type", term("ht:Response")),
            ("ht:statusCodeValue", typed(str(status), "integer") if status else None),
            ("ht:body", _body(row.md5) if is_last and row.md5 else None),
        )


def _body(digest: bytes) -> bytes:
    """The IRI of a body. It comes from the content, so an unchanged document is published once."""
    return iri_term(f"urn:everwas:body:{digest.hex()}")


def _reified(state: bytes) -> Generator[bytes, None, list[bytes]]:
    nodes = []
    for triple in dict.fromkeys(map(nquads.triple, nquads.lines(state))):
        # The archive's labels come from the structure's content, so they serve as Skolem IRIs.
        named = (
            b"<urn:everwas:genid:%s>" % t[2:] if nquads.is_blank(t) else t
            for t in nquads.tokens(triple)
        )
        terms = nquads.terms(nquads.statement(*named))
        nodes.append(
            iri_term("urn:everwas:statement:" + md5(triple, usedforsecurity=False).hexdigest())
        )
        parts = zip(("rdf:subject", "rdf:predicate", "rdf:object"), terms, strict=False)
        yield from about(nodes[-1], ("rdf:type", term("rdf:Statement")), *parts)
    return nodes


def _list(head: bytes, items: list[bytes]) -> Iterator[bytes]:
    cells = [head, *(b"%s-%d>" % (head[:-1], n) for n in range(1, len(items))), term("rdf:nil")]
    for cell, item, rest in zip(cells, items, cells[1:], strict=False):
        yield from about(cell, ("rdf:first", item), ("rdf:rest", rest))
