"""Receiving an upload, and queueing it for a worker."""

import io
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

import sqlalchemy as sa

from app.accounts import users
from app.agenda import creators, jobs
from app.archive.repositories import disk_use
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.storage.archive import Archive
from app.archive.storage.tables import ledger
from app.batching import batched
from app.db import dialects, large_values
from app.db.collisions import retried
from app.errors import Conflict, EverwasError, Throttled, TooLarge, Unavailable
from app.hints import hint
from app.rdf.decode import DECOMPRESSORS, Readable
from app.uploads import bodies, cleanup, heartbeats, uploads
from app.uploads.submissions import Submission
from app.uploads.tables import upload, upload_part
from app.uploads.uploads import IS_PENDING, State

_LARGE = 4 << 20  # bytes of RDF, from which an import takes seconds
_EXPANSION = 20  # the assumed compression ratio of a compressed file
_COMPRESSED = (*DECOMPRESSORS, b"PK\x03\x04")


class TooManyUploads(Throttled):
    def __init__(self, reason: str) -> None:
        EverwasError.__init__(self, f"{reason} Wait until one is done, or cancel one.")
        self.seconds = 30


def should_queue(archive: Archive, repo: Repository, files: Sequence[IO[bytes]]) -> bool:
    """Whether to queue a dump whose sender stated no preference, rather than import it at once.

    If no worker runs, a slow answer is better than none.
    """
    with archive.database.read() as connection:
        if uploads.queued(connection, repo.id):  # it must not overtake queued uploads
            return True
    if not uploads.has_worker(archive):
        return False
    return sum(map(_expanded_size, files)) >= _LARGE or _is_locked(archive, repo)


def _expanded_size(file: IO[bytes]) -> int:
    is_compressed = file.read(8).startswith(_COMPRESSED)
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size * (_EXPANSION if is_compressed else 1)


def _is_locked(archive: Archive, repo: Repository) -> bool:
    if archive.database.is_sqlite:  # queueing it would wait for the same lock
        return False
    probe = sa.select(ledger.c.writes).filter_by(repo_id=repo.id).with_for_update()
    try:
        with archive.database.write() as connection:
            connection.execute(probe.suffix_with("WAIT 1"))
    except Unavailable:
        return True
    return False


def receive(
    archive: Archive,
    repo: Repository,
    user_id: int,
    submission: Submission,
    streams: Sequence[Readable],
) -> int:
    """Store the files and queue the upload. Returns its number once all of it is committed."""
    database = archive.database
    submission.check(archive, repo)
    cleanup.fail_unimportable(archive, upload.c.user_id == user_id)  # they count against the limits
    number = _begin(archive, repo, user_id, submission)
    heartbeat, interval = cleanup.receiver_heartbeat(number), archive.settings.job_lease / 4
    try:
        with heartbeats.beating(database, heartbeat, interval):
            size = 0
            for file, stream in enumerate(streams):
                packer = bodies.Packer(stream)
                for parts in batched(enumerate(packer.parts()), large_values.PARTS_AT_ONCE):
                    _append(archive, repo, user_id, number, file, parts, size + packer.size)
                size += packer.size
            _accept(archive, repo, user_id, number)
    except Exception as error:
        with suppress(Unavailable):  # in that case the sweep ends it later
            reason = error if isinstance(error, EverwasError) else cleanup.interrupted()
            uploads.abandon(database, number, State.FAILED, reason)
        raise
    return number


@retried
def _begin(archive: Archive, repo: Repository, user_id: int, submission: Submission) -> int:
    most = archive.settings.max_uploads
    disk_use.refresh(archive.database, repo.owner_id)
    with archive.database.write() as connection:
        users.lock(connection, user_id)
        pending = sa.select(sa.func.count()).where(upload.c.user_id == user_id, IS_PENDING)
        if (connection.scalar(pending) or 0) >= most:
            raise TooManyUploads(f"A user can have {most:,} unfinished uploads here.")
        purges = connection.scalar(sa.select(ledger.c.purges).filter_by(repo_id=repo.id))
        if purges is None:
            raise NoSuchRepository(str(repo))
        new = sa.insert(upload).values(
            repo_id=repo.id,
            user_id=user_id,
            state=State.RECEIVING.value,
            received=dialects.clock(connection),
            purges=purges,
            size=0,
            stored=0,
            submission=submission.as_stored(),
        )
        with disk_use.charging(archive.database, connection, repo.id):
            return connection.execute(new).lastrowid


@retried
def _append(
    archive: Archive,
    repo: Repository,
    user_id: int,
    number: int,
    file: int,
    parts: list[tuple[int, bytes]],
    size: int,
) -> None:
    space, added = archive.settings.upload_space, sum(len(data) for _, data in parts)
    taken = sa.select(upload.c.id, upload.c.stored).where(upload.c.user_id == user_id, IS_PENDING)
    disk_use.refresh(archive.database, repo.owner_id, added)
    with archive.database.write() as connection:
        _update(connection, number, size=size, stored=upload.c.stored + added)
        stored = {row.id: row.stored for row in connection.execute(taken)}
        if stored[number] > space:
            advice = hint("run_on_server", "To import it without a limit, {}.", command="import")
            raise TooLarge("This upload, compressed,", space, advice)
        if sum(stored.values()) > space:
            raise TooManyUploads("Your unfinished uploads use all the space that a user has here.")
        own = {"upload_id": number, "file": file}
        rows = [own | {"number": position, "data": data} for position, data in parts]
        with disk_use.charging(archive.database, connection, repo.id):
            connection.execute(sa.insert(upload_part), rows)


@retried
def _accept(archive: Archive, repo: Repository, user_id: int, number: int) -> None:
    with archive.database.write() as connection:
        job_id = jobs.add(connection, uploads.JOB, repo.id)
        creators.assign(connection, job_id, user_id)
        _update(connection, number, state=State.WAITING.value, job_id=job_id)


def _update(connection: sa.Connection, number: int, **values: object) -> None:
    own = sa.update(upload).filter_by(id=number, state=State.RECEIVING.value)
    if connection.execute(own.values(values)).rowcount != 1:
        raise Conflict("This upload was cancelled while it came in. Nothing was stored.")
