"""Finding the data files that a DCAT, VoID or SPARQL service description names. No I/O."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from urllib.parse import unquote, urlsplit

from app.errors import Invalid
from app.fetch.credentials import masked
from app.notes.vocabulary import TERM_TYPES
from app.rdf import nquads
from app.rdf import syntax as syntaxes
from app.rdf.prefixes import term, terms
from app.sources import left_out, names

MAX_FILES = 200
_LISTED = 5

_DESCRIPTIONS = set(terms("owl:Ontology skos:ConceptScheme"))
_NEXT_PAGE = [f"<http://www.w3.org/ns/hydra/core#{name}>".encode() for name in ("next", "nextPage")]
_ENDPOINT = "void:sparqlEndpoint dcat:endpointURL"
_NUMBER = "dcat:version owl:versionInfo pav:version"
_HAS_VERSION = "dct:hasVersion dcat:hasVersion pav:hasVersion"
_IS_VERSION = "dct:isVersionOf dcat:isVersionOf"
# In order of preference, and spelt as in media types and lists of formats, without punctuation.
_SYNTAXES = ("nquads", "trig", "ntriples", "turtle", "ttl", "rdfxml", "jsonld", "ldjson", "n3")
_FORMATS = (*_SYNTAXES, "rdf", "owl")


class Description:
    def __init__(
        self,
        statements: Iterable[bytes],
        followed: Collection[str] = (),
        reads_obo_and_manchester: bool = True,
    ) -> None:
        """Files that were `followed` so far count as RDF, whatever it now says of their format."""
        self._followed, self._reads_obo_and_manchester = followed, reads_obo_and_manchester
        self.unusable: dict[str, str] = {}
        """What each URL is that has turned out to give no data."""
        self._to_probe = set[str]()
        self._values: dict[bytes, dict[bytes, list[bytes]]] = defaultdict(lambda: defaultdict(list))
        """The objects, by predicate and then by subject."""
        self._pages = 0
        self.add_page(statements)

    def add_page(self, statements: Iterable[bytes]) -> None:
        """Blank nodes of different pages are different, whatever their labels."""
        own, self._pages = b"_:p%d" % self._pages, self._pages + 1
        for name in _NEXT_PAGE:
            self._values[name].clear()
        for subject, predicate, value, _ in map(nquads.terms, statements):
            subject, value = (own + t if nquads.is_blank(t) else t for t in (subject, value))
            self._values[predicate][subject].append(value)

    @property
    def next_page(self) -> str | None:
        found = (one for name in _NEXT_PAGE for own in self._values[name].values() for one in own)
        return min((_text(one).strip() for one in found if not nquads.is_blank(one)), default=None)

    def to_probe(self) -> list[str]:
        """The new URLs that only a request can tell from a landing page or a service."""
        return [one for one in self.files() if one in self._to_probe and one not in self._followed]

    def _of(self, subject: bytes, predicates: str) -> list[bytes]:
        return [one for name in terms(predicates) for one in self._values[name].get(subject, ())]

    def _all(self, predicates: str) -> set[bytes]:
        return {o for name in terms(predicates) for own in self._values[name].values() for o in own}

    @property
    def is_service(self) -> bool:
        return term("sd:Service") in self._all("rdf:type") and not (
            self.is_catalogue and self.files()
        )

    @property
    def is_catalogue(self) -> bool:
        """Whether it offers data and defines no terms. An ontology may name its downloads too."""
        offers = self._all(f"dcat:distribution void:dataDump {_ENDPOINT}")
        return self._all("rdf:type").isdisjoint(TERM_TYPES - _DESCRIPTIONS) and bool(offers)

    @property
    def version(self) -> str | None:
        predicates = f"{_NUMBER} dct:hasVersion"
        values = (one for dataset in self._datasets() for one in self._of(dataset, predicates))
        stated = {_text(one).strip() for one in values if one.startswith(b'"')}
        return names.shown(stated.pop()[:100]) if len(stated) == 1 else None

    def check(self) -> list[str]:
        """Returns the files' URLs. Raises if the list is empty or too long."""
        if not (found := self.files()):
            named = self._all(_ENDPOINT)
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
        by_reason, unknown = defaultdict(list), "neither a stated format nor an extension says that"
        for url in self.left_out():
            what = self.unusable.get(url)
            by_reason[f"it is {what}" if what else f"{unknown} it is RDF"].append(masked(url)[:300])
        return [
            f"Left out, since {why}: {names.shown(names.some(urls, _LISTED))}."
            for why, urls in by_reason.items()
        ]

    def _datasets(self) -> list[bytes]:
        """The datasets with files, except those that another version has replaced."""
        having = {*self._values[term("dcat:distribution")], *self._values[term("void:dataDump")]}
        current = self._all("dcat:hasCurrentVersion")
        older = self._all("dcat:previousVersion dct:replaces pav:previousVersion")
        older |= self._values[term("dct:isReplacedBy")].keys()
        older |= self._all("dcat:hasVersion") - current if current else set()
        return sorted(one for own in self._versions(having - older) for one in self._newest(own))

    def _versions(self, datasets: set[bytes]) -> list[set[bytes]]:
        """Group the datasets that are versions of one another, or of the same thing."""
        groups = {one: {one} for one in datasets}
        for name in terms(f"{_HAS_VERSION} {_IS_VERSION}"):
            for subject, values in self._values[name].items():
                for value in (one for one in values if not one.startswith(b'"')):
                    small, large = sorted(
                        (groups.setdefault(t, {t}) for t in (subject, value)), key=len
                    )
                    large |= small
                    groups.update(dict.fromkeys(small, large))
        return [
            own & datasets for own in {id(groups[one]): groups[one] for one in datasets}.values()
        ]

    def _newest(self, versions: set[bytes]) -> set[bytes]:
        """By the first of these that all have, and that tells: date, number, or else the link."""
        for predicates in ("dct:issued", _NUMBER, "dct:modified") if len(versions) > 1 else ():
            texts = {
                one: [_text(v) for v in self._of(one, predicates) if v[:1] == b'"']
                for one in versions
            }
            if all(texts.values()):
                order = {one: max(map(names.natural, own)) for one, own in texts.items()}
                versions = {one for one in versions if order[one] == max(order.values())}
        originals = {one for one in versions if versions.intersection(self._of(one, _HAS_VERSION))}
        originals.update(value for one in versions for value in self._of(one, _IS_VERSION))
        if len(newest := versions - originals or versions) > 1:
            listed = names.some([names.shown(_text(one)[:200]) for one in sorted(newest)])
            raise Invalid(
                f"The description has several versions of one dataset, and neither dates nor "
                f"numbers say which is the newest: {listed}. Watch the file of one."
            )
        return newest

    def _downloads(self, dataset: bytes) -> list[tuple[str, str | None]]:
        """Each URL with its format, which is empty if unstated and None if it is not RDF."""
        dumps = self._of(dataset, "void:dataDump")
        found: list[tuple[bytes, str | None]] = [(one, "") for one in dumps]
        doubtful, services = [*dumps], {*map(_url, self._all(_ENDPOINT))}
        for distribution in self._of(dataset, "dcat:distribution"):
            stated = self._of(distribution, "dcat:mediaType dct:format")
            stated += [one for node in stated for one in self._of(node, "rdf:value rdfs:label")]
            formats = [_format_name(one) for one in stated if not nquads.is_blank(one)]
            declared = min(formats, key=_rank, default="")
            is_rdf = _rank(declared) < len(_FORMATS)
            if not (urls := self._of(distribution, "dcat:downloadURL")):
                doubtful += (urls := self._of(distribution, "dcat:accessURL"))
                is_service = any("sparql" in one for one in formats)
                if is_service or self._of(distribution, "dcat:accessService"):
                    services.update(_url(one) for one in urls if not names.is_rdf(_path(one)))
            for one in urls:
                is_known = _url(one) in self._followed or names.is_rdf(_path(one))
                found.append((one, declared if is_rdf else "" if is_known else None))
            if not urls:
                found.append((distribution, None))
        self._to_probe.update(_url(one) for one in doubtful if not names.is_rdf(_path(one)))
        for one, _ in found:
            reads = self._reads_obo_and_manchester or _url(one) in self._followed
            is_service = one in doubtful and _url(one) in services
            if what := "a service" if is_service else left_out.why_unread(_path(one), reads):
                self.unusable[_url(one)] = what
        found = [(one, None if _url(one) in self.unusable else stated) for one, stated in found]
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


def _path(value: bytes) -> str:
    return urlsplit(_url(value)).path


def _format_name(value: bytes) -> str:
    """The end of a media type or of its IRI, in lower case and without punctuation."""
    return re.sub("[^a-z0-9]", "", "".join(_text(value).lower().partition(";")[0].split("/")[-2:]))


def _extension(path: str) -> str:
    syntax = syntaxes.by_file_name(path)
    return _format_name(nquads.literal_term(syntax.media_type)) if syntax else ""


def _rank(format_name: str) -> int:
    return next((n for n, name in enumerate(_FORMATS) if format_name.endswith(name)), len(_FORMATS))
