"""Querying one state after another, as a series does.

A state that has a store in the cache is answered from that. For the others, one copy of a store is
moved through history by what changes, and then thrown away. So a series costs what changed, and
leaves the cache to the visitors.
"""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import IO

from app import cancellation
from app.archive.read.history import History
from app.query import derive_store, load_queue, nearest_store, runner, stores
from app.query.nearest_store import Origin
from app.query.runner import Query
from app.query.states import States
from config import Settings


class MovingStore:
    def __init__(self, settings: Settings, past: History, base: str, in_use: ExitStack) -> None:
        """`base` is a store of the same family, from before the snapshot `past` began."""
        self._settings, self._past, self._base, self._in_use = settings, past, base, in_use
        self._copy: tuple[Path, runner.StoreWriter] | None = None
        self._origin = Origin.read(Path(base))

    def run(self, states: States, query: Query) -> IO[bytes]:
        settings, identity = self._settings, states.identity(self._past)
        if store := stores.held(settings, identity, self._in_use):
            if not self._copy:
                self._base, self._origin = store, Origin.of(self._past, states)
            with runner.slot(settings, query.client), load_queue.noticing_damage(store):
                return runner.run(settings, store, query)[1]
        if not self._copy:
            folder = self._in_use.enter_context(stores.draft(settings, identity))
            stores.copy(Path(self._base), folder)
            writer = self._in_use.enter_context(closing(runner.StoreWriter(settings, folder)))
            self._copy = folder, writer
        with load_queue.noticing_damage(self._base):  # whose files the copy shares
            self._move(*self._copy, states)
            return self._copy[1].run(query)

    def _move(self, folder: Path, writer: runner.StoreWriter, states: States) -> None:
        wanted = Origin.of(self._past, states)
        base = nearest_store.as_base(self._past, folder, self._origin, wanted)
        with (changes := folder.with_name("changes.nq")).open("wb") as file:
            for block in derive_store.replacements(self._past, states, folder, base):
                cancellation.check()
                file.write(block)
        writer.revise(changes)
        self._origin = wanted
