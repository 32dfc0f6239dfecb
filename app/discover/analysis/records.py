"""An entity's search record, and how it is built from the accepted sources. No I/O."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple, Self
from urllib.parse import unquote

from app import times
from app.discover.analysis.reasoning import Reasoner, is_worth_showing
from app.discover.index import deflate
from app.discover.index.extraction import DESCRIPTIONS, SAME_AS, TYPE, Quad
from app.notes import vocabulary
from app.notes.descriptions import deprecates, may_deprecate, replacement
from app.rdf import nquads
from app.rdf.labels import LABELS
from app.rdf.prefixes import term

SELF, _OTHER = b"<urn:everwas:self>", b"<urn:everwas:other>"
MAX_TRIPLES, MAX_LISTED = 5000, 50
_MAX_TEXT, _MAX_DESCRIPTION, _MAX_LABEL, _MAX_FORMER = 20_000, 1000, 300, 20
_SYNONYMS = [term("skos:altLabel"), term("oboInOwl:hasExactSynonym")]


class Status(StrEnum):
    CURRENT = "current"
    DEPRECATED = "deprecated"
    DELETED = "deleted"


_DISCOUNTS = {Status.CURRENT: 1.0, Status.DEPRECATED: 0.15, Status.DELETED: 0.02}


class Past(NamedTuple):
    """Where a former label, or a deleted entity, last appeared."""

    until: str
    repo_id: int
    key: str
    last: str
    """The time of the last memento that has it."""

    @property
    def end(self) -> datetime:
        return times.parse_time(self.until)


class Record(NamedTuple):
    uri: str
    labels: list[str]
    description: str | None
    text: str
    """All searchable text other than the labels and the description."""
    types: list[str]
    weight: float
    repos: list[int]
    uses: list[int]
    """The repositories that have contributed in any way."""
    members: Sequence[str] = ()
    """The entity's other IRIs."""
    linked: Sequence[str] = ()
    """The IRIs that it has a one-way owl:sameAs link to."""
    former: Sequence[tuple[str, Past]] = ()
    status: Status = Status.CURRENT
    replacements: Sequence[str] = ()
    deletion: Past | None = None

    def as_json(self) -> bytes:
        """The fields as a JSON list. Trailing fields that have their default are left out."""
        values, usual = list(self), list(self._field_defaults.values())
        while usual and (values[-1] or None) == (usual.pop() or None):
            values.pop()
        return _ENCODE(values).encode(errors="surrogatepass")

    def packed(self) -> bytes:
        return deflate.pack(self.as_json())

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        found = cls(*_DECODE(text.decode(errors="surrogatepass"))[0])
        if not (found.former or found.deletion):
            return found
        former = [(label, Past(*past)) for label, past in found.former]
        return found._replace(former=former, deletion=found.deletion and Past(*found.deletion))

    @classmethod
    def unpacked(cls, data: bytes) -> Self:
        return cls.from_json(deflate.unpack(data))


_ENCODE = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
_DECODE = json.JSONDecoder().raw_decode


@dataclass
class Draft:
    """Everything that has been collected about an entity, from which its record is built."""

    members: list[str] = field(default_factory=list)
    """The IRIs of its sameAs class, the canonical one first. Empty if it is in no class."""
    linked: list[str] = field(default_factory=list)
    descriptions: list[list[Quad]] = field(default_factory=list)
    """The statements of each accepted source, in the order of `Claim.precedence`."""
    ranks: dict[int, float] = field(default_factory=dict)
    inlinks: int = 0
    inward: set[bytes] = field(default_factory=set)
    concluded: list[bytes] = field(default_factory=list)
    """The types that follow from the T-Box alone."""
    authority: float = 0
    former: list[tuple[list[Quad], Past]] = field(default_factory=list)
    """Former labels and last states, the latest first."""
    deletion: Past | None = None
    repos: set[int] = field(default_factory=set)
    uses: set[int] = field(default_factory=set)


_Texts = dict[bytes, list[tuple[int, bool, str]]]


