"""Showing values as plain text, with labels in place of IRIs."""

from collections import Counter
from collections.abc import Iterable, Iterator

from app.notes.changes import Change
from app.notes.notes import Notes
from app.rdf import nquads, prefixes
from app.rdf.display import manchester
from app.rdf.display.assertions import Assertion, Value, heading
from app.rdf.display.manchester import WORDS, Phrase


def terms_in(changes: Iterable[Change], max_edits: int) -> Iterator[bytes]:
    """All the terms whose names are needed to show the changes."""
    for change in changes:
        yield from (
            change.term,
            change.predicate,
            change.instance_of or b"",
            *change.lost[:max_edits],
            *change.reason_terms,
        )
        for value in (*change.old[:max_edits], *change.new[:max_edits]):
            yield from _terms(manchester.phrase(value))
        for edit in change.edits[:max_edits]:
            for one in edit:
                while one:
                    yield from (heading(one), *_terms(manchester.sentence(one)))
                    one = one.on


def _terms(phrase: Phrase) -> Iterator[bytes]:
    for token in phrase:
        if isinstance(token, bytes):
            yield from nquads.term_tokens(token) if nquads.is_triple(token) else (token,)


def identifier(term: bytes) -> str:
    iri = nquads.iri_of(term)
    return prefixes.abbreviate(iri) or iri


def label(notes: Notes, term: bytes) -> str | None:
    """A term's label. For an OWL predicate, it is the wording from `manchester`."""
    if term in WORDS or not nquads.is_iri(term):
        return WORDS.get(term)
    return notes.names([term])[term].label or manchester.CUSTOMARY.get(term)


def plain(notes: Notes, value: Value, predicate: bytes = b"") -> str:
    """An IRI in full, a literal's text, or a structure in words."""
    if not isinstance(value, bytes):
        return _words(notes, manchester.phrase(value, predicate))
    if value.startswith(b'"'):
        return nquads.literal_of(value)[0]
    return nquads.iri_of(value) if nquads.is_iri(value) else value.decode()


def sentence(notes: Notes, assertion: Assertion, own: bytes) -> str:
    return _words(notes, manchester.sentence(assertion, own))


def reason(notes: Notes, change: Change) -> str:
    return _words(notes, change.explanation)


def _words(notes: Notes, phrase: Phrase) -> str:
    def word(token: str | bytes) -> str:
        if isinstance(token, str):
            return token
        if not nquads.is_iri(token):
            return f'"{plain(notes, token)}"' if token.startswith(b'"') else token.decode()
        name = label(notes, token) or identifier(token)
        return f"'{name}'" if " " in name else name

    notes.names(_terms(phrase))
    return "".join(map(word, phrase))


def namesakes(notes: Notes, change: Change, max_edits: int) -> set[bytes]:
    """The terms in a change that share a label, so that only their identifiers tell them apart."""
    names = notes.names(terms_in([change], max_edits))
    counts = Counter(one.label for one in names.values())
    return {term for term, name in names.items() if name.label and counts[name.label] > 1}
