"""Taking a backup while the archive is in use, and restoring one into an empty database."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import IO

import sqlalchemy as sa

from app import derived_files
from app.accounts.tables import user
from app.agenda.tables import job
from app.archive.corrections import trash
from app.archive.read.history import History
from app.archive.read.scan_revisions import Step, walk
from app.archive.reports.verification import Check, Problem
from app.archive.repositories import repos
from app.archive.storage import codec, keys
from app.archive.storage.archive import Archive
from app.archive.storage.chains import Cset, Decoder, State
from app.archive.storage.codec import Blob, Undecodable
from app.archive.storage.dictionaries import DictionaryCache
from app.archive.storage.tables import blob, cset, repo
from app.archive.write.rows import Rows
from app.batching import batched, batches
from app.db import galera, paging
from app.db.collisions import retried
from app.errors import Conflict, Corrupt, Invalid
from app.monitor import profile_parts
from app.upkeep import backup_format, backup_records, backup_secrets
from app.upkeep.backup_format import REVISION, TABLES, Record
from app.upkeep.verify_jobs import ORPHANED
from config import Settings

_PAGE = 500
_BY_NAME = {table.name: table for table in (*TABLES, blob)}


@dataclass(frozen=True)
class Taken:
    counts: Counter[str]
    """The number of records by table."""
    problems: int
    moment: backup_records.Moment


def back_up(archive: Archive, output: IO[bytes], tell: Callable[[str], None]) -> Counter[str]:
    """Write a backup as `take` does, and return the number of records by table."""
    return take(archive, output, tell).counts


def take(archive: Archive, output: IO[bytes], tell: Callable[[str], None]) -> Taken:
    """Write a backup. Damaged data is reported through `tell`, and copied as it is."""
    counts: Counter[str] = Counter()
    key, problems = archive.settings.encryption_key, 0

    def report(problem: str) -> None:
        nonlocal problems
        problems += 1
        tell(problem)

    def records(connection: sa.Connection) -> Iterator[Record]:
        for table in TABLES:
            for row in paging.rows(connection, sa.select(table), list(table.primary_key)):
                if table is job and row.kind == backup_records.JOB:
                    continue  # its runs and failures are not those of a restored archive
                counts[table.name] += 1
                record = {"table": table.name, **backup_format.encoded(table, row)}
                yield backup_secrets.encrypted(record, key)
        same = (cset.c[name] == blob.c[name] for name in ("repo_id", "hash", "time"))
        unclaimed = ~sa.exists().where(*same)
        for row in connection.execute(sa.select(blob).where(unclaimed)).all():
            counts[blob.name] += 1
            yield {"table": blob.name, **backup_format.encoded(blob, row)}
        orphans = repos.orphans(connection)
        for one in (*repos.including_deleted(connection), *orphans):
            history = trash.stored_history(archive, connection, one)
            name = f"{one} (deleted)" if one.deleted else str(one)
            found = (
                [Problem(ORPHANED)]
                if one in orphans
                else Check(history).problems(with_revisions=False)
            )
            for problem in found:
                report(f"{name}: {problem}")
            for step in walk(history):
                counts[REVISION] += 1
                if step.fault:
                    report(f"{name}: {Problem(step.fault, step.key, step.revision.time)}")
                yield _revision(history, step)

    with archive.database.read() as connection:
        moment = backup_records.Moment.of(connection)
        backup_format.write(records(connection), output, is_encrypted=bool(key))
    return Taken(counts, problems, moment)


def read_back(path: Path, taken: Taken) -> None:
    """Raise `Invalid` unless the file matches its checksum, and has all that was written."""
    with path.open("rb") as file:
        if _counts(file) != taken.counts:
            raise Invalid("The backup does not have the records that were written.")


def sync_folder(folder: Path) -> None:
    """Make sure that the name of a new file in the folder is on disk."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _counts(file: IO[bytes]) -> Counter[str]:
    return Counter(str(record["table"]) for record in backup_format.read(file))


