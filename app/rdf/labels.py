"""Finding a name for a resource in its description."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from app.rdf import nquads
from app.rdf.prefixes import term, terms

_NAMES = "skos:prefLabel rdfs:label schema:name sdo:name foaf:name dct:title dc:title"
LABELS = [term(name) for name in _NAMES.split()]
_RULE = re.compile(rb"^(_:\S+) %s %s" % (term("rdf:type"), term("swrl:Imp")), re.MULTILINE)
_IS_A_VARIABLE = b" %s %s" % (term("rdf:type"), term("swrl:Variable"))
_MAX_CANDIDATES = 500
_TOPICS = terms("foaf:primaryTopic schema:mainEntity sdo:mainEntity")
USUAL_FRAGMENTS = (b"this", b"it", b"me", b"id")
_TYPE = term("rdf:type")
HEADERS = frozenset(terms("owl:Ontology skos:ConceptScheme"))
"""The classes of a document that is a vocabulary."""


def label_of(iri: str, state: bytes, languages: Sequence[str] = ()) -> str | None:
    """Find a resource's label, preferring `languages`, then English, then no language, then any."""
    wanted = [*(language.lower().partition("-")[0] for language in languages), "en", ""]
    subject = nquads.iri_term(iri)
    if iri.startswith("urn:everwas:blank:") and (rule := _RULE.search(state)):
        return _label(rule[1], state, wanted) or "a rule"
    if (found := _label(subject, state, wanted)) is None and subject + _IS_A_VARIABLE in state:
        return "?" + re.split("[#/:]", iri)[-1]
    return found


def title_of(key: str, state: bytes, languages: Sequence[str] = ()) -> str | None:
    """A record's own label, or else that of its main thing."""
    return label_of(key, state, languages) or label_of(
        nquads.iri_of(main_thing(nquads.iri_term(key), nquads.lines(state))), state, languages
    )


def main_thing(record: bytes, statements: Iterable[bytes]) -> bytes:
    """What a record is about. That is the record itself, unless the statements show otherwise."""
    said: dict[bytes, list[tuple[bytes, bytes]]] = defaultdict(list)
    for subject, predicate, value, _ in map(nquads.terms, statements):
        if nquads.is_iri(subject):
            said[subject].append((predicate, value))
    own, start = said.pop(record, []), record[:-1] + b"#"
    if any(predicate == _TYPE and value in HEADERS for predicate, value in own):
        return record
    topics = {value for predicate, value in own if predicate in _TOPICS} & said.keys()
    usual = {b"%s%s>" % (start, name) for name in USUAL_FRAGMENTS} & said.keys()
    for found in (topics, usual):
        if len(found) == 1:
            return found.pop()
    parts = {one for one in said if one.startswith(start)} or set(() if own else said)
    roots = parts - {value for one in parts for _, value in said[one] if value != one}
    if len(roots) != 1:
        return record
    (root,) = roots
    is_named, is_root_named = (any(p in LABELS for p, _ in one) for one in (own, said[root]))
    return root if not own or (is_root_named and not is_named) else record


def _label(subject: bytes, state: bytes, wanted: list[str]) -> str | None:
    found: list[tuple[int, int, str]] = []
    for rank, predicate in enumerate(LABELS):
        prefix = b'%s %s "' % (subject, predicate)
        start = state.find(prefix)
        while start >= 0 and state.startswith(prefix, start) and len(found) < _MAX_CANDIDATES:
            end = state.index(b"\n", start)
            text, language, _ = nquads.literal_of(nquads.terms(state[start:end])[2])
            language = language.partition("-")[0]
            if text.strip():
                preference = wanted.index(language) if language in wanted else len(wanted)
                found.append((preference, rank, text))
            start = end + 1
    return min(found)[2] if found else None
