"""Stating a repository's rule, and filing its present state anew under it."""

from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive.read import authorship, takedowns
from app.archive.read.history import History
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.split import record_keys
from app.archive.split.rules import NO_RULE, SPLITTING, By, Rule, Rules
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import repo as repo_table
from app.archive.storage.tallies import Counts
from app.archive.write import cluster_retry, moves, write_time
from app.archive.write.writer import Writer
from app.errors import Conflict

_MAX_RULES = 100
_UNCHANGED = "The rule was not changed."


@dataclass(frozen=True)
class Refiled:
    repo: Repository
    time: datetime | None
    """From when the rule holds. None if it held already."""
    counts: Counts

    def __str__(self) -> str:
        rule = f"the rule `{self.repo.by}`" if self.repo.by else "no rule"
        if self.time in (None, times.BEGINNING) or not self.time:
            return f"{self.repo} has {rule}."
        counts = self.counts
        moved = (
            f" It was filed anew: {counts.created:,} keys created, {counts.changed:,} changed and "
            f"{counts.deleted:,} deleted."
        ) * bool(counts.resources)
        return f"From {times.iso(self.time)} on, {self.repo} has {rule}.{moved}"


def set_rule(archive: Archive, repo: Repository, by: By | None, author: str = "") -> Refiled:
    """State the rule from now on, or with None take it back. Old mementos stay as they are."""
    current = repos.by_id(archive.database, repo.id)
    if current.by == by:
        return Refiled(current, None, Counts())

    def store(writer: Writer) -> tuple[datetime | None, Counts]:
        if writer.history.repo.by == by:
            return None, Counts()
        time = _start(writer)
        counts = (
            _refile(writer, by, time)
            if by in SPLITTING and by and time > times.BEGINNING
            else Counts()
        )
        state(writer, by, time)
        return time, counts

    time, counts = cluster_retry.write(archive, current, store, author, is_long=True)
    return Refiled(repos.by_id(archive.database, repo.id), time, counts)


def check_settings(by: str | None, template: str | None) -> tuple[By | None, str | None]:
    """Read a rule and a key template as a user gives them. An empty template is none."""
    checked = record_keys.check_template(template) if template and template.strip() else None
    return None if by in (None, NO_RULE) else By.named(by or ""), checked


def change_settings(
    archive: Archive, repo: Repository, by: str | None, template: str | None, author: str
) -> Refiled:
    """Change the rule, the key template or both. None leaves one as it is."""
    rule, checked = check_settings(by, template)
    done = Refiled(repo, None, Counts()) if by is None else set_rule(archive, repo, rule, author)
    if template is None or checked == done.repo.key_template:
        return done
    repo.check_not_mirror()
    own = sa.update(repo_table).filter_by(id=repo.id)
    archive.database.execute(own.values(key_template=checked))
    return replace(done, repo=repos.by_id(archive.database, repo.id))


def state(writer: Writer, by: By | None, time: datetime, **more: object) -> None:
    """Store that the rule holds from `time`. `more` are other settings to store with it."""
    history = writer.history
    earlier = () if time == times.BEGINNING else history.repo.rules.stated
    if len(earlier) >= _MAX_RULES:
        raise Conflict(f"A repository's rule can be changed {_MAX_RULES} times. {_UNCHANGED}")
    stated = (*earlier, Rule(time, by, writer.author)) if by or earlier else ()
    text = Rules(stated).text
    axioms = sa.func.coalesce(
        repo_table.c.axioms_since, sa.literal(time, repo_table.c.created.type)
    )
    own = sa.update(repo_table).where(repo_table.c.id == REPO)
    history.execute(own.values(rule_history=text, axioms_since=axioms, **more))
    history.repo = replace(history.repo, rule_history=text)
    writer.latest = max(writer.latest, time)
    writer.changes_releases = True


def _start(writer: Writer) -> datetime:
    """A time after every claim. In an empty repository the rule holds for all times."""
    if (last := write_time.last_claim(writer.history)) is None:
        return times.BEGINNING
    if last > writer.now + write_time.MAX_AHEAD:
        raise Conflict(
            f"Something is dated {times.iso(last)}, in the future. Erase or remove it first. "
            + _UNCHANGED
        )
    stated = (one.since for one in writer.history.repo.rules.stated)
    return max(writer.now, *(one + times.TICK for one in (last, *stated)))


def _refile(writer: Writer, by: By, time: datetime) -> Counts:
    history, counts = writer.history, Counts()
    gone = takedowns.every(history)
    for batch in moves.moves(history, by, time):
        _check_not_fetched(history, [one.key for one in batch if one.is_emptied])
        for one in batch:
            if one.state and gone.blocks(one.key):
                raise Conflict(
                    f"Other keys have statements that would be filed under {one.key}, which is "
                    f"blocked. Take those down too, or lift the block. {_UNCHANGED}"
                )
        for outcome in writer.move(batch, time, writer.author):
            if outcome.change:
                counts.count(outcome.change, outcome.added, outcome.removed)
    return counts


def _check_not_fetched(history: History, wanted: list[str]) -> None:
    """A profile or a crawl would store its documents whole again, and so break the rule."""
    if found := authorship.as_fetched(history, wanted):
        raise Conflict(
            f"A profile or a crawl has stored {min(found)}, and keeps each document whole. Only "
            f"the rule `file` allows that. {_UNCHANGED}"
        )
