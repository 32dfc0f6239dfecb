"""The numbers in a resource's description that have changed over time."""

import re
from collections import defaultdict
from datetime import datetime
from decimal import Decimal

from app import times
from app.archive.read.history import History, Position
from app.rdf import values

Course = list[tuple[datetime, Decimal | None]]

_REVISIONS, _BYTES = 500, 8 << 20  # the most that are read, from the latest back
_TYPED = re.compile(rb'^\S+ (\S+) ("[-+.\deE]+"\^\^\S+)', re.MULTILINE)


def of(history: History, position: Position, state: bytes) -> dict[bytes, Course]:
    """By property, its value at each revision. A property counts while it has just one number.

    Only the properties that have a number in `state` are followed.
    """
    key = position.key
    if position.first == position.last or not (wanted := _numbers(state)):
        return {}
    most = max(2, min(_REVISIONS, _BYTES // len(state)))
    first = history.revisions(key, limit=most, newest_first=True)[-1].time
    start = history.position(key, first).chain_start or first
    _, chain = next(history.csets_in([(key, start, times.END)]))
    found: dict[bytes, Course] = {predicate: [] for predicate in wanted}
    for revision, held in zip(chain, history.decoder.states(key, chain), strict=True):
        numbers = _numbers(held or b"")
        for predicate, course in found.items():
            if (value := numbers.get(predicate)) != (course[-1][1] if course else None):
                course.append((revision.time, value))
    return {
        one: course for one, course in found.items() if len({v for _, v in course} - {None}) > 1
    }


def _numbers(state: bytes) -> dict[bytes, Decimal]:
    found = defaultdict[bytes, set[Decimal]](set)
    for predicate, literal in _TYPED.findall(state):
        if isinstance(value := values.plain(literal), Decimal):
            found[predicate].add(value)
    return {predicate: min(own) for predicate, own in found.items() if len(own) == 1}
