"""Stating a repository's rule, and filing its present state anew under it.

Only the descriptions that do not fit the new rule are taken apart. Their statements are sorted on
disk by the key that they now belong to, so memory is bounded.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import groupby
from operator import itemgetter

import sqlalchemy as sa

from app import times
from app.archive.read import authorship, scan_at_time, takedowns
from app.archive.read.history import History
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.split import record_keys, rules
from app.archive.split.rules import NO_RULE, SPLITTING, By, Rule, Rules
from app.archive.storage.archive import Archive
from app.archive.storage.chains import State
from app.archive.storage.csets import REPO
from app.archive.storage.tables import repo as repo_table
from app.archive.storage.tallies import Counts
from app.archive.storage.timeline import Outcome, Timeline
from app.archive.write import cluster_retry, write_time
from app.archive.write.patch_targets import Edit
from app.archive.write.writer import Step, Writer
from app.batching import batches
from app.errors import Conflict, TooLarge
from app.external_sort import Record, Sorter, scratch_space
from app.rdf import blank, nquads

_MAX_RULES = 100
_KEYS_AT_ONCE, _BYTES_AT_ONCE = 200, 8 << 20
_EMPTIED, _GROUND, _STRUCTURE = b"e", b"g", b"s"
_PUSHED = b"p"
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


@dataclass(frozen=True)
class _Target:
    key: str
    edit: Edit
    is_emptied: bool
    """Whether its old description was taken apart."""
    has_pushed: bool
    """Whether any of the statements came from a write that was no release."""
    size: int


def set_rule(archive: Archive, repo: Repository, by: By | None, author: str = "") -> Refiled:
    """State the rule from now on, or with None take it back. Old mementos stay as they are."""
    current = repos.by_id(archive.database, repo.id)
    if current.by == by:
        return Refiled(current, None, Counts())

    def store(writer: Writer) -> tuple[datetime | None, Counts]:
        if writer.history.repo.by == by:
            return None, Counts()
        time = _start(writer)
        counts = _refile(writer, by, time) if by in SPLITTING and by else Counts()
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
    with scratch_space() as scratch:
        pieces = Sorter(scratch)
        pieces.extend(_pieces(history, by))
        targets = _targets(pieces, history.settings.max_description)
        for batch in batches(targets, lambda one: one.size, _BYTES_AT_ONCE, _KEYS_AT_ONCE):
            claims = [*_claims(history, batch)]
            pushed = authorship.not_released(history, [one.key for one in batch])
            pushed.update(one.key for one in batch if one.has_pushed)
            for key, new in claims:
                if new and gone.blocks(key):
                    raise Conflict(
                        f"Other keys have statements that would be filed under {key}, which is "
                        f"blocked. Take those down too, or lift the block. {_UNCHANGED}"
                    )
            writer.prepare(claims)
            # What only releases had stored stays theirs, so that a watch may still delete it.
            steps = [
                Step(key, time, partial(_claim, new, writer.author if key in pushed else None))
                for key, new in claims
            ]
            for outcome in writer.revise(steps):
                if outcome.change:
                    counts.count(outcome.change, outcome.added, outcome.removed)
    return counts


def _claim(new: State, author: str | None, line: Timeline) -> Outcome:
    return line.claim(new, None, author, replace=False, implied=True)


def _pieces(history: History, by: By) -> Iterator[Record]:
    """The parts of the descriptions that do not fit, each with the key that it belongs to."""
    misfiled = (
        (key, old)
        for key, old in scan_at_time.descriptions(history, times.END)
        if any(one != key for one in rules.keys_of(old, by)) or not (old or by is By.GRAPH)
    )
    for batch in batches(misfiled, lambda one: len(one[1]), _BYTES_AT_ONCE, _KEYS_AT_ONCE):
        _check_not_fetched(history, names := [key for key, _ in batch])
        pushed = authorship.not_released(history, names)
        for key, old in batch:
            origin, blanks = _PUSHED * (key in pushed), []
            yield key.encode(), _EMPTIED, b"", origin
            for statement in nquads.lines(old):
                if nquads.has_blank_node(statement):
                    blanks.append(statement)
                else:
                    yield rules.key_of(statement, by).encode(), _GROUND, statement, origin
            for structure in blank.structures(blanks):
                form = blank.labelled_form(structure) or blank.canonical_form(structure)
                owner = rules.owner_of(structure, form, by, with_terms=True)
                yield owner.encode(), _STRUCTURE, form, origin


def _targets(pieces: Sorter, limit: int) -> Iterator[_Target]:
    for name, own in groupby(pieces, itemgetter(0)):
        key, edit, kinds, origins, size = name.decode(), Edit(), set(), set(), 0
        for _, kind, text, origin in own:
            kinds.add(kind)
            origins.add(origin)
            if kind == _STRUCTURE:
                edit.forms.append(text)
            elif kind == _GROUND and edit.added[-1:] != [text]:
                edit.added.append(text)
            else:
                continue
            if (size := size + len(text)) > limit:
                raise _too_large(key, limit)
        yield _Target(key, edit, _EMPTIED in kinds, _PUSHED in origins, size)


def _claims(history: History, targets: list[_Target]) -> Iterator[tuple[str, State]]:
    limit = history.settings.max_description
    for one, old in zip(targets, history.states([one.key for one in targets]), strict=True):
        new = one.edit.apply(one.key, None if one.is_emptied else old)
        if len(new or b"") > limit:
            raise _too_large(one.key, limit)
        yield one.key, new


def _too_large(key: str, limit: int) -> TooLarge:
    return TooLarge(f"Under that rule, the description of {key}", limit, _UNCHANGED)


def _check_not_fetched(history: History, wanted: list[str]) -> None:
    """A profile or a crawl would store its documents whole again, and so break the rule."""
    if found := authorship.as_fetched(history, wanted):
        raise Conflict(
            f"A profile or a crawl has stored {min(found)}, and keeps each document whole. Only "
            f"the rule `file` allows that. {_UNCHANGED}"
        )
