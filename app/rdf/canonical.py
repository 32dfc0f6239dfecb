"""Putting the nodes of one connected structure in an order that depends on its shape alone.

Whatever hangs off the structure like a tree is folded into the node that it hangs from, in linear
time. If cycles remain, their nodes are told apart by colour refinement, and ties are broken by
trying each of the tied nodes and keeping the smallest outcome, skipping choices that a symmetry
already found makes redundant (McKay and Piperno, "Practical graph isomorphism, II"). That search
has a budget. Past it the order is still a valid one, but may depend on the order of the input.

Stored labels follow from this order. A change to it makes unchanged data look changed, so the
tests pin its results.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import NamedTuple

_BUDGET_BASE = 20_000
_BUDGET_PER_EDGE = 100
_BUDGET_CAP = 1_000_000
_MAX_CHOICES = 200  # the depth of the search, which breaks one tie at each level


class Edge(NamedTuple):
    """A statement: its text with the blank nodes numbered from 0, and which nodes those are."""

    shape: bytes
    nodes: tuple[int, ...]


def _hash(*parts: bytes) -> bytes:
    return sha256(b"\0".join(parts)).digest()


def order(count: int, edges: Sequence[Edge]) -> list[int]:
    """The nodes 0 to `count` - 1, in canonical order."""
    if count == 1:
        return [0]
    colours, children, core, core_edges = _fold_trees(count, edges)
    if len(core) > 1:
        number = {node: index for index, node in enumerate(core)}
        renumbered = [Edge(e.shape, tuple(number[node] for node in e.nodes)) for e in core_edges]
        core = [core[i] for i in _Search([colours[node] for node in core], renumbered).run()]
    # Branches with equal hashes are interchangeable, so their order makes no difference.
    for node in core:  # the list grows during the loop
        for _, branch in sorted(children[node]):
            core.extend(branch)
    return core


_Branches = list[tuple[bytes, list[int]]]


def _fold_trees(
    count: int, edges: Sequence[Edge]
) -> tuple[list[bytes], list[_Branches], list[int], list[Edge]]:
    """Fold trees into their roots. Return each node's colour and branches, and what is left."""
    incident: list[set[int]] = [set() for _ in range(count)]
    children: list[_Branches] = [[] for _ in range(count)]
    for index, edge in enumerate(edges):
        if len(edge.nodes) == 1:
            children[edge.nodes[0]].append((_hash(edge.shape), []))
        else:
            for node in edge.nodes:
                incident[node].add(index)

    def colour(node: int) -> bytes:
        return _hash(*sorted(branch for branch, _ in children[node]))

    core = set(range(count))
    leaves = [node for node in core if len(incident[node]) == 1]
    while leaves:
        # One whole layer at a time, so that the numbering of the input does not matter.
        folds = []
        for index in {index for leaf in leaves for index in incident[leaf]}:
            nodes = edges[index].nodes
            inner = [node for node in nodes if len(incident[node]) > 1]
            if len(inner) <= 1:
                folds.append((index, inner[0] if inner else nodes[0]))
        for index, parent in folds:
            shape, nodes = edges[index]
            branch = _hash(shape, *(b"" if node == parent else colour(node) for node in nodes))
            children[parent].append((branch, [node for node in nodes if node != parent]))
            for node in nodes:
                incident[node].remove(index)
            core.difference_update(node for node in nodes if node != parent)
        leaves = [parent for _, parent in folds if len(incident[parent]) == 1]

    colours = [colour(node) if node in core else b"" for node in range(count)]
    left = sorted({index for node in core for index in incident[node]})
    return colours, children, sorted(core), [edges[index] for index in left]


class _OverBudget(Exception):
    pass


class _Leaf(NamedTuple):
    order: list[int]
    choices: list[int]


