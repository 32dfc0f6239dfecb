"""Writing graphs for the Graph Store Protocol. Each graph is stored with its name as the key.

What such a write stores or answers depends on the current state. So it reads that state under the
lock, and is dated then and not at its arrival. No other write can come in between.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from app import times
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.archive.split.splitter import DEFAULT_GRAPH_KEY
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.chains import State
from app.archive.storage.timeline import Outcome
from app.archive.write import cluster_retry, declared_prefixes, pushes
from app.archive.write.writer import Writer, check_time
from app.batching import batched
from app.errors import Invalid, NotFound, TooLarge, excerpt
from app.rdf import blank, nquads

_KEYS_AT_ONCE = 500


class Mode(Enum):
    REPLACE = auto()
    MERGE = auto()
    DELETE = auto()


class NoSuchGraph(NotFound):
    def __init__(self, repo: Repository, key: str, time: datetime | None) -> None:
        then = f" at {times.iso(time)}" if time and time != times.END else ""
        super().__init__(f"{repo} has no graph {key}{then}.")


@dataclass
class Content:
    """One graph's content. Structures are in canonical form, so documents share no blank nodes."""

    ground: set[bytes] = field(default_factory=set)
    forms: list[bytes] = field(default_factory=list)

    def state(self, key: str, merged_with: State = None) -> bytes:
        ground, structures = _split_ground(nquads.lines(merged_with or b""))
        forms = [*map(blank.canonical_form, structures), *self.forms]
        return nquads.join(sorted({*ground, *self.ground, *blank.label(key, forms)}))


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
    outcomes: list[Outcome]
    has_created: bool
    """Whether the one graph that was named is new."""
    warnings: list[str]


def name_of(key: str) -> bytes:
    """The graph's name, as the fourth term of a statement."""
    return b"" if key == DEFAULT_GRAPH_KEY else nquads.iri_term(key)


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
) -> Receipt:
    """Change all the graphs in one transaction, dated `time` or else now."""
    check_time(time)
    message, only = pushes.clean_message(message), contents.only
    wanted = [only] if only else sorted(contents.by_key)
    limit = archive.settings.max_description
    ready = None  # what does not depend on the state is worked out before the lock is taken
    if only and mode is Mode.REPLACE:
        ready = _within_limit(only, contents.by_key[only].state(only), limit)

    def store(writer: Writer) -> Receipt:
        history = writer.history
        if sender.precondition and only:
            sender.precondition.check_resource(history, only, time)
        elif sender.precondition:
            sender.precondition.check_dump(history, time)
        dated, later = (time, None) if time else writer.date(None, only)
        is_absent = only is not None and not _is_described(history, only, dated)
        if only and is_absent and mode is Mode.DELETE:
            if only != DEFAULT_GRAPH_KEY:
                raise NoSuchGraph(repo, only, time)
            return Receipt(dated, [], False, [])
        outcomes = []
        for batch in batched(wanted, _KEYS_AT_ONCE):
            claims: list[tuple[str, State]] = [(key, ready) for key in batch]
            if mode is Mode.MERGE:
                claims = [
                    (key, _within_limit(key, contents.by_key[key].state(key, held), limit))
                    for key, held in zip(batch, history.states(batch, dated), strict=True)
                ]
            outcomes += writer.record(dated, claims, message, replace=update)
        if contents.prefixes and wanted:
            declared = [(dated, contents.prefixes.items())]
            declared_prefixes.declare(archive, writer, declared, wanted[0])
        warnings = [pushes.later_claim_warning(writer, later, only)] if later else []
        return Receipt(dated, outcomes, is_absent and only != DEFAULT_GRAPH_KEY, warnings)

    return cluster_retry.write(archive, repo, store, sender.author)


def _is_described(history: History, key: str, time: datetime) -> bool:
    found = history.revisions(key, until=time, limit=1, newest_first=True)
    return bool(found) and not found[0].deleted


def _within_limit(key: str, state: bytes, limit: int) -> bytes:
    if len(state) > limit:
        raise TooLarge(f"The graph {key}, as N-Quads,", limit)
    return state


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
