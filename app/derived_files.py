"""The folders of files that are derived from the database, and so may be deleted at any time.

`FOLDERS` lists them all. Takedown, restore, the disk figures and the size limits go through that
list, so a new kind of derived file needs only an entry in it.

A folder holds *entries*, each a folder whose name begins with `REPO_ID-PURGES`: the repository, and
the number of its takedowns so far. So a takedown outdates all of a repository's entries. A process
holds a shared lock on an entry while it uses it, and an entry is removed only when it is unused.

No derived file is trusted. A small one is written with `write_checked`, and a folder of files that
do not change is given a `seal`. Each kind also records its `change_log.mark`, which shows up a
restore. What fails a check is reported with `warn`, discarded, and made again.
"""

import fcntl
import json
import logging
import os
import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from zlib import crc32

from app import file_locks
from config import Settings

Owner = tuple[int, int]
"""A repository's id, and the number of its takedowns."""

SEAL = "seal"
RESTORED = "it is from writes that the database does not have, as after a restore"
_PASSING = {
    getattr(sqlite3, f"SQLITE_{name}")
    for name in ("BUSY", "LOCKED", "NOMEM", "READONLY", "IOERR", "FULL", "CANTOPEN", "PROTOCOL")
}

log = logging.getLogger("everwas.derived")


@dataclass(frozen=True)
class Folder:
    name: str
    """The folder's name within the data folder."""
    figure: str
    """The name under which its disk usage is reported."""
    content: str = ""
    """The file or folder in an entry whose presence tells readers that the entry is usable."""
    limit: Callable[[Settings], int] = field(kw_only=True)
    """Gives the limit in bytes for all entries together."""
    has_entries: bool = True
    """False if the folder is one index of all repositories, which sees to takedowns and size."""

    def path(self, settings: Settings) -> Path:
        return settings.data_path(self.name)

    def entries(self, settings: Settings) -> list[Path]:
        root = self.path(settings)
        return list(root.glob("*") if self.has_entries else filter(Path.exists, [root]))

    def owners(self, settings: Settings) -> set[Owner]:
        return set(filter(None, map(_owner_of, self.entries(settings))))

    def discard(self, settings: Settings, repo_id: int, purges: int) -> None:
        """Remove the entries of one owner, except those in use."""
        for entry in self.entries(settings):
            if _owner_of(entry) == (repo_id, purges):
                self.remove(entry)

    def remove(self, entry: Path) -> bool:
        """Remove an entry. If it is in use, leave it and return False."""
        try:
            lock = file_locks.acquire(str(entry), fcntl.LOCK_EX | fcntl.LOCK_NB, is_folder=True)
        except BlockingIOError:
            return False
        try:
            if self.content:  # first, so that no reader takes a half-deleted entry for a whole one
                with suppress(FileNotFoundError, NotADirectoryError):
                    (entry / self.content).rename(entry / f"removed-{os.urandom(4).hex()}")
            shutil.rmtree(entry, ignore_errors=True)
        finally:
            os.close(lock)
        return True

    def reject(self, entry: Path, reason: object) -> None:
        """Remove the content of an entry that cannot be trusted, even if it is in use.

        Of all the processes that find the fault, only the first logs it.
        """
        removed = entry / f"removed-{os.urandom(4).hex()}"
        with suppress(FileNotFoundError):
            (entry / self.content).rename(removed)
            warn(entry, reason)
            shutil.rmtree(removed, ignore_errors=True)

    def trim(self, settings: Settings, per_repository: int | None = None) -> None:
        """Remove unfinished entries, and the least recently used ones that exceed a limit.

        The most recently used one stays however large it is, or each use would have to rebuild it.
        """
        if not self.has_entries:
            return
        used = []
        for entry in self.entries(settings):
            with suppress(FileNotFoundError):
                used.append((entry.stat().st_mtime, entry))
        room, counted, kept = self.limit(settings), set[int](), Counter[str]()
        for _, entry in sorted(used, reverse=True):
            files, repo_id = file_sizes(entry / self.content), entry.name.partition("-")[0]
            size = sum(size for inode, size in files.items() if inode not in counted)
            is_past_limit = size > room or (per_repository and kept[repo_id] >= per_repository)
            if not (((is_past_limit and counted) or not files) and self.remove(entry)):
                room -= size
                counted.update(files)
                kept[repo_id] += bool(files)


