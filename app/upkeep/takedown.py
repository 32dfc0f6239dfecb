"""Erasing a key's whole history, with all that the other features have kept about it."""

import logging
from contextlib import suppress

import sqlalchemy as sa

from app.agenda import timing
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
from app.db import erasures
from app.derived_files import FOLDERS
from app.discover.analysis import entities
from app.discover.fulltext import tantivy_index
from app.errors import Conflict, NotFound, Unavailable
from app.forget import forget
from app.notes.policies import stored_policy
from app.sources import names
from app.upkeep import erasure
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
        watches.withhold(connection, repo.id, *map(keys.hashed, forgotten))
        subjects = forget(history, forgotten)
        return purged, erased, subjects, takedowns.among(history, [(key, None)]).blocks(key)

    try:
        with erasures.recording(archive.database):
            purged, erased, subjects, is_blocked = cluster_retry.write(
                archive, repo, store, author, is_long=True, in_mirror=True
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

    cluster_retry.write(archive, repo, store, author, in_mirror=True)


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
