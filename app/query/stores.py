"""Data loaded for querying, kept in the data folder up to a total size.

A store's folder is named `REPO_ID-PURGES-WHAT.VERSION`. Its users hold a shared lock on it.
A store is made in a draft, and renamed into its folder when it is whole. It never changes after.
"""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import IO, NamedTuple

from app import derived_files
from app.derived_files import QUERY_STORES
from app.query import engine, runner, subject_keys
from config import Settings

MAX_OF_REPOSITORY = 64  # derived stores are so small that the size alone would allow too many

_DRAFT, _COPIED = "draft", "copied"


class Identity(NamedTuple):
    name: str
    version: object

    def __str__(self) -> str:
        return f"{self.name}.{sha256(repr(self.version).encode()).hexdigest()[:20]}"


def held(settings: Settings, identity: Identity | str, in_use: ExitStack) -> str | None:
    """The store, if it is loaded. It then stays until `in_use` is closed."""
    folder = _folder(settings, identity)
    if not os.access(f"{folder}/store", os.F_OK):
        return None
    in_use.enter_context(derived_files.in_use(folder))
    return f"{folder}/store" if os.access(f"{folder}/store", os.F_OK) else None


@contextmanager
def draft(settings: Settings, identity: Identity) -> Iterator[Path]:
    """Where to make a store. Its name has the repository, so that a takedown finds it if left."""
    owner = "-".join(identity.name.split("-")[:2])
    folder = _folder(settings, f"{owner}-{_DRAFT}.{os.urandom(8).hex()}")
    with derived_files.in_use(folder):
        try:
            yield Path(folder, _DRAFT)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def copy(store: Path, target: Path) -> None:
    """The engine never changes a table file that it has written, so those are shared."""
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
    for log in store.glob("LOG*"):  # the engine's diary, which is larger than most changes
        log.unlink()
    for file in store.glob("*.db"):  # SQLite has synced only those that it wrote
        with file.open("rb") as opened:
            os.fsync(opened.fileno())


def publish(settings: Settings, identity: Identity, store: Path, in_use: ExitStack) -> str:
    """Make a filled draft the store, unless someone else has been quicker, and hold that."""
    folder = Path(_folder(settings, identity))
    in_use.enter_context(derived_files.in_use(folder))
    try:
        store.rename(folder / "store")
    except OSError:
        if not (folder / "store").exists():
            raise
    for other in QUERY_STORES.entries(settings):
        if other.stem == identity.name:  # an earlier version, or this one, which is in use
            QUERY_STORES.remove(other)
    QUERY_STORES.trim(settings, MAX_OF_REPOSITORY)
    return f"{folder}/store"


def progress(settings: Settings, repo_id: int) -> float | None:
    """How far a store of the repository has been made, if one is."""
    shares = []
    for folder in QUERY_STORES.path(settings).glob(f"{repo_id}-*-{_DRAFT}.*"):
        if not QUERY_STORES.remove(folder):  # or else it was left by a process that was killed
            shares.append(0.0)
            with suppress(FileNotFoundError):
                shares.append(float((folder / engine.PROGRESS).read_text()))
    return max(shares, default=None)


@contextmanager
def using(
    settings: Settings, name: str, version: object, write: Callable[[IO[bytes]], None]
) -> Iterator[str]:
    """The store, loaded if need be from what `write` gives. Unlike `loading`, this never queues."""
    identity = Identity(name, version)
    with ExitStack() as in_use:
        if not (store := held(settings, identity, in_use)):
            deadline = time.monotonic() + settings.query_load_timeout.total_seconds()
            with scratch_file(settings) as file, draft(settings, identity) as made:
                write(file)
                fill(settings, made, file, deadline)
                store = publish(settings, identity, made, in_use)
        yield store


def scratch_file(settings: Settings) -> IO[bytes]:
    """Beside the stores, since the system's temporary folder may be in memory."""
    return tempfile.TemporaryFile(dir=settings.folder)


def _folder(settings: Settings, identity: Identity | str) -> str:
    return f"{settings.folder}/{QUERY_STORES.name}/{identity}"
