"""How a page shows terms. Everything here is plain text, which the templates escape."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby, islice
from operator import attrgetter

from flask import request

from app.archive.read.history import History
from app.archive.reports import browse
from app.batching import batches
from app.rdf import labels, nquads, prefixes
from app.rdf.display import manchester
from app.rdf.display.outline import Row
from app.web.protocol import negotiation
from app.web.render.layout import page

_MAX_LOOK_UPS = 2000
_MAX_LABEL = 150
_MAX_TEXT = 20_000
_BUILT_IN = tuple(prefixes.PREFIXES[one] for one in ("rdf", "rdfs", "owl", "xsd"))
_CUSTOMARY = manchester.WORDS | manchester.CUSTOMARY

Properties = list[tuple[bytes, list[Row]]]


@dataclass(frozen=True)
class Shown:
    kind: str
    """`archived`, `gone`, `web` or `iri` for an IRI, or else `blank`, `literal` or `triple`."""
    text: str
    href: str | None = None
    iri: str = ""
    label: str | None = None
    language: str = ""
    datatype: str = ""
    omitted: int = 0
    parts: tuple[bytes, ...] = ()
    """A triple term's subject, predicate and object."""
    is_by_label: bool = False

    @property
    def label_says_more(self) -> bool:
        """Whether the label adds anything to the text. "Person" adds nothing to schema:Person."""
        is_repeated = not self.is_by_label and self.text.endswith(f":{self.label}")
        return self.label is not None and not is_repeated


def languages() -> list[str]:
    negotiation.vary("accept-language")
    return list(islice(request.accept_languages.values(), 10))


def web_address(iri: str) -> str | None:
    """The IRI if it is http or https. A link with another scheme could run a script or program."""
    return iri if re.fullmatch(r"https?://[^\s\\\x00-\x1f]+", iri, re.IGNORECASE) else None


def namespace_of(iri: str) -> str:
    """The namespace for which the prefix `:` can stand in `iri`. Empty if it has a usual prefix."""
    match = re.fullmatch(r"(https?://[^/]+/(?:[^#]*[/#])?)[\w.-]+", iri)
    return match[1] if match and not prefixes.abbreviate(iri) else ""


def shortened(iri: str, namespace: str) -> str:
    if namespace and namespace_of(iri) == namespace:
        return ":" + iri.removeprefix(namespace)
    return prefixes.abbreviate(iri) or iri


def show_literal(term: bytes, show: Callable[[bytes], Shown]) -> Shown:
    text, language, datatype = nquads.literal_of(term)
    name, omitted = show(datatype).text if datatype else "", max(0, len(text) - _MAX_TEXT)
    return Shown("literal", text[:_MAX_TEXT], language=language, datatype=name, omitted=omitted)


def show_triple(term: bytes) -> Shown:
    return Shown("triple", "", parts=nquads.triple_of(term))


def iris_in(terms: Iterable[bytes]) -> Iterator[str]:
    """The IRIs among the terms, including those inside triple terms."""
    for term in terms:
        inner = nquads.term_tokens(term) if nquads.is_triple(term) else (term,)
        yield from map(nquads.iri_of, filter(nquads.is_iri, inner))


def by_property(rows: Iterable[Row]) -> Properties:
    return [(key, list(group)) for key, group in groupby(rows, attrgetter("predicate"))]


def by_subject(rows: Iterable[Row]) -> list[tuple[bytes, Properties]]:
    return [(key, by_property(group)) for key, group in groupby(rows, attrgetter("subject"))]


def paged(rows: Sequence[Row], size: int) -> list[list[Row]]:
    """Split rows into pages of about `size` statements, counting nested statements too."""
    return list(batches(rows, lambda row: row.size, size)) or [[]]


class Terms:
    """Shows the terms of some rows, with their labels at `time` and links to their pages at `time`.

    `keys` are the resources that the page is about. The first key's namespace gets the prefix `:`.
    If `known` is given, labels come from it and are not looked up.
    """

    by_property = staticmethod(by_property)

    def __init__(
        self,
        history: History,
        time: datetime,
        rows: Iterable[Row],
        state: bytes = b"",
        keys: Sequence[str] = (),
        known: Mapping[str, browse.Archived] | None = None,
    ) -> None:
        self.repo, self.time, self.state, self.languages = history.repo, time, state, languages()
        inner = [row for outer in rows for row in outer.walk()]
        used = (one for row in inner for one in (row.subject, row.predicate, row.object, row.graph))
        phrased = (one for row in inner for one in row.phrase or () if isinstance(one, bytes))
        iris = dict.fromkeys([*keys, *iris_in(used), *iris_in(phrased)])
        if known is None:
            known = browse.labels_of(history, islice(iris, _MAX_LOOK_UPS), time, self.languages)
        self.known = known
        self.namespace = namespace_of(next(iter(keys), ""))
        self.subjects = {row.subject for row in inner}

    def short(self, iri: str) -> str:
        return shortened(iri, self.namespace)

    def label(self, iri: str) -> str | None:
        label = self.known[iri].label if iri in self.known else None
        if label is None and nquads.iri_term(iri) in self.subjects:
            label = labels.label_of(iri, self.state, self.languages)
        label = label or _CUSTOMARY.get(nquads.iri_term(iri))
        return label and (label if len(label) <= _MAX_LABEL else label[:_MAX_LABEL] + "…")

    def show(self, term: bytes) -> Shown:
        if nquads.is_blank(term):
            name = term[2:].decode()
            anchor = f"#{name}" if term in self.subjects else None
            return Shown("blank", f"_:{name[1:7]}{name[25:]}", anchor, name)
        if term.startswith(b'"'):
            return show_literal(term, self.show)
        if nquads.is_triple(term):
            return show_triple(term)
        iri = nquads.iri_of(term)
        text, label = self.short(iri), self.label(iri)
        # A dataset that stops repeating what RDF and OWL define has not deleted those terms.
        if (found := self.known.get(iri)) and not (found.last and iri.startswith(_BUILT_IN)):
            href = page(self.repo, key=found.key, datetime=found.last or self.time)
            return Shown("gone" if found.last else "archived", text, href, iri, label)
        return Shown("web" if web_address(iri) else "iri", text, web_address(iri), iri, label)
