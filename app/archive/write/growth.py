"""What one write adds to its owner's quota and share of the database, and whether it may.

Taking things back passes whatever the user has stored. But it adds rows too, so a user must not be
able to repeat it for ever: a deletion passes only where there was something to delete, and erasing
a deletion, which would allow another, only up to twice the limit.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from app.archive.read.amendments import Action
from app.archive.read.history import History
from app.archive.repositories import disk_use, owned_rows, quotas
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import repo
from app.archive.storage.tallies import Counts
from app.archive.write.rows import Rows
from app.db import row_sizes
from app.errors import TooLarge

_SHORT_MESSAGE = 200  # characters


class Growth:
    def __init__(self, archive: Archive, history: History) -> None:
        self._archive, self._history = archive, history
        self._meter: row_sizes.Meter | None = None
        self._indexed = 0
        self._counts = Counts()
        self._adds = self._erases = False

    @contextmanager
    def metering(self) -> Iterator[None]:
        """Count all that this block writes, to whichever table."""
        if self._archive.settings.user_disk:
            with row_sizes.metering(self._history.connection) as self._meter:
                yield
        else:
            yield

    def add(self, rows: Rows, action: Action) -> None:
        if self._meter:
            self._indexed += owned_rows.index_bytes(rows.statements_added)
            self._counts = sum((counts for _, counts in rows.counts()), self._counts)
            self._erases |= action is Action.ERASED
            self._adds |= any(rows.parts[name] for name in ("hmap", "blob", "confirmation"))
            self._adds |= any(len(message) > _SHORT_MESSAGE for message in rows.messages)

    def charge(self, *, may_exceed: bool, is_release: bool) -> None:
        """Raise `DiskFull` if this write does not fit into `EVERWAS_USER_DISK`."""
        if not self._meter:
            return
        history, deleted = self._history, self._counts.deleted
        is_deletion = deleted > 0 and not (self._adds or is_release)
        disk_use.charge(
            self._archive.database,
            history.connection,
            history.repo.id,
            self._meter.take(),
            self._indexed,
            may_exceed=may_exceed or is_deletion or (self._erases and deleted >= 0),
            times_limit=2 if self._erases else 1,
        )

    def check_quota(self, size: int) -> None:
        """Raise `TooLarge` if the repository's blobs do not fit into `EVERWAS_USER_QUOTA`."""
        if not (quota := self._archive.settings.user_quota):
            return
        # The repository may have changed owner while this write waited for the lock.
        history, own = self._history, self._history.repo
        owner_id = history.execute(sa.select(repo.c.owner_id).where(repo.c.id == REPO)).scalar_one()
        if quotas.used_by(history.connection, owner_id, repo.c.id != own.id) + size > quota:
            owner = own.owner if owner_id == own.owner_id else "its new owner"
            what = f"With this write, the compressed history of {owner}"
            raise TooLarge(what, quota, "Nothing was stored. Ask the operator for more.")
