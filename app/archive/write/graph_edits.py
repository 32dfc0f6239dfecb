"""The new state of each key that a write to the graph store concerns, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby
from operator import itemgetter

from app.archive.read.history import History
from app.archive.reports.graphs import Graph
from app.archive.repositories import axiom_setting
from app.archive.split import rules
from app.archive.split.rules import SPLITTING, By
from app.archive.storage.chains import State
from app.archive.write.patch_mixed import rule_behind
from app.archive.write.patch_targets import KEYS_AT_ONCE, Edit
from app.archive.write.writer import Claim
from app.batching import batched
from app.external_sort import Record, Sorter, scratch_space
from app.rdf import blank, nquads


@dataclass
class Content:
    """One graph's content. Structures are in canonical form, so documents share no blank nodes."""

    ground: set[bytes] = field(default_factory=set)
    forms: list[bytes] = field(default_factory=list)

    def state(self, key: str, merged_with: State = None) -> bytes:
        return Edit(added=[*self.ground], forms=self.forms).apply(key, merged_with) or b""


def claims(
    history: History, time: datetime, added: dict[str, Content], emptied: Graph | None
) -> Iterator[Claim]:
    """Take away the statements of `emptied`, and give each key what is `added` to it.

    The graph is read to its end before the first claim is yielded, so claims may be recorded as
    they come.
    """
    with scratch_space() as scratch:
        concerned = Sorter(scratch)
        concerned.extend((key.encode(), b"") for key in added)
        if emptied:
            concerned.extend(_holders_and_remains(history, time, emptied))
        grouped = (
            (name.decode(), [form for _, form in own if form])
            for name, own in groupby(concerned, itemgetter(0))
        )
        for batch in batched(grouped, KEYS_AT_ONCE):
            states = history.states([key for key, _ in batch], time)
            for (key, remains), state in zip(batch, states, strict=True):
                content = added.get(key) or Content()
                edit = Edit(added=[*content.ground], forms=[*remains, *content.forms])
                if emptied and key == emptied.key and emptied.is_description:
                    state = None
                elif emptied:
                    edit.removed.update(emptied.within(state), *_structures_in(emptied, state))
                yield key, edit.apply(key, state)


def _holders_and_remains(history: History, time: datetime, graph: Graph) -> Iterator[Record]:
    """Yield each key that loses statements, and each structure that is left with its new key."""
    if graph.is_description:
        yield graph.key.encode(), b""
        return
    since = axiom_setting.since(history.connection, history.repo)
    with_terms = bool(graph.by) or (since is not None and time >= since)
    is_holder = graph.state == b"" or graph.within(graph.state)
    own = [(graph.key, graph.state)] if is_holder else []
    for holders in (own, graph.other_holders()):
        for key, state in holders:
            yield key.encode(), b""
            for structure in _structures_in(graph, state):
                for owner, form in _remains(graph, key, structure, with_terms):
                    yield owner.encode(), form


def _structures_in(graph: Graph, state: State) -> Iterator[list[bytes]]:
    """The structures that have a statement in the graph."""
    blanks = filter(nquads.has_blank_node, nquads.lines(state or b""))
    for structure in blank.structures(blanks):
        if any(rules.term_of(one, By.GRAPH) == graph.name for one in structure):
            yield structure


def _remains(
    graph: Graph, key: str, structure: list[bytes], with_terms: bool
) -> Iterator[tuple[str, bytes]]:
    """The key and form of each structure that is left when this one loses its part of the graph."""
    if not (left := [one for one in structure if rules.term_of(one, By.GRAPH) != graph.name]):
        return
    whole = blank.labelled_form(structure) or blank.canonical_form(structure)
    by = graph.by or rule_behind(key, structure, whole, with_terms=with_terms)
    for part in blank.structures(left):
        form = blank.canonical_form(part)
        if by and by in SPLITTING:
            yield rules.owner_of(part, form, by, with_terms=with_terms), form
        else:
            yield key, form
