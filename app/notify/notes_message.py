"""Turning release notes into a message, with their summary and the most severe changes."""

from collections import Counter
from collections.abc import Collection, Sequence
from urllib.parse import urlencode

from app import times
from app.feeds.releases import page_of
from app.notes import plain_text
from app.notes.changes import Change, Kind, Section, Severity, Summary
from app.notes.notes import Notes, Selection
from app.notify.messages import Message, line
from app.notify.news import Item
from app.rdf import nquads
from app.rdf.display.assertions import Value

_LISTED = 10
_NEWS = Selection(only="severity")
_WITH_VALUES = {
    Kind.RELABELLED: "was",
    Kind.RELOCATED: "now",
    Kind.DEPRECATED: "use",
    Kind.DELETED: "use",
}


class MessageBuilder:
    """Builds each follower's message about one item, from notes that are computed once."""

    def __init__(self, item: Item, notes: Notes, terms: Collection[str]) -> None:
        """`terms` are all the terms that any follower has chosen."""
        self._item, self._notes = item, notes
        self._most_severe = notes.changes(_NEWS, _LISTED)
        self._chosen: list[tuple[set[str], Change]] = []
        for entry in notes.entries(_NEWS) if terms else ():
            if about := {iri for iri in _subjects(entry.change) if iri in terms}:
                self._chosen.append((about, entry.change))

    def message(self, terms: Sequence[str], only_breaking: bool) -> Message | None:
        item, summary, changes = self._item, self._notes.summary, self._most_severe
        if terms:
            own = set(terms)
            changes = [change for about, change in self._chosen if not about.isdisjoint(own)]
            worst = changes[0].severity if changes else Severity.NONE
            counts = Counter(one.kind for one in changes)
            breaking = Counter(one.kind for one in changes if one.severity is Severity.BREAKING)
            partly_breaking = {kind: n for kind, n in breaking.items() if n < counts[kind]}
            summary = Summary(
                worst,
                counts,
                partly_breaking,
                summary.is_first,
                sum(bool(one.accepted) for one in changes),
            )
        if summary.severity < (Severity.BREAKING if only_breaking else Severity.EDITORIAL):
            return None
        details = [self._detail(change) for change in changes[:_LISTED]]
        if (left := sum(summary.counts.values()) - len(details)) > 0:
            details.append(f"and {left:,} more")
        verb = "chose" if self._notes.affected is None else "use"
        last = item.period.last if item.event != "changes" else None
        return Message(
            item.event,
            f"{line(item.title, 100)} ({summary})",
            f"This is about the terms that you {verb}. " * bool(terms) + summary.verdict,
            _path(item),
            severity=str(summary.severity),
            counts={str(kind): count for kind, count in summary.counts.items()},
            release=last.name if last else None,
            details=tuple(details),
        )

    def _detail(self, change: Change) -> str:
        name = change.structure or "a blank node"
        if nquads.is_iri(change.term):
            name = line(plain_text.identifier(change.term))
        if change.label:
            name = f"{line(change.label, 100)} ({name})"
        values = change.old if change.kind is Kind.RELABELLED else change.new
        if values and (word := _WITH_VALUES.get(change.kind)):
            name += f", {word} {line(plain_text.plain(self._notes, values[0]), 150)}"
        section = Section(
            change.severity, change.kind, 1, change.effect, change.instance_of is not None
        )
        return f"{section.title}{' (accepted)' * bool(change.accepted)}: {name}"


def _subjects(change: Change) -> list[str]:
    """The IRIs under which a change can be followed. A relocated term or a record has several."""
    moved = (change.old + change.new) * (change.kind is Kind.RELOCATED)
    values: list[Value] = [*change.affects] or [change.term, *change.parts, *moved]
    return [nquads.iri_of(one) for one in values if isinstance(one, bytes) and nquads.is_iri(one)]


def _path(item: Item) -> str:
    if item.release:
        return page_of("", item.release)
    ends = {"from": times.iso_exact(item.period.start), "to": times.iso_exact(item.period.end)}
    return f"/diff?{urlencode(ends, safe=':')}"
