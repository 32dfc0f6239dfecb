"""Applying a patch: one write that claims a new state for each resource that its rows concern.

Those resources are found before the lock is taken, because finding them may have to build the
pattern index. The search is repeated under the lock only if another write got in between.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from app import times
from app.archive.read import preconditions
from app.archive.read.history import History, reading
from app.archive.repositories import axiom_setting
from app.archive.repositories.repos import Repository
from app.archive.split.splitter import DEFAULT_GRAPH_KEY, By
from app.archive.storage.archive import Archive
from app.archive.storage.shape_flags import ShapeFlag
from app.archive.storage.tallies import Counts
from app.archive.write import (
    cluster_retry,
    declared_prefixes,
    deletion_guard,
    patch_targets,
    pushes,
    write_time,
)
from app.archive.write.patch_targets import KEYS_AT_ONCE, Rule, Targets
from app.archive.write.pushes import UNKNOWN, Sender
from app.archive.write.writer import Claim, Writer, check_time
from app.batching import batched, batches
from app.errors import Conflict, TooLarge, excerpt
from app.rdf.parsers.rdf_patch import Changes

_BYTES_AT_ONCE = 8 << 20
_MAX_NAMED = 20


@dataclass(frozen=True)
class Options:
    key: str | None = None
    """Apply all rows to this one description."""
    by: By | None = None
    """How to split. The default is by graph if the repository has ever been split that way."""
    message: str | None = None
    update: bool = False
    force: bool = False
    """Insist on deleting most resources, where the repository guards against that."""
    strict: bool = False
    """Refuse a patch that was made for another state, instead of reporting what does not fit."""


@dataclass(frozen=True)
class Report:
    time: datetime
    counts: Counts
    unmatched: int
    """How many deletions found nothing."""
    warnings: list[str]
    version: str | None
    """The new version of the repository or of the one key, for the next write's precondition."""

    def as_json(self) -> dict[str, object]:
        return {
            "datetime": times.iso(self.time),
            **vars(self.counts),
            "unmatched": self.unmatched,
            "warnings": self.warnings,
        }


class _Basis(NamedTuple):
    """Everything besides the patch that its targets depend on."""

    written: tuple[int, datetime]
    time: datetime
    rule: Rule


def apply(
    archive: Archive,
    repo: Repository,
    changes: Changes,
    time: datetime | None,
    options: Options,
    sender: Sender = UNKNOWN,
) -> Report:
    """Change the state at `time`. Without a time, the patch is dated after all earlier writes."""
    check_time(time)
    key, message = options.key, pushes.clean_message(options.message)
    with reading(archive, repo) as history:
        _check_precondition(history, sender, key, time)
        prepared_for = _basis(history, time or times.END, options)
        prepared = patch_targets.resolve(history, changes, prepared_for.time, prepared_for.rule)

    def store(writer: Writer) -> Report:
        history, targets = writer.history, prepared
        _check_precondition(history, sender, key, time)
        dated = time or writer.date(None, key)[0]
        if (basis := _basis(history, dated, options)) != prepared_for:
            targets = patch_targets.resolve(history, changes, basis.time, basis.rule)
        if (mismatches := _mismatches(targets)) and options.strict:
            raise Conflict(
                "\n".join(["The patch does not fit, so nothing was stored.", *mismatches])
            )
        warnings = changes.warnings + mismatches + _warnings(writer, targets, dated, key)
        counts = _record(writer, targets, dated, message, options.update)
        if counts.deleted and key is None:
            warnings += deletion_guard.check(history, dated, counts, options.force)
        _declare(archive, writer, changes, dated, key)
        unmatched = len(targets.unmatched)
        return Report(dated, counts, unmatched, warnings, _version(writer, key, dated))

    is_long = len(prepared.edits) > KEYS_AT_ONCE
    return cluster_retry.write(archive, repo, store, sender.author, is_long=is_long)


