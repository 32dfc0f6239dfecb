"""`everwas verify`, `backup`, `restore`, `import-tailr` and `takedown`.

Each command imports its module only when it runs, because those load the tables of every feature.
"""

import json
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import click

from app import times
from app.accounts import users
from app.archive.reports.verification import Problem
from app.archive.repositories import repos
from app.archive.write.writer import OPERATOR
from app.cli import common
from app.cli.common import json_option, note, open_archive, open_repository
from app.errors import Corrupt, Invalid, Unavailable
from config import Settings


@click.command()
@click.argument("repo_name", metavar="[REPO]", type=common.REPO, required=False)
@json_option
def verify(repo_name: str | None, as_json: bool) -> None:
    """Rebuild every revision, check it against its checksum, and the tables against each other."""
    from app.upkeep import verify_jobs

    archive, only = open_repository(repo_name) if repo_name else (open_archive(), None)
    listed: list[dict[str, object]] = []

    def tell(name: str | None, problem: Problem) -> None:
        if as_json:
            key, time, fault = problem.key, times.iso_or_none(problem.time), problem.fault
            listed.append({"repository": name, "key": key, "datetime": time, "fault": fault})
        else:
            click.echo(common.printable(f"{name or 'The database'}: {problem}"))

    for fault in (faults := [] if only else verify_jobs.database_problems(archive)):
        tell(None, Problem(fault))
    results = [
        verify_jobs.verify(archive, repo, partial(tell, str(repo)))
        for repo in ([only] if only else repos.every(archive.database))
    ]
    revisions = sum(one.revisions for one in results)
    if as_json:
        common.print_json(
            {"repositories": len(results), "revisions": revisions, "problems": listed}
        )
    if problems := len(faults) + sum(one.problems for one in results):
        raise Corrupt(f"Revisions checked: {revisions:,}. Problems found: {problems:,}.")
    if not as_json:
        click.echo(f"All {revisions:,} revisions are intact.")


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path))
@json_option
def backup(file: Path, as_json: bool) -> None:
    """Write everything that cannot be derived to one FILE, also while the server runs."""
    from app.upkeep import backup_format, backup_records, backups

    archive, problems = open_archive(), 0
    if not users.everyone(archive.database):
        raise Invalid(f"The database {archive.database} is empty. Is it the right one?")
    if is_replacing := str(file) != "-" and file.exists() and file.stat().st_size > 0:
        with file.open("rb") as old:
            if not backup_format.is_backup(old):
                raise Invalid(f"{file} exists, and is not a backup. It was left alone.")

    def tell(problem: str) -> None:
        nonlocal problems
        problems += 1
        note(common.printable(problem))

    def target() -> Path:
        return file.with_name(f"{file.name}.damaged") if problems and is_replacing else file

    with _atomic_file(target) as (output, draft):
        taken = backups.take(archive, output, tell)
        if draft:
            output.flush()
            backups.read_back(draft, taken)
    if draft and not problems:  # nobody knows here what became of one that went to a pipe
        try:
            backup_records.note_good(archive.database, taken.moment)
        except (Unavailable, Corrupt) as error:
            note(f"The backup is good, but the status will not show it. {error}")
    _summarise("Saved", taken.counts, as_json, to_errors=str(file) == "-")
    if problems:
        raise Corrupt(f"The archive is damaged, and so is its backup {target()}. Keep older ones.")


@contextmanager
def _atomic_file(target: Callable[[], Path]) -> Iterator[tuple[IO[bytes], Path | None]]:
    """Write a file that only its owner can read, and that gets its name once it is on disk.

    Yields the stream and its temporary path, which a pipe or a device does not have.
    """
    from app.upkeep.backups import sync_folder

    path = target()
    if str(path) == "-" or (path.exists() and not path.is_file()):
        with click.open_file(path, "wb") as stream:
            yield stream, None
        return
    descriptor, draft = tempfile.mkstemp(".part", f".{path.name}.", path.parent)
    try:
        with os.fdopen(descriptor, "wb") as output:
            yield output, Path(draft)
            output.flush()
            os.fsync(descriptor)
        Path(draft).replace(target())
    finally:
        Path(draft).unlink(missing_ok=True)
    sync_folder(path.parent)