class _Search:
    def __init__(self, colours: list[bytes], edges: list[Edge]) -> None:
        self.initial = colours
        self.edges = [Edge(_hash(edge.shape), edge.nodes) for edge in edges]
        self.incident: list[list[Edge]] = [[] for _ in colours]
        for edge in self.edges:
            for node in edge.nodes:
                self.incident[node].append(edge)
        # The cap leaves a large structure enough for a few passes over it.
        generous = min(_BUDGET_BASE + _BUDGET_PER_EDGE * len(edges), _BUDGET_CAP)
        self.budget = max(generous, 10 * len(edges))
        self.leaves: dict[bytes, _Leaf] = {}
        self.symmetries: list[dict[int, int]] = []

    def run(self) -> list[int]:
        colours = list(self.initial)
        try:
            self.refine(colours, range(len(colours)))
            self.explore(colours, [])
        except _OverBudget:
            if not self.leaves:
                return sorted(range(len(colours)), key=colours.__getitem__)
        return self.leaves[min(self.leaves)].order

    def spend(self, work: int) -> None:
        self.budget -= work
        if self.budget < 0:
            raise _OverBudget

    def refine(self, colours: list[bytes], changed: Iterable[int]) -> None:
        """Split the nodes of one colour by their neighbours' colours, until nothing splits."""
        sizes = Counter(colours)
        self.spend(len(colours) // 8)
        while changed:
            seen: dict[int, list[bytes]] = defaultdict(list)
            for shape, nodes in {edge for node in changed for edge in self.incident[node]}:
                self.spend(len(nodes))
                context = shape + b"".join(colours[node] for node in nodes)
                for position, node in enumerate(nodes):
                    seen[node].append(context + bytes([position]))
            splits: dict[bytes, dict[bytes, list[int]]] = defaultdict(lambda: defaultdict(list))
            for node, contexts in seen.items():
                old = colours[node]
                splits[old][_hash(old, b"%d" % sizes[old], *sorted(contexts))].append(node)
            changed = []
            for old, parts in splits.items():
                if sum(map(len, parts.values())) == sizes[old]:
                    # The largest part keeps its colour, so its neighbours need no second look.
                    del parts[max((len(part), new) for new, part in parts.items())[1]]
                for new, part in parts.items():
                    sizes[old] -= len(part)
                    sizes[new] = len(part)
                    for node in part:
                        colours[node] = new
                    changed += part

    def explore(self, colours: list[bytes], choices: list[int]) -> int:
        """Search below `choices`. Return how many of them to keep when the search backtracks."""
        cells: dict[bytes, list[int]] = defaultdict(list)
        for node, colour in enumerate(colours):
            cells[colour].append(node)
        ties = [(len(cell), colour) for colour, cell in cells.items() if len(cell) > 1]
        if not ties:
            return self.reach_leaf(colours, choices)
        if len(choices) == _MAX_CHOICES:
            raise _OverBudget
        tried: set[int] = set()
        for node in cells[min(ties)[1]]:
            if node in tried:
                continue
            branch = list(colours)
            branch[node] = _hash(colours[node], b"chosen %d" % len(choices))
            self.refine(branch, [node])
            resume = self.explore(branch, [*choices, node])
            if resume < len(choices):
                return resume
            tried = self.orbit(tried | {node}, choices)
        return len(choices)

    def reach_leaf(self, colours: list[bytes], choices: list[int]) -> int:
        ranked = sorted(range(len(colours)), key=colours.__getitem__)
        rank = {node: b"%d" % index for index, node in enumerate(ranked)}
        edges = sorted(
            b" ".join([shape, *map(rank.__getitem__, nodes)]) for shape, nodes in self.edges
        )
        certificate = _hash(*(self.initial[node] for node in ranked), *edges)
        twin = self.leaves.setdefault(certificate, _Leaf(ranked, choices))
        self.spend(len(edges))
        if twin.choices is choices:
            return len(choices)
        # Two sequences of choices with the same outcome reveal a symmetry. From the first choice
        # in which they differ, this branch can only repeat the other.
        self.symmetries.append({a: b for a, b in zip(twin.order, ranked, strict=True) if a != b})
        pairs = zip(twin.choices, choices, strict=False)
        return next(depth for depth, (a, b) in enumerate(pairs) if a != b)

    def orbit(self, nodes: set[int], fixed: list[int]) -> set[int]:
        """The nodes to which the known symmetries map `nodes`, without moving those in `fixed`."""
        usable = [moves for moves in self.symmetries if not any(node in moves for node in fixed)]
        pending = list(nodes)
        for node in pending:  # the list grows during the loop
            self.spend(1 + len(usable) // 8)
            for moves in usable:
                if (image := moves.get(node, node)) not in nodes:
                    nodes.add(image)
                    pending.append(image)
        return nodes
