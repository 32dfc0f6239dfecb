"""What planning notices about single resources, and the warnings that an import makes of it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from app.archive.split import rules
from app.archive.split.rules import By
from app.archive.storage.chains import State
from app.archive.storage.timeline import Outcome
from app.archive.write import filing
from app.rdf import labels, nquads
from app.rdf.prefixes import term

SAMPLE = 1000
"""How many new keys of each range of hashes are looked at, to tell whether they are documents."""

EXAMPLES = 10

_LISTED = 3
_FEW, _MANY = 3, 20  # statements. To fall from many to few is suspect, whatever the few say
_MAX_FRAGMENTS = 10  # for each document, on average. A vocabulary's namespace has more
_NAMING = "rdf:type owl:sameAs dct:identifier skos:notation foaf:page"
_OF_SCHEMA_ORG = [f"{one}:{name}" for one in ("schema", "sdo") for name in ("url", "sameAs")]
_IN_A_MENTION = {*labels.LABELS, *map(term, [*_NAMING.split(), *_OF_SCHEMA_ORG])}
_DEFINES_A_TERM = re.compile(rb"#type> <http://www\.w3\.org/[^ ]*(?:Class|Property|#Ontology)>")


class Kind(IntEnum):
    MENTIONED = 0
    """A partial dump takes most of a resource that it only seems to mention."""
    OVERLAPS = 1
    RETURNS = 2
    """It describes something that was taken down."""
    KEPT = 3
    """A watch's source lacks a resource that another writer has stored."""
    FETCHED = 4
    """A watch's source has a resource that a profile or a crawl has stored."""
    CREATED = 5
    """One of the sample of new keys. Its text is its document, if it is a record's fragment."""
    DIFFERS = 6
    """One of the first changes of a dry run. Its text is the change, a space and the key."""


class Remark(NamedTuple):
    kind: int
    text: str


@dataclass
class Remarks:
    """Those of one release: how many there are of each kind, and the first few."""

    counts: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    texts: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, kind: int, text: str) -> None:
        self.counts[kind] += 1
        if len(self.texts[kind]) < {Kind.CREATED: SAMPLE, Kind.DIFFERS: EXAMPLES}.get(
            Kind(kind), _LISTED
        ):
            self.texts[kind].append(text)

    def listed(self, kind: Kind) -> str:
        more = self.counts[kind] - len(self.texts[kind])
        return ", ".join(self.texts[kind]) + f" and {more:,} more" * bool(more)

    def examples(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for change, _, key in (text.partition(" ") for text in sorted(self.texts[Kind.DIFFERS])):
            found[change].append(key)
        return dict(found)

    def warnings(self) -> Iterator[str]:
        for kind, others in (
            (Kind.RETURNS, "describe what was taken down"),
            (Kind.OVERLAPS, "overlap with other keys"),
        ):
            yield from self.texts[kind]
            if more := self.counts[kind] - len(self.texts[kind]):
                yield f"{more:,} more resources {others}."
        if self.counts[Kind.KEPT]:
            yield f"The source lacks {self.listed(Kind.KEPT)}. What others wrote there is kept."
        if self.counts[Kind.FETCHED]:
            yield (
                f"What the source says of {self.listed(Kind.FETCHED)} is left out, because a "
                "profile or a crawl stores that here. Give each a repository of its own."
            )


def mention(key: str, state: State, done: Outcome) -> Iterator[Remark]:
    if not state or done.change != "changed":
        return
    left = state.count(b"\n")
    if (had := left + done.removed - done.added) <= 2 * left:
        return
    predicates = {statement.split(b" ", 2)[1] for statement in nquads.lines(state)}
    if predicates <= _IN_A_MENTION or (left <= _FEW and had >= _MANY):
        yield Remark(Kind.MENTIONED, f"{key} (from {had:,} statements to {left:,})")


def taken_apart(repo: object, key: str, old: State) -> Iterator[Remark]:
    """A dump by subject replaces a description that was written whole, with other subjects."""
    own, statements = nquads.iri_term(key), nquads.lines(old or b"")
    foreign = (one for one in statements if not one.startswith((own + b" ", b"_:")))
    if statement := next((one for one in foreign if not nquads.has_blank_node(one)), None):
        subject, _, _, graph = nquads.terms(statement)
        other = nquads.iri_of(subject)
        by = By.GRAPH if graph == own else filing.rule_for(key, other)
        text = f"{key} had statements about {other}, and a dump by subject takes them from it."
        yield Remark(Kind.OVERLAPS, text + filing.rule_hint(repo, by))


def created(key: str, state: bytes) -> Remark:
    document = rules.document_of(key)
    return Remark(
        Kind.CREATED, "" if document == key or _DEFINES_A_TERM.search(state) else document
    )


def suggestion(repo: object, releases: Iterable[Remarks]) -> str | None:
    """Suggest the rule `document` if many of the new keys are a few fragments each of many."""
    sample = [text for one in releases for text in one.texts[Kind.CREATED]]
    fragments = [text for text in sample if text]
    documents = set(fragments)
    if len(documents) < 2 or len(fragments) > _MAX_FRAGMENTS * len(documents):
        return None
    if 5 * len(fragments) < len(sample):
        return None
    return (
        f"These look like documents with fragments, such as {min(documents)}. Split by subject, "
        "each fragment is a resource of its own, and a document's memento lacks it."
    ) + filing.rule_hint(repo, By.DOCUMENT)
