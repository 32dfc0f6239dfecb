"""The limit `EVERWAS_USER_DISK` on all that a user makes the database hold.

Measuring a user reads all their rows, which is too slow for each write. So writes add an estimate
of their own rows to the user's row in `disk_use`, and nothing subtracts from it. Instead the user
is measured again before a write is refused, and once a day while they write.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.accounts.tables import user
from app.archive.repositories import owned_rows, quotas
from app.archive.storage.tables import disk_use, repo
from app.db import dialects, row_sizes
from app.db.database import Database
from app.errors import EverwasError, TooLarge
from app.hints import hint

_NEAR = 0.02  # of the limit
_MEASURE_EVERY = timedelta(days=1)
_LARGE = 64 << 20  # bytes. Measuring more than this is slow, and is repeated only after `_PAUSE`
_PAUSE = timedelta(minutes=1)


class DiskFull(TooLarge):
    def __init__(self, owner: str, used: int, limit: int, *, is_after: bool = False) -> None:
        takes = "would take" if is_after else "takes"
        EverwasError.__init__(
            self,
            f"{'With this, the' if is_after else 'The'} data of {owner} {takes} {spelt(used)} in "
            f"the database, and the limit is {spelt(limit)}. To make room, the owner can take a "
            "repository out of search, purge one, or cancel uploads. The operator can give more."
            + hint("see_usage", "To see what takes the room, {}.", user=owner),
        )


def spelt(size: int) -> str:
    """Rounded up, so that what is over the limit never looks equal to it."""
    if size < 1 << 20:
        return f"{ceil(size / 1024):,} KB"
    return f"{ceil(size * 10 / (1 << 20)) / 10:,.1f}".removesuffix(".0") + " MB"


class _Account(NamedTuple):
    charged: int = 0
    """The sum of all estimates so far."""
    correction: int = 0
    """By how much the last measurement differed from `charged`. Writes meanwhile are not lost."""
    measured: datetime = times.BEGINNING
    parts: dict[str, int] | None = None

    @property
    def used(self) -> int:
        return self.charged + self.correction

    def should_measure(self, *, is_wanted: bool) -> bool:
        age = abs(times.now() - self.measured)
        return age > _MEASURE_EVERY or (is_wanted and (self.used < _LARGE or age > _PAUSE))


@dataclass(frozen=True)
class Usage:
    history: int
    """The compressed history outside the trash, which `quota` limits."""
    quota: int | None
    disk: int | None = None
    """All that the user makes the database hold. It is counted only if it has a limit."""
    disk_limit: int | None = None
    parts: dict[str, int] | None = None
    """What `disk` consisted of when it was `measured`."""
    measured: datetime | None = None

    def as_json(self) -> dict[str, object]:
        return vars(self) | {"measured": times.iso_or_none(self.measured)}


def usage(database: Database, user_id: int, *, is_urgent: bool = False) -> Usage:
    """A user's figures. With `is_urgent`, a large user's come from the last daily measurement."""
    settings = database.settings
    with database.read() as connection:
        history, account = quotas.used_by(connection, user_id), _load(connection, user_id)
        if not settings.user_disk:
            return Usage(history, settings.user_quota)
        is_new = account.parts is None
        if is_fresh := account.should_measure(is_wanted=account.used < _LARGE or not is_urgent):
            account = _measure(connection, user_id, account.charged)
    if is_fresh:  # a reader must not wait for an import
        values = {name: getattr(account, name) for name in _Account._fields[1:]}
        with suppress(sa.exc.IntegrityError):
            database.write_unless_busy(
                sa.insert(disk_use).values(user_id=user_id, charged=0, **values)
                if is_new
                else sa.update(disk_use).filter_by(user_id=user_id).values(values)
            )
    limits = settings.user_quota, account.used, settings.user_disk
    return Usage(history, *limits, account.parts, account.measured)


def refresh(database: Database, user_id: int, needed: int = 0) -> None:
    """Measure a user if their figure is old, or leaves little room beside `needed` bytes.

    Call this before the transaction that is charged, so that no other writer waits meanwhile.
    """
    if not (limit := database.settings.user_disk):
        return
    with database.read() as connection:
        account = _load(connection, user_id)
        if not account.should_measure(is_wanted=account.used + needed > limit * (1 - _NEAR)):
            return
        account = _measure(connection, user_id, account.charged)
    database.retrying(lambda connection: _save(connection, user_id, account))


def check_room(database: Database, repo_id: int | None) -> None:
    """Raise `DiskFull` if a repository's owner is at the limit. A job asks before it fetches."""
    if not (limit := database.settings.user_disk):
        return
    for owner_id, owner in database.rows(_owner_of(repo_id)):
        refresh(database, owner_id)
        with database.read() as connection:
            if (used := _load(connection, owner_id).used) >= limit:
                raise DiskFull(owner, used, limit)


