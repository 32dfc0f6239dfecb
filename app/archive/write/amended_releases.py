"""Recording what one write does to stored releases, with the checksums that they had.

A release's checksum may not have been worked out yet. The writer then opens a snapshot while it
still has the lock, and so sees the state just before its own write. It computes the checksum from
that after it has committed, when nobody waits for it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from time import monotonic

import sqlalchemy as sa

from app.archive.read import amendments
from app.archive.read.amendments import RELEASE_NAME, WHOLE_RELEASE, Action, Amendment
from app.archive.read.history import History
from app.archive.reports import release_checksum
from app.archive.storage.csets import REPO
from app.archive.storage.tables import amendment, dump, ledger
from app.batching import batched
from app.db.database import Database
from app.errors import Unavailable

_SMALL = 2 << 20  # bytes of compressed history
_SECONDS = 1  # after which no further export is begun


class AmendedReleases:
    def __init__(self, history: History, now: datetime, recorded: datetime, author: str) -> None:
        self._history, self._now, self._recorded, self._author = history, now, recorded, author
        self.periods: set[tuple[datetime, datetime]] = set()
        """The first and last time of each run of releases in which some key has another state."""
        self.new: set[datetime] = set()
        """The releases that this write adds. Nobody can have cited them."""
        self.explained: set[datetime] = set()
        """The releases whose other content has its amendment already."""
        self.incomplete: list[Amendment] = []
        """The amendments that lack their checksum."""

    def amend(self, action: Action, time: datetime) -> list[Amendment]:
        """Call this before the release's row is renamed or deleted."""
        own = sa.select(dump.c.name, dump.c.checksum).where(dump.c.repo_id == REPO)
        name, checksum = self._history.execute(own.where(dump.c.time == time)).one()
        return self._save(action, [(time, name, checksum)])

    def finish(self, action: Action = Action.CHANGED) -> list[Amendment]:
        """Amend the releases in `periods`, and drop their checksums."""
        if not self.periods:
            return []
        history, (firsts, lasts) = self._history, zip(*self.periods, strict=True)
        query = sa.select(dump.c.time, dump.c.name, dump.c.checksum).order_by(dump.c.time)
        query = query.where(dump.c.repo_id == REPO, dump.c.time.between(min(firsts), max(lasts)))
        rows = [row for row in history.execute(query) if row.time not in self.new]
        moments, numbers = [row.time for row in rows], set[int]()
        for first, last in self.periods:
            numbers.update(range(bisect_left(moments, first), bisect_right(moments, last)))
        self.periods.clear()
        altered = [rows[number] for number in sorted(numbers)]
        for some in batched((row.time for row in altered), 500):
            own = sa.update(dump).where(dump.c.repo_id == REPO, dump.c.time.in_(some))
            history.execute(own.values(checksum=None, written=self._recorded))
        return self._save(action, (row for row in altered if row.time not in self.explained))

    def _save(
        self, action: Action, releases: Iterable[tuple[datetime, str | None, bytes | None]]
    ) -> list[Amendment]:
        about = RELEASE_NAME if action is Action.RENAMED else WHOLE_RELEASE
        is_secret = action is Action.PURGED  # erased text could be guessed from a checksum
        made = [
            Amendment(
                self._now, time, about, action, self._author, None if is_secret else old, name, None
            )
            for time, name, old in releases
        ]
        amendments.save(self._history, made)
        if action is not Action.RENAMED:
            self.explained.update(one.time for one in made)
        self.incomplete += [one for one in made if not (one.checksum or is_secret)]
        return made

    def complete(self, database: Database, before: History) -> None:
        """Add the missing checksums from the snapshot `before`, as far as that is quick.

        In a large repository, a run of corrections to one release costs one export and not one
        each: nobody has asked for the checksums of the states in between.
        """
        found, start, repo_id = before.ledger(), monotonic(), before.repo.id
        for one in reversed(self.incomplete):
            if monotonic() - start > _SECONDS:
                return
            is_repeat = one.action is Action.CHANGED and any(
                earlier.action is Action.CHANGED
                for earlier in amendments.of_release(before, one.time, limit=1)
            )
            if is_repeat and found.size > _SMALL:
                continue
            key = {"hash": one.hash, "time": one.time, "amended": one.amended}
            no_takedown = sa.exists().where(
                ledger.c.repo_id == repo_id, ledger.c.purges == found.purges
            )
            own = sa.update(amendment).filter_by(repo_id=repo_id, **key).where(no_takedown)
            with suppress(Unavailable):  # the write itself is stored
                database.execute(own.values(checksum=release_checksum.of_state(before, one.time)))
