"""Removing a release, so that history is as if it had never been imported.

A release's claims are the csets and confirmations at its time that have no author or message. That
rule spares pushes at the same instant, and needs no extra column or row. A complete release also
has the claims that its row in `dump` implies.

Claims that are not revisions can simply be deleted. Each revision is erased, which may turn the
key's next claim from a confirmation into a revision, or the other way round.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256

import sqlalchemy as sa

from app.archive.read import amendments
from app.archive.read.amendments import Action
from app.archive.read.history import History
from app.archive.reports import release_checksum
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.chains import Kind
from app.archive.storage.csets import REPO, checksum_in_force, same_key
from app.archive.storage.tables import amendment, change, confirmation, cset, dump, hmap
from app.archive.storage.tallies import Counts
from app.archive.write import cluster_retry, releases
from app.archive.write.pushes import UNKNOWN, Sender
from app.archive.write.writer import Writer
from app.db.collisions import retried
from app.errors import Conflict

_BATCH, _EXAMPLES = 500, 10
_KEYED = cset.join(hmap, same_key(hmap, cset))


@dataclass(frozen=True)
class Removal:
    """What removing a release does."""

    release: releases.Release
    counts: Counts
    """The release's own changes, which are undone."""
    examples: list[tuple[str, str]]
    """Some of their keys, each with its change."""
    present: int
    """How many resources get a different latest state."""
    kept: int
    """How many revisions at the same instant were written on their own, and so stay."""
    replaced: int
    """How many revisions at that instant were overwritten, and cannot come back."""
    following: releases.Release | None

    @property
    def summary(self) -> str:
        """A digest for checking that this is still what the user agreed to."""
        return sha256(repr((self.release, self.counts, self.present)).encode()).hexdigest()[:16]

    def as_json(self) -> dict[str, object]:
        return {
            **self.release.as_json(),
            **vars(self.counts),
            "revisions": self.counts.resources,
            "latest_changed": self.present,
            "kept": self.kept,
            "replaced": self.replaced,
        }


def preview(history: History, time: datetime) -> Removal:
    release, own = releases.at(history, time), _released(cset, time)
    kind = sa.case(
        (cset.c.kind == int(Kind.DELETE), "deleted"), (cset.c.created, "created"), else_="changed"
    )
    sums = sa.select(sa.func.count(), sa.func.sum(cset.c.added), sa.func.sum(cset.c.removed))
    counts = Counts()
    for name in ("created", "changed", "deleted"):
        number, added, removed = history.execute(sums.where(*own, kind == name)).one()
        counts += Counts(**{name: number}, added=int(added or 0), removed=int(removed or 0))
    examples = sa.select(hmap.c.key, kind).select_from(_KEYED).where(*own).limit(_EXAMPLES)
    return Removal(
        release,
        counts,
        sorted((key, name) for key, name in history.execute(examples)),
        present=_count_last_claims(history, time),
        kept=release.counts.resources - counts.resources,
        replaced=amendments.count(history, Action.REPLACED, time),
        following=releases.following(history, time),
    )


@retried
def remove(
    archive: Archive,
    repo: Repository,
    time: datetime,
    sender: Sender = UNKNOWN,
    *,
    seen: str | None = None,
) -> Removal:
    """Remove the release at `time`. If a preview's `summary` is `seen`, it must still match."""
    repo.check_not_mirror()
    release_checksum.fill(archive, repo, [time])  # this is slow, so do it before taking the lock
    with cluster_retry.holding(archive, repo, sender.author) as writer:
        history = writer.history
        if sender.precondition:
            sender.precondition.check_dump(history, time)
        removal = preview(history, time)
        if seen not in (None, removal.summary):
            raise Conflict("Nothing was removed, because its effect has changed since the preview.")
        writer.amend_release(Action.REMOVED, time)
        name, writer.changes_releases = removal.release.name, True
        _amend_former_revisions(writer, time, name)
        for batch in _revised_keys(history, time):
            writer.erase_released(batch, time, name)
        confirmed = sa.select(confirmation.c.hash).where(*_released(confirmation, time))
        writer.log_edits((one, time) for one in history.execute(confirmed).scalars().all())
        for statement in (
            sa.delete(confirmation).where(*_released(confirmation, time)),
            sa.delete(dump).where(dump.c.repo_id == REPO, dump.c.time == time),
        ):
            writer.claims -= history.execute(statement).rowcount
        writer.may_exceed_quota = True
    return removal


def _released(table: sa.Table, time: datetime) -> tuple[sa.ColumnElement[bool], ...]:
    unattributed = table.c.author.is_(None), table.c.message.is_(None)
    return table.c.repo_id == REPO, table.c.time == time, *unattributed


def _revised_keys(history: History, time: datetime) -> Iterator[list[str]]:
    query = sa.select(cset.c.hash, hmap.c.key).select_from(_KEYED).where(*_released(cset, time))
    query, after = query.order_by(cset.c.hash).limit(_BATCH), b""
    while page := history.execute(query.where(cset.c.hash > after)).all():
        yield [key for _, key in page]
        after = page[-1].hash


def _count_last_claims(history: History, time: datetime) -> int:
    """Count the release's revisions that are their key's last claim."""

    derived = history.repo.rules.refiled  # revisions at these times follow the removal

    def is_followed(table: sa.FromClause) -> sa.ColumnElement[bool]:
        return sa.exists().where(
            same_key(table, cset), table.c.time > time, table.c.time.not_in(derived)
        )

    by_dump = sa.exists().where(dump.c.repo_id == REPO, dump.c.time > time, dump.c.complete)
    last = ~by_dump, ~is_followed(cset.alias()), ~is_followed(confirmation)
    query = sa.select(sa.func.count()).where(*_released(cset, time), *last)
    return int(history.execute(query).scalar_one())


def _amend_former_revisions(writer: Writer, time: datetime, name: str | None) -> None:
    """Add amendments for the release's former revisions, which may have been cited.

    They ceased to be revisions when a write with an earlier date claimed the same state.
    """
    history = writer.history

    def has(table: sa.Table, *conditions: sa.ColumnElement[bool]) -> sa.ColumnElement[bool]:
        return sa.exists().where(same_key(table, hmap), table.c.time == time, *conditions)

    logged = sa.select(change.c.hash).where(change.c.repo_id == REPO, change.c.time == time)
    pushed = confirmation.c.author.is_not(None) | confirmation.c.message.is_not(None)
    query = sa.select(hmap.c.hash, checksum_in_force).where(
        hmap.c.repo_id == REPO, hmap.c.hash.in_(logged), hmap.c.hash > sa.bindparam("after")
    )
    query = query.where(~has(cset), ~has(confirmation, pushed), ~has(amendment))
    query, after = query.order_by(hmap.c.hash).limit(5000), b""
    while page := history.execute(query, after=after, at=time).all():
        found = [writer.amendment(Action.REMOVED, one, time, old, name) for one, old in page if old]
        writer.amend(found)
        after = page[-1].hash
