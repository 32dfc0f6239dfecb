"""What the index takes from one description. No I/O."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from app.discover.index import ids
from app.rdf import nquads
from app.rdf.labels import LABELS
from app.rdf.prefixes import term, terms

TYPE, SAME_AS = term("rdf:type"), term("owl:sameAs")
DESCRIPTIONS = terms(
    "obo:IAO_0000115 rdfs:comment skos:definition dct:description dc:description "
    "schema:description sdo:description dbo:abstract"
)
MAX_IRI = 2048

# A mention's roles.
SUBJECT, RANKED = 1, 2
SAME = 4
"""It is the object of an owl:sameAs."""
NAMED = 8
"""It is given a label or a type."""
OWN = 16
"""The key is its document, or lies in a folder that it is under."""

_NAMING = {TYPE, *LABELS}
_FIRST = {*_NAMING, *DESCRIPTIONS}
_MAX_FACTS = 64 << 10
_MAX_VIA = 100 * ids.TAG_SIZE

Quad = tuple[bytes, bytes, bytes, bytes]


class Mention(NamedTuple):
    times: int
    roles: int
    via: bytes
    """The tags of the predicates that point to it."""


@dataclass(slots=True)
class _Tally:
    times: int = 0
    roles: int = 0
    via: set[bytes] = field(default_factory=set)


def quads_of(state: bytes | None) -> list[Quad]:
    return list(map(nquads.terms, nquads.lines(state or b"")))


def is_named(value: bytes) -> bool:
    return value[:1] == b"<" and value[1:2] != b"<" and len(value) <= MAX_IRI + 2


def mentions(key: str, quads: list[Quad]) -> dict[bytes, Mention]:
    """Each IRI that is a subject or object, also of a triple term, and in how many statements."""
    found: dict[bytes, _Tally] = defaultdict(_Tally)
    last, tally = b"", None
    for subject, predicate, value, graph in quads:
        ranked = RANKED
        # A monitored resource holds other domains' documents, which must not speak for its own.
        if graph[:1] == b"<" and ids.site(nquads.iri_of(graph)).domain != ids.site(key).domain:
            ranked = 0
        if subject != last:
            last, tally = subject, found[subject] if is_named(subject) else None
        if tally:
            tally.times += 1
            tally.roles |= SUBJECT | ranked | NAMED * (predicate in _NAMING)
        if value[0] == 34:  # a literal
            continue
        if is_named(value):
            other = found[value]
            other.times += value != subject
            other.roles |= 0 if predicate == TYPE else ranked  # or vocabularies would outrank all
            other.roles |= SAME * (predicate == SAME_AS and tally is not None)
            other.via.add(ids.tag(predicate))
        elif nquads.is_triple(value):
            # It is not asserted, so it can be looked up, but gives no rank and implies nothing.
            tokens = nquads.term_tokens(value)
            for inner in {*tokens[1::3], tokens[3 * tokens.count(nquads.OPEN)]} - {subject}:
                if is_named(inner):
                    found[inner].times += 1
    folder = _folder(key)
    return {
        iri: Mention(
            one.times,
            one.roles | OWN * bool(one.roles & (SUBJECT | SAME) and iri.startswith(folder)),
            b"".join(sorted(one.via))[:_MAX_VIA],
        )
        for iri, one in found.items()
    }


def _folder(key: str) -> bytes:
    """Not the whole host, which many may share."""
    path = key.partition("#")[0].partition("?")[0]
    return nquads.iri_term(path[: path.rfind("/") + 1] if path.count("/") > 2 else f"{path}/")[:-1]


def facts(quads: Iterable[Quad]) -> dict[bytes, bytes]:
    """For each named subject, its triples, or as many as search needs, names and types first."""
    about: dict[bytes, list[bytes]] = defaultdict(list)
    for subject, predicate, value, _ in sorted(quads, key=lambda quad: quad[1] not in _FIRST):
        if is_named(subject):
            if len(value) > _MAX_FACTS // 4 and value.startswith(b'"'):
                text, language, _ = nquads.literal_of(value)
                value = nquads.literal_term(text[: _MAX_FACTS // 16], language.partition("--")[0])
            about[subject].append(b"%s %s %s .\n" % (subject, predicate, value))
    texts = {subject: b"".join(dict.fromkeys(lines)) for subject, lines in about.items()}
    return {
        subject: text[: text.rfind(b"\n", 0, _MAX_FACTS) + 1] for subject, text in texts.items()
    }


def losses(before: list[Quad], after: list[Quad]) -> dict[bytes, tuple[bool, bytes]]:
    """What named and described each subject that is gone, and the labels that others lost."""
    subjects = {quad[0] for quad in after}
    labels = {quad[:3] for quad in after if quad[1] in _NAMING}
    gone = {quad[0] for quad in before if quad[0] not in subjects and is_named(quad[0])}
    lost = facts(
        quad
        for quad in before
        if (quad[1] in _FIRST if quad[0] in gone else quad[1] in LABELS and quad[:3] not in labels)
    )
    # One that had no name must still say what it was called.
    nameless = {one: b"%s %s %s .\n" % (one, SAME_AS, one) for one in gone}
    return {subject: (subject in gone, text) for subject, text in (nameless | lost).items()}


def same_links(quads: list[Quad]) -> set[tuple[str, str]]:
    """In both directions."""
    pairs = [
        (s, o) for s, p, o, _ in quads if p == SAME_AS and s != o and is_named(s) and is_named(o)
    ]
    return {(nquads.iri_of(a), nquads.iri_of(b)) for s, o in pairs for a, b in ((s, o), (o, s))}
