"""This archive's own claims for the keys that TailR has, and who wrote or withdrew each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from app.archive.read.change_log import Event
from app.archive.read.history import History, keys_in_order, reading
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import amendment, change, confirmation, cset, dump
from app.batching import batched
from app.db import dialects
from app.upkeep.from_tailr.source_database import Row

_PAGE = 500


class Stored(NamedTuple):
    checksum: bytes | None
    message: str | None
    author: str | None
    is_revision: bool


@dataclass
class Local:
    """The history of one key in this archive."""

    claims: dict[datetime, Stored] = field(default_factory=dict)
    """By time, the earliest first."""
    withdrawn: dict[datetime, str | None] = field(default_factory=dict)
    """Who last withdrew a revision at each time. None if only the change log records it."""
    is_taken_down: bool = False

    def checksum_at(self, time: datetime) -> bytes | None:
        return next((one.checksum for at, one in reversed(self.claims.items()) if at <= time), None)

    def is_erased(self, time: datetime, importer: str) -> bool:
        """Whether someone other than the import erased the revision at `time`."""
        return time not in self.claims and self.withdrawn.get(time, importer) != importer

    def is_corrected(self, importer: str) -> bool:
        return (
            self.is_taken_down
            or any(one.author != importer for one in self.claims.values())
            or any(self.is_erased(time, importer) for time in self.withdrawn)
        )


def load(history: History, wanted: Iterable[str]) -> dict[str, Local]:
    found = {key: Local() for key in wanted}
    for some in batched(found, _PAGE):
        by_hash = {keys.hashed(key): found[key] for key in some}
        hashes = list(by_hash)
        claims = [(row, True) for row in rows_of(history, cset, hashes)]
        claims += [(row, False) for row in rows_of(history, confirmation, hashes)]
        in_force: dict[bytes, bytes | None] = {}
        for row, is_revision in sorted(claims, key=lambda pair: pair[0].time):
            if is_revision:
                in_force[row.hash] = row.checksum
            stored = Stored(in_force.get(row.hash), row.message, row.author, is_revision)
            by_hash[row.hash].claims[row.time] = stored
        # Erasures and takedowns from before amendments were kept are only in the change log.
        for row in rows_of(history, change, hashes):
            if row.event == Event.PURGED:
                by_hash[row.hash].is_taken_down = True
            elif row.event == Event.ERASED:
                by_hash[row.hash].withdrawn[row.time] = None
        for row in sorted(rows_of(history, amendment, hashes), key=lambda row: row.amended):
            by_hash[row.hash].withdrawn[row.time] = row.author
    return found


def rows_of(history: History, table: sa.Table, hashes: list[bytes]) -> list[Row]:
    query = sa.select(table).where(table.c.repo_id == REPO, table.c.hash.in_(hashes))
    return list(
        history.execute(query if table is change else dialects.by_primary_key(query, table))
    )


def releases(history: History) -> dict[datetime, bool]:
    """For the time of each release, whether the release is complete."""
    query = sa.select(dump.c.time, dump.c.complete).where(dump.c.repo_id == REPO)
    return {row.time: row.complete for row in history.execute(query)}


def has_any(history: History, author: str | None) -> bool:
    query = sa.select(cset.c.time).where(cset.c.repo_id == REPO, cset.c.author == author)
    return history.execute(query.limit(1)).first() is not None


def key_pages(archive: Archive, repo: Repository) -> Iterator[list[str]]:
    """The repository's keys, in pages. No transaction is open between pages."""
    after = ""
    while True:
        with reading(archive, repo) as history:
            page = list(history.execute(keys_in_order(after).limit(_PAGE)).scalars())
        if not page:
            return
        yield page
        after = page[-1]


def set_attribution(history: History, key: str, time: datetime, **values: str | None) -> None:
    """Set a claim's author or message, under the writer's lock. No state depends on those."""
    for table in (cset, confirmation):
        own = sa.update(table).filter_by(repo_id=history.repo.id, hash=keys.hashed(key), time=time)
        history.connection.execute(own.values(values))
