"""The prefixes that a repository's files have declared, so that users can type prefixed names.

For each prefix, the declaration with the latest date wins. Nearly every push only repeats known
prefixes, so the `ledger` row has a checksum of them all. A writer reads that row when it takes the
lock, and so can validate its cached copy without a further SQL statement.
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
    """The hash of the key whose document declared it. None if a release declared it."""


def names(history: History) -> Names:
    return Names({name: one.namespace for name, one in _load(history).items()})


def searched(history: History, text: str, time: datetime) -> tuple[str, list[str]]:
    """The text to search keys for, with any prefix expanded, and warnings if nothing matches."""
    prefix_typed, colon, _ = text.partition(":")
    if not colon:
        return text, []
    known = names(history)
    meanings = known.meanings(text) or [text]
    # Try the text itself first, since something like `:8080` can also be part of a URI.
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
    """Store the prefixes that the documents declare.

    With `renew`, repeating a declaration updates its date, which costs an SQL statement.
    """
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
    """For a takedown, drop the prefixes that the key declared or whose namespace starts with it."""
    key_hash = keys.hashed(key)
    _drop(writer, lambda _, one: one.hash == key_hash or one.namespace.startswith(key))


def replace_all(writer: Writer, new: Mapping[str, Declaration]) -> None:
    """For a copy of another repository."""
    if (before := _load(writer.history)) != new:
        _save(writer, before, new)


def _drop(writer: Writer, is_dropped: Callable[[str, Declaration], bool]) -> None:
    before = _load(writer.history)
    after = {name: one for name, one in before.items() if not is_dropped(name, one)}
    if after != before:
        _save(writer, before, after)


def _load(history: History) -> dict[str, Declaration]:
    query = sa.select(prefix.c.name, *prefix.c[Declaration._fields]).where(prefix.c.repo_id == REPO)
    return {name: Declaration(*rest) for name, *rest in history.execute(query)}


def _cached(archive: Archive, writer: Writer) -> Mapping[str, Declaration]:
    """The stored declarations, from the cache if its checksum equals that in the `ledger` row."""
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
    # The checksum depends only on the content, so a cached copy cannot look valid after a rollback.
    writer.prefixes = int.from_bytes(sha256(repr(sorted(after.items())).encode()).digest()[:7])
