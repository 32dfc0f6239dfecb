"""The open archive: its settings and its database, ready for use."""

from typing import Self

from app.archive.storage.dictionaries import DictionaryCache
from app.caches import Caches
from app.db import migrate
from app.db.database import Database
from config import Settings


class Archive:
    """One per process is enough, and threads may share it."""

    def __init__(self, settings: Settings, *, is_migrated: bool = False) -> None:
        """With `is_migrated`, this does not connect, so the database may be unavailable for now."""
        self.settings = settings
        self.database = Database(settings)
        self.caches = Caches()
        self.dictionaries = DictionaryCache(self.caches)
        try:
            self.schema_found = None if is_migrated else migrate.upgrade(self.database)
        except BaseException:
            self.close()
            raise

    @classmethod
    def around(cls, given: "Archive | Database") -> "Archive":
        """Wrap a `Database` in an `Archive`, for functions that accept either."""
        if isinstance(given, Archive):
            return given
        archive = cls(given.settings, is_migrated=True)
        archive.database = given
        return archive

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
