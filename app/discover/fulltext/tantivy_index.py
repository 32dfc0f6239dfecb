"""This host's Tantivy search index. It mirrors the table `entity`, and may be deleted any time."""

import json
import re
import threading
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import sqlalchemy as sa
import tantivy

from app import file_locks
from app.archive.storage.archive import Archive
from app.derived_files import SEARCH_INDEX
from app.discover.analysis.records import Record, Status, local_name
from app.discover.fulltext import tokenizer
from app.discover.index import ids, state
from app.discover.index.tables import entity
from app.errors import Unavailable

DELETED, FORMER = "!deleted", "<"
"""In the field `exact`: the marker of a deleted entity, and the prefix of a former label."""

_LAYOUT = "layout-2"  # a file of this name shows that the folder has the current schema
_WRITING, _OPENING = "search-writing", "search-opening"  # names of file locks
_NAMESPACE_WORDS = 4
_PAGE = 2000
_TIMEOUT = 1  # seconds
_SMALL_LAG = 3  # batches that a request may catch up on before it answers


def _schema() -> tantivy.Schema:
    builder = tantivy.SchemaBuilder()
    builder.add_integer_field("term", indexed=True)
    for name in ("label", "text", "former"):  # `tokenizer` has split these into words already
        builder.add_text_field(name, tokenizer_name="stems", index_option="freq")
    builder.add_text_field("start", tokenizer_name="whitespace", index_option="basic")
    for name in ("exact", "type"):
        builder.add_text_field(name, tokenizer_name="raw", index_option="basic")
    for name in ("member", "repo", "uses"):
        builder.add_integer_field(name, indexed=True)
    builder.add_float_field("weight", fast=True)
    builder.add_bytes_field("record", stored=True)
    return builder.build()


SCHEMA = _schema()
_STEMS = (
    tantivy.TextAnalyzerBuilder(tantivy.Tokenizer.whitespace())
    .filter(tantivy.Filter.stemmer("english"))
    .build()
)
_stemming = threading.Lock()


@lru_cache(maxsize=1 << 12)
def stem(word: str) -> str:
    with _stemming:  # the analyser keeps state
        return "".join(_STEMS.analyze(word))


@dataclass(frozen=True)
class Position:
    """The values of `State` up to which a search index has been updated."""

    edition: int = 0
    sequence: int = 0
    clean: int = 0

    def is_at(self, now: state.State) -> bool:
        return self.edition == now.edition and self.sequence == now.sequence


