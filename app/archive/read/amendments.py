"""The record of what was replaced, erased or removed, so that no citation changes unnoticed.

It is separate from the log, which shows the history as it is now. It has checksums but no content,
and after a takedown not even checksums. Lists of amendments are sorted newest first.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Any

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.storage.csets import REPO, same_key
from app.archive.storage.tables import amendment, cset, dump, hmap
from app.db import dialects
from app.errors import NotFound

WHOLE_RELEASE = bytes(keys.HASH_SIZE)
"""Used instead of a key's hash when an amendment concerns a whole release."""
RELEASE_NAME = WHOLE_RELEASE[1:] + b"\1"
"""The same for a release's name, since one write can change both."""
OF_RELEASES = (WHOLE_RELEASE, RELEASE_NAME)


class Action(IntEnum):
    REPLACED = 0
    ERASED = 1
    REMOVED = 2
    """A release was removed, or a revision was removed with its release."""
    PURGED = 3
    """A key's whole history was taken down, or a release lost a resource by that."""
    CHANGED = 4
    """A write that was not meant to replace a release gave it other content."""
    RENAMED = 5


@dataclass(frozen=True)
class Amendment:
    amended: datetime
    time: datetime
    """The time of the revision or release."""
    hash: bytes
    action: Action
    author: str
    checksum: bytes | None
    """The checksum of the former content. None for a deletion, and after a takedown."""
    release: str | None
    """The name that the release had before."""
    key: str | None

    @property
    def is_of_release(self) -> bool:
        return self.hash in OF_RELEASES

    @property
    def change(self) -> str:
        return self.action.name.lower()

    def as_json(self) -> dict[str, object]:
        return {
            "amended": times.iso(self.amended),
            "author": self.author or None,
            "change": self.change,
            "datetime": None if self.time == times.BEGINNING else times.iso(self.time),
            "key": self.key,
            "key_hash": None if self.is_of_release else self.hash.hex(),
            "release": self.release,
            "sha256": self.checksum and self.checksum.hex(),
        }

    def __str__(self) -> str:
        by = f" by {self.author}" * bool(self.author)
        what = "release" if self.is_of_release else "revision"
        with_release = self.action is Action.REMOVED and not self.is_of_release
        how = f"{self.change} with its release" if with_release else self.change
        how = "changed in a takedown" if self.action is Action.PURGED else how
        was = f" Its SHA-256 was {self.checksum.hex()}." if self.checksum else ""
        when = times.iso(self.amended)
        if self.time == times.BEGINNING:
            return f"A resource was taken down{by} at {when}."
        return f"The {what} at {times.iso(self.time)} was {how}{by} at {when}.{was}"


_ORDER = (amendment.c.amended, amendment.c.hash, amendment.c.time)
_ALL = (
    sa.select(*amendment.c["amended", "time", "hash", "kind", "author", "checksum", "name"])
    .add_columns(hmap.c.key)
    .outerjoin(hmap, same_key(hmap, amendment))
    .where(amendment.c.repo_id == REPO)
    .order_by(*(column.desc() for column in _ORDER))
)
_REMOVALS = _ALL.where(amendment.c.hash == WHOLE_RELEASE, amendment.c.kind == Action.REMOVED.value)


def of_key(history: History, key: str, limit: int | None = None) -> list[Amendment]:
    """The amendments of a key. A takedown is not listed under the key that it erased."""
    return _found(history, _of_key(key).limit(limit))


def of_revision(history: History, key: str, time: datetime, limit: int) -> list[Amendment]:
    return _found(history, _of_key(key).where(amendment.c.time == time).limit(limit))


def listed(history: History, key: str | None, limit: int | None, skip: int = 0) -> list[Amendment]:
    """The amendments of one key, or of the whole repository if `key` is None.

    The latter list has one entry for a removed release, and none for its revisions. It has one for
    a takedown, and none for the releases that had the key.
    """
    implied = sa.case(
        (amendment.c.hash == WHOLE_RELEASE, Action.PURGED.value), else_=Action.REMOVED.value
    )
    is_listed = amendment.c.kind != implied
    query = _ALL.where(is_listed) if key is None else _of_key(key)
    return _found(history, query.limit(limit).offset(skip))


