"""Erasing a key's whole history, with all that the other features have kept about it."""

import logging
from contextlib import suppress

import sqlalchemy as sa

from app.agenda import timing
from app.agenda.tables import job
from app.archive.corrections import purge_key
from app.archive.corrections.purge_key import Purged
from app.archive.read import takedowns
from app.archive.read.history import UnknownKey, reading
from app.archive.reports import mentions
from app.archive.repositories import repos
from app.archive.split import rules
from app.archive.split.rules import By
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger
from app.archive.write import cluster_retry
from app.archive.write.writer import Writer
from app.batches import kept
from app.crawl.tables import crawl, frontier, seed, snapshot, visit
from app.db import erasures
from app.derived_files import FOLDERS
from app.discover.analysis import entities
from app.discover.fulltext import tantivy_index
from app.discover.index import ids, sources, state
from app.discover.index.tables import ping
from app.errors import Conflict, NotFound, Unavailable
from app.fetch.tables import observation, redirect
from app.monitor.tables import profile
from app.notes.policies import stored_policy
from app.notify import announce_job
from app.sources import names
from app.upkeep import erasure
from app.upkeep.tables import verification
from app.uploads import cleanup
from app.watch import watches

_SWEEP_SECONDS = 30
_ERASURE_SECONDS = 5  # between tries while an erasure is pending
_PATIENCE = 20  # seconds for which a try waits for the reads under way
_UNFINISHED = "An erasure has not reached the disk yet, and will be tried again"

log = logging.getLogger("everwas.sweep")


class TakenDown(Purged):
    """What a takedown has erased, and what is left."""

    keys: list[str]
    """Those whose history was erased."""
    mentioned_in: list[str]
    """Keys that still speak of it, at some time. Those that describe it come first."""
    is_blocked: bool

    def as_json(self) -> dict[str, object]:
        more = {"mentioned_in": self.mentioned_in, "blocked": self.is_blocked}
        more |= {"keys": self.keys} if len(self.keys) > 1 else {}
        return self._asdict() | {name: value for name, value in more.items() if value}


def take_down(
    archive: Archive, repo: repos.Repository, key: str, author: str = "", *, block: bool = False
) -> TakenDown:
    """Under the rule `document`, the keys that its fragments once had are erased with it.

    With `block`, no later write can bring it back. It then need not have a history.
    """

    def store(writer: Writer) -> tuple[Purged, list[str], set[int], bool]:
        history, connection = writer.history, writer.history.connection
        is_document = history.repo.by is By.DOCUMENT
        erased = purge_key.stored_keys(history, key, with_fragments=is_document and "#" not in key)
        if not erased and is_document and (document := rules.document_of(key)) != key:
            raise Conflict(
                f"The rule of {repo} is `document`, so {key} is part of {document}. Take that "
                "down without a block, and push it again without this part. Nothing was erased."
            )
        if not (erased or block):
            raise UnknownKey(repo, key)
        purged = purge_key.purge(writer, *erased) if erased else Purged(0, [])
        if block:
            purge_key.block(writer, key, with_fragments=is_document)
        forgotten = {key, *erased}
        for one in sorted(forgotten):
            _forget_fetches(connection, repo.id, one)
            announce_job.forget(connection, repo.id, one)
        kept.forget(connection, repo.id, forgotten)
        watches.withhold(connection, repo.id, *map(keys.hashed, forgotten))
        connection.execute(sa.update(verification).filter_by(repo_id=repo.id).values(examples=[]))
        # As when a repository turns private, the discovery index hides everything that the
        # repository contributed to until the next refresh.
        repos.withdraw(connection, repo)
        state.lock(connection)
        indexed = [ids.of_source(repo.id, keys.hashed(one)) for one in erased]
        is_blocked = takedowns.among(history, [(key, None)]).blocks(key)
        return purged, erased, sources.remove(connection, indexed), is_blocked

    try:
        with erasures.recording(archive.database):
            purged, erased, subjects, is_blocked = cluster_retry.write(
                archive, repo, store, author, is_long=True
            )
    except UnknownKey as error:  # it may be a node within other records
        raise UnknownKey(repo, key, _what_is_left(archive, repo, key)[1]) from error
    with suppress(Unavailable):  # if this fails, workers do it later
        entities.update(archive, subjects)
    try:
        finish_erasures(archive)
    except Exception as error:  # the key is erased, whatever is wrong with this host's files
        log.warning("%s: %s", _UNFINISHED, error)
    done = TakenDown(*purged)
    done.keys, done.is_blocked = erased, is_blocked
    done.mentioned_in, warning = _what_is_left(archive, repo, key)
    if not erased:
        done.warnings.append(f"{repo} has no history of {key}. It is blocked all the same.")
    done.warnings.extend(filter(None, [warning.strip()]))
    return done


