"""A dataset's metadata: what its owner has stated, and for the rest what its own header says.

The header is the one resource that the data calls an ontology, a concept scheme or a dataset. Where
several could be it, none is taken.
"""

import html
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import cached_property

from app import times
from app.archive.read import change_log, scan_at_time
from app.archive.read.history import History
from app.archive.reports import log_and_stats
from app.archive.repositories import metadata
from app.archive.repositories.metadata import Metadata
from app.archive.storage import keys
from app.errors import Invalid
from app.rdf import labels, nquads
from app.rdf.prefixes import terms

MAX_STATEMENTS = 500_000
"""A larger state is not searched for its header."""

_RANKS = (
    terms("owl:Ontology"),
    terms("skos:ConceptScheme"),
    terms("dcat:Catalog"),
    terms("dcat:Dataset void:Dataset schema:Dataset sdo:Dataset"),
)
_TYPE, _IMPORTS = terms("rdf:type owl:imports")
_IS_HEADER = re.compile(
    b"%s (?:%s)" % (re.escape(_TYPE), b"|".join(re.escape(one) for rank in _RANKS for one in rank))
)
_PROPERTIES = {
    "title": terms("dct:title dc:title schema:name sdo:name skos:prefLabel rdfs:label"),
    "license": [
        *terms("dct:license schema:license sdo:license"),
        b"<http://creativecommons.org/ns#license>",
    ],
    "publisher": terms("dct:publisher dc:publisher schema:publisher sdo:publisher"),
    "creators": terms(
        "dct:creator dc:creator pav:authoredBy foaf:maker "
        "schema:creator sdo:creator schema:author sdo:author"
    ),
    "homepage": terms("foaf:homepage dcat:landingPage schema:url sdo:url"),
    "doi": [
        b"<http://purl.org/ontology/bibo/doi>",
        *terms("dct:identifier dc:identifier schema:identifier sdo:identifier"),
    ],
}
_DESCRIPTIONS = terms(
    "dct:description dc:description dct:abstract schema:description sdo:description "
    "skos:definition rdfs:comment"
)
_AGENTS = ("creators", "publisher")
_MARKUP = terms("rdf:XMLLiteral rdf:HTML")
_MAX_CANDIDATES, _MAX_CHANGED, _MAX_CACHED = 200, 2000, 20_000  # keys

_Said = dict[bytes, dict[bytes, list[bytes]]]
"""The objects, by subject and predicate."""


class Header:
    """The header at one time. It is read once, and only when something is needed from it."""

    def __init__(self, history: History, time: datetime = times.END) -> None:
        self._history, self._time = history, time

    @cached_property
    def _said(self) -> _Said:
        return _said(self._history.states(_candidates(self._history, self._time), self._time))

    @cached_property
    def _own(self) -> dict[bytes, list[bytes]]:
        return self._said[header] if (header := _header(self._said)) else {}

    def described(self) -> Metadata:
        """What the owner has stated, and for the rest what the header says."""
        stated = metadata.stated(self._history.connection, self._history.repo.id)
        return stated if all(vars(stated).values()) else stated.before(self.derived())

    def derived(self) -> Metadata:
        """Only what the header says. A value that an owner could not state is left out."""
        found = Metadata()
        for name, predicates in _PROPERTIES.items():
            stated = filter(None, map(self._own.get, predicates))
            choices = [
                [*_texts(self._history, self._time, self._said, name, one)] for one in stated
            ]
            if name in _AGENTS:  # a name says more than an IRI
                choices.sort(key=lambda texts: any("://" in one for one in texts))
            for texts in choices:
                with suppress(Invalid):
                    if texts and not getattr(found, name):
                        found = found.changed({name: texts if name == "creators" else texts[0]})
        return found

    def description(self) -> str | None:
        """What it says that the dataset is."""
        stated = (sorted(self._own.get(one, ()), key=_language_rank) for one in _DESCRIPTIONS)
        texts = [nquads.literal_of(one) for own in stated for one in own if one.startswith(b'"')]
        if not texts:
            return None
        text, _, datatype = min(texts, key=lambda one: one[2] in _MARKUP)
        if datatype in _MARKUP:
            text = html.unescape(re.sub(r"<[^<>]*>", " ", text))
        return " ".join(text.split())


def describe(history: History, time: datetime = times.END) -> Metadata:
    return Header(history, time).described()


def _candidates(history: History, time: datetime) -> list[str]:
    """The keys that have a header. After a first scan, only the keys that changed are read."""
    cache = history.caches.named("dataset headers", _MAX_CACHED, lambda kept: len(kept[1]) + 1)
    totals, mark = log_and_stats.totals(history, time), change_log.mark(history)
    if mark is None or totals.statements > MAX_STATEMENTS:
        return []
    among = None
    if (kept := cache.get((history.repo.id, time))) and change_log.has_write(history, kept[0]):
        changed = change_log.keys_since(history, kept[0], _MAX_CHANGED)
        among = None if changed is None else sorted({*kept[1], *changed})
    states = scan_at_time.descriptions(history, time, among)
    found = [key for key, state in states if _IS_HEADER.search(state)]
    cache.put((history.repo.id, time), (mark, found))
    return found if len(found) <= _MAX_CANDIDATES else []


def _said(states: Iterable[bytes | None]) -> _Said:
    said: _Said = defaultdict(lambda: defaultdict(list))
    for state in states:
        for subject, predicate, value, _ in map(nquads.terms, nquads.lines(state or b"")):
            if value not in (objects := said[subject][predicate])[-1:]:
                objects.append(value)
    return said


def _header(said: _Said) -> bytes | None:
    imported = {one for own in said.values() for one in own.get(_IMPORTS, ())}
    for classes in _RANKS:
        found = [
            subject
            for subject, own in said.items()
            if subject not in imported
            and not set(classes).isdisjoint(own.get(_TYPE, ()))
            and any(own.get(one) for predicates in _PROPERTIES.values() for one in predicates)
        ]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def _texts(
    history: History, time: datetime, said: _Said, name: str, objects: list[bytes]
) -> Iterator[str]:
    """The values as text, those in English or no language first. An agent gives its name."""
    is_agent = name in _AGENTS
    ranked = sorted(objects, key=_language_rank)
    for one in ranked[: metadata.MAX_CREATORS]:
        text = None
        if one.startswith(b'"'):
            is_translation = name == "creators" and _language_rank(one) > 1 >= _language_rank(
                ranked[0]
            )
            text = None if is_translation else nquads.literal_of(one)[0]
        elif is_agent and (names := [n for p in labels.LABELS for n in said[one].get(p, ())]):
            best = min(names, key=_language_rank)
            text = nquads.literal_of(best)[0] if best.startswith(b'"') else None
        elif nquads.is_iri(one):
            text = nquads.iri_of(one)
            if is_agent and keys.is_valid(text):
                state = history.state(history.key_for(text, time), time)
                text = labels.label_of(text, state or b"") or text
        if text and (name != "doi" or metadata.doi_in(text)):
            yield " ".join(text.split())


def _language_rank(value: bytes) -> int:
    language = nquads.literal_of(value)[1] if value.startswith(b'"') else ""
    return {"en": 0, "": 1}.get(language.lower().partition("-")[0], 2)