def _check_precondition(
    history: History, sender: Sender, key: str | None, time: datetime | None
) -> None:
    if sender.precondition and key:
        sender.precondition.check_resource(history, key, time)
    elif sender.precondition:
        sender.precondition.check_repository(history, time)


def _basis(history: History, time: datetime, options: Options) -> _Basis:
    ledger, since = history.ledger(), axiom_setting.since(history.connection, history.repo)
    by = options.by
    if by is None and options.key is None and ledger.traits:
        has_graphs = ledger.traits & ShapeFlag.OWNED_BY_GRAPH or history.find(DEFAULT_GRAPH_KEY)
        by = By.GRAPH if has_graphs else By.SUBJECT
    rule = Rule(by or By.SUBJECT, since is not None and time >= since, options.key)
    is_latest = not ledger.writes or (ledger.latest is not None and time >= ledger.latest)
    return _Basis((ledger.writes, ledger.clock), times.END if is_latest else time, rule)


def _record(
    writer: Writer, targets: Targets, time: datetime, message: str | None, update: bool
) -> Counts:
    counts, claims = Counts(), _claims(writer.history, targets, time)
    for batch in batches(claims, lambda claim: len(claim[1] or b""), _BYTES_AT_ONCE, KEYS_AT_ONCE):
        for outcome in writer.record(time, batch, message, replace=update):
            if outcome.change:
                counts.count(outcome.change, outcome.added, outcome.removed)
    return counts


def _claims(history: History, targets: Targets, time: datetime) -> Iterator[Claim]:
    limit = history.settings.max_description
    for batch in batched(sorted(targets.edits), KEYS_AT_ONCE):
        for key, before in zip(batch, history.states(batch, time), strict=True):
            after = targets.edits[key].apply(key, before)
            if len(after or b"") > limit:
                raise TooLarge(f"The description of {key}", limit)
            yield key, after


def _mismatches(targets: Targets) -> list[str]:
    """Describe the signs that the patch was made for another state than the stored one."""
    found = []
    for rows, fault in (
        (targets.unmatched, "There is no {} to delete."),
        (
            targets.unknown,
            "No blank node here has the label {}, so it counts as a new one. It may be from "
            "another time, or from a repository that is split in another way.",
        ),
    ):
        for line, text in rows[:_MAX_NAMED]:
            found.append(f"Line {line}: {fault.format(excerpt(text.decode(), 300))}")
        if len(rows) > _MAX_NAMED:
            found.append(f"And {len(rows) - _MAX_NAMED:,} more like that.")
    return found


def _warnings(writer: Writer, targets: Targets, time: datetime, key: str | None) -> list[str]:
    found = []
    if targets.renamed:
        found.append(
            f"New blank nodes ({targets.renamed:,}) got labels of Everwas's own. A later patch "
            "must name them by those, as a memento, a dump or a diff has them."
        )
    later = write_time.last_claim(writer.history, key) if writer.latest > time else None
    if later and later > time and targets.edits:
        found.append(
            f"There are writes dated later, up to {times.iso(later)}. What they say of these "
            "resources stays as it is, without the changes of this patch."
        )
    return found


def _declare(
    archive: Archive, writer: Writer, changes: Changes, time: datetime, key: str | None
) -> None:
    if gone := {name for name, namespace in changes.prefixes.items() if namespace is None}:
        declared_prefixes.withdraw(writer, gone, time)
    pairs = [(name, namespace) for name, namespace in changes.prefixes.items() if namespace]
    declared_prefixes.declare(archive, writer, [(time, pairs)], key)


def _version(writer: Writer, key: str | None, time: datetime) -> str | None:
    if key is None:
        return preconditions.version_at(writer.history.repo.id, writer.recorded)
    found = writer.history.revisions(key, until=time, limit=1, newest_first=True)
    return preconditions.version_of(found[0]) if found and not found[0].deleted else None