def record_of(draft: Draft, reasoner: Reasoner) -> Record:
    uri = draft.members[0] if draft.members else nquads.iri_of(draft.descriptions[0][0][0])
    texts: _Texts = defaultdict(list)
    triples = [
        (position, predicate, SELF if value == subject else value)
        for position, quads in enumerate(draft.descriptions)
        for subject, predicate, value, _ in quads
    ][:MAX_TRIPLES]
    for position, predicate, value in triples:
        if value[0] == 34:  # a literal
            _add_text(texts, position, predicate, value)
    asserted = {
        value for _, predicate, value in triples if predicate == TYPE and nquads.is_iri(value)
    }
    asserted.update(filter(nquads.is_iri, draft.concluded))
    inferred = _inferred(draft, triples, texts, reasoner) if reasoner.predicates else set()
    labels = [one[:_MAX_LABEL] for one in [*_best(texts, LABELS), *_best(texts, _SYNONYMS)]]
    labels = [*dict.fromkeys(labels)][:MAX_LISTED] or [unquote(local_name(uri))[:_MAX_LABEL] or uri]
    description, *others = _best(texts, DESCRIPTIONS) or [""]
    rest = [description[_MAX_DESCRIPTION:], *others, *_best(texts, list(texts))]
    status = Status.CURRENT
    if draft.deletion:
        status = Status.DELETED
    elif any(may_deprecate(p) and deprecates(p, value) for _, p, value in triples):
        status = Status.DEPRECATED
    return Record(
        uri,
        labels,
        description[:_MAX_DESCRIPTION] or None,
        " ".join(filter(None, rest))[:_MAX_TEXT],
        list(map(nquads.iri_of, [*sorted(asserted), *sorted(inferred - asserted)])),
        _weight(draft, sum(predicate != SAME_AS for _, predicate, _ in triples), status),
        sorted(draft.repos),
        sorted(draft.uses),
        draft.members[1 : MAX_LISTED + 1],
        draft.linked[:MAX_LISTED],
        _former(draft, labels) if draft.former else [],
        status,
        _replacements(triples) if status is Status.DEPRECATED else [],
        draft.deletion,
    )


def local_name(iri: str) -> str:
    trimmed = iri.rstrip("/#")
    return trimmed[max(map(trimmed.rfind, "/#:")) + 1 :]


def _add_text(texts: _Texts, position: int, predicate: bytes, value: bytes) -> None:
    if b"\\" in value:
        text, language, _ = nquads.literal_of(value)
    else:
        end = value.rindex(b'"')
        text, suffix = value[1:end].decode(), value[end + 1 :]
        language = suffix[1:].decode() if suffix.startswith(b"@") else ""
    texts[predicate].append((position, language[:2] not in ("en", ""), text))


def _best(texts: _Texts, predicates: Iterable[bytes]) -> list[str]:
    """Remove the texts of these predicates from `texts`, and return them best first.

    They are ordered by source, then English first, then in the order of `predicates`.
    """
    found = [
        (a, b, n, text)
        for n, p in enumerate(predicates)
        if p in texts
        for a, b, text in texts.pop(p)
    ]
    if len(found) > 1:
        found.sort(key=lambda one: one[:3])
    return [*dict.fromkeys(one[3] for one in found if one[3].strip())]


def _inferred(
    draft: Draft, triples: list[tuple[int, bytes, bytes]], texts: _Texts, reasoner: Reasoner
) -> set[bytes]:
    """The inferred types. Inferred labels and descriptions are appended to `texts`."""
    inward = [
        (_OTHER, reasoner.predicates[tag], SELF)
        for tag in sorted(draft.inward & reasoner.predicates.keys())
    ]
    own = [(SELF, p, value) for _, p, value in triples] + [
        (SELF, TYPE, one) for one in draft.concluded
    ]
    types = set()
    for triple in (*own, *inward):
        for (subject, predicate, value), template in reasoner.consequences(triple).items():
            draft.uses.add(template.repo_id)
            if subject != SELF or not is_worth_showing(subject, predicate, value):
                continue
            if predicate == TYPE:
                types.add(value)
            elif value[0] == 34 and (predicate in LABELS or predicate in DESCRIPTIONS):
                _add_text(texts, len(draft.descriptions), predicate, value)
    return types


def _weight(draft: Draft, statements: int, status: Status) -> float:
    """The entity's weight in search.

    The part that users can raise by themselves is capped, and is worth less than being trusted.
    """
    rank = math.log1p(sum(sorted(draft.ranks.values()))) / 4
    substance = 0.06 * (math.log1p(min(statements, 100)) + math.log1p(min(draft.inlinks, 100)))
    # Rounded, so that a refresh rewrites only the entities whose rank has really moved.
    return round(round(1 + rank + substance + draft.authority, 2) * _DISCOUNTS[status], 4)


def _former(draft: Draft, labels: list[str]) -> list[tuple[str, Past]]:
    found: dict[str, Past] = {}
    for quads, past in draft.former:
        for _, predicate, value, _ in quads:
            if predicate in LABELS and value.startswith(b'"'):
                found.setdefault(nquads.literal_of(value)[0][:_MAX_LABEL], past)
    return [one for one in found.items() if one[0].strip() and one[0] not in labels][:_MAX_FORMER]


def _replacements(triples: list[tuple[int, bytes, bytes]]) -> list[str]:
    named = {replacement(value) for _, p, value in triples if p in vocabulary.REPLACEMENTS}
    return sorted(map(nquads.iri_of, filter(nquads.is_iri, named)))[:MAX_LISTED]
