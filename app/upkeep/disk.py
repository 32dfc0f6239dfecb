"""How many bytes the archive takes on disk, by category."""

from pathlib import Path

import sqlalchemy as sa

from app import derived_files
from app.archive.storage.archive import Archive
from app.archive.storage.tables import HISTORY, amendment, prefix
from app.db import dialects
from app.discover.index import tables as discovery

_HISTORY = {table.name for table in (*HISTORY, amendment, prefix)}
_INDEX = {one.name for one in vars(discovery).values() if isinstance(one, sa.Table)} - {"job"}


def usage(archive: Archive) -> dict[str, int]:
    """The sizes of the database and this host's data folder. On SQLite, this reads every page."""
    database = archive.database
    with database.read() as connection:
        tables, whole = dialects.sizes(connection), dialects.size(connection)
    found = {
        "history": sum(size for name, size in tables.items() if name in _HISTORY),
        "index": sum(size for name, size in tables.items() if name in _INDEX),
    }
    found["other_tables"] = (sum(tables.values()) or whole) - sum(found.values())
    found["free_pages"] = max(0, whole - sum(found.values()))
    figures = {folder.name: folder.figure for folder in derived_files.FOLDERS}
    found |= dict.fromkeys([*figures.values(), "other_files"], 0)
    own = Path(str(database.url.database)).resolve() if database.is_sqlite else None
    for path in archive.settings.folder.iterdir():
        if path != own:
            size = sum(derived_files.file_sizes(path).values())
            found[figures.get(path.name, "other_files")] += size
    return found | {"total": sum(found.values())}
