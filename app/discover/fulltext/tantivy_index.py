"""This host's Tantivy search index. It mirrors the table `entity`, and may be deleted any time."""

import json
import logging
import shutil
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import TypeVar
from weakref import WeakKeyDictionary

import sqlalchemy as sa
import tantivy

from app import derived_files, file_locks
from app.archive.read import change_log
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger, repo
from app.db.schema import instant, ticks
from app.derived_files import SEARCH_INDEX
from app.discover.fulltext import fields, index_files
from app.discover.fulltext.index_writer import IndexWriter
from app.discover.index import ids, state
from app.discover.index.tables import entity
from app.errors import Unavailable

T = TypeVar("T")

_LAYOUT = "layout-2"  # a file of this name shows that the folder has the current `fields`
_WRITING, _OPENING = "search-writing", "search-opening"  # names of file locks
_POSITION = "position.json"
_BEING_BUILT = "The search index is being built. Try again shortly."
_WRITTEN_LAST = (
    sa.select(repo.c.id)
    .join(ledger, ledger.c.repo_id == repo.c.id)
    .where(state.IS_PUBLIC, ledger.c.size > 0)
    .order_by(ledger.c.clock.desc())
    .limit(1)
)
_PAGE = 2000
_TIMEOUT = 1  # seconds
_SMALL_LAG = 3  # batches that a request may catch up on before it answers

log = logging.getLogger("everwas.index")