@click.command()
@click.argument("file", type=click.File("rb"))
@json_option
def restore(file: IO[bytes], as_json: bool) -> None:
    """Fill an empty database, SQLite or MariaDB, from a backup."""
    from app.upkeep import backups

    settings, lost = Settings.from_environment(), list[str]()
    with tempfile.TemporaryFile() as copy:
        if not file.seekable():
            shutil.copyfileobj(file, copy)
            copy.seek(0)
        counts = backups.restore(settings, file if file.seekable() else copy, lost.append)
    _summarise("Restored", counts, as_json, lost_secrets=lost)
    if lost:
        cause = "is not the key of this backup" if settings.encryption_key else "is not set"
        note(f"EVERWAS_ENCRYPTION_KEY {cause}, so these secrets are lost:")
        for line in lost:
            note(common.printable(f"  {line}"))
        note("Their owners must give them again. Or restore with the key, into an empty database.")


def _summarise(
    verb: str, counts: Counter[str], as_json: bool, to_errors: bool = False, **more: object
) -> None:
    tables = {"users": "user", "repositories": "repo", "revisions": "revision"}
    shown = {name: counts[table] for name, table in tables.items()}
    text = f"{verb} " + ", ".join(f"{name}: {count:,}" for name, count in shown.items())
    click.echo(json.dumps(shown | more) if as_json else text, err=to_errors)


@click.command("import-tailr")
@click.argument("database_url")
@click.option("--merge", is_flag=True, help="Treat users with the same name as the same person.")
@click.option(
    "--time-zone", help="The time zone of TailR's MariaDB, such as +01:00, if it has changed."
)
@json_option
def import_tailr(database_url: str, merge: bool, time_zone: str | None, as_json: bool) -> None:
    """Take over the users, tokens, repositories and history in a TailR database."""
    from app.upkeep.from_tailr import migration, source_database

    with source_database.opened(database_url, time_zone) as source:
        tailr_migration = migration.Migration(
            open_archive(), source, lambda text: note(common.printable(text))
        )
        tailr_migration.run(merge=merge)
    if as_json:
        common.print_json(tailr_migration.counts)
    else:
        common.print_table(list(tailr_migration.counts), [list(tailr_migration.counts.values())])
    if tailr_migration.counts["skipped"]:
        raise Corrupt("Some revisions could not be read. All the others are imported.")


@click.command()
@common.repo_argument
@click.argument("uri")
@click.option("--block", is_flag=True, help="Also keep it out of all later writes.")
@click.option("--lift", is_flag=True, help="Erase nothing, and let a blocked key be written again.")
@common.yes_option
@common.json_option
def takedown(repo_name: str, uri: str, block: bool, lift: bool, yes: bool, as_json: bool) -> None:
    """Erase one resource's whole history, for good.

    It lists the keys that still speak of the resource.
    """
    from app.upkeep.takedown import lift_block, take_down

    if block and lift:
        raise click.UsageError("Give --block or --lift, not both.")
    archive, repo = open_repository(repo_name)
    if lift:
        lift_block(archive, repo, uri, OPERATOR)
        note(common.printable(f"{uri} can be written again."))
        if as_json:
            common.print_json({"blocked": False})
        return
    common.confirm(f"Erase the whole history of {uri} in {repo}?", yes)
    done = take_down(archive, repo, uri, OPERATOR, block=block)
    if as_json:
        common.print_json(done.as_json())
    else:
        click.echo(f"Revisions erased: {done.revisions:,}")
    for warning in [*["It is blocked."] * done.is_blocked, *done.warnings]:
        note(common.printable(warning))


COMMANDS = [verify, backup, restore, import_tailr, takedown]
