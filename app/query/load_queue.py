"""Finding or loading the store that a query needs, and queueing for those loads.

Small and large stores have separate queues, so that a small one never waits for a large one. The
limits apply to all processes of a host. A waiting request holds no query slot and no transaction.
"""

import logging
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from copy import copy
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import IO

from app import cancellation, derived_files, file_locks
from app.archive.read import history
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.write import declared_prefixes, lock_queue
from app.errors import Invalid, Unavailable
from app.query import background_load, nearest_store, runner, sources, stores, syntax_errors
from app.query.host_limits import LARGE_LOADS, SMALL_LOADS, HostLimit, share_of
from app.query.runner import Query
from app.query.sources import Source
from app.query.states import States
from app.query.stores import Identity

_log = logging.getLogger("everwas.query")


def answer(
    archive: Archive,
    repo: Repository,
    source: Source | States,
    query: Query,
    *,
    waits: bool = True,
    shown: str = "",
) -> tuple[str, IO[bytes]]:
    """Answer a query, after loading its store if need be.

    If `waits` is false, a long load raises `StillLoading` and continues in the background.
    A store that turns out to be damaged is loaded again, once. If the query was rewritten, `shown`
    is the text that its sender knows.
    """

    def attempt(may_derive: bool) -> tuple[str, IO[bytes]]:
        with ExitStack() as in_use:
            request = _Request(archive, repo, source, query.client, in_use)
            request.may_derive = may_derive
            store = request.store(waits=waits, before_loading=partial(check, archive, query))
            with runner.slot(archive.settings, query.client), noticing_damage(store):
                return runner.run(archive.settings, store, query)

    with explaining(archive, repo, shown or query.query):
        try:
            return attempt(may_derive=True)
        except runner.DamagedStore:
            return attempt(may_derive=False)  # other stores may share the damaged file


def check(archive: Archive, query: Query) -> tuple[str, bytes]:
    """Run a query on no data, so that its errors need not wait for a load.

    Returns the result's media type and first line.
    """
    with runner.slot(archive.settings, query.client):
        media_type, result = runner.run(archive.settings, None, query)
    with result:
        return media_type, result.readline()


@contextmanager
def explaining(archive: Archive, repo: Repository, text: str) -> Iterator[None]:
    """Put a syntax error in the query with this text into words."""
    try:
        yield
    except runner.Unparsed as error:
        with history.reading(archive, repo) as past:
            declared = declared_prefixes.names(past).declared
        raise syntax_errors.explain(text, error.offset, error.said, declared) from error


def held(
    archive: Archive, repo: Repository, states: States, client: str | None, in_use: ExitStack
) -> str:
    """The path of a store, which is loaded if need be. It is kept until `in_use` is closed."""
    return _Request(archive, repo, states, client, in_use).store(waits=True)


@contextmanager
def noticing_damage(store: str) -> Iterator[None]:
    """If a query fails because this store is damaged, discard it and raise `DamagedStore`."""
    try:
        yield
    except runner.DamagedStore as error:
        stores.reject(store, error.reason)
        raise
    except Invalid as error:  # the query is not to blame if the files changed under it
        is_stopped = isinstance(error, runner.Stopped)
        if damage := derived_files.damage(store) or (
            stores.damaged_table(store) if is_stopped else None
        ):
            stores.reject(store, damage)
            raise runner.DamagedStore(damage) from error
        raise