def warning(database: Database, repo_id: int, size: int, indexed: int) -> str | None:
    """For a dry run, why a write that `charge` would be given these bytes for may be refused."""
    if limit := database.settings.user_disk:
        for owner_id, owner, is_indexed in database.rows(
            _owner_of(repo_id).add_columns(owned_rows.IS_INDEXED)
        ):
            if (
                used := (usage(database, owner_id).disk or 0) + size + indexed * bool(is_indexed)
            ) > limit:
                return str(DiskFull(owner, used, limit, is_after=True))
    return None


@contextmanager
def charging(
    database: Database, connection: sa.Connection, repo_id: int | None, *, may_exceed: bool = False
) -> Iterator[None]:
    """Charge the repository's owner for the rows that this block writes."""
    if not database.settings.user_disk or repo_id is None:
        yield
        return
    with row_sizes.metering(connection) as meter:
        yield
    charge(database, connection, repo_id, meter.take(), may_exceed=may_exceed)


def charge(
    database: Database,
    connection: sa.Connection,
    repo_id: int,
    size: int,
    indexed: int = 0,
    *,
    may_exceed: bool = False,
    is_estimate: bool = True,
    times_limit: int = 1,
) -> None:
    """Add `size` bytes to the figure of the repository's owner, or raise `DiskFull`.

    `indexed` is added too if search covers the repository. This locks the owner's row in
    `disk_use`, so it should be the last step before the commit.
    """
    if not (limit := database.settings.user_disk) or not (size or indexed):
        return
    query = _owner_of(repo_id).add_columns(owned_rows.IS_INDEXED, disk_use.c.charged)
    owner_id, owner, is_indexed, seen = connection.execute(query.outerjoin(disk_use)).one()
    if not (size := size + indexed * bool(is_indexed)):
        return
    row = {"user_id": owner_id, **_Account(size)._asdict()}
    dialects.add_to(connection, disk_use, [row], ["charged"])
    if may_exceed or (used := _load(connection, owner_id).used) <= limit * times_limit:
        return
    if is_estimate and size > limit * _NEAR:  # for a smaller write, `refresh` has just measured
        # Like `seen`, this includes no write that was committed after this transaction began.
        _save(connection, owner_id, _measure(connection, owner_id, (seen or 0) + size))
        used = _load(connection, owner_id).used
    if used > limit * times_limit:
        raise DiskFull(owner, used, limit, is_after=True)


def _owner_of(repo_id: int | None) -> sa.Select[int, str]:
    return sa.select(user.c.id, user.c.name).join_from(repo, user).where(repo.c.id == repo_id)


def _load(connection: sa.Connection, user_id: int) -> _Account:
    query = sa.select(*disk_use.c[_Account._fields]).filter_by(user_id=user_id)
    return _Account(*connection.execute(query).first() or ())


def _measure(connection: sa.Connection, user_id: int, charged: int) -> _Account:
    parts = owned_rows.of_user(connection, user_id)
    return _Account(charged, sum(parts.values()) - charged, times.now(), parts)


def _save(connection: sa.Connection, user_id: int, account: _Account) -> None:
    row = {"user_id": user_id, **account._asdict()}
    dialects.put(connection, disk_use, [row], replacing=_Account._fields[1:])