class SearchIndex:
    def __init__(self, archive: Archive) -> None:
        self._database, self._settings = archive.database, archive.settings
        self._folder = SEARCH_INDEX.path(archive.settings)
        self._index: tantivy.Index | None = None
        self._seen = Position()
        self._opening = threading.Lock()
        self._background: threading.Thread | None = None

    def searcher(self, now: state.State) -> tuple[tantivy.Searcher, Position]:
        """The most recent searcher that is available without a long wait.

        If the index is far behind, it catches up in a background thread.
        """
        if self._index is None or not self._seen.is_at(now):
            stored = self._position()
            lag = now.sequence - (stored.sequence if stored.edition == now.edition else 0)
            if lag <= _SMALL_LAG:
                self.catch_up()
            elif not (self._background and self._background.is_alive()):
                self._background = threading.Thread(target=self.catch_up, daemon=True)
                self._background.start()
                self._background.join(_TIMEOUT)
            with self._opening:
                # Read before reloading, so that it is never ahead of the searcher.
                seen = self._position()
                if now.sequence and not seen.edition:
                    raise Unavailable("The search index is being built. Try again shortly.")
                if self._index is None or seen != self._seen:
                    self._index, self._seen = self._open(), seen
        seen = self._seen
        return self._index.searcher(), seen

    def exists(self) -> bool:
        return self._folder.exists()

    def catch_up(self, wait: bool = False) -> None:
        """Add the entities that have changed.

        If another process is doing so already, this returns at once, unless `wait` is set.
        """
        take = file_locks.exclusive if wait else file_locks.try_exclusive
        if (lock := take(self._settings, _WRITING)) is None:
            return
        with lock:
            # Created even if it stays empty, since `takedown.sweep` updates only an existing index.
            self._folder.mkdir(exist_ok=True)
            with self._database.read() as connection:
                now = state.current(connection)
            stored = self._position()
            if not stored.is_at(now):
                writer = self._writer()
                self._add(writer, None if stored.edition != now.edition else stored.sequence)
                self._commit(writer, Position(now.edition, now.sequence, now.clean))

    def catch_up_during(self, steps: Iterable[object]) -> None:
        """Add new entities after each of `steps`, while other processes are writing them."""
        self.catch_up(wait=True)
        with file_locks.exclusive(self._settings, _WRITING):
            position, writer = self._position(), None
            for _ in steps:
                writer = writer or self._writer()  # its threads must start after any fork
                position = replace(position, sequence=self._add(writer, position.sequence))
            if writer:
                self._commit(writer, position)

    def _writer(self) -> tantivy.IndexWriter:
        writer = self._open().writer(64_000_000, 1)
        # A killed commit leaves files behind whose names this writer needs.
        writer.garbage_collect_files()
        return writer

    def _add(self, writer: tantivy.IndexWriter, after: int | None) -> int:
        """Add the entities that changed after a sequence number, or all if `after` is None.

        Returns the highest sequence number seen.
        """
        if after is None:
            writer.delete_all_documents()
        last = after or 0
        for term, sequence, data in self._entities(after or 0, is_complete=after is None):
            last = max(last, sequence)
            if after is not None:
                writer.delete_documents_by_term("term", term)
            if data:
                writer.add_document(_document(term, data))
        return last

    def _commit(self, writer: tantivy.IndexWriter, position: Position) -> None:
        """Commit, and record the position. Until then, readers see the old documents."""
        writer.commit()
        writer.garbage_collect_files()
        writer.wait_merging_threads()
        draft = self._folder / "position.draft"
        draft.write_text(json.dumps(asdict(position)))
        draft.replace(self._folder / "position.json")

    def _entities(
        self, sequence: int, is_complete: bool
    ) -> Iterator[tuple[int, int, bytes | None]]:
        """Read the rows of `entity` after `sequence`, or all rows if `is_complete`.

        A complete pass is ordered by term, so that an entity rewritten meanwhile is not read twice.
        """
        query, term = sa.select(entity).limit(_PAGE), -1 if is_complete else ids.LIMIT - 1
        while True:
            with self._database.read() as connection:
                rest = query.where(entity.c.term > term).order_by(entity.c.term)
                page = connection.execute(
                    rest if is_complete else rest.where(entity.c.sequence == sequence)
                ).all()
                if not (page or is_complete):
                    later = query.where(entity.c.sequence > sequence).order_by(
                        entity.c.sequence, entity.c.term
                    )
                    page = connection.execute(later).all()
            if not page:
                return
            yield from ((row.term, row.sequence, row.data) for row in page)
            term, sequence = page[-1].term, page[-1].sequence

    def _position(self) -> Position:
        try:
            (self._folder / _LAYOUT).stat()
            return Position(**json.loads((self._folder / "position.json").read_text()))
        except (FileNotFoundError, ValueError):
            return Position()

    def _open(self) -> tantivy.Index:
        self._folder.mkdir(exist_ok=True)
        with file_locks.exclusive(self._settings, _OPENING):  # or two might both create it
            if not (self._folder / _LAYOUT).exists():
                for path in self._folder.iterdir():
                    path.unlink()
                (self._folder / _LAYOUT).touch()
            index = tantivy.Index(SCHEMA, str(self._folder))
        index.register_tokenizer("stems", _STEMS)
        index.config_reader("manual")
        return index


def _document(term: int, data: bytes) -> tantivy.Document:
    record = Record.unpacked(data)
    labels, iris = _tokens(record.labels), [record.uri, *record.members]
    exact = {form for label in record.labels for form in tokenizer.exact(label)}
    for iri in iris:
        local = local_name(iri)
        exact.add(tokenizer.identifier(local))
        if "_" in local and (digits := local.rpartition("_")[2]).isdigit():
            exact.add(tokenizer.identifier(digits))
        exact.update(_namespace_words(iri[: iri.rfind(local)]))
    document = tantivy.Document()
    document.add_integer("term", term)
    document.add_text("label", labels)
    document.add_text("start", labels)
    document.add_text("text", _tokens([record.description or "", record.text]))
    if record.former:
        names = [label for label, _ in record.former]
        document.add_text("former", _tokens(names))
        exact.update(FORMER + tokenizer.exact(label)[0] for label in names)
    if record.status == Status.DELETED:
        exact.add(DELETED)
    for name, values in (("exact", exact), ("type", record.types)):
        for value in values:
            document.add_text(name, value)
    members = map(ids.of, record.members)
    for name, numbers in (("member", members), ("repo", record.repos), ("uses", record.uses)):
        for number in numbers:
            document.add_integer(name, number)
    document.add_float("weight", record.weight)
    shown = record._replace(
        labels=record.labels[: 1 + 5 * bool(record.former)], text="", repos=[], uses=[]
    )
    document.add_bytes("record", shown.as_json())
    return document


def _tokens(texts: list[str]) -> str:
    return " ".join(tokenizer.of_document(" ".join(texts)))


@lru_cache(maxsize=1 << 10)
def _namespace_words(namespace: str) -> list[str]:
    words = re.findall(r"[^\W_]+", namespace)[1:]
    return [tokenizer.namespace(word) for word in words[-_NAMESPACE_WORDS:]]


_indexes: WeakKeyDictionary[Archive, SearchIndex] = WeakKeyDictionary()


def of(archive: Archive) -> SearchIndex:
    if archive not in _indexes:
        _indexes[archive] = SearchIndex(archive)
    return _indexes[archive]
