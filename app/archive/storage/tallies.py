"""The table `tally`: totals of changes by instant and by day, so that nothing must count csets."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app.archive.storage.chains import Cset
from app.archive.storage.tables import tally
from app.db import dialects


@dataclass
class Counts:
    """How many resources were created, changed and deleted, and statements added and removed."""

    created: int = 0
    changed: int = 0
    deleted: int = 0
    added: int = 0
    removed: int = 0

    @property
    def resources(self) -> int:
        return self.created + self.changed + self.deleted

    @property
    def growth(self) -> int:
        return self.created - self.deleted

    @property
    def statements(self) -> int:
        """How many more there are. In a repository's totals, how many it has."""
        return self.added - self.removed

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(sum, zip(vars(self).values(), vars(other).values(), strict=True)))

    def count(self, change: str, added: int, removed: int, sign: int = 1) -> None:
        setattr(self, change, getattr(self, change) + sign)
        self.added += sign * added
        self.removed += sign * removed


def day_of(time: datetime) -> datetime:
    return time.replace(hour=0, minute=0, second=0, microsecond=0)


class Tallies:
    """Differences to the stored totals, gathered during a write."""

    def __init__(self) -> None:
        self._rows: dict[tuple[bool, datetime], Counts] = defaultdict(Counts)

    def count(self, cset: Cset, sign: int) -> None:
        for row in ((False, cset.time), (True, day_of(cset.time))):
            self._rows[row].count(cset.change, cset.added, cset.removed, sign)

    def add(self, time: datetime, counts: Counts) -> None:
        for row in ((False, time), (True, day_of(time))):
            self._rows[row] += counts

    def mention(self, time: datetime) -> None:
        """Make sure that an instant has a row, even if nothing changed at it."""
        self._rows.setdefault((False, time), Counts())

    def save(self, connection: sa.Connection, repo_id: int) -> None:
        rows = [
            {"repo_id": repo_id, "daily": daily, "time": time, **vars(counts)}
            for (daily, time), counts in self._rows.items()
        ]
        if rows:
            dialects.add_to(connection, tally, rows)
        self._rows.clear()