SEARCH_INDEX = Folder(
    "search-1", "search_copy", limit=lambda own: own.search_index_size, has_entries=False
)
QUERY_STORES = Folder("stores", "query_stores", "store", limit=lambda own: own.query_cache_size)
# If the file's layout changes, its name must too. If the postings do, raise `build_index._VERSION`.
PATTERN_INDEXES = Folder(
    "patterns", "pattern_indexes", "index-1.db", limit=lambda own: own.pattern_cache_size
)
NOTE_SUMMARIES = Folder("notes", "note_summaries", limit=lambda own: own.notes_cache_size)
# If the tables or what goes into them change, so must the name of the content.
TERM_INDEXES = Folder("terms", "term_indexes", "index-2", limit=lambda own: own.term_cache_size)

FOLDERS = (SEARCH_INDEX, QUERY_STORES, PATTERN_INDEXES, NOTE_SUMMARIES, TERM_INDEXES)


@contextmanager
def in_use(entry: str | Path) -> Iterator[None]:
    """Create the entry if need be, mark it as recently used, and keep it from being removed."""
    lock = file_locks.acquire(str(entry), fcntl.LOCK_SH, is_folder=True)
    try:
        os.utime(lock)
        yield
    finally:
        os.close(lock)


def warn(path: Path | str, reason: object) -> None:
    log.warning("%s is discarded, and will be made again: %s", path, reason)


def write_checked(path: Path, data: bytes) -> None:
    """Replace a file in one step, with a checksum for `read_checked`."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(descriptor, "wb") as file:
        file.write(b"%08x\n%s" % (crc32(data), data))
    Path(draft).replace(path)


def read_checked(path: Path | str) -> bytes:
    """What `write_checked` wrote. Raises `ValueError` if the file has anything else."""
    with open(path, "rb") as file:  # noqa: PTH123  # a Path is too slow for every query
        checksum, _, data = file.read().partition(b"\n")
    if checksum != b"%08x" % crc32(data):
        raise ValueError("its checksum is wrong")
    return data


def seal(folder: Path, files: Iterable[Path]) -> None:
    """Record the size and time of some of a folder's files, for `changed_files`.

    Checksums would mean reading gigabytes for each request. A fault of the disk that changes
    neither size nor time is left to the engine that reads the files.
    """
    listed = {file.name: _size_and_time(str(file)) for file in files}
    write_checked(folder / SEAL, json.dumps(listed).encode())


def changed_files(folder: Path | str) -> list[str]:
    """The names of the files that are missing, or have been written to, since `seal`."""
    try:
        listed = json.loads(read_checked(f"{folder}/{SEAL}"))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return [SEAL]
    return [name for name, was in listed.items() if _size_and_time(f"{folder}/{name}") != was]


def damage(folder: Path | str) -> str | None:
    """What is wrong with a sealed folder, if anything."""
    changed = changed_files(folder)
    return f"its file {changed[0]} is missing or has changed" if changed else None


def is_passing(error: sqlite3.DatabaseError) -> bool:
    """Whether SQLite failed for a reason that a new file would not mend, such as a full disk."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _PASSING


def _size_and_time(path: str) -> list[int] | None:
    try:
        facts = os.stat(path)  # noqa: PTH116
    except FileNotFoundError:
        return None
    return [facts.st_size, facts.st_mtime_ns]


def _owner_of(entry: Path) -> Owner | None:
    found = re.match(r"(\d+)-(\d+)(-|$)", entry.name)
    return (int(found[1]), int(found[2])) if found else None


def clear(settings: Settings) -> None:
    """Remove all derived files, since the database that they came from has been replaced."""
    for folder in FOLDERS:
        for entry in folder.entries(settings):
            folder.remove(entry)


def file_sizes(path: Path) -> dict[int, int]:
    """The sizes of the files at or below `path`, by inode, since a file may have several names."""
    found: dict[int, int] = {}
    with suppress(OSError):  # it has just been removed
        if path.is_dir() and not path.is_symlink():
            for one in path.iterdir():
                found |= file_sizes(one)
        else:
            facts = path.lstat()
            found[facts.st_ino] = facts.st_size
    return found
