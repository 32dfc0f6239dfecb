"""The change log as a Linked Data Event Stream (w3id.org/ldes): a chain of pages."""

from collections.abc import Callable, Iterator

from app import times
from app.archive import chains, changes, keys
from app.archive.changes import Cursor, Entry, Event
from app.archive.history import History
from app.feeds import revisions
from app.feeds.revisions import Page
from app.rdf import nquads, parse
from app.rdf.prefixes import about, term, typed

PAGE_SIZE = 100
MAX_WEIGHT = 8 << 10  # KB. Like PAGE_SIZE, it decides where immutable pages end

_TYPES = {
    Event.CREATED: "as:Create",
    Event.CHANGED: "as:Update",
    Event.DELETED: "as:Delete",
    Event.ERASED: "everwas:Erasure",
    Event.PURGED: "everwas:Takedown",
}


def page_after(history: History, after: Cursor) -> Page:
    """Its end depends on the logged weights, and not on the states, which may yet be erased."""
    full = revisions.Feed("").page(history, after, PAGE_SIZE)
    return _cut(full, lambda entry: entry.weight or 0)


def delivery(history: History, base: str, after: Cursor) -> tuple[Cursor, bytes | None]:
    """How far it reaches, and a page. That is held in memory, so older entries are weighed too."""

    def weight(entry: Entry) -> int:
        known = entry.weight
        return chains.weight(revisions.state_of(history, entry)) if known is None else known

    page = page_after(history, after)
    part = _cut(page, weight)
    body = b"".join(blocks(history, base, after, part, is_whole=part is page))
    return part.cursor, body if part.entries else None


def _cut(page: Page, weight: Callable[[Entry], int]) -> Page:
    """A member that is too large by itself has a page of its own."""
    total = 0
    for count, entry in enumerate(page.entries):
        total += weight(entry)
        if count and total > MAX_WEIGHT:
            return Page(page.entries[:count], page.entries[count - 1].cursor, True)
    return page


def blocks(
    history: History, base: str, after: Cursor, page: Page, *, is_whole: bool = True
) -> Iterator[bytes]:
    """The stream and this page, and then each member with its state in a graph of its name."""

    def node_of(cursor: Cursor) -> bytes:
        return nquads.iri_term(f"{base}/ldes" + f"?cursor={cursor}" * (cursor != changes.START))

    stream, node = nquads.iri_term(f"{base}/ldes#stream"), node_of(after)
    members = {nquads.iri_term(f"{base}/changes#{one.cursor}"): one for one in page.entries}
    head = [
        *about(
            stream,
            ("rdf:type", term("ldes:EventStream")),
            ("tree:view", node if after == changes.START else None),
            ("ldes:timestampPath", term("dct:issued")),
            ("ldes:versionOfPath", term("dct:isVersionOf")),
            ("ldes:versionTimestampPath", term("dct:date")),
            ("ldes:versionDeleteObject", term("as:Delete")),
            *(("tree:member", member) for member in members),
        ),
        *about(node, ("rdf:type", term("tree:Node"))),
    ]
    if page.has_more:
        relation = node[:-1] + b"#next>"
        immutable = typed("true", "boolean") if is_whole else None
        head += about(node, ("ldes:immutable", immutable), ("tree:relation", relation))
        head += about(
            relation,
            ("rdf:type", term("tree:GreaterThanOrEqualToRelation")),
            ("tree:path", term("dct:issued")),
            ("tree:value", typed(times.iso(page.cursor.recorded), "dateTime")),
            ("tree:node", node_of(page.cursor)),
        )
    yield nquads.join(sorted(head))
    for member, entry in members.items():
        state = nquads.lines(revisions.state_of(history, entry) or b"")
        payload = {nquads.statement(*nquads.terms(one)[:3], member) for one in state}
        yield nquads.join([*sorted(_described(base, member, entry)), *sorted(payload)])


def _described(base: str, member: bytes, entry: Entry) -> Iterator[bytes]:
    key, memento = entry.key, revisions.memento_url(base, entry)
    resource = key and (key if parse.is_iri(key) else f"{base}/timegate/{keys.in_path(key)}")
    time = None if entry.event is Event.PURGED else typed(times.iso(entry.cursor.time), "dateTime")
    return about(
        member,
        ("rdf:type", term(_TYPES[entry.event])),
        ("dct:issued", typed(times.iso(entry.cursor.recorded), "dateTime")),
        ("dct:date", time),
        ("dct:isVersionOf", nquads.iri_term(resource) if resource else None),
        ("everwas:keyHash", typed(entry.cursor.hash.hex(), "hexBinary")),
        ("dct:source", nquads.iri_term(memento) if memento else None),
    )
