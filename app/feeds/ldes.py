"""The change log as a Linked Data Event Stream (w3id.org/ldes): a chain of pages.

The stream's view is an index of the pages, in `ldes_index.py`. The chain alone is not enough: a
client that resumes skips immutable pages, and so could not follow the chain to its end.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta

from app import times
from app.archive.read import change_log
from app.archive.read.change_log import Cursor, Entry, Event
from app.archive.read.history import History
from app.archive.storage import chains, keys
from app.feeds import revisions
from app.feeds.revisions import Page
from app.rdf import nquads, parse
from app.rdf.prefixes import about, term, typed

PAGE_SIZE = 100
MAX_WEIGHT = 8 << 10  # KB. Like PAGE_SIZE, it decides where immutable pages end

_WRITES_KEPT = 1000
_STEP = timedelta(milliseconds=1)


_TYPES = {
    Event.CREATED: "as:Create",
    Event.CHANGED: "as:Update",
    Event.DELETED: "as:Delete",
    Event.ERASED: "everwas:Erasure",
    Event.PURGED: "everwas:Takedown",
}


def page_after(history: History, after: Cursor) -> Page:
    """The page that follows a cursor.

    Its end depends on the weight that the change log records for each revision. An immutable page
    cannot end by the size of the states themselves, since they may be erased later.
    """
    full = revisions.Feed("").page(history, after, PAGE_SIZE)
    return _cut(full, lambda entry: entry.weight or 0)


def delivery(history: History, base: str, after: Cursor) -> tuple[Cursor, bytes | None]:
    """The cursor up to which a WebSub delivery reaches, and its body, if there is anything new.

    The body is held in memory, so older entries without a logged weight are measured as well.
    """

    def weight(entry: Entry) -> int:
        known = entry.weight
        return chains.weight(revisions.state_of(history, entry)) if known is None else known

    page = page_after(history, after)
    part = _cut(page, weight)
    body = b"".join(blocks(history, base, after, part, is_whole=part is page))
    return part.cursor, body if part.entries else None


def _cut(page: Page, weight: Callable[[Entry], int]) -> Page:
    for end in page_ends((entry.cursor, weight(entry)) for entry in page.entries):
        return Page([entry for entry in page.entries if entry.cursor <= end], end, True)
    return page


def page_ends(weights: Iterable[tuple[Cursor, int]]) -> Iterator[Cursor]:
    """The last cursor of each page that has a successor. An oversized member has its own page."""
    count, total, last = 0, 0, change_log.START
    for cursor, weight in weights:
        if count == PAGE_SIZE or (count and total + weight > MAX_WEIGHT):
            yield last
            count = total = 0
        count, total, last = count + 1, total + weight, cursor


def view_url(base: str) -> str:
    return f"{base}/ldes?span=all"


def span_url(base: str, start: Cursor, span: int) -> str:
    return f"{base}/ldes?cursor={start}&span={span}"


def stream_facts(base: str, *, with_view: bool, members: Iterable[bytes] = ()) -> Iterator[bytes]:
    # Any member fits the shape. Without one, clients fetch the view once more to look for it.
    shape = nquads.iri_term(f"{base}/ldes#shape")
    yield from about(
        nquads.iri_term(f"{base}/ldes#stream"),
        ("rdf:type", term("ldes:EventStream")),
        ("tree:view", nquads.iri_term(view_url(base)) if with_view else None),
        ("tree:shape", shape if with_view else None),
        ("ldes:timestampPath", term("dct:issued")),
        ("ldes:versionOfPath", term("dct:isVersionOf")),
        ("ldes:versionTimestampPath", term("dct:date")),
        ("ldes:versionDeleteObject", term("as:Delete")),
        *(("tree:member", member) for member in members),
    )
    yield from about(shape, ("rdf:type", term("sh:NodeShape") if with_view else None))


def node_facts(node: bytes, is_immutable: bool) -> Iterator[bytes]:
    immutable = typed("true", "boolean") if is_immutable else None
    return about(node, ("rdf:type", term("tree:Node")), ("ldes:immutable", immutable))


def blocks(
    history: History,
    base: str,
    after: Cursor,
    page: Page,
    *,
    is_whole: bool = True,
    is_chained: bool = True,
) -> Iterator[bytes]:
    """Yield N-Quads about the stream and this page, and then about each member.

    A member's state is in a graph named after the member. A page that is reached through the index
    does not link to the next page, or a client would reach that one twice.
    """

    def node_of(cursor: Cursor) -> bytes:
        return nquads.iri_term(f"{base}/ldes" + f"?cursor={cursor}" * (cursor != change_log.START))

    node = node_of(after) if is_chained else nquads.iri_term(span_url(base, after, 1))
    members = {nquads.iri_term(f"{base}/changes#{one.cursor}"): one for one in page.entries}
    head = [
        *stream_facts(base, with_view=is_chained and after == change_log.START, members=members),
        *node_facts(node, page.has_more and is_whole),
    ]
    if page.has_more and is_chained:
        relation = node[:-1] + b"#next>"
        head += about(node, ("tree:relation", relation))
        head += about(
            relation,
            ("rdf:type", term("tree:GreaterThanOrEqualToRelation")),
            ("tree:path", term("dct:issued")),
            ("tree:value", _issued(history, page.cursor)),
            ("tree:node", node_of(page.cursor)),
        )
    yield nquads.join(sorted(head))
    for member, entry in members.items():
        state = nquads.lines(revisions.state_of(history, entry) or b"")
        payload = {nquads.statement(*nquads.terms(one)[:3], member) for one in state}
        facts = _described(base, member, entry, _issued(history, entry.cursor))
        yield nquads.join([*sorted(facts), *sorted(payload)])


def _issued(history: History, cursor: Cursor) -> bytes:
    """A member's dct:issued: when it was recorded, less 1 ms for each later time in the same write.

    Clients order versions by this value alone, and JavaScript's dates are no finer than a
    millisecond. Counting backwards keeps the write before all writes that follow it. If that would
    reach the write before, the steps are smaller.
    """

    def dates_and_step() -> tuple[list[datetime], timedelta]:
        dates, step = change_log.times_of_write(history, cursor.recorded), _STEP
        before = len(dates) > 1 and change_log.mark(history, times.just_before(cursor.recorded))
        if before and cursor.recorded - (len(dates) - 1) * step < before:
            step = (cursor.recorded - before) // len(dates)
        return dates, step

    dates, step = history.caches.named("times of writes", _WRITES_KEPT).get_or_make(
        (history.repo.id, cursor.recorded),
        dates_and_step,  # the times in a write never change
    )
    later = len(dates) - bisect_right(dates, cursor.time)
    return typed(times.iso(cursor.recorded - later * step), "dateTime")


def _described(base: str, member: bytes, entry: Entry, issued: bytes) -> Iterator[bytes]:
    key, memento = entry.key, revisions.memento_url(base, entry)
    resource = key and (key if parse.is_iri(key) else f"{base}/timegate/{keys.in_path(key)}")
    time = None if entry.event is Event.PURGED else typed(times.iso(entry.cursor.time), "dateTime")
    return about(
        member,
        ("rdf:type", term(_TYPES[entry.event])),
        ("dct:issued", issued),
        ("dct:date", time),
        ("dct:isVersionOf", nquads.iri_term(resource) if resource else None),
        ("everwas:keyHash", typed(entry.cursor.hash.hex(), "hexBinary")),
        ("dct:source", nquads.iri_term(memento) if memento else None),
    )
