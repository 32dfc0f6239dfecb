"""What the index takes from one description. No I/O."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from app.discover import ids
from app.rdf import nquads
from app.rdf.labels import LABELS
from app.rdf.prefixes import term

TYPE, SAME_AS = term("rdf:type"), term("owl:sameAs")
DESCRIPTIONS = [
    term(name)
    for name in (
        "rdfs:comment",
        "skos:definition",
        "dct:description",
        "dc:description",
        "schema:description",
        "sdo:description",
        "dbo:abstract",
    )
]
SUBJECT, RANKED = 1, 2  # a mention's roles
MAX_IRI = 2048

_FIRST = {TYPE, *LABELS, *DESCRIPTIONS}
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
    return nquads.is_iri(value) and len(value) <= MAX_IRI + 2


def mentions(key: str, quads: list[Quad]) -> dict[bytes, Mention]:
    """Each IRI that is a subject or object, also of a triple term, and in how many statements."""
    found: dict[bytes, _Tally] = defaultdict(_Tally)
    own_domain = ids.place(key).domain
    for subject, predicate, value, graph in quads:
        # A monitored resource holds other domains' documents, which must not speak for its own.
        is_foreign = graph.startswith(b"<") and ids.place(nquads.iri_of(graph)).domain != own_domain
        ranked = 0 if is_foreign else RANKED
        if is_named(subject):
            tally = found[subject]
            tally.times += 1
            tally.roles |= SUBJECT | ranked
        if is_named(value):
            tally = found[value]
            tally.times += value != subject
            tally.roles |= 0 if predicate == TYPE else ranked  # or vocabularies would outrank all
            tally.via.add(ids.tag(predicate))
        elif nquads.is_triple(value):
            # It is not asserted, so it can be looked up, but gives no rank and implies nothing.
            tokens = nquads.term_tokens(value)
            for inner in {*tokens[1::3], tokens[3 * tokens.count(nquads.OPEN)]} - {subject}:
                if is_named(inner):
                    found[inner].times += 1
    return {
        iri: Mention(t.times, t.roles, b"".join(sorted(t.via))[:_MAX_VIA])
        for iri, t in found.items()
    }


def facts(quads: list[Quad]) -> dict[bytes, bytes]:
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


def same_links(quads: list[Quad]) -> set[tuple[str, str]]:
    """In both directions."""
    pairs = [
        (s, o) for s, p, o, _ in quads if p == SAME_AS and s != o and is_named(s) and is_named(o)
    ]
    return {(nquads.iri_of(a), nquads.iri_of(b)) for s, o in pairs for a, b in ((s, o), (o, s))}
