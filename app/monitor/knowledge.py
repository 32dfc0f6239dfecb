"""Comparing what an update saw with what was known before. No I/O.

This implements definitions 6 to 9 of the All About That paper.
"""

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
STILL_MISSING = "outstanding"
"""The kind of a finding that an earlier report gave as missing. It is not counted again."""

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
    """Why the triple is missing or retracted: `dropped` or `unreachable`."""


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
        for triple in nquads.lines(blank.normalise(uri, blank.pruned(graph, ignored))):
            found[triple].append(name)
    return {triple: tuple(names) for triple, names in found.items()}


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
    """The sources of this update and of the previous one."""
    out_of_reach: Collection[str]
    held: Collection[str]
    """Failed sources whose last graph is still in the memento. Their triples are not retracted."""

    def compare(self, known: Mapping[bytes, Known], seen: Sources) -> Comparison:
        """Compare. `known` must have all present and missing triples, and any others in `seen`."""
        result = Comparison()
        unseen = [
            k for text, k in sorted(known.items()) if text not in seen and k.status not in GONE
        ]
        replaced = self._replacements(known, seen)
        for text, sources in sorted(seen.items()):
            self._note_seen(result, text, sources, known.get(text), replaced.get(text))
        for old in unseen:
            if old.text not in result.known:
                self._note_unseen(result, old)
        result.findings.sort(key=lambda finding: (*KINDS, STILL_MISSING).index(finding.kind))
        return result

    def _replacements(self, known: Mapping[bytes, Known], seen: Sources) -> dict[bytes, Known]:
        """For each changed triple, the triple that it replaces."""
        held: dict[tuple[bytes, bytes], list[Known]] = defaultdict(list)
        for text, old in sorted(known.items()):
            slot = nquads.terms(text)[:2]
            if slot[1] in self.single_valued and old.status not in GONE:
                held[slot].append(old)
        arrived: dict[tuple[bytes, bytes], list[bytes]] = defaultdict(list)
        for text in sorted(seen):
            is_news = text not in known or known[text].status in ("dropped", *GONE)
            if is_news and (slot := nquads.terms(text)[:2]) in held:
                arrived[slot].append(text)
        found: dict[bytes, Known] = {}
        for slot, texts in arrived.items():
            # A returning value is reported anyway, so the other values are paired first.
            texts.sort(key=lambda text: text in known and known[text].status == "dropped")
            found |= self._paired(texts, held[slot], seen)
        return found

    def _paired(self, arrived: list[bytes], held: list[Known], seen: Sources) -> dict[bytes, Known]:
        """Pair new and old values of one subject and property: within each source, then across."""
        pairs: dict[bytes, Known] = {}
        for source in [*sorted({name for text in arrived for name in seen[text]}), None]:
            own = [old for old in held if source in (None, *old.sources)]
            # Only the most recently seen values can be replaced. Older ones were already outdated.
            latest = max((old.last_seen for old in own), default=None)
            last = (old for old in own if old.last_seen == latest and old.text not in seen)
            taken = {old.text for old in pairs.values()}
            # An outage is not a change, so only a dropped value can have been replaced.
            free = [old for old in last if old.text not in taken and self._reason(old) == "dropped"]
            new = [text for text in arrived if text not in pairs and source in (None, *seen[text])]
            pairs.update(zip(new, free, strict=False))
        return pairs

    def _reason(self, old: Known) -> str:
        lost = [source for source in old.sources if source in self.out_of_reach]
        # A source that was already unreachable before this update has no step left to show that.
        forgotten = [source for source in old.sources if source not in self.accounted_for]
        is_out_of_reach = lost or (old.status == "unreachable" and forgotten)
        return "unreachable" if is_out_of_reach and old.status != "dropped" else "dropped"

    def _note_seen(
        self,
        result: Comparison,
        text: bytes,
        sources: tuple[str, ...],
        before: Known | None,
        old: Known | None,
    ) -> None:
        was = before.status if before else None
        status = "unchanged"
        if old:
            status = "changed"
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
        kind = "retracted" if is_over else STILL_MISSING if old.status == reason else "missing"
        finding = Finding(kind, old.text, old.sources, old.last_seen, reason=reason)
        self._report(result, finding)

    def _report(self, result: Comparison, finding: Finding) -> None:
        if nquads.terms(finding.text)[1] not in self.ignored:
            result.findings.append(finding)
            result.has_news |= finding.kind != STILL_MISSING
