"""Finding the data files that a DCAT, VoID or SPARQL service description names. No I/O."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from urllib.parse import unquote, urlsplit

from app.errors import Invalid
from app.notes.vocabulary import TERM_TYPES
from app.rdf import nquads
from app.rdf import syntax as syntaxes
from app.rdf.prefixes import term, terms
from app.sources import names

MAX_FILES = 200
_LISTED = 5

_DESCRIPTIONS = set(terms("owl:Ontology skos:ConceptScheme"))
_NEXT_PAGE = [f"<http://www.w3.org/ns/hydra/core#{name}>".encode() for name in ("next", "nextPage")]
# In order of preference, and spelt as in media types and lists of formats, without punctuation.
_SYNTAXES = ("nquads", "trig", "ntriples", "turtle", "ttl", "rdfxml", "jsonld", "ldjson", "n3")
_FORMATS = (*_SYNTAXES, "rdf", "owl")


class Description:
    def __init__(self, statements: Iterable[bytes], followed: Collection[str] = ()) -> None:
        """Files that were `followed` so far count as RDF, whatever it now says of their format."""
        self._followed = followed
        self._values: dict[bytes, dict[bytes, list[bytes]]] = defaultdict(lambda: defaultdict(list))
        """The objects, by predicate and then by subject."""
        for subject, predicate, value, _ in map(nquads.terms, statements):
            self._values[predicate][subject].append(value)

    def _of(self, subject: bytes, predicates: str) -> list[bytes]:
        return [one for name in terms(predicates) for one in self._values[name].get(subject, ())]

    def _all(self, predicates: str) -> set[bytes]:
        return {o for name in terms(predicates) for own in self._values[name].values() for o in own}

    @property
    def is_service(self) -> bool:
        return term("sd:Service") in self._all("rdf:type") and not self.files()

    @property
    def is_catalogue(self) -> bool:
        """Whether it offers data and defines no terms. An ontology may name its downloads too."""
        offers = self._datasets() or self._all("void:sparqlEndpoint dcat:endpointURL")
        return self._all("rdf:type").isdisjoint(TERM_TYPES - _DESCRIPTIONS) and bool(offers)

    @property
    def version(self) -> str | None:
        predicates = "dcat:version owl:versionInfo pav:version dct:hasVersion"
        values = (one for dataset in self._datasets() for one in self._of(dataset, predicates))
        stated = {_text(one).strip() for one in values if one.startswith(b'"')}
        return names.shown(stated.pop()[:100]) if len(stated) == 1 else None

    def check(self) -> list[str]:
        """Returns the files' URLs. Raises if the list is incomplete, empty or too long."""
        if any(self._values[name] for name in _NEXT_PAGE):
            raise Invalid(
                "This is one page of a longer catalogue. Watch the description of one dataset."
            )
        if not (found := self.files()):
            named = self._all("void:sparqlEndpoint dcat:endpointURL")
            endpoints = sorted(filter(None, map(_url, named)))
            advice = "".join(f" {one}" for one in self.warnings())
            if endpoints:
                advice += f" To watch its endpoint, give {endpoints[0]} as the URL."
            advice += " To archive the description itself, state the kind dump."
            raise Invalid(f"The description names no distribution or dump in RDF.{advice}")
        if len(found) > MAX_FILES:
            raise Invalid(
                f"The description names {len(found):,} files, and the limit is {MAX_FILES}."
            )
        return found

    def files(self) -> list[str]:
        """The URLs to fetch. Of files that differ only in their syntax, the best one is taken."""
        best: dict[object, tuple[int, str]] = {}
        for dataset in self._datasets():
            for url, declared in self._downloads(dataset):
                if declared is None:
                    continue
                parts = urlsplit(url)
                query = re.sub(r"(?:^|&)(?:_?format|output|accept)=[^&]*", "", parts.query)
                same = dataset, parts.netloc, names.stem(unquote(parts.path)), query
                offer = _rank(declared or _extension(parts.path)), url
                best[same] = min(offer, best.get(same, offer))
        return sorted({url for _, url in best.values()})

    def left_out(self) -> list[str]:
        """The distributions that are not known to be RDF."""
        offered = [one for dataset in self._datasets() for one in self._downloads(dataset)]
        taken = {url for url, declared in offered if declared is not None}
        return sorted({url for url, _ in offered} - taken)

    def warnings(self) -> list[str]:
        shown = names.some([names.shown(one[:300]) for one in self.left_out()], _LISTED)
        why = "since neither a stated format nor an extension says that it is RDF"
        return [f"Left out, {why}: {shown}."] if shown else []

    def _datasets(self) -> list[bytes]:
        """The datasets with files, except those that another version has replaced."""
        having = {*self._values[term("dcat:distribution")], *self._values[term("void:dataDump")]}
        current = self._all("dcat:hasCurrentVersion")
        older = self._all("dcat:previousVersion dct:replaces pav:previousVersion")
        older |= self._values[term("dct:isReplacedBy")].keys()
        older |= self._all("dcat:hasVersion") - current if current else set()
        return sorted(having - older)

    def _downloads(self, dataset: bytes) -> list[tuple[str, str | None]]:
        """Each URL with its format, which is empty if unstated and None if it is not RDF."""
        dumps = self._of(dataset, "void:dataDump")
        found: list[tuple[bytes, str | None]] = [(one, "") for one in dumps]
        for distribution in self._of(dataset, "dcat:distribution"):
            stated = self._of(distribution, "dcat:mediaType dct:format")
            stated += [one for node in stated for one in self._of(node, "rdf:value rdfs:label")]
            formats = [_format_name(one) for one in stated if not nquads.is_blank(one)]
            declared = min(formats, key=_rank, default="")
            is_rdf = _rank(declared) < len(_FORMATS)
            urls = self._of(distribution, "dcat:downloadURL")
            urls = urls or self._of(distribution, "dcat:accessURL")
            for one in urls:
                is_known = _url(one) in self._followed or names.is_rdf(urlsplit(_url(one)).path)
                found.append((one, declared if is_rdf else "" if is_known else None))
            if not urls:
                found.append((distribution, None))
        return [
            (_url(one), stated) if _url(one) else ("a distribution without a URL", None)
            for one, stated in found
        ]


def _text(value: bytes) -> str:
    return nquads.literal_of(value)[0] if value.startswith(b'"') else nquads.iri_of(value)


def _url(value: bytes) -> str:
    text = _text(value)
    try:
        return text.strip() if urlsplit(text).scheme and not nquads.is_blank(value) else ""
    except ValueError:
        return ""


def _format_name(value: bytes) -> str:
    """The end of a media type or of its IRI, in lower case and without punctuation."""
    return re.sub("[^a-z0-9]", "", "".join(_text(value).lower().partition(";")[0].split("/")[-2:]))


def _extension(path: str) -> str:
    syntax = syntaxes.by_file_name(path)
    return _format_name(nquads.literal_term(syntax.media_type)) if syntax else ""


def _rank(format_name: str) -> int:
    return next((n for n, name in enumerate(_FORMATS) if format_name.endswith(name)), len(_FORMATS))