class _Request:
    def __init__(
        self,
        archive: Archive,
        repo: Repository,
        source: Source | States,
        client: str | None,
        in_use: ExitStack,
    ) -> None:
        self.archive, self.settings, self.repo = archive, archive.settings, repo
        self.source, self.in_use, self.may_derive = source, in_use, True
        self.shares = {f"repo-{repo.id}": str(repo)} | share_of(client)

    def store(self, *, waits: bool, before_loading: Callable[[], object] = lambda: None) -> str:
        wanted = self._identify()
        if not (store := self._held(wanted)):
            before_loading()
        if not store and self._may_be_small():
            store = self._load_via(SMALL_LOADS, wanted)
        if not (store or waits):
            self._in_background(wanted)
            return self.store(waits=True)
        store = store or self._load_via(LARGE_LOADS, wanted)
        assert store
        return store

    def _identify(self) -> Identity:
        with history.reading(self.archive, self.repo) as past:
            return self.source.identity(past)

    def _may_be_small(self) -> bool:
        with history.reading(self.archive, self.repo) as past:
            if past.ledger().size <= sources.SMALL_BYTES:
                return True
            source = self.source
            return isinstance(source, States) and any(
                nearest_store.family(self.settings, source.family(past))
            )

    def _in_background(self, wanted: Identity) -> None:
        request = copy(self)

        def work() -> None:
            with ExitStack() as request.in_use:
                request._load_via(LARGE_LOADS, wanted)

        # The name depends on the request and not on the store, since the store for "now" changes
        # with each write.
        name = f"page-{self.repo.id}-{sha256(repr(self.source).encode()).hexdigest()[:20]}"
        background_load.load(self.settings, self.repo.id, name, work)

    def _held(self, identity: Identity) -> str | None:
        return stores.held(self.settings, identity, self.in_use)

    def _load_via(self, queue: HostLimit, wanted: Identity) -> str | None:
        """Wait in the queue until the store is loaded, by us or by another request.

        Returns None if the store is too large for this queue.
        """
        settings, seconds = self.settings, self.settings.query_load_timeout.total_seconds()
        with ExitStack() as held:
            queue.admit(settings, held, self.shares)
            if queue is LARGE_LOADS and (free_slot := lock_queue.before_waiting.get()):
                free_slot()
            is_loaded = partial(self._held, wanted)
            with file_locks.shared(settings, f"wanted-{wanted}"):
                if not queue.wait(
                    settings, held, self.shares, settings.query_loads, seconds, is_loaded
                ):
                    raise Unavailable("Other data is still being loaded. Try again later.")
            with self._while_wanted(wanted):
                return self._held(wanted) or self._load(queue)

    @contextmanager
    def _while_wanted(self, wanted: Identity) -> Iterator[None]:
        """Keep loading after this request is cancelled, while others wait for the same store."""
        request = copy_context()

        def check() -> None:
            try:
                request.run(cancellation.check)
            except cancellation.Cancelled:
                if not file_locks.is_held(self.settings, f"wanted-{wanted}"):
                    raise

        with cancellation.checked_by(check):
            yield

    def _load(self, queue: HostLimit) -> str | None:
        # If there was a write meanwhile, the previous request may have loaded a newer store, which
        # serves just as well.
        if store := self._held(wanted := self._identify()):
            return store
        deadline = time.monotonic() + self.settings.query_load_timeout.total_seconds()
        with stores.draft(self.settings, wanted) as draft:
            try:
                return self._make(queue, draft, deadline)
            except (Unavailable, OSError, sqlite3.Error) as error:
                if not (self.may_derive and stores.is_copy(draft)) or time.monotonic() > deadline:
                    raise
                _log.warning(
                    "A store of %s is fully loaded, as deriving failed: %s", self.repo, error
                )
        self.may_derive = False
        return self._load(queue)

    def _make(self, queue: HostLimit, draft: Path, deadline: float) -> str | None:
        task = sources.Task(self.repo, self.source, draft, self.may_derive)
        with stores.scratch_file(self.settings) as file:
            if queue is SMALL_LOADS:
                written = sources.write_if_small(self.archive, task, file)
            else:
                written = sources.write_in_subprocess(self.archive, task, file, deadline)
            if written is None:
                return None
            stores.fill(self.settings, draft, file, deadline)
        store = stores.publish(self.settings, written, draft, self.in_use)
        if isinstance(self.source, States):
            nearest_store.remove_superseded(self.settings, Path(store), self.source)
        return store
