"""The real bytes on disk, by part."""

from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from app.archive.patterns import index_files
from app.archive.storage.archive import Archive
from app.archive.storage.tables import HISTORY, amendment, prefix
from app.db import dialects
from app.discover.fulltext import tantivy_index
from app.discover.index import tables as discovery

_HISTORY = {table.name for table in (*HISTORY, amendment, prefix)}
_INDEX = {one.name for one in vars(discovery).values() if isinstance(one, sa.Table)} - {"job"}
_FOLDERS = {
    tantivy_index.FOLDER: "search_copy",
    "stores": "query_stores",
    index_files.FOLDER: "pattern_indexes",
}


def usage(archive: Archive) -> dict[str, int]:
    """Of the database, and of this host's data folder. It reads each page of a SQLite file."""
    database = archive.database
    with database.read() as connection:
        tables, whole = dialects.sizes(connection), dialects.size(connection)
    found = {
        "history": sum(size for name, size in tables.items() if name in _HISTORY),
        "index": sum(size for name, size in tables.items() if name in _INDEX),
    }
    found["other_tables"] = (sum(tables.values()) or whole) - sum(found.values())
    found["free_pages"] = max(0, whole - sum(found.values()))
    found |= dict.fromkeys([*_FOLDERS.values(), "other_files"], 0)
    own = Path(str(database.url.database)).resolve() if database.is_sqlite else None
    seen: set[int] = set()
    for path in archive.settings.folder.iterdir():
        if path != own:
            found[_FOLDERS.get(path.name, "other_files")] += _size(path, seen)
    return found | {"total": sum(found.values())}


def _size(path: Path, seen: set[int]) -> int:
    """A file with several names counts once, and one that has just gone not at all."""
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            return sum(_size(one, seen) for one in path.iterdir())
        if (facts := path.lstat()).st_ino not in seen:
            seen.add(facts.st_ino)
            return facts.st_size
    return 0
