"""A repository described in VoID."""

from app import times
from app.archive.read.history import History
from app.archive.reports import log_and_stats
from app.rdf import nquads, parse
from app.rdf.nquads import iri_term, literal_term
from app.rdf.prefixes import about, term, typed


def describe(history: History, base: str, homepage: str) -> bytes:
    repo, totals = history.repo, log_and_stats.totals(history)
    modified = log_and_stats.changes_around(history, times.END)[0]
    document, dataset = iri_term(f"{base}/void"), iri_term(f"{base}/void#dataset")
    examples = filter(parse.is_iri, history.keys(limit=3))
    statements = [
        *about(
            document,
            ("rdf:type", term("void:DatasetDescription")),
            ("foaf:primaryTopic", dataset),
        ),
        *about(
            dataset,
            ("rdf:type", term("void:Dataset")),
            ("dct:title", literal_term(str(repo))),
            ("dct:description", literal_term(repo.description) if repo.description else None),
            ("dct:created", typed(times.iso(repo.created), "dateTime")),
            ("dct:modified", typed(times.iso(modified), "dateTime") if modified else None),
            ("foaf:homepage", iri_term(homepage)),
            ("void:entities", typed(str(totals.growth), "integer")),
            ("void:triples", typed(str(totals.added - totals.removed), "integer")),
            ("void:sparqlEndpoint", iri_term(f"{base}/sparql")),
            ("void:dataDump", iri_term(f"{base}/dump")),
            ("void:uriLookupEndpoint", iri_term(f"{base}?key=")),
            ("rdfs:seeAlso", iri_term(f"{base}/changes")),
            ("rdfs:seeAlso", iri_term(f"{base}/ldes#stream")),
            *(("void:exampleResource", iri_term(key)) for key in examples),
        ),
    ]
    return nquads.join(sorted(statements))
