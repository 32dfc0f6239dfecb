"""The operations on crawls and what they observed."""

from app.crawl.dynamics import TABLES
from app.web.openapi.parts import (
    COUNT,
    MAYBE_TEXT,
    QUERY_BODY,
    RDF_OUT,
    REPO,
    RESULTS,
    TEXT,
    array,
    fields,
    json_of,
    operation,
    record,
    texts,
)

_C = f"{REPO}/crawls/{{crawl_id}}"
_SNAPSHOT = record(
    id=COUNT, state=TEXT, datetime=TEXT, round=COUNT, planned=COUNT, visited=COUNT, documents=COUNT
)
_CRAWL = record(
    id=COUNT,
    creator=TEXT,
    stopped=MAYBE_TEXT,
    url=TEXT,
    name=TEXT,
    seeds=COUNT,
    rounds=COUNT,
    per_domain=COUNT,
    every=MAYBE_TEXT,
    state=TEXT,
    next_run=MAYBE_TEXT,
    error=MAYBE_TEXT,
)
_OBSERVATION = record(
    url=TEXT,
    time=TEXT,
    outcome=TEXT,
    error=MAYBE_TEXT,
    graph_hash=MAYBE_TEXT,
    chain=array(record(url=TEXT)),
)
_NEW = fields(
    "seeds",
    seeds=array(TEXT),
    name=TEXT,
    rounds=COUNT,
    per_domain=COUNT,
    max_documents=COUNT,
    every=TEXT,
)

SECTIONS = {
    "Crawling": [
        operation(
            f"GET {REPO}/crawls", "List the crawls", answer=json_of(record(crawls=array(_CRAWL)))
        ),
        operation(
            f"POST {REPO}/crawls",
            "Start a crawl, from JSON or a plain list",
            "name rounds per_domain max_documents every",
            body=_NEW | texts("text/plain"),
            answer=json_of(_CRAWL),
            status=201,
        ),
        operation(
            f"GET {_C}",
            "A crawl's progress and snapshots",
            answer=json_of({"allOf": [_CRAWL, record(snapshots=array(_SNAPSHOT))]}),
        ),
        operation(f"DELETE {_C}", "Remove a crawl. Its snapshots stay", status=204),
        operation(
            f"POST {_C}/{{action}}",
            "Run, pause, resume, cancel or take over a crawl",
            answer=json_of(_CRAWL),
        ),
        operation(
            f"GET {REPO}/observations",
            "Download the snapshots as RDF, or list every request as JSON",
            "format snapshot reified url before",
            answer=RDF_OUT | json_of(record(observations=array(_OBSERVATION), next=MAYBE_TEXT)),
        ),
        operation(
            f"GET {REPO}/observations/sparql",
            "Query the snapshots",
            "query reified format",
            answer=RESULTS,
        ),
        operation(
            f"POST {REPO}/observations/sparql",
            "The same, for a long query",
            "reified format",
            body=QUERY_BODY,
            answer=RESULTS,
            token=False,
        ),
        operation(
            f"GET {REPO}/dynamics",
            "Availability, statuses, changes, domains, and dead and moved URIs",
            "table format",
            answer=json_of(record(**dict.fromkeys(TABLES, array(record())))) | texts("text/csv"),
        ),
    ],
}
