"""Comparing what an update saw with what was known: definitions 6 to 9 of the paper. No I/O."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from app.monitor.expansion import Graph
from app.rdf import blank, nquads
from app.rdf.prefixes import term

PRESENT = ("new", "changed", "unchanged")
MISSING = ("dropped", "unreachable")
GONE = ("replaced", "retracted")
KINDS = ("new", "changed", "missing", "retracted", "returned")

_CARDINALITIES = (term("owl:cardinality"), term("owl:maxCardinality"))
_FUNCTIONAL = (term("rdf:type"), term("owl:FunctionalProperty"))
_ON_PROPERTY = term("owl:onProperty")

Sources = dict[bytes, tuple[str, ...]]


@dataclass(frozen=True)
class Known:
    """A triple that a profile has, or once had."""

    text: bytes
    status: str
    sources: tuple[str, ...]
    first_seen: datetime
    last_seen: datetime

    @property
    def shown_status(self) -> str:
        return "missing" if self.status in MISSING else self.status


@dataclass(frozen=True)
class Finding:
    kind: str
    text: bytes
    sources: tuple[str, ...]
    last_seen: datetime
    old: bytes | None = None
    """What a changed triple replaces."""
    reason: str | None = None
    """Why one is missing or retracted: `dropped` or `unreachable`."""


@dataclass
class Comparison:
    known: dict[bytes, Known] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    has_news: bool = False
    """False if the findings only repeat that something is still missing."""


def sources_of(uri: str, graphs: Mapping[str, Graph], ignored: Collection[bytes]) -> Sources:
    """Each triple with the graphs that have it.

    Blank nodes are labelled from their structure alone, so that updates and sources agree.
    """
    found: dict[bytes, list[str]] = defaultdict(list)
    for name, graph in sorted(graphs.items()):
        for triple in nquads.lines(blank.normalise(uri, _without_ignored_blanks(graph, ignored))):
            found[triple].append(name)
    return {triple: tuple(names) for triple, names in found.items()}


def _without_ignored_blanks(graph: Graph, ignored: Collection[bytes]) -> Graph:
    """An ignored property must not change its structure's labels. What hangs below it goes too."""
    rows = {triple: nquads.terms(triple) for triple in graph if nquads.has_blank_node(triple)}
    about = defaultdict(list)
    for triple, (subject, *_) in rows.items():
        about[subject].append(triple)
    skipped = [triple for triple, row in rows.items() if row[1] in ignored]
    for triple in skipped:  # grows as it goes
        skipped += about.pop(rows[triple][2], []) if nquads.is_blank(rows[triple][2]) else []
    gone = set(skipped)
    return [triple for triple in graph if triple not in gone]


def single_valued(graphs: Iterable[Graph]) -> set[bytes]:
    """The properties that the data says are functional, or gives a cardinality of 1."""
    limited, restricted = set(), defaultdict(set)
    for subject, predicate, value, _ in (nquads.terms(t) for graph in graphs for t in graph):
        is_one = (
            value.startswith(b'"')
            and predicate in _CARDINALITIES
            and nquads.literal_of(value)[0].strip().lstrip("+0") == "1"
        )
        if is_one or (predicate, value) == _FUNCTIONAL:
            limited.add(subject)
        elif predicate == _ON_PROPERTY:
            restricted[subject].add(value)
    return {found for subject in limited for found in restricted.get(subject, {subject})}


@dataclass(frozen=True)
class Rules:
    now: datetime
    grace: timedelta
    single_valued: Collection[bytes]
    ignored: Collection[bytes]
    accounted_for: Collection[str]
    """The sources of this update and the last."""
    out_of_reach: Collection[str]
    held: Collection[str]
    """Sources whose last graph is still in the memento. Their triples stay as long."""

    def compare(self, known: Mapping[bytes, Known], seen: Sources) -> Comparison:
        """`known` has all triples that were present or missing, and any others in `seen`."""
        result = Comparison()
        unseen = [
            k for text, k in sorted(known.items()) if text not in seen and k.status not in GONE
        ]
        # An outage is no change, so only what was dropped can have been replaced.
        replaceable: dict[tuple[bytes, ...], list[Known]] = defaultdict(list)
        for old in unseen:
            slot = nquads.terms(old.text)[:2]
            if slot[1] in self.single_valued and self._reason(old) == "dropped":
                replaceable[slot].append(old)
        for text, sources in sorted(seen.items()):
            rivals = replaceable.get(nquads.terms(text)[:2], [])
            self._note_seen(result, text, sources, known.get(text), rivals)
        for old in unseen:
            if old.text not in result.known:
                self._note_unseen(result, old)
        result.findings.sort(key=lambda finding: KINDS.index(finding.kind))
        return result

    def _reason(self, old: Known) -> str:
        lost = [source for source in old.sources if source in self.out_of_reach]
        # A source that was out of reach before this update has no step left that could say so.
        forgotten = [source for source in old.sources if source not in self.accounted_for]
        is_out_of_reach = lost or (old.status == "unreachable" and forgotten)
        return "unreachable" if is_out_of_reach and old.status != "dropped" else "dropped"

    def _note_seen(
        self,
        result: Comparison,
        text: bytes,
        sources: tuple[str, ...],
        before: Known | None,
        rivals: list[Known],
    ) -> None:
        was = before.status if before else None
        status = "unchanged"
        if rivals and was not in (*PRESENT, "unreachable"):
            old, status = rivals.pop(0), "changed"
            result.known[old.text] = replace(old, status="replaced")
            self._report(result, Finding(status, text, sources, self.now, old.text))
        elif was in MISSING:
            self._report(result, Finding("returned", text, sources, self.now, reason=was))
        elif was not in PRESENT:
            status = "new"
            self._report(result, Finding(status, text, sources, self.now))
        result.known[text] = Known(
            text, status, sources, before.first_seen if before else self.now, self.now
        )

    def _note_unseen(self, result: Comparison, old: Known) -> None:
        reason = self._reason(old)
        is_held = reason == "unreachable" and any(source in self.held for source in old.sources)
        is_over = self.now - old.last_seen > self.grace and not is_held
        result.known[old.text] = replace(old, status="retracted" if is_over else reason)
        kind = "retracted" if is_over else "missing"
        finding = Finding(kind, old.text, old.sources, old.last_seen, reason=reason)
        self._report(result, finding, is_news=is_over or old.status != reason)

    def _report(self, result: Comparison, finding: Finding, is_news: bool = True) -> None:
        if nquads.terms(finding.text)[1] not in self.ignored:
            result.findings.append(finding)
            result.has_news |= is_news
