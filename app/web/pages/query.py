"""The page for SPARQL queries."""

import re
from datetime import datetime
from itertools import islice

from flask import Response, make_response, render_template, request

from app import times
from app.archive.reports import log_and_stats
from app.archive.repositories.repos import Repository
from app.query import at_time
from app.query.background_load import StillLoading
from app.query.results import TABLE_TYPES
from app.query.runner import Query
from app.rdf import nquads
from app.rdf.display.outline import Row
from app.rdf.limits import MAX_TRIPLE_DEPTH
from app.rdf.syntax import NTRIPLES
from app.web import context
from app.web.protocol.memento_links import api_url
from app.web.render import amended
from app.web.render.layout import ASKED_TIME, asked_time, submit
from app.web.render.terms import Terms
from app.web.routes import Pages

_ROWS = 500
_TRIPLE = re.compile(rb"(<[^>]*+>|_:\S++) (<[^>]*+>) (.+)")
_EXAMPLES = {
    "The commonest classes": """SELECT ?class (COUNT(*) AS ?instances)
WHERE { [] a ?class }
GROUP BY ?class ORDER BY DESC(?instances) LIMIT 50""",
    "The properties in use": """SELECT ?property (COUNT(*) AS ?uses)
WHERE { [] ?property [] }
GROUP BY ?property ORDER BY DESC(?uses) LIMIT 50""",
    "What has lost a property": """SELECT DISTINCT ?resource ?property
FROM NAMED <dump?datetime=THEN>
FROM <dump>
WHERE {
  GRAPH <dump?datetime=THEN> { ?resource ?property [] FILTER isIRI(?resource) }
  FILTER NOT EXISTS { ?resource ?property [] }
} LIMIT 100""",
}

routes = Pages("querying")


@routes.get("/<owner>/<name>/query", "query", *ASKED_TIME, queue="queries")
def query(repo: Repository) -> Response:
    text, time = request.args.get("query", "").strip(), asked_time()
    with context.reading(repo) as history:
        first = log_and_stats.changes_around(history, times.BEGINNING)[1] or repo.created
        amendments = amended.of_state(history, time)
    then = times.iso(first).removesuffix("T00:00:00Z")
    examples = {name: one.replace("THEN", then) for name, one in _EXAMPLES.items()}

    def show(problem: str | None = None, **shown: object) -> str:
        values = {"repo": repo, "query": text, "time": time, "examples": examples}
        return render_template(
            "query.html", problem=problem, amendments=amendments, **values, **shown
        )

    def run() -> Response:
        try:
            return make_response(show(result=_run(repo, time, text) if text else None))
        except StillLoading as loading:
            headers = {"Refresh": "2", "Cache-Control": "no-store"}
            return make_response(show(loading=loading), 202, headers)

    return submit(run, show)


def _run(repo: Repository, time: datetime, text: str) -> dict[str, object]:
    endpoint, client = api_url(repo, "/sparql"), str(context.client())
    asked = Query(text, endpoint, TABLE_TYPES["tsv"], NTRIPLES.media_type, client=client)
    media_type, file = at_time.answer(context.archive(), repo, time, asked, waits=False)
    with file:
        lines = [line.rstrip(b"\n") for line in islice(file, _ROWS + 2)]
    is_graph = media_type == NTRIPLES.media_type
    if lines in ([b"true"], [b"false"]):
        return {"truth": lines[0].decode(), "formats": ["json", "xml"]}
    header = ["subject", "predicate", "object"] if is_graph else lines.pop(0).decode().split()
    rows = [
        _triple(line[:-2]) if is_graph else list(map(_term, line.split(b"\t")))
        for line in lines[:_ROWS]
    ]
    cells = [Row(b"", b"", b"", cell, b"") for row in rows for cell in row]
    with context.reading(repo) as history:
        terms = Terms(history, time, cells)
    syntaxes = ["ttl", "nt", "jsonld", "rdf"]
    if any(nquads.is_triple(cell.object) for cell in cells):
        syntaxes.remove("jsonld")
    return {
        "header": [name.lstrip("?") for name in header],
        "rows": rows,
        "is_cut": len(lines) > _ROWS,
        "terms": terms,
        "formats": syntaxes if is_graph else list(TABLE_TYPES),
    }


def _triple(text: bytes, depth: int = 0) -> list[bytes]:
    """Split a triple into its terms.

    Splitting at spaces would fail, since the engine does not escape those in a leniently kept IRI.
    """
    if not (parts := _TRIPLE.fullmatch(text)):
        return [b"", b"", nquads.literal_term(text.decode())]
    return [_term(part, depth) for part in parts.groups()]


def _term(cell: bytes, depth: int = 0) -> bytes:
    """A TSV cell as a term. Bare numbers and too deeply nested triples become plain literals."""
    if nquads.is_triple(cell):
        if depth < MAX_TRIPLE_DEPTH and all(parts := _triple(cell[4:-4], depth + 1)):
            return nquads.triple_term(*parts)
    elif nquads.is_iri(cell):
        return cell.replace(b" ", rb"\u0020")
    elif not cell or cell.startswith((b'"', b"_:")):
        return cell
    return nquads.literal_term(cell.decode())
