"""Writing graphs for the Graph Store Protocol.

New statements go to the keys that the repository's rule gives them, or else under their graph's
name. Old ones are taken from wherever they are.

What such a write stores or answers depends on the current state. So it reads that state under the
lock, and is dated then and not at its arrival. No other write can come in between.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from app import times
from app.archive.patterns import find_keys
from app.archive.read import scan_at_time
from app.archive.read.history import History, reading
from app.archive.read.preconditions import Precondition
from app.archive.reports import graphs
from app.archive.reports.graphs import Graph, name_of
from app.archive.repositories.repos import Repository
from app.archive.split import rules
from app.archive.split.rules import DEFAULT_GRAPH_KEY, By
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.shape_flags import ShapeFlag, may_have_other_graphs
from app.archive.storage.tallies import Counts
from app.archive.write import cluster_retry, declared_prefixes, deletion_guard, graph_edits, pushes
from app.archive.write.graph_edits import Content
from app.archive.write.writer import Claim, Writer, check_time
from app.batching import batches
from app.errors import Conflict, Invalid, NotFound, TooLarge, excerpt
from app.rdf import blank, nquads

__all__ = ["Content", "Contents", "Mode", "NoSuchGraph", "Receipt", "name_of", "write"]

_KEYS_AT_ONCE, _BYTES_AT_ONCE = 500, 8 << 20
_BY_SUBJECT = (By.SUBJECT, By.DOCUMENT)
"""The rules under which a graph has no key of its own."""


class Mode(Enum):
    REPLACE = auto()
    MERGE = auto()
    DELETE = auto()


class NoSuchGraph(NotFound):
    def __init__(self, repo: Repository, key: str, time: datetime | None) -> None:
        then = f" at {times.iso(time)}" if time and time != times.END else ""
        super().__init__(f"{repo} has no graph {key}{then}.")


@dataclass
class Contents:
    """The content of one or more documents, by key."""

    only: str | None = None
    """The key of the graph that they were sent to. If None, each statement names its own graph."""
    by_key: dict[str, Content] = field(default_factory=lambda: defaultdict(Content))
    prefixes: dict[str, str] = field(default_factory=dict)
    triples: int = 0
    quads: int = 0

    def add(self, statements: Sequence[bytes], prefixes: Mapping[str, str]) -> None:
        """Add the statements of one document."""
        rows = list(map(nquads.terms, statements))
        quads = sum(bool(row[3]) for row in rows)
        self.triples, self.quads = self.triples + len(rows) - quads, self.quads + quads
        self.prefixes |= prefixes
        if self.only is not None:
            statements = list(_moved_to_graph(rows, self.only))
        ground, structures = _split_ground(statements)
        for statement in ground:
            self.by_key[self.only or _key_of([statement])].ground.add(statement)
        for structure in structures:
            form = blank.canonical_form(structure)
            self.by_key[self.only or _key_of(structure)].forms.append(form)


@dataclass(frozen=True)
class Receipt:
    time: datetime
    counts: Counts
    revision: datetime | None
    """The revision in force of the named graph's key, if that is where its new statements go."""
    has_created: bool
    """Whether the one graph that was named is new."""
    warnings: list[str]


