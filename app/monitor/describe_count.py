"""Checking a DESCRIBE result against a COUNT, since some endpoints silently truncate results."""

import json
from urllib.parse import quote

from app.fetch import partial_results
from app.fetch.client import Client, check_status
from app.fetch.outcomes import FetchFailure, Outcome
from app.monitor.steps import Step
from app.rdf import nquads

_ROUND = 100  # row limits are multiples of this, and Virtuoso returns one row more


def check(client: Client, step: Step, graph: list[bytes], before: list[bytes]) -> None:
    """Raise FetchFailure if the endpoint counts more statements than it returned.

    Counting costs the endpoint work, so it is asked only if the result has a round size or has lost
    statements. Every DESCRIBE has the statements about the URI. Some also have those that point to
    it.
    """
    is_round = len(graph) >= _ROUND and len(graph) % _ROUND <= 1
    if not is_round and set(before) <= set(graph):
        return
    uri, rows = nquads.iri_term(step.about), list(map(nquads.terms, graph))
    given = {uri + b" ?p ?x": sum(row[0] == uri for row in rows)}
    if is_round and any(row[2] == uri != row[0] and nquads.is_iri(row[0]) for row in rows):
        given[b"?x ?p " + uri] = sum(row[2] == uri for row in rows)
    for pattern, size in given.items():
        if (count := _count(client, step.url, pattern)) > size:
            message = f"The endpoint gave only {size:,} of the {count:,} statements that it counts."
            raise FetchFailure(Outcome.PARTIAL, message)


def _count(client: Client, described_at: str, pattern: bytes) -> int:
    """The endpoint's count for a pattern. If it fails this is 0, and the observation says why."""
    query = b"SELECT (COUNT(*) AS ?n) WHERE { SELECT DISTINCT ?p ?x WHERE { %s } }" % pattern
    url = f"{described_at.rpartition('query=')[0]}query={quote(query, safe='')}"
    with client.observing(url, "count") as seen:
        reply = client.get(seen, lambda _: {"Accept": "application/sparql-results+json"})
        check_status(reply.answer)
        partial_results.check(reply.answer.headers)
        try:
            count = int(json.loads(reply.body or b"")["results"]["bindings"][0]["n"]["value"])
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
            raise FetchFailure(Outcome.NOT_RDF, "The answer does not contain a count.") from error
    return 0 if seen.error else count
