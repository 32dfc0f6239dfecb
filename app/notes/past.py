"""What happened to a term between two states of an archive, which neither of them shows."""

from collections.abc import Callable
from datetime import datetime
from functools import cached_property, lru_cache

from app import times
from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.write import releases
from app.notes.descriptions import Description
from app.notes.successors import LastSeen, Successor
from app.rdf import nquads

_MAX_REVISIONS = 200  # of one key
_MAX_SEARCHED = 1 << 30  # bytes of states in all, since one key may hold a whole vocabulary

Step = Callable[[datetime, datetime], dict[bytes, Successor]]
"""Compares two times, and gives the successors of the terms that went."""


class ArchivedPast:
    def __init__(self, history: History, start: datetime, end: datetime, step: Step) -> None:
        self._history, self._start, self._end = history, start, end
        self._step = lru_cache(16)(step)
        self._state = lru_cache(8)(history.state)
        self._look_back = lru_cache(1024)(self._search)
        self._bytes_left = _MAX_SEARCHED

    def last_seen(self, term: bytes, key: str | None) -> LastSeen | None:
        return self._look_back(term, key)[0]

    def successor(self, term: bytes, key: str | None) -> Successor | None:
        went = self._look_back(term, key)[1]
        if went is None or len(self._releases) < 2:
            return None
        before = max((one for one in self._releases if one < went), default=self._start)
        after = min((one for one in self._releases if one >= went), default=self._end)
        return self._step(before, after).get(term)

    @cached_property
    def _releases(self) -> list[datetime]:
        found = releases.moments(self._history, self._start, self._end)
        return [one for one in found if self._start < one <= self._end]

    def _search(self, term: bytes, key: str | None) -> tuple[LastSeen | None, datetime | None]:
        """Go back through the key's revisions. Returns the term's last state, and when it went."""
        if not keys.is_valid(key := key or nquads.iri_of(term)):
            return None, None
        key, last, went, since = self._history.key_for(key, self._end), None, None, None
        for revision in self._history.revisions(
            key, until=self._end, limit=_MAX_REVISIONS, newest_first=True
        ):
            if (found := self._description(term, key, revision.time)) is None:
                break
            if last is None and not found.exists:
                went = revision.time
                if went <= self._start:
                    break
                continue
            last = last or found
            if not found.is_deprecated:
                break
            since = revision.time
        if last is None or went is None:
            return None, None
        return LastSeen(last, self._name_at(since) if since else None), went

    def _description(self, term: bytes, key: str, time: datetime) -> Description | None:
        if self._bytes_left < 0:
            return None
        state = self._state(key, time) or b""
        self._bytes_left -= len(state)
        own = (
            [one for one in nquads.lines(state) if one.startswith(term + b" ")]
            if term in state
            else []
        )
        return Description(term, [one for one in own if not nquads.has_blank_node(one)], bool(own))

    def _name_at(self, time: datetime) -> str:
        release = releases.find(self._history, time)
        return release.name if release and release.name else times.iso(time)[:10]