def write(
    archive: Archive,
    repo: Repository,
    mode: Mode,
    contents: Contents,
    time: datetime | None = None,
    message: str | None = None,
    *,
    update: bool = False,
    sender: pushes.Sender = pushes.UNKNOWN,
    force: bool = False,
) -> Receipt:
    """Change all the graphs in one transaction, dated `time` or else now."""
    check_time(time)
    message, only = pushes.clean_message(message), contents.only
    is_long = _prepare(archive, repo, contents, time)
    ready = None  # what does not depend on the state is worked out before the lock is taken
    if only and mode is Mode.REPLACE and repo.rules.at(time or times.END) not in _BY_SUBJECT:
        ready = contents.by_key.get(only, Content()).state(only)

    def store(writer: Writer) -> Receipt:
        history = writer.history
        by = history.repo.rules.at(time or times.END)
        if by is By.FILE and DEFAULT_GRAPH_KEY in (only, *contents.by_key):
            raise Conflict(
                f"The rule of {repo} is `file`, so the default graph is made of all its records, "
                "and cannot be written as one. Push a record with `key=`, send a patch, or name "
                "a graph. Nothing was stored."
            )
        is_alone = by not in _BY_SUBJECT and not may_have_other_graphs(writer.traits)
        dated, later = (time, None) if time else writer.date(None, only if is_alone else None)
        graph = Graph(history, only, dated) if only else None
        if sender.precondition:
            _check(sender.precondition, history, graph, time)
        is_absent = graph is not None and not graph.exists
        if graph and is_absent and mode is Mode.DELETE:
            if graph.name:
                raise NoSuchGraph(repo, graph.key, time)
            return Receipt(dated, Counts(), None, False, [])
        _note_other_graphs(writer, graph)
        added = _filed(history, contents, mode, by, dated)
        warnings = _warnings(graph, mode, bool(added)) if graph else []
        claims = _claims(history, dated, mode, graph, added, ready)
        counts, revision, deletes_others = _record(writer, dated, claims, only, message, update)
        if deletes_others:
            warnings += deletion_guard.check(history, dated, counts, force, "write")
        if contents.prefixes and (key := min(added, default=None if by in _BY_SUBJECT else only)):
            declared_prefixes.declare(archive, writer, [(dated, contents.prefixes.items())], key)
        if later:
            warnings.append(pushes.later_claim_warning(writer, later, only if is_alone else None))
        if by in _BY_SUBJECT:
            revision, is_absent = None, is_absent and bool(added)
        has_created = is_absent and only != DEFAULT_GRAPH_KEY
        return Receipt(dated, counts, revision, has_created, warnings + writer.warnings)

    return cluster_retry.write(archive, repo, store, sender.author, is_long=is_long)


def _prepare(archive: Archive, repo: Repository, contents: Contents, time: datetime | None) -> bool:
    """Update the pattern index if the write will need it, so that this is not done under the lock.

    Returns whether the write may concern many keys.
    """
    with reading(archive, repo) as history:
        traits, only = history.ledger().traits, contents.only
        is_by_subject = repo.rules.at(time or times.END) in _BY_SUBJECT
        if only and (may_have_other_graphs(traits) or not traits & ShapeFlag.GRAPHS_CHECKED):
            return Graph(history, only, time or times.END).is_scattered or is_by_subject
        if not only and may_have_other_graphs(traits) and not is_by_subject:
            graphs.holders(history, [])
        return is_by_subject


def _check(
    precondition: Precondition, history: History, graph: Graph | None, time: datetime | None
) -> None:
    if graph is None:
        precondition.check_dump(history, time)
    elif graph.is_description:
        precondition.check_resource(history, graph.key, time)
    else:
        precondition.check_graph(graph.key, graph.version(), graph.exists, time)


def _note_other_graphs(writer: Writer, graph: Graph | None) -> None:
    """Complete the ledger's flags from the index, so that no later request searches in vain."""
    if writer.traits & ShapeFlag.GRAPHS_CHECKED or not (graph and graph.has_searched):
        return
    found = find_keys.has_other_graphs(writer.history) if writer.found.writes else False
    if found is not None:
        writer.traits |= ShapeFlag.GRAPHS_CHECKED.value
        writer.traits |= ShapeFlag.BLANK_IN_OTHER_GRAPH.value * found


def _filed(
    history: History, contents: Contents, mode: Mode, by: By | None, time: datetime
) -> dict[str, Content]:
    """The statements to add, by the key that they go to."""
    if by and by in _BY_SUBJECT:
        filed: dict[str, Content] = defaultdict(Content)
        for content in contents.by_key.values():
            for statement in content.ground:
                filed[rules.key_of(statement, by)].ground.add(statement)
            for form in content.forms:
                owner = rules.owner_of(nquads.lines(form), form, by, with_terms=True)
                filed[owner].forms.append(form)
        return filed
    held = _held_elsewhere(history, contents, time) if mode is Mode.MERGE and by != By.GRAPH else ()
    new = (
        (key, Content(content.ground.difference(held), content.forms))
        for key, content in contents.by_key.items()
    )
    return {key: content for key, content in new if content.ground or content.forms}


def _held_elsewhere(history: History, contents: Contents, time: datetime) -> set[bytes]:
    """The statements that their named graphs have already, under other keys than their own."""
    names = set(map(name_of, contents.by_key)) - {b""}
    found: set[bytes] = set()
    if names and may_have_other_graphs(history.ledger().traits):
        sent = {one for key, own in contents.by_key.items() if name_of(key) for one in own.ground}
        for key, state in scan_at_time.descriptions(history, time, graphs.holders(history, names)):
            own, same = name_of(key), sent.intersection(nquads.lines(state))
            found.update(one for one in same if rules.term_of(one, By.GRAPH) != own)
    return found