@dataclass(frozen=True)
class Position:
    """The values of `State` up to which a search index has been updated."""

    edition: int = 0
    sequence: int = 0
    clean: int = 0
    repo_id: int = 0
    mark: int = 0
    """The change log's mark, in ticks, of `repo_id`: the public repository written last."""
    files: int = 0
    """A random number, which tells readers that have the files open that they were replaced."""
    exceeded: int = 0
    """The size limit that this edition did not fit into. The index is then empty."""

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

    def read(self, now: state.State, work: Callable[[tantivy.Searcher, Position], T]) -> T:
        """Run `work` on a searcher. If Tantivy fails on its files, make them again and retry."""
        for _ in range(2):
            files = self._position().files
            try:
                return work(*self.searcher(now))
            except BaseException as error:
                if not _may_be_damage(error):
                    raise
                if lock := file_locks.try_exclusive(self._settings, _WRITING):
                    with lock:
                        if self._position().files == files:  # or another request was quicker
                            if index_files.are_whole(self._folder):
                                raise
                            self._discard(error)
                self._index = None
        raise Unavailable(_BEING_BUILT)

    def searcher(self, now: state.State) -> tuple[tantivy.Searcher, Position]:
        """The most recent searcher that is available without a long wait.

        If the index is far behind, it catches up in a background thread.
        """
        self._check_for_reading()
        stored = self._position()
        self._check_fits(stored, now)
        if not stored.is_at(now):
            lag = now.sequence - (stored.sequence if stored.edition == now.edition else 0)
            if lag <= _SMALL_LAG:
                self.catch_up()
            elif not (self._background and self._background.is_alive()):
                self._background = threading.Thread(target=self.catch_up, daemon=True)
                self._background.start()
                self._background.join(_TIMEOUT)
        elif (index := self._index) and stored == self._seen:
            return index.searcher(), stored
        with self._opening:
            # Read before reloading, so that it is never ahead of the searcher.
            seen = self._position()
            self._check_fits(seen, now)
            if now.sequence and (seen.exceeded or not seen.edition):
                raise Unavailable(_BEING_BUILT)
            if (index := self._index) is None or seen != self._seen:
                self._index = index = self._open()
                self._seen = seen
            return index.searcher(), seen

    def check_fits(self) -> None:
        """Raise `Unavailable` if there is no index because it would exceed its size limit."""
        self._check_fits(self._position(), state.current(self._database))

    def _check_fits(self, stored: Position, now: state.State) -> None:
        if stored.exceeded and stored.edition == now.edition:
            raise Unavailable(
                f"Search is off, since its index needs more than {stored.exceeded:,} bytes. The "
                "operator can raise EVERWAS_SEARCH_INDEX_SIZE."
            )

    def exists(self) -> bool:
        return self._folder.exists()

    def is_behind(self, now: state.State) -> bool:
        """Whether the files may have words that the database has forgotten."""
        return self.exists() and self._position().edition != now.edition

    def catch_up(self, wait: bool = False) -> None:
        """Add the entities that have changed, or all of them if the files cannot be trusted.

        If another process is doing so already, this returns at once, unless `wait` is set.
        """
        take = file_locks.exclusive if wait else file_locks.try_exclusive
        if (lock := take(self._settings, _WRITING)) is None:
            return
        with lock:
            # Created even if it stays empty, since `takedown.sweep` updates only an existing index.
            self._folder.mkdir(exist_ok=True)
            self._check()
            try:
                self._update()
                return
            except BaseException as error:
                if not _may_be_damage(error) or index_files.are_whole(self._folder):
                    raise
                self._discard(error)
            self._update()

    def catch_up_during(self, steps: Iterable[object]) -> None:
        """Add new entities after each of `steps`, while other processes are writing them."""
        self.catch_up(wait=True)
        with file_locks.exclusive(self._settings, _WRITING):
            position, writer = self._position(), None
            for _ in steps:
                if not (position.exceeded or (writer and writer.has_given_up)):
                    writer = writer or self._writer()  # its threads must start after any fork
                    position = replace(position, sequence=self._add(writer, position.sequence))
            if writer:
                self._commit(writer, position)

    def _update(self) -> None:
        now, stored = state.current(self._database), self._position()
        if not (stored.is_at(now) or (stored.exceeded and stored.edition == now.edition)):
            writer = self._writer()
            self._add(writer, None if stored.edition != now.edition else stored.sequence)
            self._commit(writer, Position(now.edition, now.sequence, now.clean, files=stored.files))

    def _check_for_reading(self) -> None:
        """Tantivy maps its files into memory, so reading one that is cut short ends the process."""
        changed = derived_files.changed_files(self._folder)
        if not (is_restored := self._is_restored()) and not changed:
            return
        if lock := file_locks.try_exclusive(self._settings, _WRITING):
            with lock:
                self._check()
        # A writer may be adding and removing segments, but it never changes one.
        elif is_restored or any(
            index_files.SEGMENT.match(name) and (self._folder / name).exists() for name in changed
        ):
            raise Unavailable(_BEING_BUILT)

    def _check(self) -> None:
        """Discard files that cannot be trusted. The caller holds the lock for writing."""
        is_written = any((self._folder / name).exists() for name in (derived_files.SEAL, _POSITION))
        if is_written and (damage := derived_files.damage(self._folder)):
            self._discard(damage)
        elif self._is_restored():
            self._discard(derived_files.RESTORED)

    def _is_restored(self) -> bool:
        stored = self._position()  # first, so that it cannot be later than what the database shows

        def is_ahead(connection: sa.Connection) -> bool:
            now, mark = state.current(connection), instant(stored.mark)
            if stored.edition == now.edition and stored.sequence > now.sequence:
                return True
            if not stored.repo_id or change_log.mark_of(connection, stored.repo_id, mark) == mark:
                return False
            # A repository that was purged has no log, and the next edition leaves it out.
            is_there = connection.scalar(sa.select(repo.c.id).filter_by(id=stored.repo_id))
            return bool(is_there) or stored.repo_id not in state.withdrawn_since(
                connection, stored.clean
            )

        return bool(stored.edition) and self._database.run(is_ahead)

    def _discard(self, reason: object) -> None:
        derived_files.warn(self._folder, reason)
        with file_locks.exclusive(self._settings, _OPENING):
            self._empty()

    def _empty(self) -> None:
        (self._folder / _LAYOUT).unlink(missing_ok=True)  # first, so that nobody uses the rest
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir(exist_ok=True)

    def _writer(self) -> IndexWriter:
        # After a commit on the way the position stays, so a writer that dies is simply repeated.
        return IndexWriter(self._open(), lambda: self._record(self._position()))

    def _add(self, writer: IndexWriter, after: int | None) -> int:
        """Add the entities that changed after a sequence number, or all if `after` is None.

        Returns the highest sequence number seen.
        """
        if after is None:
            writer.clear()
        last, rows = after or 0, self._entities(after or 0, is_complete=after is None)
        for count, (term, sequence, data) in enumerate(rows, 1):
            if count % _PAGE == 0 and self._is_too_large():
                writer.give_up()
                break
            last = max(last, sequence)
            if after is not None:
                writer.delete(term)
            if data:
                writer.add(fields.document_of(term, data))
        return last

    def _commit(self, writer: IndexWriter, position: Position) -> None:
        """Commit, and record the position. Until then, readers see the old documents."""
        writer.close()
        if writer.has_given_up or self._is_too_large():
            log.error("Search is off: its index is past EVERWAS_SEARCH_INDEX_SIZE, and is removed.")
            with file_locks.exclusive(self._settings, _OPENING):
                self._empty()
            self._writer().close()
            position = replace(position, files=0, exceeded=SEARCH_INDEX.limit(self._settings))
        self._record(position)

    def _is_too_large(self) -> bool:
        size = sum(derived_files.file_sizes(self._folder).values())
        return size > SEARCH_INDEX.limit(self._settings)

    def _record(self, position: Position) -> None:
        position = replace(position, repo_id=0, mark=0, files=position.files or state.new_number())
        with self._database.read() as connection:
            repo_id = connection.scalar(_WRITTEN_LAST)
            if repo_id and (mark := change_log.mark_of(connection, repo_id)):
                position = replace(position, repo_id=repo_id, mark=ticks(mark))
        draft = self._folder / "position.draft"
        draft.write_text(json.dumps(asdict(position)))
        draft.replace(self._folder / _POSITION)
        index_files.seal(self._folder, _LAYOUT, _POSITION)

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
            stored = Position(**json.loads((self._folder / _POSITION).read_text()))
        except (FileNotFoundError, ValueError, TypeError):
            return Position()
        return Position() if 0 < stored.exceeded < SEARCH_INDEX.limit(self._settings) else stored

    def _open(self) -> tantivy.Index:
        self._folder.mkdir(exist_ok=True)
        with file_locks.exclusive(self._settings, _OPENING):  # or two might both create it
            if not (self._folder / _LAYOUT).exists():
                self._empty()
                (self._folder / _LAYOUT).touch()
            index = tantivy.Index(fields.SCHEMA, str(self._folder))
        index.register_tokenizer("stems", fields.STEMS)
        index.config_reader("manual")
        return index


def _may_be_damage(error: BaseException) -> bool:
    """Tantivy raises `ValueError` for everything, or panics."""
    is_panic = type(error).__name__ == "PanicException"
    return is_panic or isinstance(error, ValueError | FileNotFoundError)


_indexes: WeakKeyDictionary[Archive, SearchIndex] = WeakKeyDictionary()


def of(archive: Archive) -> SearchIndex:
    if archive not in _indexes:
        _indexes[archive] = SearchIndex(archive)
    return _indexes[archive]
