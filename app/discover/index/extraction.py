"""Extracting mentions, facts and owl:sameAs links from one description. No I/O."""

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

# The roles of a mentioned IRI, as bit flags.
SUBJECT, RANKED = 1, 2
SAME = 4
"""The IRI is the object of an owl:sameAs."""
NAMED = 8
"""The IRI is given a label or a type."""
OWN = 16
"""The IRI lies in or below the folder of the source's key."""

_NAMING = {TYPE, *LABELS}
_FIRST = {*_NAMING, *DESCRIPTIONS}
_MAX_FACTS = 64 << 10
_MAX_VIA = 100 * ids.TAG_SIZE

Quad = tuple[bytes, bytes, bytes, bytes]


class Mention(NamedTuple):
    times: int
    roles: int
    via: bytes
    """The tags (see `ids.tag`) of the predicates that point to the IRI."""


@dataclass(slots=True)
class _MentionCounter:
    times: int = 0
    roles: int = 0
    via: set[bytes] = field(default_factory=set)


def quads_of(state: bytes | None) -> list[Quad]:
    return list(map(nquads.terms, nquads.lines(state or b"")))


def is_named(value: bytes) -> bool:
    return value[:1] == b"<" and value[1:2] != b"<" and len(value) <= MAX_IRI + 2


def mentions(key: str, quads: list[Quad]) -> dict[bytes, Mention]:
    """Each IRI that is a subject or object, also in a triple term, with its count and roles."""
    found: dict[bytes, _MentionCounter] = defaultdict(_MentionCounter)
    last, counter = b"", None
    for subject, predicate, value, graph in quads:
        ranked = RANKED
        # A monitored resource holds documents of other domains, whose links must not count as links
        # from the key's domain.
        if graph[:1] == b"<" and ids.site(nquads.iri_of(graph)).domain != ids.site(key).domain:
            ranked = 0
        if subject != last:
            last, counter = subject, found[subject] if is_named(subject) else None
        if counter:
            counter.times += 1
            counter.roles |= SUBJECT | ranked | NAMED * (predicate in _NAMING)
        if value[0] == 34:  # a literal
            continue
        if is_named(value):
            other = found[value]
            other.times += value != subject
            # A class gets no rank from rdf:type, or vocabularies would outrank everything else.
            other.roles |= 0 if predicate == TYPE else ranked
            other.roles |= SAME * (predicate == SAME_AS and counter is not None)
            other.via.add(ids.tag(predicate))
        elif nquads.is_triple(value):
            # A triple term is not asserted. Its IRIs can be looked up, but get no rank and no
            # inferences from it.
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
    """The start of all IRIs in the key's folder. A host is too wide, since users may share one."""
    path = key.partition("#")[0].partition("?")[0]
    return nquads.iri_term(path[: path.rfind("/") + 1] if path.count("/") > 2 else f"{path}/")[:-1]


def facts(quads: Iterable[Quad]) -> dict[bytes, bytes]:
    """For each named subject, as many of its triples as search needs, labels and types first."""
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
    """What each subject lost between two revisions, as (whether it is gone, triples).

    For a subject that is gone, the triples are its labels, types and descriptions. For any other,
    they are the labels that were removed.
    """
    subjects = {quad[0] for quad in after}
    labels = {quad[:3] for quad in after if quad[1] in _NAMING}
    gone = {quad[0] for quad in before if quad[0] not in subjects and is_named(quad[0])}
    lost = facts(
        quad
        for quad in before
        if (quad[1] in _FIRST if quad[0] in gone else quad[1] in LABELS and quad[:3] not in labels)
    )
    # A subject without any such triple gets a dummy one, so that its IRI is still stored.
    nameless = {one: b"%s %s %s .\n" % (one, SAME_AS, one) for one in gone}
    return {subject: (subject in gone, text) for subject, text in (nameless | lost).items()}


def same_links(quads: list[Quad]) -> set[tuple[str, str]]:
    """The pairs of IRIs that owl:sameAs links, in both directions."""
    pairs = [
        (s, o) for s, p, o, _ in quads if p == SAME_AS and s != o and is_named(s) and is_named(o)
    ]
    return {(nquads.iri_of(a), nquads.iri_of(b)) for s, o in pairs for a, b in ((s, o), (o, s))}
