"""The data types of release notes: changes, their kinds and severities, and summaries."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from typing import Any, NamedTuple, Self

from app.notes.descriptions import deprecates
from app.notes.vocabulary import REPLACEMENTS
from app.rdf import nquads
from app.rdf.display.assertions import Assertion, Value


class Severity(IntEnum):
    NONE = 0
    EDITORIAL = 1
    ADDITIVE = 2
    NOTABLE = 3
    BREAKING = 4

    def __str__(self) -> str:
        return self.name.lower()


class Kind(StrEnum):
    DELETED = "deleted"
    RELOCATED = "relocated"
    DEPRECATED = "deprecated"
    RESTORED = "restored"
    ADDED = "added"
    MOVED = "moved"
    CONSTRAINED = "constrained"
    RELABELLED = "relabelled"
    REDEFINED = "redefined"
    SYNONYMS = "synonyms"
    OTHER = "other"
    # These two are not reported as changes, and have no severity.
    STAMP = "stamp"
    RESTATED = "restated"


NEWS = tuple(kind for kind in Kind if kind not in (Kind.STAMP, Kind.RESTATED))

_VERDICTS = {
    Severity.BREAKING: "Data or queries that rely on the earlier state may stop working.",
    Severity.NOTABLE: "No term was taken away, but there are changes to check your data against.",
    Severity.ADDITIVE: "What worked before should go on working.",
    Severity.EDITORIAL: "No term came, went or moved, and no constraint changed.",
    Severity.NONE: "Nothing that is said about any term has changed.",
}
_TITLES = {
    (Kind.MOVED, Severity.BREAKING): "Moved, losing an ancestor",
    (Kind.MOVED, Severity.ADDITIVE): "Moved, keeping all ancestors",
    (Kind.CONSTRAINED, Severity.BREAKING): "Constraints removed or replaced",
    (Kind.CONSTRAINED, Severity.NOTABLE): "Constraints added",
    (Kind.CONSTRAINED, Severity.ADDITIVE): "Rules and axioms",
    (Kind.RELOCATED, Severity.BREAKING): "Relocated to a new IRI",
    (Kind.RESTORED, Severity.NOTABLE): "No longer deprecated",
    (Kind.SYNONYMS, Severity.EDITORIAL): "Synonyms changed",
    (Kind.OTHER, Severity.NOTABLE): "Changes to instance data",
    (Kind.OTHER, Severity.EDITORIAL): "Other changes",
    (Kind.STAMP, Severity.NONE): "Version stamps",
}
_END_OF_SENTENCE = re.compile(r"(?<=[a-z)]{2}\.)\s+(?=[A-Z])|\n\s*\n|\\n|<br")
_COUNTED = {Kind.SYNONYMS: "with changed synonyms"}


class Edit(NamedTuple):
    """An assertion that was removed or added, or an old one with its replacement."""

    old: Assertion | None
    new: Assertion | None

    @property
    def either(self) -> Assertion:
        found = self.new or self.old
        assert found is not None
        return found

    @property
    def is_carried(self) -> bool:
        """Whether this is an unchanged annotation of an assertion that was edited."""
        return bool(self.old and self.new and self.old.on and self.old[:3] == self.new[:3])


@dataclass(slots=True)
class Change:
    kind: Kind
    severity: Severity
    term: bytes
    old: list[Value] = field(default_factory=list)
    new: list[Value] = field(default_factory=list)
    edits: list[Edit] = field(default_factory=list)
    predicate: bytes = b""
    """Set only for the kinds `other` and `stamp`."""
    lost: list[bytes] = field(default_factory=list)
    """The ancestors that a moved term no longer has, the nearest first."""
    label: str | None = None
    instance_of: bytes | None = None
    """None for a term of a vocabulary, and empty for an instance that has no class."""
    is_deprecated: bool = False
    structure: str | None = None
    """For a structure that is attached to no term, what it is, such as "a rule"."""
    parts: tuple[bytes, ...] = ()
    """For a record, its key and the terms in it that changed."""
    removed: list[bytes] = field(default_factory=list)
    added: list[bytes] = field(default_factory=list)
    """`removed` and `added` are this change's part of the diff. No other change has them."""

    @property
    def introduction(self) -> tuple[list[bytes], str]:
        """The parents of an added or deleted term, and the first sentence of its definition."""
        values = [one for edit in self.edits if isinstance(one := edit.either.value, bytes)]
        texts = [nquads.literal_of(one) for one in values if one.startswith(b'"')]
        best = min(texts, key=lambda one: one[1] not in ("en", ""))[0] if texts else ""
        return [*filter(nquads.is_iri, values)], _END_OF_SENTENCE.split(best.strip(), 1)[0]

    @property
    def details(self) -> list[Edit]:
        """The edits that the change's kind and values do not already imply."""
        if self.kind not in (Kind.DEPRECATED, Kind.RESTORED):
            return [edit for edit in self.edits if not edit.is_carried]
        implied = (
            deprecates(*one.either[1:3]) or one.either.predicate in REPLACEMENTS
            for one in self.edits
        )
        return [
            edit for edit, is_implied in zip(self.edits, implied, strict=True) if not is_implied
        ]


class Section(NamedTuple):
    severity: Severity
    kind: Kind
    size: int

    @property
    def title(self) -> str:
        return _TITLES.get((self.kind, self.severity), self.kind.capitalize())


@dataclass(frozen=True)
class Summary:
    severity: Severity
    counts: dict[Kind, int]
    """The number of changes of each kind, the most severe kind first."""
    breaking: dict[Kind, int] = field(default_factory=dict)
    """The number of breaking changes, for each kind in which only some are breaking."""
    is_first: bool = field(default=False, compare=False)
    """Whether there was no earlier state."""

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        counts, breaking = (
            {Kind(kind): count for kind, count in data.get(name, {}).items()}
            for name in ("counts", "breaking")
        )
        return cls(Severity[data["severity"].upper()], counts, breaking)

    def as_json(self) -> dict[str, Any]:
        data = {"severity": str(self.severity), "counts": self.counts}
        return data | ({"breaking": self.breaking} if self.breaking else {})

    @property
    def verdict(self) -> str:
        if self.is_first and self.counts:
            return "This is the first state, so all of it is new."
        return _VERDICTS[self.severity]

    @property
    def count_texts(self) -> dict[Kind, str]:
        some = {kind: f" ({n:,} breaking)" for kind, n in self.breaking.items()}
        # "Other" makes no sense as the first item of the list.
        words = _COUNTED | ({Kind.OTHER: "changed"} if [*self.counts][:1] == [Kind.OTHER] else {})
        return {
            kind: f"{n:,} {words.get(kind, kind)}{some.get(kind, '')}"
            for kind, n in self.counts.items()
        }

    def __str__(self) -> str:
        if not self.counts:
            return "no news"
        return f"{self.severity}: {', '.join(self.count_texts.values())}"
