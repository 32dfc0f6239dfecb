"""Turning a repository's history into records: all of it, or what was written since a position."""

import heapq
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain
from operator import itemgetter
from typing import Any

import sqlalchemy as sa

from app import cancellation, times
from app.archive.read import edit_log
from app.archive.read.amendments import OF_RELEASES, Action
from app.archive.read.edit_log import Position
from app.archive.read.history import History
from app.archive.read.scan_revisions import walk
from app.archive.repositories import metadata, repos
from app.archive.storage.chains import Attribution, CorruptRevision, Cset, Kind, State
from app.archive.storage.tables import amendment, block, confirmation, dump, hmap, prefix, repo
from app.archive.write import history_slice, write_time
from app.batching import batched
from app.copies import history_format
from app.db import paging
from app.json_lines import Record
from app.notes.policies import stored_policy

_Row = sa.Row[*tuple[Any, ...]]
_Placed = tuple[tuple[bytes, int], Record]
"""A record with its key's hash, and its place among that key's records."""

_KEY, _AMENDMENT, _CONFIRMATION, _REVISION = range(4)
_KEYS_AT_ONCE = 200


def head(history: History, *, is_whole: bool) -> Record:
    """The first record. Its position says up to where the others go."""
    ledger = history.ledger()
    (own,) = repos.including_deleted(history.connection, repo.c.id == history.repo.id)
    latest = ledger.latest or write_time.last_claim(history) or times.BEGINNING
    return {
        "table": "repository",
        "name": str(own),
        "whole": is_whole,
        "position": str(Position(own.created, edit_log.last_write(history), latest)),
        **{
            name: getattr(own, name) for name in ("description", "private", "guard", "discoverable")
        },
        "rules": history_format.rules_as_json(own.rules),
        "axioms_since": times.iso_or_none(own.axioms_since),
        "key_template": own.key_template,
        "dataset": metadata.stated(history.connection, own.id).as_json(),
        "policy": stored_policy.of(history).text,
    }


def body(history: History, since: Position | None = None) -> Iterator[Record]:
    """The records after the head. Blocks and prefixes are always listed in full."""
    is_takedown = amendment.c.kind == Action.PURGED.value, amendment.c.time == times.BEGINNING
    new = since and edit_log.takedowns(history, since)
    for row in _rows(history, amendment, *is_takedown) if since is None or new else ():
        if new is None or row.hash in new:
            yield _record("takedown", row, "hash", "amended", "author")
    for row in _rows(history, block):
        yield _record("block", row, "hash", "with_fragments", "created", "author")
    for row in history.execute(sa.select(prefix).filter_by(repo_id=history.repo.id)).all():
        yield _record("prefix", row, "name", "namespace", "time", "hash")
    yield from _releases(history, since)
    for _, record in _all_keys(history) if since is None else _edited_keys(history, since):
        cancellation.check()
        yield record


def _releases(history: History, since: Position | None) -> Iterator[Record]:
    edited = None if since is None else set(edit_log.releases(history, since))
    if edited == set():
        return
    start, stored = min(edited or [times.BEGINNING]), set()
    for row in _rows(history, dump, dump.c.time >= start):
        if edited is None or row.time in edited:
            stored.add(row.time)
            yield _record("release", row, *history_format.RELEASE_COLUMNS)
    for time in sorted((edited or set()) - stored):
        yield {"table": "no_release", "time": times.iso(time)}
    for row in _rows(history, amendment, amendment.c.hash.in_(OF_RELEASES)):
        if edited is None or row.time in edited:
            yield _amendment(row)


def _all_keys(history: History) -> Iterator[_Placed]:
    def revisions() -> Iterator[_Placed]:
        for step in walk(history):
            if step.fault or step.key is None:
                name = step.key or step.hash.hex()
                raise CorruptRevision(name, step.revision.time, step.fault or "has lost its key")
            made = _revision(history, step.key, step.revision, step.before, step.state)
            yield (step.hash, _REVISION), made

    of_keys = amendment.c.hash.not_in(OF_RELEASES), amendment.c.kind != Action.PURGED.value
    return heapq.merge(
        (((row.hash, _KEY), {"table": "key", "key": row.key}) for row in _rows(history, hmap)),
        (((row.hash, _AMENDMENT), _amendment(row)) for row in _rows(history, amendment, *of_keys)),
        (
            ((row.hash, _CONFIRMATION), _record("confirmation", row, "time", *Attribution._fields))
            for row in _rows(history, confirmation)
        ),
        revisions(),
        key=itemgetter(0),
    )


def _edited_keys(history: History, since: Position) -> Iterator[_Placed]:
    """For each key that was written to, its history from the earliest time concerned."""
    for batch in map(dict, batched(edit_log.keys(history, since), _KEYS_AT_ONCE)):
        windows = history_slice.load_since(history, batch)
        is_own = amendment.c.hash.in_(list(windows)), amendment.c.kind != Action.PURGED.value
        placed = [
            ((row.hash, _AMENDMENT), _amendment(row))
            for row in _rows(history, amendment, *is_own)
            if row.time >= batch[row.hash]
        ]
        own = (_edited_key(history, one, windows[one], batch[one]) for one in sorted(windows))
        yield from heapq.merge(placed, chain.from_iterable(own), key=itemgetter(0))


def _edited_key(
    history: History, key_hash: bytes, window: history_slice.Window, start: datetime
) -> Iterator[_Placed]:
    key = window.key
    yield (key_hash, _KEY), {"table": "key", "key": key, "since": times.iso(start)}
    for time, attribution in window.confirmations:
        if time >= start:
            made = _without_empty("confirmation", time=times.iso(time), **attribution._asdict())
            yield (key_hash, _CONFIRMATION), made
    before = history.decoder.state(key, [one for one in window.csets if one.time < start])
    later = [one for one in window.csets if one.time >= start]
    for revision, state in zip(later, history.decoder.states(key, later, before), strict=True):
        yield (key_hash, _REVISION), _revision(history, key, revision, before, state)
        before = state


def _revision(history: History, key: str, revision: Cset, before: State, state: State) -> Record:
    record = _without_empty(
        "revision",
        time=times.iso(revision.time),
        sha256=revision.checksum and revision.checksum.hex(),
        **revision.attribution._asdict(),
    )
    if revision.kind == Kind.DELTA:
        record["patch"] = history.decoder.text(key, revision, before).decode()
    elif state is not None:
        record["state"] = state.decode()
    return record


def _amendment(row: _Row) -> Record:
    return _record("amendment", row, "time", "amended", "author") | _without_empty(
        "amendment",
        change=Action(row.kind).name.lower(),
        sha256=row.checksum and row.checksum.hex(),
        release=row.name,
    )


def _record(table: str, row: _Row, *names: str) -> Record:
    def plain(value: Any) -> Any:
        if isinstance(value, datetime):
            return times.iso(value)
        return value.hex() if isinstance(value, bytes) else value

    return _without_empty(table, **{name: plain(getattr(row, name)) for name in names})


def _without_empty(table: str, **fields: Any) -> Record:
    return {"table": table} | {name: one for name, one in fields.items() if one is not None}


def _rows(history: History, table: sa.Table, *conditions: sa.ColumnElement[bool]) -> Iterable[_Row]:
    query = sa.select(table).where(table.c.repo_id == history.repo.id, *conditions)
    return paging.rows(history.connection, query, list(table.primary_key)[1:])
