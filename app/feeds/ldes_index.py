"""The view of an LDES event stream: an index of its pages, in addition to the chain of pages.

A client that resumes skips the pages that it knows to be immutable, so it could not follow their
chain to the new ones. The index is mutable instead, and stays short: every hundred full pages are
listed by one immutable node, and every hundred of those nodes by another.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

from app import cancellation
from app.archive.read import change_log
from app.archive.read.change_log import Cursor
from app.archive.read.history import History
from app.errors import NotFound
from app.feeds import ldes
from app.rdf import nquads
from app.rdf.prefixes import about, term

FAN_OUT = 100

_ROWS_AT_ONCE = 5000

Node = tuple[Cursor, int]
"""Where its first page starts, and how many pages it spans."""


@dataclass
class _PageCache:
    starts: list[Cursor]
    """Where the repository's pages start, as far as known. The log only grows, so these stay valid.
    """


def root(history: History) -> list[Node]:
    starts = _page_starts(history)
    full, nodes, done = len(starts) - 1, [], 0
    while done < full:
        span = 1
        while done + span * FAN_OUT <= full:
            span *= FAN_OUT
        nodes.append((starts[done], span))
        done += span
    return [*nodes, (starts[-1], 1)]


def below(history: History, start: Cursor, span: int) -> list[Node]:
    change_log.check(history, start)
    starts = _page_starts(history)
    first = bisect_left(starts, start)
    is_power = span in (FAN_OUT**exponent for exponent in range(1, 9))
    if not (is_power and first + span < len(starts) and starts[first] == start):
        raise NotFound("The event stream's index has no such node.")
    step = span // FAN_OUT
    return [(one, step) for one in starts[first : first + span : step]]


def text(base: str, own: Node | None, children: list[Node]) -> bytes:
    """An index node as RDF.

    Its relations have no bounds, because bounds make ldes-client emit pages in order of arrival.
    """
    node = nquads.iri_term(ldes.span_url(base, *own) if own else ldes.view_url(base))
    facts = [*ldes.stream_facts(base, with_view=own is None), *ldes.node_facts(node, bool(own))]
    for number, child in enumerate(children):
        relation = node[:-1] + b"#%d>" % number
        facts += about(node, ("tree:relation", relation))
        target = nquads.iri_term(ldes.span_url(base, *child))
        facts += about(relation, ("rdf:type", term("tree:Relation")), ("tree:node", target))
    return nquads.join(sorted(facts))


def _cache_for(history: History) -> _PageCache:
    return history.caches.named("starts of LDES pages", 256).get_or_make(
        (history.repo.id, history.repo.created), lambda: _PageCache([change_log.START])
    )


def _page_starts(history: History) -> list[Cursor]:
    cached = _cache_for(history)
    known = cached.starts
    # Another request may have seen later writes, or a restore may have lost some.
    starts = known[: bisect_right(known, Cursor.end_of(history.ledger().clock))]
    if not change_log.has_write(history, starts[-1].recorded):
        starts = [change_log.START]
    cached.starts = starts  # store it now, so that a cancelled request's progress is kept
    starts.extend(ldes.page_ends(_weights(history, starts[-1])))
    return starts


def _weights(history: History, after: Cursor) -> Iterator[tuple[Cursor, int]]:
    while rows := change_log.weights(history, after, _ROWS_AT_ONCE):
        cancellation.check()
        yield from rows
        after = rows[-1][0]
