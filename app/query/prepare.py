"""Making the stores of each repository's releases and present state before anybody asks.

Each host has its own stores, so this runs in every worker and is no job. The repositories that were
written to last come first. Nothing is evicted for this: it stops when the cache is mostly full.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from time import monotonic
from typing import NamedTuple

import sqlalchemy as sa

from app import derived_files, file_locks, times
from app.archive.read.history import reading
from app.archive.reports import log_and_stats
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger
from app.archive.write import releases
from app.derived_files import QUERY_STORES
from app.errors import EverwasError
from app.query import load_queue
from app.query.states import ALL, Part, States

PAUSE = 3  # seconds
MAX_RELEASES = 100  # with `stores.MAX_OF_REPOSITORY`, this leaves room for visitors' own dates

_SETTLED = timedelta(seconds=3)  # a repository that is being written to would be loaded again
_RETRY_SECONDS = 600
_SHARE = 0.75  # of the cache
_BYTES_PER_STATEMENT = 200

Step = Callable[[Archive, repos.Repository], None]
"""Makes other derived files of a repository, before its stores."""

log = logging.getLogger("everwas.query")


class _Done(NamedTuple):
    clock: datetime
    entries: frozenset[str]
    retry: float | None
    """When to try again, if not all stores could be made."""


class Preparer:
    def __init__(self, archive: Archive, also: Sequence[Step] = ()) -> None:
        self._archive, self._settings, self._also = archive, archive.settings, also
        self._done: dict[int, _Done] = {}

    def step(self) -> None:
        """Make what is missing. If another worker of this host is doing so, do nothing."""
        if not (lock := file_locks.try_exclusive(self._settings, "preparing-stores")):
            return
        query = sa.select(ledger.c.repo_id, ledger.c.clock).order_by(ledger.c.clock.desc())
        is_settled = ~ledger.c.clock.between(times.now() - _SETTLED, times.now() + _SETTLED)
        with lock:
            present = {one.name for one in QUERY_STORES.entries(self._settings)}
            written = query.where(ledger.c.repo_id > 0, ledger.c.size > 0, is_settled)
            for repo_id, clock in self._archive.database.rows(written):
                done = self._done.get(repo_id)
                if done and done.retry is not None:
                    is_due = monotonic() > done.retry
                else:
                    is_due = not (done and done.clock == clock and done.entries <= present)
                if is_due:
                    self._done[repo_id] = self._prepare(repo_id, clock)

    def _prepare(self, repo_id: int, clock: datetime) -> _Done:
        entries: set[str] = set()
        try:
            repo = repos.by_id(self._archive.database, repo_id)
            for step in self._also:
                try:
                    step(self._archive, repo)
                except EverwasError as error:  # the first request that needs it tries again
                    log.info("%s: a derived file cannot be made ahead: %s", repo, error)
            with reading(self._archive, repo) as past:
                released = [one.time for one in releases.listed(past, limit=MAX_RELEASES)]
                totals = log_and_stats.totals(past)
                wanted = [States([Part(time, None, ALL)]) for time in [*released, times.END]]
                missing = [one for one in wanted if not self._has(str(one.identity(past)), entries)]
            # The first is loaded in full, and shares its files with the others.
            size = 0 if entries else totals.statements * _BYTES_PER_STATEMENT
            for states in missing:
                if size + self._used() > _SHARE * self._settings.query_cache_size:
                    return _Done(clock, frozenset(), monotonic() + _RETRY_SECONDS)
                with ExitStack() as in_use:
                    store = load_queue.held(self._archive, repo, states, None, in_use)
                entries.add(Path(store).parent.name)
                size = 0
        except EverwasError as error:
            log.warning("The stores of repository %d cannot be made ahead: %s", repo_id, error)
            return _Done(clock, frozenset(), monotonic() + _RETRY_SECONDS)
        return _Done(clock, frozenset(entries), None)

    def _has(self, name: str, entries: set[str]) -> bool:
        if found := (QUERY_STORES.path(self._settings) / name / QUERY_STORES.content).exists():
            entries.add(name)
        return found

    def _used(self) -> int:
        return sum(derived_files.file_sizes(QUERY_STORES.path(self._settings)).values())
