"""A batch that has been parsed, in temporary files, so that memory does not grow with its size."""

import io
import pickle
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import IO, Generic, TypeVar

from app import cancellation, times
from app.archive.repositories.repos import Repository
from app.archive.split import record_files
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.batches import fields
from app.batches.lines import Line, Reader
from app.batches.options import Options
from app.batching import batches
from app.errors import Conflict, Invalid, NotFound, TooLarge
from app.external_sort import Block, Scratch, scratch_space

T = TypeVar("T")
Progress = Callable[[float], None]
Group = list[tuple[Line, int]]
"""Lines that are stored together, each with the number of earlier undated lines for its key."""

_LINES_AT_ONCE = 400
_BYTES_AT_ONCE = 8 << 20
_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE undated (hash BLOB PRIMARY KEY, repeats INTEGER) WITHOUT ROWID;
CREATE TABLE file (hash BLOB, time TEXT, path TEXT, PRIMARY KEY (hash, time)) WITHOUT ROWID;
CREATE TABLE growth (hash BLOB PRIMARY KEY, growth INTEGER) WITHOUT ROWID;
"""


class Shelf(Generic[T]):
    """A list whose items are in the scratch file."""

    def __init__(self, scratch: Scratch) -> None:
        self._scratch, self._blocks = scratch, list[Block]()

    def append(self, item: T) -> None:
        self._blocks.append(self._scratch.put(pickle.dumps(item)))

    def __len__(self) -> int:
        return len(self._blocks)

    def __iter__(self) -> Iterator[T]:
        return (pickle.loads(self._scratch.get(block)) for block in self._blocks)


class ParsedBatch:
    def __init__(self, scratch: Scratch, facts: sqlite3.Connection) -> None:
        self.scratch, self._facts = scratch, facts
        self.groups = Shelf[Group](scratch)
        self.warnings: list[str] = []
        self.has_undated = self.has_deletions = False
        self.depends_on_the_present = False
        """Whether the undated lines must be dated under the lock, and not when they arrived."""

    def add(self, lines: Iterable[Line]) -> None:
        for some in batches(lines, _size, _BYTES_AT_ONCE, _LINES_AT_ONCE):
            self.groups.append([(line, self._note(line)) for line in some])

    def _note(self, line: Line) -> int:
        key_hash, repeats = keys.hashed(line.key), 0
        if line.file is not None:
            self._check_file(line, key_hash)
        if line.time is None:
            self.has_undated = True
            if not self._run("INSERT OR IGNORE INTO undated VALUES (?, 0)", key_hash).rowcount:
                self._run("UPDATE undated SET repeats = repeats + 1 WHERE hash = ?", key_hash)
                (repeats,) = self._run(
                    "SELECT repeats FROM undated WHERE hash = ?", key_hash
                ).fetchone()
        self.has_deletions |= line.state is None
        self.depends_on_the_present |= bool(repeats or line.precondition)
        return repeats

    def _check_file(self, line: Line, key_hash: bytes) -> None:
        """Refuse two records that come to one key and time: one would replace the other."""
        place = key_hash, times.iso_or_none(line.time) or ""
        if line.state is None:  # the file may have been moved
            self._run("DELETE FROM file WHERE hash = ? AND time = ?", *place)
            return
        self._run("INSERT OR IGNORE INTO file VALUES (?, ?, ?)", *place, line.file)
        (first,) = self._run("SELECT path FROM file WHERE hash = ? AND time = ?", *place).fetchone()
        if first != line.file:
            reason = record_files.same_key(line.key, first, line.file or "")
            raise fields.at_line(Invalid(reason), line.number)

    def reset_growth(self) -> None:
        self._run("DELETE FROM growth")

    def count_growth(self, key: str, growth: int) -> None:
        """Note that a line created the resource, with 1, or deleted it, with -1."""
        upsert = (
            "INSERT INTO growth VALUES (?, ?) ON CONFLICT (hash) DO UPDATE SET growth = growth + ?"
        )
        self._run(upsert, keys.hashed(key), growth, growth)

    def gone(self) -> int:
        """How many resources were there before the batch, and are not after it."""
        return int(self._run("SELECT count(*) FROM growth WHERE growth < 0").fetchone()[0])

    def _run(self, statement: str, *values: object) -> sqlite3.Cursor:
        return self._facts.execute(statement, values)


@contextmanager
def parsing(
    archive: Archive, repo: Repository, text: IO[bytes], options: Options, progress: Progress
) -> Iterator[ParsedBatch]:
    """Parse all lines of a decoded body. No lock is taken."""
    reader, settings = Reader(archive, repo, options), archive.settings
    with scratch_space() as scratch, closing(sqlite3.connect("")) as facts:
        facts.executescript(_SCHEMA)
        batch = ParsedBatch(scratch, facts)
        batch.add(_lines(reader, text, max(settings.max_body, settings.max_description), progress))
        if not batch.groups:
            batch.warnings.append("The batch has no lines.")
        if options.key_template and reader.without_file:
            batch.warnings.append(
                f"Records that are no file of their own ({reader.without_file:,}) got their keys "
                "from their statements, and not from the key template."
            )
        yield batch


def _lines(reader: Reader, text: IO[bytes], limit: int, progress: Progress) -> Iterator[Line]:
    size = text.seek(0, io.SEEK_END)
    text.seek(0)
    for number, line in enumerate(iter(partial(text.readline, limit + 1), b""), 1):
        if number % 100 == 0:
            cancellation.check()
            progress(text.tell() / size)
        try:
            if len(line) > limit:
                raise TooLarge("This line", limit)
            if not line.isspace():
                yield reader.read(number, line)
        except (Invalid, Conflict, NotFound) as error:
            fields.at_line(error, number)
            raise


def _size(line: Line) -> int:
    return len(line.state or b"")
