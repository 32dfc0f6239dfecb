"""Finding a name for a resource in its description."""

import re
from collections.abc import Sequence

from app.rdf import nquads
from app.rdf.prefixes import term

_NAMES = "skos:prefLabel rdfs:label schema:name sdo:name foaf:name dct:title dc:title"
LABELS = [term(name) for name in _NAMES.split()]
_RULE = re.compile(rb"^(_:\S+) %s %s" % (term("rdf:type"), term("swrl:Imp")), re.MULTILINE)
_IS_A_VARIABLE = b" %s %s" % (term("rdf:type"), term("swrl:Variable"))
_MAX_CANDIDATES = 500


def label_of(iri: str, state: bytes, languages: Sequence[str] = ()) -> str | None:
    """Find a resource's label, preferring `languages`, then English, then no language, then any."""
    wanted = [*(language.lower().partition("-")[0] for language in languages), "en", ""]
    subject = nquads.iri_term(iri)
    if iri.startswith("urn:everwas:blank:") and (rule := _RULE.search(state)):
        return _label(rule[1], state, wanted) or "a rule"
    if (found := _label(subject, state, wanted)) is None and subject + _IS_A_VARIABLE in state:
        return "?" + re.split("[#/:]", iri)[-1]
    return found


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
