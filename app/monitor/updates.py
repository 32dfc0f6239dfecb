"""Updating a profile: expand, compare, and store everything in one transaction."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app.agenda import leases
from app.agenda.leases import Lease, LeaseLost
from app.archive.read import authorship, history
from app.archive.repositories import disk_use, repos
from app.archive.repositories.repos import Repository
from app.archive.storage import chains
from app.archive.storage.archive import Archive
from app.archive.write import cluster_retry
from app.archive.write.writer import Writer
from app.monitor import archived_copies, knowledge, plan, profile_parts, profiles, reports, triples
from app.monitor.expansion import Expansion, Memory, expand
from app.monitor.profiles import Profile
from app.monitor.reports import Report
from app.monitor.steps import Step
from app.monitor.tables import profile as profile_table
from app.rdf import blank, nquads


@dataclass(frozen=True)
class Update:
    report: Report
    expansion: Expansion


def run_now(archive: Archive, repo: Repository, uri: str) -> Update:
    """Update a profile in this process. If a worker is updating it, wait and then update again."""
    job_id = profiles.get(archive.database, repo, uri).job.id
    with leases.taking(archive.database, job_id, archive.settings.job_lease) as lease:
        return run(archive, lease)


def run(archive: Archive, lease: Lease) -> Update:
    with archive.database.read() as connection:
        found = profiles.matching(connection, profile_table.c.job_id == lease.job_id)
    if not found:
        raise LeaseLost
    profile, repo = found[0], repos.by_id(archive.database, lease.repo_id)
    disk_use.check_room(archive.database, repo.id)
    options, last = profile.options, _last_expansion(archive, repo, profile)
    own = archived_copies.Monitored(repo, profile.uri, profile.created, profile.creator.id)
    result = expand(
        archive, profile.uri, plan.read(options.expansion), Memory(last, options.grace), own
    )
    return Update(_store(archive, repo, profile, lease, last, result), result)


def _store(
    archive: Archive,
    repo: Repository,
    profile: Profile,
    lease: Lease,
    last: Expansion,
    result: Expansion,
) -> Report:
    options = profile.options
    ignored = set(map(nquads.iri_term, options.ignore))
    single = knowledge.single_valued(result.graphs.values()) | set(
        map(nquads.iri_term, options.single_valued)
    )
    answered = {step.source for step in result.steps if step.answered and step.source}
    all_sources = knowledge.sources_of(profile.uri, result.graphs, ignored)
    seen = {text: names for text, names in all_sources.items() if not answered.isdisjoint(names)}
    out_of_reach = _out_of_reach(last.steps, result.steps) - answered
    accounted_for = answered | {step.source for step in last.steps if step.source}
    held = result.graphs.keys() - answered
    state = blank.normalise(profile.uri, result.quads()) or None

    def store(writer: Writer) -> Report:
        connection, now = writer.history.connection, writer.now
        lease.finish(connection, lease.started + options.every)
        # An empty result deletes the description only if monitoring wrote it.
        if state is not None or authorship.as_fetched(writer.history, [profile.uri]):
            writer.record(now, [(profile.uri, state)], origin="expansion")
        known = triples.relevant(connection, profile, seen)
        rules = knowledge.Rules(
            now, options.grace, single, ignored, accounted_for, out_of_reach, held
        )
        comparison = rules.compare(known, seen)
        triples.save(connection, profile, known, comparison.known)
        _save_outcome(connection, profile, result, now, state)
        if comparison.has_news:
            notes = reports.notes_on(profile.uri, known, comparison.known)
            return reports.save(connection, profile, now, comparison.findings, notes)
        return reports.of_findings(now, comparison.findings)

    return cluster_retry.write(archive, repo, store, lease.author)


def _last_expansion(archive: Archive, repo: Repository, profile: Profile) -> Expansion:
    """Load the previous expansion. It is empty if its memento has been erased or replaced."""
    with history.reading(archive, repo) as past:
        state = past.state(profile.uri, profile.updated) if profile.updated else None
        steps, _ = profiles.last_steps(past.connection, profile)
    if profile.checksum not in (None, chains.checksum(state)):
        return Expansion()
    graphs = defaultdict(list)
    for statement in nquads.lines(state or b"") if profile.checksum else ():
        graphs[nquads.iri_of(nquads.terms(statement)[3])].append(nquads.triple(statement))
    return Expansion(steps, dict(graphs))


def _out_of_reach(before: list[Step], now: list[Step]) -> set[str]:
    """The sources that failed, and those that only a failed step led to."""
    outcomes = {(step.kind, step.url): step.answered for step in now}
    lost: list[bool] = []
    for step in before:
        answered = outcomes.get((step.kind, step.url))
        lost.append(
            step.parent is not None and lost[step.parent] if answered is None else not answered
        )
    return {
        step.source for step, is_lost in zip(before, lost, strict=True) if is_lost and step.source
    }


def _save_outcome(
    connection: sa.Connection,
    profile: Profile,
    result: Expansion,
    stored: datetime,
    state: bytes | None,
) -> None:
    live = any(
        step.answered and step.source and step.kind not in ("archive", "index")
        for step in result.steps
    )
    start = result.steps[0]
    for step in result.steps:
        if step.answered and step.kind != "archive":
            step.last_answer = stored  # the same instant as its triples' `last_seen`
    problem = start.error or "It is larger than the budget allows."
    values = {
        "updated": stored,
        "succeeded": stored if live else profile.succeeded,
        "problem": None if start.answered else problem,
        "checksum": chains.checksum(state),
        "failing": sum(step.is_failing for step in result.steps),
    }
    connection.execute(
        sa.update(profile_table).where(profile_table.c.id == profile.id).values(values)
    )
    steps = [step.as_json() for step in result.steps]
    profile_parts.save_expansion(
        connection, profile.id, {"steps": steps, "cut_short": result.cut_short}
    )
