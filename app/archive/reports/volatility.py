"""How often resources, the members of a class, or the values of a property have changed.

A change is any revision after a resource's first, so a deletion is one. Filing anew under another
rule is none.
"""

import heapq
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from operator import attrgetter

import sqlalchemy as sa

from app import cancellation, times
from app.archive.read.history import History
from app.archive.read.scan_revisions import Step, walk
from app.archive.storage.chains import CorruptRevision
from app.archive.storage.csets import same_key
from app.archive.storage.tables import cset, hmap
from app.db import paging
from app.errors import Invalid, excerpt
from app.rdf import labels, nquads
from app.rdf.prefixes import term

KINDS = ("property", "resource", "class")
COLUMNS = ("resources", "changed_resources", "changes", "added", "removed", "last_change")

_TYPE = b" %s " % term("rdf:type")
_LABEL = re.compile(rb"_:b[0-9a-f]{24}n\d+")


@dataclass
class Figures:
    resources: int = 0
    """How many have ever had the property or class."""
    changed_resources: int = 0
    changes: int = 0
    added: int = 0
    removed: int = 0
    """Both count the statements of those changes."""
    last_change: datetime | None = None

    def count(self, time: datetime, added: int, removed: int) -> None:
        self.add(Figures(0, 0, 1, added, removed, time))

    def add(self, other: "Figures") -> None:
        for name in COLUMNS[:-1]:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        if other.last_change:
            self.last_change = max(self.last_change or other.last_change, other.last_change)


def table(history: History, by: str, limit: int) -> tuple[list[str], list[list[object]]]:
    """The header and the rows, those with the most changes first."""
    if by not in KINDS:
        raise Invalid(f"Volatility is by {', '.join(KINDS[:2])} or class, not by {excerpt(by)}.")
    found = _of_resources(history) if by == "resource" else iter(_of_terms(history, by).items())
    ranked = heapq.nsmallest(limit, found, key=lambda pair: (-pair[1].changes, pair[0]))
    rows: list[list[object]] = [
        [name, *[*vars(one).values()][:-1], times.iso_or_none(one.last_change)]
        for name, one in ranked
    ]
    return [by, *COLUMNS], rows


def _of_resources(history: History) -> Iterator[tuple[str, Figures]]:
    """This reads no statements."""
    refiled = _rule_starts(history)
    query = sa.select(*cset.c["hash", "time", "added", "removed"], hmap.c.key)
    query = query.join_from(cset, hmap, same_key(hmap, cset)).where(
        cset.c.repo_id == history.repo.id
    )
    rows = paging.rows(history.connection, query, [cset.c.hash, cset.c.time])
    for key, (_, *later) in groupby(rows, attrgetter("key")):
        cancellation.check()
        own = Figures(resources=1)
        for row in later:
            if row.time not in refiled:
                own.count(row.time, row.added, row.removed)
        own.changed_resources = int(own.changes > 0)
        yield key, own


def _of_terms(history: History, by: str) -> dict[str, Figures]:
    totals, refiled = defaultdict[bytes, Figures](Figures), _rule_starts(history)
    count = _count_properties if by == "property" else _count_classes
    for _, steps in groupby(walk(history), attrgetter("hash")):
        own = defaultdict[bytes, Figures](Figures)
        for number, step in enumerate(steps):
            cancellation.check()
            if step.fault:
                raise CorruptRevision(step.key or step.hash.hex(), step.revision.time, step.fault)
            count(history, step, number > 0 and step.revision.time not in refiled, own)
        for name, figures in own.items():
            figures.resources, figures.changed_resources = 1, int(figures.changes > 0)
            totals[name].add(figures)
    return {nquads.iri_of(name): figures for name, figures in totals.items()}


def _count_properties(
    _: History, step: Step, is_change: bool, own: defaultdict[bytes, Figures]
) -> None:
    # One edit in a blank-node structure gives all its nodes new labels.
    old, new = (
        Counter(nquads.lines(_LABEL.sub(b"_:b", one or b""))) for one in (step.before, step.state)
    )
    added, removed = (
        Counter(one.split(b" ", 2)[1] for one in side.elements()) for side in (new - old, old - new)
    )
    for predicate in added.keys() | removed.keys():
        figures = own[predicate]
        if is_change:
            figures.count(step.revision.time, added[predicate], removed[predicate])


def _count_classes(
    history: History, step: Step, is_change: bool, own: defaultdict[bytes, Figures]
) -> None:
    revision, classes = step.revision, set[bytes]()
    for state in filter(None, (step.before, step.state)):
        subject, statements = nquads.iri_term(step.key or ""), nquads.lines(state)
        if history.has_records:
            subject = labels.main_thing(subject, statements)
        typed = (nquads.terms(one)[2] for one in statements if one.startswith(subject + _TYPE))
        classes.update(filter(nquads.is_iri, typed))
    for one in classes:
        figures = own[one]
        if is_change:
            figures.count(revision.time, revision.added, revision.removed)


def _rule_starts(history: History) -> set[datetime]:
    return {rule.since for rule in history.repo.rules.stated}