def _claims(
    history: History,
    time: datetime,
    mode: Mode,
    graph: Graph | None,
    added: dict[str, Content],
    ready: bytes | None,
) -> Iterator[Claim]:
    if graph is None or mode is Mode.MERGE:
        yield from graph_edits.claims(history, time, added, None)
    elif mode is Mode.DELETE or graph.by in _BY_SUBJECT:
        yield from graph_edits.claims(history, time, added, graph)
    elif ready is not None and (graph.is_description or not (graph.exists or graph.state)):
        yield graph.key, ready
    else:  # the key stays even if it is empty, so that the graph exists
        for key, state in graph_edits.claims(history, time, {graph.key: Content()} | added, graph):
            yield key, (state or b"") if key == graph.key else state


def _record(
    writer: Writer,
    time: datetime,
    claims: Iterable[Claim],
    only: str | None,
    message: str | None,
    update: bool,
) -> tuple[Counts, datetime | None, bool]:
    """Returns the counts, the revision of the key `only`, and whether another key was deleted."""
    counts, revision, deletes_others = Counts(), None, False
    limit = writer.history.settings.max_description
    for batch in batches(claims, lambda one: len(one[1] or b""), _BYTES_AT_ONCE, _KEYS_AT_ONCE):
        for key, state in batch:
            if len(state or b"") > limit:
                raise TooLarge(f"The description of {key}, as N-Quads,", limit)
        outcomes = writer.record(time, batch, message, replace=update)
        for (key, _), outcome in zip(batch, outcomes, strict=True):
            if outcome.change:
                counts.count(outcome.change, outcome.added, outcome.removed)
            if key == only:
                revision = outcome.revision
            elif outcome.change == "deleted":
                deletes_others = True
    return counts, revision, deletes_others


def _warnings(graph: Graph, mode: Mode, has_statements: bool) -> list[str]:
    """Say where a write does more or less than its sender may expect."""
    if not graph.name:
        return []
    if mode is Mode.REPLACE and not has_statements and graph.by and _loses_empty_graph(graph):
        return [f"Under the rule `{graph.by}`, this graph exists only while it has statements."]
    if graph.by or not graph.outside:
        return []
    start = f"The key {graph.key} had statements that are not in that graph ({graph.outside:,}). "
    if graph.is_description and mode is Mode.MERGE:
        return [start + "They stay, but the graph store no longer shows them as the graph."]
    if graph.is_description:
        return [start + "They counted as the graph, since it had none of its own, and are removed."]
    return []


def _loses_empty_graph(graph: Graph) -> bool:
    """An empty graph is an empty description of its key, which some keys cannot have."""
    return graph.by in _BY_SUBJECT or (graph.by is By.FILE and graph.outside > 0)


def _split_ground(statements: Sequence[bytes]) -> tuple[list[bytes], Iterator[list[bytes]]]:
    """Returns the statements without a blank node, and the structures that the others form."""
    ground: list[bytes] = []
    others: list[bytes] = []
    for statement in dict.fromkeys(statements):
        (others if nquads.has_blank_node(statement) else ground).append(statement)
    return ground, blank.structures(others)


def _moved_to_graph(rows: list[tuple[bytes, bytes, bytes, bytes]], key: str) -> Iterator[bytes]:
    name = name_of(key)
    for *triple, graph in rows:
        if graph not in (b"", name):
            raise Invalid(
                f"The document has statements in another graph, {excerpt(graph.decode())}. "
                "To add to several graphs, POST it without `graph` or `default`."
            )
        yield nquads.statement(*triple, name)


def _key_of(statements: list[bytes]) -> str:
    """The key of the first graph that the statements are in, as in an import by graph.

    A structure is never split, even if it spans several graphs.
    """
    names = {nquads.terms(statement)[3] for statement in statements}
    if not (known := [name for name in names if not nquads.is_blank(name)]):
        raise Invalid("A graph's name is a blank node. Give it an IRI, or send this to /dump.")
    first = min(known, key=lambda name: (not name, name[:-1]))
    return keys.check(nquads.iri_of(first)) if first else DEFAULT_GRAPH_KEY