def of_release(
    history: History, time: datetime, name: str | None = None, limit: int | None = None
) -> list[Amendment]:
    """The amendments that concern whoever asks for the whole state at `time`.

    Those are the ones of the release that gave that state, and of any removed since. If it was
    asked for by `name`, they include those of the other releases that once had that name.
    """
    before = sa.select(sa.func.max(dump.c.time)).where(dump.c.repo_id == REPO, dump.c.time <= time)
    revised = sa.select(sa.func.max(cset.c.time)).where(cset.c.repo_id == REPO, cset.c.time <= time)
    starts = history.execute(sa.select(before.scalar_subquery(), revised.scalar_subquery())).one()
    start = max(filter(None, starts), default=times.BEGINNING)
    is_near = amendment.c.time.between(start, time)
    query = dialects.by_primary_key(_ALL, amendment).where(amendment.c.hash.in_(OF_RELEASES))
    query = query.where(is_near if name is None else is_near | (amendment.c.name == name))
    # MariaDB ignores case and accents.
    found = _found(history, query.limit(limit))
    return [one for one in found if start <= one.time <= time or one.release == name]


def since(
    history: History, after: datetime, until: datetime, key: str | None, limit: int
) -> list[Amendment]:
    """What was done after a time to the revisions up to `until`, of one key or of all."""
    query = _ALL.where(amendment.c.amended > after, amendment.c.time <= until)
    if key is None:
        own = amendment.c.hash.not_in(OF_RELEASES), amendment.c.kind != Action.REMOVED.value
        return _found(history, query.where(*own).limit(limit))
    return _found(history, query.where(amendment.c.hash == keys.hashed(key)).limit(limit))


def latest_at(
    history: History, moments: Collection[datetime], key: str | None = None
) -> dict[datetime, Amendment]:
    """For each time at which a revision was replaced or erased, the last such amendment."""
    kinds = amendment.c.kind.in_([Action.REPLACED.value, Action.ERASED.value])
    if not moments:
        return {}
    period = amendment.c.time.between(min(moments), max(moments))
    if key is not None:
        return {one.time: one for one in _found(history, _of_key(key).where(kinds, period))[::-1]}
    last = sa.select(amendment.c.time, sa.func.max(amendment.c.amended)).group_by(amendment.c.time)
    rows = history.execute(last.where(amendment.c.repo_id == REPO, kinds, period)).all()
    return {
        time: _found(
            history, _ALL.where(amendment.c.time == time, amendment.c.amended == at).limit(1)
        )[0]
        for time, at in rows
        if time in moments
    }


@contextmanager
def explaining(history: History, key: str, time: datetime | None = None) -> Iterator[None]:
    """If the block raises `NotFound`, add to the message any amendment that explains it.

    That is the amendment at `time`, or else the latest one if the key has no history left.
    """
    try:
        yield
    except NotFound as error:
        at_time = of_revision(history, key, time, 1) if time else []
        for gone in at_time or ([] if history.find(key) else of_key(history, key, 1)):
            raise NotFound(f"{error} {gone}") from error
        raise


def count(history: History, action: Action, time: datetime) -> int:
    """The number of revisions at `time` that were amended by `action`."""
    query = sa.select(sa.func.count()).where(amendment.c.repo_id == REPO, amendment.c.time == time)
    query = query.where(amendment.c.kind == action.value, amendment.c.hash != WHOLE_RELEASE)
    return int(history.execute(query).scalar_one())


def last_between(history: History, key: str, first: datetime, last: datetime) -> Amendment | None:
    """The latest amendment to any of the key's revisions in a period."""
    query = _of_key(key).where(amendment.c.time.between(first, last)).limit(1)
    return next(iter(_found(history, query)), None)


def removal_of(history: History, name: str) -> Amendment | None:
    """The last amendment that took that name from a release, by removing or renaming it."""
    kinds = amendment.c.kind.in_([Action.REMOVED.value, Action.RENAMED.value])
    query = dialects.by_primary_key(_ALL, amendment).where(amendment.c.hash.in_(OF_RELEASES), kinds)
    return next((one for one in _found(history, query) if one.release == name), None)


def removed_releases(history: History) -> list[datetime]:
    return [one.time for one in _found(history, _REMOVALS)]


def save(history: History, amendments: Iterable[Amendment]) -> None:
    rows = [
        {"repo_id": history.repo.id, "kind": one.action.value, "name": one.release}
        | {name: getattr(one, name) for name in ("hash", "time", "amended", "author", "checksum")}
        for one in amendments
    ]
    if rows:
        dialects.put(history.connection, amendment, rows)


def _of_key(key: str) -> sa.Select[*tuple[Any, ...]]:
    own = amendment.c.hash == keys.hashed(keys.check(key))
    return dialects.by_primary_key(_ALL, amendment).where(
        own, amendment.c.kind != Action.PURGED.value
    )


def _found(history: History, query: sa.Select[*tuple[Any, ...]]) -> list[Amendment]:
    return [
        Amendment(amended, time, key_hash, Action(kind), *rest)
        for amended, time, key_hash, kind, *rest in history.execute(query)
    ]
