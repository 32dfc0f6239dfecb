"""`everwas crawl`, `crawls`, `import-ldspider` and `dynamics`."""

from datetime import timedelta
from pathlib import Path
from typing import IO

import click

from app import times
from app.cli import common
from app.cli.common import json_option, note, open_repository, repo_argument
from app.crawl import control, crawls, dynamics, seeds, workers
from app.crawl.crawls import MAX_ROUNDS, Options
from app.crawl.ldspider.import_crawl import import_folder
from app.crawl.snapshots import Snapshot
from app.errors import BadDocument, Invalid
from app.fetch import client, observations


def _print(run: Snapshot, as_json: bool) -> None:
    if as_json:
        common.print_json(run.as_json())
    else:
        counts = f"{run.visited:,} URIs, {run.documents:,} documents"
        click.echo(f"Snapshot {run.id} is {run.state}: {counts}.")


@click.command()
@repo_argument
@click.argument("seeds_file", type=click.File("rb"))
@click.option(
    "--rounds", default=1, type=click.IntRange(1, MAX_ROUNDS), help="1 fetches just the list."
)
@click.option(
    "--per-domain",
    default=100,
    type=click.IntRange(1),
    help="The most URIs for one domain in each later round.",
)
@click.option("--max-documents", type=click.IntRange(1), help="End a run after this many URIs.")
@click.option("--every", type=common.DURATION, help="Have the workers repeat it at this interval.")
@click.option("--encoding", help="The list's encoding, if it is not Unicode.")
@click.option("--detach", is_flag=True, help="Leave it to the workers, and return at once.")
@json_option
def crawl(
    repo_name: str,
    seeds_file: IO[bytes],
    rounds: int,
    per_domain: int,
    max_documents: int | None,
    every: timedelta | None,
    encoding: str | None,
    detach: bool,
    as_json: bool,
) -> None:
    """Fetch and archive a list of URIs, and what they link to.

    If it is interrupted, a running worker carries on, and so does the same command.
    """
    archive, repo = open_repository(repo_name)
    options = Options(rounds, per_domain, every, max_documents)
    name = click.format_filename(getattr(seeds_file, "name", ""), shorten=True)
    name = "" if name == "<stdin>" else common.printable(name)[:200]
    try:
        started = control.add(archive, repo, seeds.read(seeds_file, None, encoding), options, name)
    except BadDocument as error:
        raise Invalid(f"{name or 'Standard input'}: " + str(error)) from error
    assert started.latest
    note(f"Crawl {started.id} has {started.seeds:,} URIs on its list.")
    if not client.has_contact(archive.settings):
        note(client.NO_CONTACT)
    if detach:
        _print(started.latest, as_json)
        return
    with common.progress_bar("Crawling") as advance:
        run = workers.run_here(
            archive, repo, started, lambda run: advance(run.visited / max(run.planned, 1))
        )
    _print(run, as_json)
    if not run.documents:
        for seen in observations.latest(archive.database, repo.id, limit=1):
            note(f"The last attempt was {seen.url}: {seen.error or seen.status}")


@click.group("crawls")
def manage() -> None:
    """List and control crawls."""


@manage.command("list")
@repo_argument
@json_option
def list_crawls(repo_name: str, as_json: bool) -> None:
    """List a repository's crawls, with the progress of each."""
    archive, repo = open_repository(repo_name)
    found = crawls.of(archive.database, repo)
    records = [one.as_json() for one in found]
    if not as_json:
        for record, one in zip(records, found, strict=True):
            record["latest"] = one.latest and f"{one.latest.visited:,} of {one.latest.planned:,}"
    common.print_records(records, as_json)


@manage.command("tell")
@repo_argument
@click.argument("crawl_id", metavar="ID", type=click.IntRange(1))
@click.argument("action", type=click.Choice([*control.ACTIONS, "remove"]))
def tell(repo_name: str, crawl_id: int, action: str) -> None:
    """Run, pause, resume, cancel or remove a crawl. The workers do the work.

    take-over gives it to the repository's owner, so that it runs with their right to write.
    """
    archive, repo = open_repository(repo_name)
    if action == "remove":
        control.remove(archive, repo, crawl_id)
        note(f"Crawl {crawl_id} is removed. Its snapshots stay.")
    else:
        told = control.act(archive, repo, crawl_id, action)
        whose = f" It now belongs to {told.creator.name}." if action == "take-over" else ""
        note(f"Crawl {crawl_id} is {told.state}.{whose}")


@click.command("import-ldspider")
@repo_argument
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--datetime",
    "time",
    type=common.WRITE_TIME,
    help="[default: from the folder's name, or the log]",
)
@json_option
def import_ldspider(
    repo_name: str, folder: Path, time: common.Moment | None, as_json: bool
) -> None:
    """Import the files of one LDspider crawl as a snapshot."""
    archive, repo = open_repository(repo_name)
    given = common.time_of(archive, repo, time) if time else None
    imported = import_folder(archive, repo, folder, given, lambda name: note(f"Reading {name}"))
    for warning in imported.warnings:
        common.warn(warning)
    note(f"It is dated {times.iso(imported.snapshot.time)}.")
    _print(imported.snapshot, as_json)


@click.command("dynamics")
@repo_argument
@click.option("--table", type=click.Choice(list(dynamics.TABLES)), help="Show only this table.")
@json_option
def show_dynamics(repo_name: str, table: str | None, as_json: bool) -> None:
    """Show how the crawled URIs have changed over the snapshots."""
    archive, repo = open_repository(repo_name)
    names = [table] if table else dynamics.TABLES
    with archive.database.read() as connection:
        tables = {name: list(dynamics.rows(connection, repo.id, name)) for name in names}
    if as_json:
        common.print_json(tables)
        return
    for name, rows in tables.items():
        click.echo(f"\n{name}")
        common.print_table(dynamics.columns(name), [list(row.values()) for row in rows])


COMMANDS = [crawl, manage, import_ldspider, show_dynamics]
