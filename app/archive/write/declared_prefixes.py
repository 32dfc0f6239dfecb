"""The prefixes that a repository's files have declared, so that people can type them.

For each prefix, the declaration with the latest date wins. Nearly every push repeats known ones, so
the ledger has a checksum of them all, by which a writer knows that its cached copy is still right.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple

import sqlalchemy as sa

from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import prefix
from app.archive.write.writer import Writer
from app.caches import Cache
from app.db import dialects
from app.rdf.parsers.prefix_declarations import MAX_PREFIXES, Pairs
from app.rdf.prefixed_names import Names
from app.rdf.prefixes import PREFIXES

_MAX_CACHED = 50_000  # declarations


class Declaration(NamedTuple):
    namespace: str
    time: datetime
    hash: bytes | None
    """Of the key whose own document it was in. None for a release."""


def names(history: History) -> Names:
    return Names({name: one.namespace for name, one in _load(history).items()})


def searched(history: History, text: str, time: datetime) -> tuple[str, list[str]]:
    """What to look for in the keys when `text` is typed, and warnings if that will find nothing."""
    prefix_typed, colon, _ = text.partition(":")
    if not colon:
        return text, []
    known = names(history)
    meanings = known.meanings(text) or [text]
    # The text itself comes first, since `:8080` is also a part of a URI.
    tried = meanings if prefix_typed in PREFIXES else list(dict.fromkeys([text, *meanings]))
    if len(tried) > 1 or known.unknown:
        for meaning in tried:
            if history.keys(time, limit=1, containing=meaning):
                return meaning, []
    return meanings[0], known.warnings


def declare(
    archive: Archive,
    writer: Writer,
    documents: Iterable[tuple[datetime, Pairs]],
    key: str | None = None,
    *,
    renew: bool = False,
) -> None:
    """With `renew`, to repeat a declaration moves its date, which costs a statement."""
    key_hash = None if key is None else keys.hashed(key)
    before, after = None, {}
    for time, pairs in documents:
        for name, namespace in pairs:
            if before is None:
                after = dict(before := _cached(archive, writer))
            old = after.get(name)
            if not old or (time >= old.time and (renew or namespace != old.namespace)):
                after[name] = Declaration(namespace, time, key_hash)
    if len(after) > MAX_PREFIXES:
        newest = sorted(after, key=lambda name: after[name].time, reverse=True)
        after = {name: after[name] for name in newest[:MAX_PREFIXES]}
    if before is not None and after != before:
        _save(writer, before, after)
        _cache(archive).put(writer.history.repo.id, (writer.prefixes, after))


def withdraw(writer: Writer, gone: Collection[str], time: datetime) -> None:
    """Drop these prefixes, unless they were declared after `time`."""
    _drop(writer, lambda name, one: name in gone and one.time <= time)


def forget(writer: Writer, key: str) -> None:
    """For a takedown: those that the key's documents brought, and those that spell it out."""
    key_hash = keys.hashed(key)
    _drop(writer, lambda _, one: one.hash == key_hash or one.namespace.startswith(key))


def _drop(writer: Writer, is_dropped: Callable[[str, Declaration], bool]) -> None:
    before = _load(writer.history)
    after = {name: one for name, one in before.items() if not is_dropped(name, one)}
    if after != before:
        _save(writer, before, after)


def _load(history: History) -> dict[str, Declaration]:
    query = sa.select(prefix.c.name, *prefix.c[Declaration._fields]).where(prefix.c.repo_id == REPO)
    return {name: Declaration(*rest) for name, *rest in history.execute(query)}


def _cached(archive: Archive, writer: Writer) -> Mapping[str, Declaration]:
    """The ledger's row has a checksum of the prefixes, and comes with the lock.

    So a push that only repeats the known prefixes needs no statement to find that out.
    """
    if writer.prefixes is None:
        return {}
    checksum, known = _cache(archive).get(writer.history.repo.id) or (None, {})
    if checksum != writer.prefixes:
        known = _load(writer.history)
        _cache(archive).put(writer.history.repo.id, (writer.prefixes, known))
    return known


def _cache(archive: Archive) -> Cache:
    return archive.caches.named("prefixes", _MAX_CACHED, lambda kept: len(kept[1]) + 1)


def _save(
    writer: Writer, before: Mapping[str, Declaration], after: Mapping[str, Declaration]
) -> None:
    history = writer.history
    if gone := sorted(before.keys() - after.keys()):
        history.execute(sa.delete(prefix).where(prefix.c.repo_id == REPO, prefix.c.name.in_(gone)))
    if rows := [
        {"repo_id": history.repo.id, "name": name, **one._asdict()}
        for name, one in after.items()
        if before.get(name) != one
    ]:
        dialects.put(history.connection, prefix, rows)
    # From the content, so that a cached copy cannot pass for right after a rollback.
    writer.prefixes = int.from_bytes(sha256(repr(sorted(after.items())).encode()).digest()[:7])
