"""Reading one graph at one time, under whichever keys its statements are stored."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property
from hashlib import sha256
from itertools import groupby
from typing import IO

from app.archive.patterns import find_keys
from app.archive.read import authorship, scan_at_time
from app.archive.read.history import History, Memento
from app.archive.split.rules import DEFAULT_GRAPH_KEY, By
from app.archive.storage.chains import State
from app.archive.storage.shape_flags import ShapeFlag, may_have_other_graphs
from app.batching import batches
from app.external_sort import Sorter, scratch_space
from app.rdf import nquads, serialize
from app.rdf.syntax import Syntax

_BLOCK_SIZE = 1 << 20


def name_of(key: str) -> bytes:
    """The graph's name, as the fourth term of a statement."""
    return b"" if key == DEFAULT_GRAPH_KEY else nquads.iri_term(key)


class Graph:
    """The graph that `key` names. In a write, use it only before anything is recorded."""

    def __init__(self, history: History, key: str, time: datetime) -> None:
        ledger = history.ledger()
        history.refresh_rules(ledger)
        self._history, self._time, self._traits = history, time, ledger.traits
        self.key, self.name, self.by = key, name_of(key), history.repo.rules.at(time)
        self.is_everywhere = not self.name and self.by not in (None, By.GRAPH)
        """Whether any key may have a part of it, so that all must be read."""
        self.has_searched = False

    @cached_property
    def memento(self) -> Memento | None:
        """The description of the graph's own key, if it has one."""
        position = self._history.find(self.key, self._time)
        found = self._history.memento_at(position) if position and position.current else None
        return found if found and found.state is not None else None

    @property
    def state(self) -> State:
        return self.memento.state if self.memento else None

    @cached_property
    def outside(self) -> int:
        """How many statements of its own key are not in the graph."""
        return (self.state or b"").count(b"\n") - len(self._own)

    @cached_property
    def is_scattered(self) -> bool:
        """Whether other keys than its own have statements of it."""
        return next(self.other_holders(), None) is not None

    @property
    def is_description(self) -> bool:
        """Whether the graph is all of its key's description, and nothing else.

        Without a rule, a pushed description also stands in for a graph that has no statements.
        """
        if self.state is None or self.is_everywhere or self.is_scattered:
            return False
        if not self.outside or (self.by is None and not self.name):
            return True
        return self.by is None and not self._own and self._was_pushed

    @cached_property
    def _was_pushed(self) -> bool:
        """Not so what a dump says about the graph, or what is left since the graph was deleted."""
        assert self.memento
        revision, previous = self.memento.revision, self.memento.position.previous
        if not revision.attribution and authorship.has_release(self._history, revision.time):
            return False
        return not (previous and self.within(self._history.state(self.key, previous)))

    @property
    def exists(self) -> bool:
        return self.is_description or bool(self._own) or self.is_scattered

    def within(self, state: State) -> list[bytes]:
        """The statements of a description that are in this graph."""
        statements = nquads.lines(state or b"")
        # Three spaces prove a triple. With more, an IRI that stands alone at the end is a graph.
        if not self.name:
            return [one for one in statements if one.count(b" ") == 3 or not nquads.terms(one)[3]]
        end = b" %s ." % self.name
        return [one for one in statements if one.endswith(end) and one.count(b" ") > 3]

    def other_holders(self) -> Iterator[tuple[str, bytes]]:
        """Yield the other keys that have statements of the graph, with their descriptions."""
        for key, state in scan_at_time.descriptions(self._history, self._time, self._candidates):
            if key != self.key and self.within(state):
                yield key, state

    def version(self) -> str:
        """A checksum of the statements, for a graph that no memento stands for."""
        digest = sha256()
        for block in self._triples():
            digest.update(block)
        return digest.hexdigest()[:32]

    def write(self, syntax: Syntax, output: IO[bytes]) -> None:
        serialize.write(self._triples(), syntax, output)

    def _triples(self) -> Iterator[bytes]:
        """Yield blocks of sorted, distinct triples, in bounded memory."""
        with scratch_space() as scratch:
            sorter = Sorter(scratch)
            sorter.extend((nquads.triple(one),) for one in self._own)
            for _, state in self.other_holders():
                sorter.extend((nquads.triple(one),) for one in self.within(state))
            distinct = (record[0] for record, _ in groupby(sorter))
            yield from map(nquads.join, batches(distinct, len, _BLOCK_SIZE))

    @cached_property
    def _own(self) -> list[bytes]:
        return self.within(self.state)

    @cached_property
    def _candidates(self) -> list[str] | None:
        """The keys to read besides its own, or None for all."""
        if self.is_everywhere:
            return None
        if not self.name and self.by is None:
            return []
        # Older data may have blank nodes in other graphs, and no flag that says so.
        is_proven = self._traits & ShapeFlag.GRAPHS_CHECKED
        if not may_have_other_graphs(self._traits) and (is_proven or self._own):
            return []
        self.has_searched = True
        return holders(self._history, [self.name])


def holders(history: History, names: Iterable[bytes]) -> list[str] | None:
    """The keys that may hold parts of graphs that are not named like them. None stands for all."""
    found = find_keys.holding_graphs(history, names)
    return None if found is None else sorted(found)
