"""The cache of stores that are loaded for querying, kept in the data folder up to a total size.

A store's folder is named `REPO_ID-PURGES-WHAT.VERSION`. Each process that uses it holds a shared
lock on it. A store is built as a draft, and renamed into its folder when it is complete. It never
changes after that.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import IO, NamedTuple
from zlib import crc32

from app import derived_files
from app.derived_files import QUERY_STORES
from app.query import engine, runner, subject_keys
from config import Settings

MAX_OF_REPOSITORY = 164  # derived stores are so small that the size alone would allow too many

_DRAFT, _COPIED, _CHECKSUMS = "draft", "copied", "checksums.json"


class Identity(NamedTuple):
    name: str
    version: object

    def __str__(self) -> str:
        return f"{self.name}.{sha256(repr(self.version).encode()).hexdigest()[:20]}"


def held(settings: Settings, identity: Identity | str, in_use: ExitStack) -> str | None:
    """The store's path, if it is loaded and whole. It is then kept until `in_use` is closed."""
    folder = _folder(settings, identity)
    if not os.access(f"{folder}/store", os.F_OK):
        return None
    in_use.enter_context(derived_files.in_use(folder))
    if not os.access(store := f"{folder}/store", os.F_OK):
        return None
    if damage := derived_files.damage(store):
        reject(store, damage)
        return None
    return store


def reject(store: str | Path, reason: object) -> None:
    QUERY_STORES.reject(Path(store).parent, reason)


@contextmanager
def draft(settings: Settings, identity: Identity) -> Iterator[Path]:
    """A temporary path at which to build a store.

    Its name has the repository's id, so that a takedown finds a draft that was left behind.
    """
    owner = "-".join(identity.name.split("-")[:2])
    folder = _folder(settings, f"{owner}-{_DRAFT}.{os.urandom(8).hex()}")
    with derived_files.in_use(folder):
        try:
            yield Path(folder, _DRAFT)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def copy(store: Path, target: Path) -> None:
    """Copy a store. The engine never changes its table files, so those are hard-linked."""
    (target.parent / _COPIED).touch()
    target.mkdir()
    for file in store.iterdir():
        if file.suffix == ".sst" or file.name == subject_keys.SHARED:
            with suppress(OSError):  # not every file system has hard links
                os.link(file, target / file.name)
                continue
        shutil.copyfile(file, target / file.name)


def is_copy(store: Path) -> bool:
    return (store.parent / _COPIED).exists()


def fill(settings: Settings, store: Path, written: IO[bytes], deadline: float) -> None:
    """Load a draft from the file, or revise it if it is a copy."""
    written.flush()
    os.lseek(written.fileno(), 0, os.SEEK_SET)
    runner.fill(settings, store, written, deadline, revise=is_copy(store))
    for log in store.glob("LOG*"):  # the engine's log, which is larger than most changes
        log.unlink()
    for file in store.glob("*.db"):  # SQLite has synced only the files that it wrote, not copies
        with file.open("rb") as opened:
            os.fsync(opened.fileno())


def publish(settings: Settings, identity: Identity, store: Path, in_use: ExitStack) -> str:
    """Move a finished draft into the cache, unless another process was quicker, and hold it."""
    folder = Path(_folder(settings, identity))
    _record_checksums(store)
    in_use.enter_context(derived_files.in_use(folder))
    derived_files.seal(store, [one for one in store.iterdir() if one.name != derived_files.SEAL])
    try:
        store.rename(folder / "store")
    except OSError:
        if not (folder / "store").exists():
            raise
    for other in QUERY_STORES.entries(settings):
        if other.stem == identity.name:  # an earlier version; this one is in use, so it stays
            QUERY_STORES.remove(other)
    QUERY_STORES.trim(settings, MAX_OF_REPOSITORY)
    return f"{folder}/store"


def _record_checksums(store: Path) -> None:
    """Tables never change, so a derived store takes over the checksums of those that it shares."""
    known = _checksums(store)
    tables = {one.name: known.get(one.name) or _checksum(one) for one in store.glob("*.sst")}
    (store / _CHECKSUMS).write_text(json.dumps(tables))


def damaged_table(store: str) -> str | None:
    """Read all of a store, to find damage that changed no file's size or time. This is slow."""
    for name, checksum in _checksums(Path(store)).items():
        with suppress(FileNotFoundError):  # another request has found the damage already
            if _checksum(Path(store, name)) != checksum:
                return f"its file {name} has changed"
    return None


def _checksums(store: Path) -> dict[str, int]:
    try:
        return dict(json.loads((store / _CHECKSUMS).read_text()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            checksum = crc32(chunk, checksum)
    return checksum


def progress(settings: Settings, repo_id: int) -> float | None:
    """The fraction that is done, if a store of the repository is being built."""
    shares = []
    for folder in QUERY_STORES.path(settings).glob(f"{repo_id}-*-{_DRAFT}.*"):
        # A draft that can be removed was left by a killed process.
        if not QUERY_STORES.remove(folder):
            shares.append(0.0)
            with suppress(FileNotFoundError, ValueError):
                shares.append(float((folder / engine.PROGRESS).read_text()))
    return max(shares, default=None)


def scratch_file(settings: Settings) -> IO[bytes]:
    """A temporary file in the data folder, since the system's temporary folder may be in memory."""
    return tempfile.TemporaryFile(dir=settings.folder)


def _folder(settings: Settings, identity: Identity | str) -> str:
    return f"{settings.folder}/{QUERY_STORES.name}/{identity}"
