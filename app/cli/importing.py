"""`everwas import`."""

import io
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from app import times
from app.archive.imports import DumpFile, Import, Options, Report, times_of
from app.archive.splitting import By
from app.archive.writer import OPERATOR
from app.cli import common
from app.cli.common import json_option, note, repo_argument
from app.errors import Invalid
from app.fetch.documents import context_loader
from app.rdf.parse import Document
from app.rdf.syntax import Syntax

_STDIN = Path("-")
_FILE = click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path)


@click.command("import")
@repo_argument
@click.argument("files", nargs=-1, required=True, type=_FILE)
@click.option("--datetime", "time", type=common.WRITE_TIME, help="The time of all the files.")
@click.option(
    "--by", type=click.Choice([by.value for by in By]), help="How to split. [default: subject]"
)
@click.option("--key", metavar="URI", help="Store each file whole, as this resource.")
@click.option("--partial", is_flag=True, help="Keep the resources that a file does not mention.")
@click.option("--lenient", is_flag=True, help="Keep invalid IRIs and language tags, and warn.")
@click.option("--update", is_flag=True, help="Replace other content at exactly the same time.")
@click.option("--allow-empty", is_flag=True, help="Accept an empty dump, which deletes everything.")
@click.option("--force", is_flag=True, help="Delete most resources even if that is guarded.")
@click.option("--dry-run", is_flag=True, help="Report what would change, and store nothing.")
@click.option("--format", "syntax", type=common.READABLE, help="The syntax, if not the file's own.")
@click.option(
    "--encoding", help="The encoding of files that do not declare theirs. [default: UTF-8]"
)
@click.option("--base", metavar="IRI", help="What relative IRIs resolve against.")
@click.option("--name", help="What to call the release. [default: the file's name]")
@click.option("--author", help="Who made the release. [default: the operator]")
@click.option("--message", "-m", help="A note for the log.")
@json_option
def import_files(
    repo_name: str,
    files: tuple[Path, ...],
    time: common.Moment | None,
    by: str | None,
    lenient: bool,
    syntax: Syntax | None,
    encoding: str | None,
    base: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Archive dumps: all of them, or none if one fails.

    Each file's time comes from --datetime, or else from a date in its name. Files with the same
    time are parts of one release. They may be compressed, and - is standard input.
    """
    if by and chosen["key"] is not None:
        raise click.UsageError("--key stores a file whole, so it does not go with --by.")
    if _STDIN in files and len(files) > 1:
        raise click.UsageError("Standard input cannot be imported together with files.")
    archive, repo = common.open_repository(repo_name)
    given = common.time_of(archive, repo, time) if time else None
    try:
        moments = times_of([path.name for path in files], given)
    except Invalid as error:
        raise click.UsageError(str(error)) from error
    if chosen["name"] is not None and len(set(moments)) > 1:
        raise click.UsageError("--name is for one release, and these files have several dates.")
    options = Options(By(by or By.SUBJECT), unique_name=True, importer=OPERATOR, **chosen)
    contexts = context_loader(archive, repo.id)
    reading = Document(io.BytesIO(), syntax, encoding, base, lenient, contexts=contexts)
    with Import(archive, repo, options) as run:
        with common.progress_bar("Reading") as advance:
            if len(files) == 1:  # in this process, where progress within the file can be shown
                reading = replace(reading, progress=advance)
            if files == (_STDIN,):
                run.add(replace(reading, stream=sys.stdin.buffer), given)
            else:
                dated = zip(files, moments, strict=True)
                run.add_files([DumpFile(path, moment, reading) for path, moment in dated], advance)
        with common.progress_bar("Storing") as advance:
            reports = run.store(advance)
    print_reports(reports, options, as_json)


def print_reports(
    reports: list[Report],
    options: Options,
    as_json: bool,
    heading: str = "file",
    more: dict[str, object] | None = None,
) -> None:
    """`heading` is over the releases' names, and `more` goes into the JSON."""
    for report in reports:
        for warning in report.warnings:
            note(common.printable(f"Warning: {report.name or 'standard input'}: {warning}"))
    names = ("created", "changed", "deleted")
    totals = {name: sum(getattr(report.counts, name) for report in reports) for name in names}
    if as_json:
        releases = [report.as_json() for report in reports]
        common.print_json(
            {**totals, "dry_run": options.dry_run, "releases": releases, **(more or {})}
        )
        return
    rows = [
        [
            times.iso(r.time),
            r.counts.created,
            r.counts.changed,
            r.counts.deleted,
            r.unchanged,
            r.name,
        ]
        for r in reports
    ]
    common.print_table(["time", *names, "unchanged", heading], rows)
    summary = ", ".join(f"{count} {name}" for name, count in totals.items())
    click.echo(f"Dry run, nothing stored: {summary}." if options.dry_run else f"{summary}.")


COMMANDS = [import_files]
