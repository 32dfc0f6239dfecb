"""The customary prefixes of well-known vocabularies, and writing statements with them."""

import re
from collections.abc import Iterator

from app.rdf import nquads

PREFIXES = {
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "rdfs": "http://www.w3.org/2000/01/rdf-schema#",
    "xsd": "http://www.w3.org/2001/XMLSchema#",
    "owl": "http://www.w3.org/2002/07/owl#",
    "skos": "http://www.w3.org/2004/02/skos/core#",
    "skosxl": "http://www.w3.org/2008/05/skos-xl#",
    "swrl": "http://www.w3.org/2003/11/swrl#",
    "oboInOwl": "http://www.geneontology.org/formats/oboInOwl#",
    "obo": "http://purl.obolibrary.org/obo/",
    "pav": "http://purl.org/pav/",
    "vs": "http://www.w3.org/2003/06/sw-vocab-status/ns#",
    "dct": "http://purl.org/dc/terms/",
    "dc": "http://purl.org/dc/elements/1.1/",
    "foaf": "http://xmlns.com/foaf/0.1/",
    "schema": "http://schema.org/",
    "sdo": "https://schema.org/",
    "prov": "http://www.w3.org/ns/prov#",
    "dcat": "http://www.w3.org/ns/dcat#",
    "void": "http://rdfs.org/ns/void#",
    "sh": "http://www.w3.org/ns/shacl#",
    "org": "http://www.w3.org/ns/org#",
    "vcard": "http://www.w3.org/2006/vcard/ns#",
    "geo": "http://www.w3.org/2003/01/geo/wgs84_pos#",
    "aat": "http://www.dotnetrdf.org/AllAboutThat/",
    "cs": "http://purl.org/vocab/changeset/schema#",
    "dyldo": "http://purl.org/dyldo/vocab#",
    "qb": "http://purl.org/linked-data/cube#",
    "ht": "http://www.w3.org/2011/http#",
    "crypto": "http://www.w3.org/2000/10/swap/crypto#",
    "sd": "http://www.w3.org/ns/sparql-service-description#",
    "ldes": "https://w3id.org/ldes#",
    "tree": "https://w3id.org/tree#",
    "as": "https://www.w3.org/ns/activitystreams#",
    "everwas": "urn:everwas:terms:",
    "dbo": "http://dbpedia.org/ontology/",
    "dbp": "http://dbpedia.org/property/",
    "wd": "http://www.wikidata.org/entity/",
    "wdt": "http://www.wikidata.org/prop/direct/",
}

# OBO's identifiers: RO:0002131, NCBITaxon:9606, NCIT:C25190, APOLLO_SV:00000008. The capital tells
# them from the schemes of IRIs, and the digit from names such as obo:OBO_REL_part_of.
_OBO_SPACE = r"([a-z0-9]*+[A-Z][A-Za-z0-9]*+(?:_[A-Z]+)?)"
_OBO_LOCAL = r"([A-Za-z]*+[0-9][A-Za-z0-9]*+)"
_OBO_IRI = re.compile(rf"{re.escape(PREFIXES['obo'])}(?=[A-Za-z]){_OBO_SPACE}_{_OBO_LOCAL}")
_OBO_NAME = re.compile(rf"(?=[A-Za-z]){_OBO_SPACE}:{_OBO_LOCAL}?")


def used_in(text: bytes) -> dict[str, str]:
    return {prefix: iri for prefix, iri in PREFIXES.items() if b"<" + iri.encode() in text}


def term(name: str) -> bytes:
    """Expand a name such as `rdf:type` into an N-Quads term."""
    prefix, _, local = name.partition(":")
    return f"<{PREFIXES[prefix]}{local}>".encode()


def terms(names: str) -> list[bytes]:
    return [term(name) for name in names.split()]


def typed(text: str, datatype: str) -> bytes:
    return nquads.literal_term(text, datatype=PREFIXES["xsd"] + datatype)


def about(subject: bytes, *pairs: tuple[str, bytes | None]) -> Iterator[bytes]:
    """Make statements from pairs of a prefixed predicate and an object. None is skipped."""
    return (nquads.statement(subject, term(name), value) for name, value in pairs if value)


def expand(name: str) -> str:
    """A name with a known prefix as an IRI. Anything else stays as it is."""
    prefix, colon, local = name.partition(":")
    return PREFIXES[prefix] + local if colon and prefix in PREFIXES else name


def obo_iri(prefix: str, local: str) -> str | None:
    """Expand a name by OBO's convention, if it has that shape. `GO:` alone gives GO's namespace."""
    is_obo = _OBO_NAME.fullmatch(f"{prefix}:{local}")
    return f"{PREFIXES['obo']}{prefix}_{local}" if is_obo else None


def abbreviate(iri: str) -> str | None:
    """Shorten an IRI for display. It need not be valid Turtle, whose writer uses `used_in`."""
    if (match := _OBO_IRI.fullmatch(iri)) and match[1] not in PREFIXES:
        return f"{match[1]}:{match[2]}"
    for prefix, namespace in PREFIXES.items():
        if iri.startswith(namespace) and re.fullmatch(r"[\w.-]+", local := iri[len(namespace) :]):
            return f"{prefix}:{local}"
    return None