def _revision(history: History, step: Step) -> Record:
    revision, own = step.revision, {"repo_id": history.repo.id, "hash": step.hash}
    row = (own[c.name] if c.name in own else getattr(revision, c.name) for c in cset.c)
    record = {"table": REVISION, "key": step.key, **backup_format.encoded(cset, row)}
    if step.fault:
        record["damaged"] = True
    if stored := revision.blob:
        record["dictionary_id"] = stored.dictionary_id
        if step.fault or not step.key or revision.deleted:
            record |= {"codec": stored.codec, "data": backup_format.to_base64(stored.data)}
        else:
            record["text"] = history.decoder.text(step.key, revision, step.before).decode()
    return record


def _log_lost(line: str) -> None:
    logging.getLogger("everwas.backup").warning("A secret is lost. %s", line)


def restore(
    settings: Settings, file: IO[bytes], tell_lost: Callable[[str], None] = _log_lost
) -> Counter[str]:
    """Restore all of a backup or nothing. The file is checked before the database is opened.

    Each secret that cannot be decrypted is reported through `tell_lost`.
    """
    counts = _counts(file)
    with Archive(settings) as archive:
        lost = _restore(archive, file)
    derived_files.clear(settings)
    for line in lost:
        tell_lost(line)
    return counts


@retried
def _restore(archive: Archive, file: IO[bytes]) -> list[str]:
    file.seek(0)
    decrypter = backup_secrets.Decrypter(archive.settings.encryption_key)
    with archive.database.write() as connection:
        galera.stream(connection)
        queries = (sa.select(table.c.id).limit(1).with_for_update() for table in (user, repo))
        if any(connection.execute(query).first() for query in queries):
            raise Conflict(f"The database {archive.database} is not empty. Nothing was changed.")
        connection.execute(sa.delete(job))  # an idle worker may have created its own jobs
        try:
            _load(connection, map(decrypter.decrypted, backup_format.read(file)))
            return decrypter.finish(connection)
        except (Corrupt, Undecodable, sa.exc.StatementError, *_MALFORMED) as error:
            if isinstance(error, sa.exc.OperationalError):
                raise
            reason = getattr(error, "orig", None) or error
            raise Invalid(f"The backup has a record that cannot be restored: {reason}") from error


_MALFORMED = (AttributeError, KeyError, OverflowError, TypeError, ValueError)


def _load(connection: sa.Connection, records: Iterator[Record]) -> None:
    for name, group in groupby(records, itemgetter("table")):
        if name == REVISION:
            for repo_id, revisions in groupby(group, itemgetter("repo_id")):
                _load_revisions(connection, repo_id, revisions)
            continue
        rows = map(partial(backup_format.decoded, _BY_NAME[name]), group)
        for batch in batched(rows, _PAGE):
            large = profile_parts.split(_BY_NAME[name], batch)  # older backups have them whole
            connection.execute(sa.insert(_BY_NAME[name]), batch)
            profile_parts.save(connection, large)


def _load_revisions(connection: sa.Connection, repo_id: int, records: Iterator[Record]) -> None:
    decoder = Decoder(partial(DictionaryCache().get, connection, repo_id))
    state: State = None
    last_hash = None
    for batch in batches(records, lambda record: len(record.get("text", "")) + 1000, 4 << 20):
        rows = Rows(repo_id)
        for record in batch:
            row, key = backup_format.decoded(cset, record), record["key"]
            revision = Cset(*(row[field.name] for field in fields(Cset) if field.name in row))
            before = state if row["hash"] == last_hash else None
            number = record.get("dictionary_id")
            if "text" in record:
                dictionary = None if number is None else decoder.dictionary(number)
                data = codec.pack(record["text"].encode(), key, revision.base(before), dictionary)
                revision.blob = Blob(codec.PRIMED_DEFLATE, number, data)
            elif "data" in record:
                data = backup_format.from_base64(record["data"])
                revision.blob = Blob(record["codec"], number, data)
            state, last_hash = _state_after(decoder, record, revision, before), row["hash"]
            rows.add_cset(last_hash, revision)
        rows.save(connection)


def _state_after(decoder: Decoder, record: Record, revision: Cset, before: State) -> State:
    """Decode the revision to be stored, and check it unless the backup marks it as damaged."""
    if not record.get("damaged"):
        return next(decoder.states(keys.check(record["key"]), [revision], before))
    try:
        return decoder.apply(record["key"] or "", revision, before)
    except Corrupt:
        return None
