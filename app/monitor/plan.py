"""Reading an expansion profile: the VoID description of where to look and which links to follow."""

import io
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import quote

from app.errors import Invalid, excerpt
from app.fetch.urls import try_locate
from app.rdf import nquads, parse
from app.rdf.prefixes import term

MAX_DEPTH = 10
MAX_SIZE = 60_000
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "plans").glob("*.ttl"))}

SAME_AS = term("owl:sameAs")
_SELF = "urn:everwas:expansion"
_ENDPOINTS = {
    "sparql": "void:sparqlEndpoint",
    "lookup": "void:uriLookupEndpoint",
    "discovery": "aat:uriDiscoveryEndpoint",
}


@dataclass(frozen=True)
class Endpoint:
    kind: str
    address: str
    is_optional: bool = False
    """If so, it is skipped while its robots.txt forbids it, and that does not count as a failure.
    """

    def url_for(self, uri: str) -> str:
        if self.kind != "sparql":
            return self.address + quote(uri, safe="")
        query = b"DESCRIBE " + nquads.iri_term(uri)
        return f"{self.address}{'&' if '?' in self.address else '?'}query={quote(query, safe='')}"


@dataclass(frozen=True)
class Plan:
    depth: int
    endpoints: tuple[Endpoint, ...]
    links: dict[bytes, bool]
    """The predicates to follow, each with whether to follow it from object to subject too."""
    ignored_spaces: tuple[str, ...]
    use_archive: bool
    use_index: bool
    use_any: bool = False
    """Whether to also use what other users have pushed."""

    def at_depth(self, depth: int | None) -> "Plan":
        if depth is not None and not 0 <= depth <= MAX_DEPTH:
            raise Invalid(f"The depth of an expansion must be from 0 to {MAX_DEPTH}.")
        return self if depth is None else replace(self, depth=depth)


def read(text: str) -> Plan:
    """Read a plan from the name of a built-in profile, or from a profile in any RDF syntax."""
    if text not in BUILT_IN and re.fullmatch(r"[\w.-]*", text):
        raise Invalid(f"The built-in expansion profiles are {' and '.join(BUILT_IN)}.")
    data = BUILT_IN[text].read_bytes() if text in BUILT_IN else text.encode(errors="surrogatepass")
    try:
        document = parse.Document(io.BytesIO(data), base=_SELF, max_bytes=MAX_SIZE)
        return _Description(parse.read(document, 100 * MAX_SIZE).statements).plan()
    except Invalid as error:
        raise Invalid("The expansion profile cannot be used. " + str(error)) from error


class _Description:
    def __init__(self, statements: list[bytes]) -> None:
        self.objects: dict[bytes, dict[bytes, list[bytes]]] = defaultdict(lambda: defaultdict(list))
        for subject, predicate, value, _ in map(nquads.terms, sorted(statements)):
            self.objects[subject][predicate].append(value)

    def values(self, subject: bytes, *names: str) -> list[bytes]:
        return [value for name in names for value in self.objects[subject][term(name)]]

    def having(self, name: str, value: bytes | None = None) -> list[bytes]:
        found = {subject: self.values(subject, name) for subject in list(self.objects)}
        return [
            subject for subject, values in found.items() if (value in values if value else values)
        ]

    def texts(self, subject: bytes, name: str) -> list[str]:
        return [
            nquads.literal_of(value)[0].strip() if value.startswith(b'"') else nquads.iri_of(value)
            for value in self.values(subject, name)
        ]

    def is_set(self, subject: bytes, name: str) -> bool:
        return any(text.lower() in ("true", "1") for text in self.texts(subject, name))

    def plan(self) -> Plan:
        profiles = self.having("rdf:type", term("aat:ExpansionProfile"))
        datasets = set(self.having("rdf:type", term("void:Dataset")))
        datasets.update(subject for name in _ENDPOINTS.values() for subject in self.having(name))
        linksets = self.having("void:linkPredicate")
        if not (profiles or datasets or linksets):
            raise Invalid("It describes no aat:ExpansionProfile, void:Dataset or void:Linkset.")
        own = nquads.iri_term(_SELF)
        profile = own if own in profiles or not profiles else profiles[0]
        ignored = {dataset for dataset in datasets if self.is_set(dataset, "aat:ignoreDataset")}
        (depth, *_) = self.texts(profile, "aat:maxExpansionDepth") or ["1"]
        if not (depth.isdecimal() and len(depth) < 9):
            raise Invalid(f"aat:maxExpansionDepth must be a whole number, not {excerpt(depth)}.")
        return Plan(
            1,
            self.endpoints(sorted(datasets - ignored)),
            self.links(linksets, datasets),
            tuple(space for dataset in ignored for space in self.texts(dataset, "void:uriSpace")),
            self.is_set(profile, "everwas:useArchive"),
            self.is_set(profile, "everwas:useIndex"),
            self.is_set(profile, "everwas:useAnyRepository"),
        ).at_depth(int(depth))

    def endpoints(self, datasets: list[bytes]) -> tuple[Endpoint, ...]:
        found = {
            Endpoint(kind, address, self.is_set(dataset, "everwas:ifAllowed")): None
            for dataset in datasets
            for kind, name in _ENDPOINTS.items()
            for address in self.texts(dataset, name)
        }
        for endpoint in found:
            if not try_locate(endpoint.address) or "#" in endpoint.address:
                raise Invalid(f"The endpoint {excerpt(endpoint.address)} is no http or https URL.")
        return tuple(found)

    def links(self, linksets: list[bytes], datasets: set[bytes]) -> dict[bytes, bool]:
        usual = {SAME_AS: True, term("rdfs:seeAlso"): False}
        wanted: dict[bytes, bool] = {}
        for linkset in linksets:
            predicates = self.values(linkset, "void:linkPredicate")
            if self.is_set(linkset, "aat:ignoreDataset"):
                usual = {link: both for link, both in usual.items() if link not in predicates}
                continue
            undirected = self.values(linkset, "void:target")
            ends = [self.values(linkset, f"void:{end}Target") for end in ("subjects", "objects")]
            if not (undirected or all(ends)) or not datasets.issuperset(
                undirected + ends[0] + ends[1]
            ):
                raise Invalid(
                    f"The linkset of {predicates[0].decode()} needs void:target, or both "
                    "void:subjectsTarget and void:objectsTarget, naming datasets of the profile."
                )
            wanted |= {link: wanted.get(link, False) or not all(ends) for link in predicates}
        return usual | {link: both or usual.get(link, False) for link, both in wanted.items()}