def lift_block(archive: Archive, repo: repos.Repository, key: str, author: str = "") -> None:
    """Let writes, and the repository's watch, store a key again. Its old history stays erased."""

    def store(writer: Writer) -> None:
        was_withheld = watches.admit(writer.history.connection, repo.id, keys.hashed(key))
        if not (purge_key.lift(writer, key) or was_withheld):
            document = rules.document_of(key)
            is_part = takedowns.among(writer.history, [(key, None)]).blocks(key)
            raise NotFound(
                f"{key} is " + (f"blocked as part of {document}." if is_part else "not blocked.")
            )

    cluster_retry.write(archive, repo, store, author)


def _what_is_left(archive: Archive, repo: repos.Repository, key: str) -> tuple[list[str], str]:
    """The keys that speak of `key`, and the sentences that say so."""
    try:
        with reading(archive, repo) as history:
            found, policy = mentions.of(history, key), stored_policy.of(history)
    except Unavailable:
        return [], " The database went away before other keys could be searched for it."
    text = ""
    if found.describing:
        text += (
            f" These keys have, or had, statements about it: {names.some(found.describing, 10)}."
        )
    if found.linking:
        text += f" These name it, or did: {names.some(found.linking, 10)}."
    listed = found.describing + found.linking
    if found.total > len(listed):
        text += f" In all {found.total:,} keys speak of it."
    if key in policy.text:
        text += " The repository's policy for release notes names it."
    return listed, text


def _forget_fetches(connection: sa.Connection, repo_id: int, key: str) -> None:
    """Delete the records of fetching the key, and the jobs and seeds that would fetch it again.

    Deleting a profile's job also deletes its triples and reports.
    """
    key_hash = keys.hashed(key)
    runs = sa.select(snapshot.c.id).filter_by(repo_id=repo_id)
    crawls = sa.select(crawl.c.id).filter_by(repo_id=repo_id)
    visited = visit.c.snapshot_id.in_(runs), (visit.c.hash == key_hash) | (visit.c.target == key)
    observed = observation.c.id.in_(sa.select(visit.c.observation_id).where(*visited))
    listed = seed.c.crawl_id.in_(crawls), seed.c.hash == key_hash
    fetchers = [sa.select(t.c.job_id).filter_by(hash=key_hash) for t in (profile, ping)]
    job_ids = [number for query in fetchers for number in connection.scalars(query)]
    crawl_ids = list(connection.scalars(sa.select(seed.c.crawl_id).where(*listed)))
    leads_there = (redirect.c.document == keys.number(key)) | (redirect.c.target == key)
    for statement in (
        sa.delete(job).where(job.c.repo_id == repo_id, job.c.id.in_(job_ids)),
        sa.delete(observation).where(observed),
        sa.delete(observation).filter_by(repo_id=repo_id, hash=key_hash),
        sa.delete(visit).where(*visited),
        sa.delete(frontier).where(frontier.c.snapshot_id.in_(runs), frontier.c.hash == key_hash),
        sa.delete(seed).where(*listed),
        sa.update(crawl).where(crawl.c.id.in_(crawl_ids)).values(seeds=crawl.c.seeds - 1),
        sa.delete(redirect).where(redirect.c.repo_id == repo_id, leads_there),
    ):
        connection.execute(statement)


def sweep(archive: Archive) -> None:
    """Clear this host's caches of everything that was taken down or deleted, on any host."""
    settings = archive.settings
    with archive.database.read() as connection:
        # Any takedown or deletion changes one of these.
        sums = sa.func.count(), sa.func.sum(ledger.c.repo_id), sa.func.sum(ledger.c.purges)
        archive.caches.clear_unless(connection.execute(sa.select(*sums)).one())
    for folder, owner in erasure.outdated(archive):
        folder.discard(settings, *owner)
    for folder in FOLDERS:
        folder.trim(settings)
    if (search_index := tantivy_index.of(archive)).exists():
        search_index.catch_up()
    # Last, since it can wait for a lock, or fail.
    cleanup.sweep(archive)  # the bodies of uploads, in case no worker runs


def finish_erasures(archive: Archive, patience: float = 0) -> None:
    """Clear this host's files of what was just taken down or purged, as far as that can be done."""
    try:
        sweep(archive)
    finally:
        erasure.finish(archive, patience)


def keep_sweeping(archive: Archive) -> None:
    """Sweep, and finish pending erasures, periodically in threads while this process lives."""

    def finish() -> None:
        if erasure.pending_since(archive):
            finish_erasures(archive, _PATIENCE)

    timing.every(
        _SWEEP_SECONDS, lambda: sweep(archive), log, "Caches cannot be cleaned up", wait=True
    )
    timing.every(_ERASURE_SECONDS, finish, log, _UNFINISHED, wait=True)
