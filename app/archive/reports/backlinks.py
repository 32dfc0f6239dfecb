"""Which resources linked to a resource at a given time, in a repository small enough to scan."""

from collections import defaultdict
from datetime import datetime

from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.archive.reports import log_and_stats
from app.archive.split.rules import NEEDS_STATING, document_of
from app.rdf import nquads
from app.rdf.display.assertions import AXIOM

MAX_STATEMENTS = 40_000
_STATES_KEPT = 4

Backlinks = list[tuple[bytes, list[bytes]]]
"""Each property with its subjects. A mention inside a structure is under `owl:Axiom`."""
_Index = dict[bytes, dict[bytes, set[bytes]]]


def of(history: History, key: str, time: datetime) -> Backlinks | None:
    """The links to `key` at `time`, or None if the repository has over `MAX_STATEMENTS`.

    For a record, these are the links from outside it to the record or to one of its fragments.
    """
    totals = log_and_stats.totals(history, time)
    if totals.statements > MAX_STATEMENTS:
        return None
    ledger = history.ledger()
    state = history.repo.id, history.repo.created, ledger.clock, ledger.purges, totals.resources
    cache = history.caches.named("backlinks", _STATES_KEPT)
    by_record = history.repo.rules.at(time) in NEEDS_STATING and document_of(key) == key
    index = cache.get_or_make((state, by_record), lambda: _index(history, time, by_record))
    found = index.get(nquads.iri_term(key), {})
    return [(one, sorted(found[one])) for one in sorted(found, key=lambda p: (p == AXIOM, p))]


def _index(history: History, time: datetime, by_record: bool) -> _Index:
    index: _Index = defaultdict(lambda: defaultdict(set))
    shared: dict[bytes, bytes] = {}  # so that each term is in memory once
    for key, state in scan_at_time.descriptions(history, time):
        own = nquads.iri_term(key)
        for subject, predicate, value, _ in map(nquads.terms, nquads.lines(state)):
            if nquads.is_blank(subject):
                subject, predicate = own, AXIOM
            if by_record and nquads.is_iri(value):
                value = _document(value)
                if value in (own, _document(subject)):
                    continue
            if nquads.is_iri(value) and value != subject:
                subjects = index[value][shared.setdefault(predicate, predicate)]
                subjects.add(shared.setdefault(subject, subject))
    return index


def _document(term: bytes) -> bytes:
    return term.partition(b"#")[0] + b">" if b"#" in term else term
