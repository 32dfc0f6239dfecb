"""Which resources linked to a resource at a given time, in a repository small enough to scan."""

from collections import defaultdict
from datetime import datetime

from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.archive.reports import log_and_stats
from app.rdf import nquads
from app.rdf.display.assertions import AXIOM

MAX_STATEMENTS = 40_000
_STATES_KEPT = 4

Backlinks = list[tuple[bytes, list[bytes]]]
"""Each property with its subjects. A mention inside a structure is under `owl:Axiom`."""
_Index = dict[bytes, dict[bytes, set[bytes]]]


def of(history: History, key: str, time: datetime) -> Backlinks | None:
    """The links to `key` at `time`, or None if the repository has over `MAX_STATEMENTS`."""
    totals = log_and_stats.totals(history, time)
    if totals.added - totals.removed > MAX_STATEMENTS:
        return None
    ledger = history.ledger()
    state = history.repo.id, history.repo.created, ledger.clock, ledger.purges, totals.resources
    cache = history.caches.named("backlinks", _STATES_KEPT)
    index = cache.get_or_make(state, lambda: _index(history, time))
    found = index.get(nquads.iri_term(key), {})
    return [(one, sorted(found[one])) for one in sorted(found, key=lambda p: (p == AXIOM, p))]


def _index(history: History, time: datetime) -> _Index:
    index: _Index = defaultdict(lambda: defaultdict(set))
    shared: dict[bytes, bytes] = {}  # so that each term is in memory once
    for key, state in scan_at_time.descriptions(history, time):
        own = nquads.iri_term(key)
        for subject, predicate, value, _ in map(nquads.terms, nquads.lines(state)):
            if nquads.is_blank(subject):
                subject, predicate = own, AXIOM
            if nquads.is_iri(value) and value != subject:
                subjects = index[value][shared.setdefault(predicate, predicate)]
                subjects.add(shared.setdefault(subject, subject))
    return index
