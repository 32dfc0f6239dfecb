"""A repository described in VoID and DCAT."""

from collections.abc import Iterator

from app import times
from app.archive.read.history import History
from app.archive.reports import dataset_header, log_and_stats
from app.archive.repositories.metadata import Metadata, is_url
from app.archive.write import releases
from app.rdf import nquads, parse
from app.rdf.nquads import iri_term, literal_term
from app.rdf.prefixes import about, term, typed
from app.rdf.syntax import NQUADS

_MEDIA_TYPES = "https://www.iana.org/assignments/media-types/"


def describe(history: History, base: str, homepage: str) -> bytes:
    """`homepage` is the repository's page, which stands in if the dataset names none."""
    document, dataset = iri_term(f"{base}/void"), iri_term(f"{base}/void#dataset")
    dump, origin = iri_term(f"{base}/void#dump"), history.repo.origin
    examples = filter(parse.is_iri, history.keys(limit=3))
    statements = [
        *about(
            document,
            ("rdf:type", term("void:DatasetDescription")),
            ("foaf:primaryTopic", dataset),
        ),
        *_dataset(history, dataset, dataset_header.describe(history), homepage),
        *about(
            dataset,
            ("dct:source", iri_term(origin) if origin else None),
            ("void:sparqlEndpoint", iri_term(f"{base}/sparql")),
            ("void:dataDump", iri_term(f"{base}/dump")),
            ("dcat:distribution", dump),
            ("void:uriLookupEndpoint", iri_term(f"{base}?key=")),
            ("rdfs:seeAlso", iri_term(f"{base}/changes")),
            ("rdfs:seeAlso", iri_term(f"{base}/ldes#stream")),
            *(("void:exampleResource", iri_term(key)) for key in examples),
        ),
        *about(
            dump,
            ("rdf:type", term("dcat:Distribution")),
            ("dcat:downloadURL", iri_term(f"{base}/dump")),
            ("dcat:mediaType", iri_term(_MEDIA_TYPES + NQUADS.media_type)),
        ),
    ]
    return nquads.join(sorted(set(statements)))


def of_package(history: History, facts: Metadata, page: str | None) -> bytes:
    """The description in a package. It lists the releases, and names no route of the server."""
    dataset = b"_:dataset"
    statements = [*_dataset(history, dataset, facts, page)]
    for number, release in enumerate(reversed(releases.listed(history))):
        version = b"_:release%d" % number
        statements += about(dataset, ("dcat:hasVersion", version))
        statements += about(
            version,
            ("rdf:type", term("dcat:Dataset")),
            ("dcat:version", _text(release.name)),
            ("dct:issued", typed(times.iso(release.time), "dateTime")),
            ("dct:description", _text(release.message)),
        )
    return nquads.join(sorted(set(statements)))


def _dataset(
    history: History, dataset: bytes, facts: Metadata, page: str | None
) -> Iterator[bytes]:
    repo, totals = history.repo, log_and_stats.totals(history)
    modified = log_and_stats.changes_around(history, times.END)[0]
    homepage = facts.homepage or page
    yield from about(
        dataset,
        ("rdf:type", term("void:Dataset")),
        ("rdf:type", term("dcat:Dataset")),
        ("dct:title", literal_term(facts.title or str(repo))),
        ("dct:description", _text(repo.description)),
        ("dct:license", _link_or_text(facts.license)),
        ("dct:publisher", _link_or_text(facts.publisher)),
        *(("dct:creator", _link_or_text(one)) for one in facts.creators),
        ("dct:identifier", _text(facts.doi_url)),
        ("dct:created", typed(times.iso(repo.created), "dateTime")),
        ("dct:modified", typed(times.iso(modified), "dateTime") if modified else None),
        ("foaf:homepage", iri_term(homepage) if homepage else None),
        ("dcat:landingPage", iri_term(page) if page else None),
        ("void:entities", typed(str(totals.growth), "integer")),
        ("void:triples", typed(str(totals.statements), "integer")),
    )


def _text(text: str | None) -> bytes | None:
    return literal_term(text) if text else None


def _link_or_text(text: str | None) -> bytes | None:
    return iri_term(text) if text and is_url(text) else _text(text)
