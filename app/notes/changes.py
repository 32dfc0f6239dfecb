"""The data types of release notes: changes, their kinds and severities, and summaries."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum
from itertools import zip_longest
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


class Effect(StrEnum):
    """What a change does to someone who uses the old version."""

    REMOVED = "removed"
    TIGHTENED = "tightened"
    NARROWED = "narrowed"
    ANNOUNCED = "announced"
    LOOSENED = "loosened"
    DOUBTFUL = "doubtful"
    EXTENDED = "extended"
    WORDED = "worded"


SEVERITIES = {
    **dict.fromkeys((Effect.REMOVED, Effect.TIGHTENED, Effect.NARROWED), Severity.BREAKING),
    **dict.fromkeys((Effect.ANNOUNCED, Effect.LOOSENED, Effect.DOUBTFUL), Severity.NOTABLE),
    Effect.EXTENDED: Severity.ADDITIVE,
    Effect.WORDED: Severity.EDITORIAL,
}


class Evidence(StrEnum):
    """Why one term is taken to stand for another, from the surest to the least sure."""

    STATED = "stated"
    MERGED = "merged"
    NAMESPACE = "namespace"
    CONTENT = "content"
    DEFINITION = "definition"
    PARENTS = "label-and-parents"
    CHILDREN = "children"
    SYNONYM = "synonym"
    LABEL = "label"

    @property
    def words(self) -> str:
        return _EVIDENCE[self]


_EVIDENCE = {
    Evidence.STATED: "the old term names it as its replacement",
    Evidence.MERGED: "it names the old term as merged into it",
    Evidence.NAMESPACE: "it has the same name in another namespace",
    Evidence.CONTENT: "it has the same label and description",
    Evidence.DEFINITION: "only it has the same definition",
    Evidence.PARENTS: "only it has the same label and parents",
    Evidence.CHILDREN: "only it has the same children, and the same parents",
    Evidence.SYNONYM: "only it has gained the old label as a synonym",
    Evidence.LABEL: "only it has the same label, and most IRIs changed",
}

NEWS = tuple(kind for kind in Kind if kind not in (Kind.STAMP, Kind.RESTATED))

_VERDICTS = {
    Severity.BREAKING: "Data or queries that rely on the earlier state may stop working.",
    Severity.NOTABLE: "What worked should go on working, but there are changes to look at.",
    Severity.ADDITIVE: "What worked before should go on working.",
    Severity.EDITORIAL: "Nothing changed in what the terms mean or allow.",
    Severity.NONE: "Nothing that is said about any term has changed.",
}
_TITLES: dict[tuple[Kind, Effect | None], str] = {
    (Kind.MOVED, Effect.NARROWED): "Moved, losing an ancestor",
    (Kind.MOVED, Effect.EXTENDED): "Moved, keeping all ancestors",
    (Kind.MOVED, Effect.WORDED): "Other parents, but the same ancestors",
    (Kind.CONSTRAINED, Effect.TIGHTENED): "Constraints tightened",
    (Kind.CONSTRAINED, Effect.LOOSENED): "Constraints loosened",
    (Kind.CONSTRAINED, Effect.EXTENDED): "Axioms added",
    (Kind.CONSTRAINED, Effect.WORDED): "Constraints in another form",
    (Kind.CONSTRAINED, None): "Constraints changed",
    (Kind.RELOCATED, None): "Relocated to a new IRI",
    (Kind.RESTORED, None): "No longer deprecated",
    (Kind.SYNONYMS, None): "Synonyms changed",
    (Kind.OTHER, None): "Other changes",
    (Kind.STAMP, None): "Version stamps",
}
_BUMPS = {Severity.BREAKING: "major", Severity.NOTABLE: "minor", Severity.ADDITIVE: "minor"}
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
    effect: Effect | None = None
    reason: str = ""
    """Why it has its severity, with `{}` for each of `reason_terms`."""
    reason_terms: tuple[bytes, ...] = ()
    concerns: set[bytes] = field(default_factory=set)
    """The terms whose users it affects, such as the class that a shape targets."""
    affects: list[bytes] = field(default_factory=list)
    """With a list of terms in use, those of them that it reaches."""
    evidence: Evidence | None = None
    """For a term that is gone, why `new` is taken to stand for it."""
    deprecated_since: str | None = None
    """For a deleted term that was deprecated, the release or date. Empty if that is not known."""
    accepted: str | None = None
    """The policy's reason for not counting it."""

    @property
    def explanation(self) -> tuple[str | bytes, ...]:
        """`reason` as text and terms in turn."""
        pieces = zip_longest(self.reason.split("{}"), self.reason_terms)
        return tuple(one for pair in pieces for one in pair if one)

    @property
    def evidence_words(self) -> str:
        """Why `new` stands for the term. Empty if the term says so itself."""
        return self.evidence.words if self.evidence and self.evidence is not Evidence.STATED else ""

    @property
    def deprecation_words(self) -> str:
        """For a deleted term, that it had been deprecated."""
        if self.deprecated_since is None:
            return ""
        return (
            f"Deprecated since {self.deprecated_since}"
            if self.deprecated_since
            else "It was deprecated"
        )

    @property
    def is_merged(self) -> bool:
        return self.evidence is Evidence.MERGED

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
    effect: Effect | None = None
    """That of all its changes, if they have the same."""
    is_of_instances: bool = False

    @property
    def title(self) -> str:
        if self.is_of_instances and (self.kind, self.effect) == (Kind.OTHER, Effect.DOUBTFUL):
            return "Changes to instance data"
        general = _TITLES.get((self.kind, None), self.kind.capitalize())
        return _TITLES.get((self.kind, self.effect), general)


@dataclass(frozen=True)
class Summary:
    severity: Severity
    counts: dict[Kind, int]
    """The number of changes of each kind, the most severe kind first."""
    breaking: dict[Kind, int] = field(default_factory=dict)
    """The number of breaking changes, for each kind in which only some are breaking."""
    is_first: bool = field(default=False, compare=False)
    """Whether there was no earlier state."""
    accepted: int = 0
    """How many of the changes the policy accepts."""

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        counts, breaking = (
            {Kind(kind): count for kind, count in data.get(name, {}).items()}
            for name in ("counts", "breaking")
        )
        return cls(
            Severity[data["severity"].upper()], counts, breaking, accepted=data.get("accepted", 0)
        )

    def as_json(self) -> dict[str, Any]:
        data = {"severity": str(self.severity), "counts": self.counts}
        more = {"breaking": self.breaking, "accepted": self.accepted}
        return data | {name: value for name, value in more.items() if value}

    @property
    def bump(self) -> str:
        """The part of a semantic version number that must go up."""
        return _BUMPS.get(self.severity, "patch")

    @property
    def verdict(self) -> str:
        if self.is_first and self.counts:
            return "This is the first state, so all of it is new."
        if self.accepted and self.severity < Severity.BREAKING:
            findings = "1 finding" if self.accepted == 1 else f"{self.accepted:,} findings"
            return f"The policy accepts {findings}. Nothing else is more than {self.severity}."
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
