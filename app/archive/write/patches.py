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
from app.archive.reports import graphs
from app.archive.repositories import axiom_setting
from app.archive.repositories.repos import Repository
from app.archive.split import rules
from app.archive.split.rules import DEFAULT_GRAPH_KEY, NEEDS_STATING, By
from app.archive.storage.archive import Archive
from app.archive.storage.shape_flags import ShapeFlag
from app.archive.storage.tallies import Counts
from app.archive.write import (
    cluster_retry,
    declared_prefixes,
    deletion_guard,
    filing,
    patch_targets,
    pushes,
    write_time,
)
from app.archive.write.patch_mixed import Mixed
from app.archive.write.patch_targets import KEYS_AT_ONCE, Rule, Targets
from app.archive.write.pushes import UNKNOWN, Sender
from app.archive.write.writer import Claim, Writer, check_time
from app.batching import batched, batches
from app.errors import Conflict, TooLarge, excerpt
from app.rdf import nquads
from app.rdf.parsers.rdf_patch import Changes

_BYTES_AT_ONCE = 8 << 20
_MAX_NAMED = 20
_MAX_OVERLAPS = 5


@dataclass(frozen=True)
class Options:
    key: str | None = None
    """Apply all rows to this one description."""
    by: By | None = None
    """How to split. The default is the stated rule, or else to follow what is stored."""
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
        warnings += writer.warnings + _overlaps(writer, targets, dated)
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
    ledger = history.ledger()
    history.refresh_rules(ledger)
    rule = _rule(history, ledger.traits, time, options)
    is_latest = not ledger.writes or (ledger.latest is not None and time >= ledger.latest)
    return _Basis((ledger.writes, ledger.clock), times.END if is_latest else time, rule)


def _rule(history: History, traits: int, time: datetime, options: Options) -> Rule:
    repo, asked, key = history.repo, options.by, options.key
    by = repo.rules.choose(time, asked)
    if by and repo.rules.at(time):
        return Rule(by, True, key, is_stated=True)
    if asked and asked in NEEDS_STATING and asked != repo.by:
        raise Conflict(
            f"A patch can go by {asked} only where that is the repository's rule. Nothing was "
            "stored." + filing.rule_hint(repo, asked)
        )
    since = axiom_setting.since(history.connection, repo)
    with_terms = since is not None and time >= since
    is_open = by is None and key is None and traits
    if is_open and (traits & ShapeFlag.OWNED_BY_GRAPH or history.find(DEFAULT_GRAPH_KEY)):
        return Rule(By.GRAPH, with_terms, is_mixed=True)
    return Rule(by or By.SUBJECT, with_terms, key)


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


def _overlaps(writer: Writer, targets: Targets, time: datetime) -> list[str]:
    """Warn of the first few keys that gained statements about what another key describes."""
    history, found = writer.history, list[str]()
    if history.repo.rules.at(time) or not writer.traits & ShapeFlag.OTHER_SUBJECT:
        return found
    mixed = Mixed(history, time)
    for batch in batched(sorted(targets.edits), KEYS_AT_ONCE):
        claims = []
        for key in batch:
            edit = targets.edits[key]
            gained = [*edit.added, *nquads.lines(b"".join(edit.forms))]
            # A graph may well speak of another graph, whose key is then no second description.
            name = graphs.name_of(key)
            in_own_graph = {one for one in gained if rules.term_of(one, By.GRAPH) == name}
            if in_own_graph:
                mixed.read_subjects(in_own_graph)
                gained = [
                    one for one in gained if one not in in_own_graph or mixed.has_own_key(one)
                ]
            claims.append((key, nquads.join(gained)))
        found += filing.overlaps(history, claims, time, writer.traits).values()
        if len(found := list(dict.fromkeys(found))) > _MAX_OVERLAPS:
            return [*found[:_MAX_OVERLAPS], "More keys overlap like that."]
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
