"""`everwas import`."""

import gc
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any

import click

from app import times
from app.archive.dumps.imports import Options, Report
from app.archive.split.rules import ALL_RULES, By
from app.archive.write.writer import OPERATOR
from app.cli import common
from app.cli.backends import backend
from app.cli.wording import worded
from app.rdf.parse import Document
from app.rdf.syntax import Syntax
from app.sources import urls
from app.sources.import_files import Findings, Source, Undated, add_sources
from app.sources.spool import Spool
from config import Settings

_STDIN = "-"


class _Location(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if urls.is_url(str(value)) else super().convert(value, param, ctx)


LOCATION = _Location(exists=True, allow_dash=True)
by_option = click.option(
    "--by",
    type=click.Choice([by.value for by in ALL_RULES]),
    help="What one resource is. [default: the repository's rule, or else subject]",
)
imports_option = click.option(
    "--imports", is_flag=True, help="Also read the files nearby that owl:imports names."
)
key_template_option = click.option(
    "--key-template", metavar="T", help="Each file's key, as in 'http://example.org/id/{stem}'."
)


@click.command("import")
@backend.argument
@click.argument("files", metavar="SOURCE...", nargs=-1, required=True, type=LOCATION)
@click.option("--datetime", "time", type=common.WRITE_TIME, help="The time of all the files.")
@by_option
@key_template_option
@click.option("--key", metavar="URI", help="Store each file whole, as this resource.")
@click.option("--partial", is_flag=True, help="Keep the resources that a file does not mention.")
@click.option("--lenient", is_flag=True, help="Keep invalid IRIs and language tags, and warn.")
@click.option("--skip-bad", is_flag=True, help="Leave out bad lines and files, and list them.")
@imports_option
@click.option("--strict", is_flag=True, help="Store nothing if a file of RDF or OWL is not read.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask whether guessed dates are right.")
@click.option("--update", is_flag=True, help="Replace other content at exactly the same time.")
@click.option("--allow-empty", is_flag=True, help="Accept an empty dump, which deletes everything.")
@click.option("--force", is_flag=True, help="Delete most resources even if that is guarded.")
@click.option("--dry-run", is_flag=True, help="Report what would change, and store nothing.")
@click.option("--exit-code", is_flag=True, help="Exit with 1 if anything changes, or would.")
@click.option("--format", "syntax", type=common.READABLE, help="The syntax, if not the file's own.")
@click.option(
    "--encoding", help="The encoding of files that do not declare theirs. [default: UTF-8]"
)
@click.option("--base", metavar="IRI", help="What relative IRIs resolve against.")
@click.option("--name", help="What to call the release. [default: the file's name]")
@click.option("--author", help="Who made the release. [default: the operator]")
@click.option("--message", "-m", help="A note for the log.")
@common.json_option
def import_files(
    repo_name: str,
    files: tuple[str, ...],
    time: common.Moment | None,
    by: str | None,
    lenient: bool,
    skip_bad: bool,
    imports: bool,
    strict: bool,
    yes: bool,
    exit_code: bool,
    syntax: Syntax | None,
    encoding: str | None,
    base: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Archive dumps: all of them, or none if one fails.

    A SOURCE is a file, a folder, a zip or tar archive, a URL, or - for standard input. Each file's
    time comes from --datetime, or else from its name, its folder or its metadata. Files with the
    same time are parts of one release, unless they are versions of each other.
    """
    if by and chosen["key"] is not None:
        raise click.UsageError("--key stores a file whole, so it does not go with --by.")
    if _STDIN in files and len(files) > 1:
        raise click.UsageError("Standard input cannot be imported together with files.")
    repository = backend.open_backend(repo_name)
    destination, given = repository.destination(), repository.time_of(time) if time else None
    options = Options(By(by) if by else None, unique_name=True, importer=OPERATOR, **chosen)
    contexts, settings = repository.contexts, repository.settings
    reading = Document(
        io.BytesIO(), syntax, encoding, base, lenient, contexts=contexts, skip_bad=skip_bad
    )
    with _less_garbage_collection(), destination.begin(options) as run, Spool() as spool:
        sources = (source_of(one, reading, spool, settings) for one in files)
        try:
            with common.progress_bar("Reading") as advance:
                found = add_sources(
                    run,
                    sources,
                    settings,
                    given,
                    is_single=len(files) == 1,
                    progress=advance,
                    imports=imports,
                    strict=strict,
                )
        except Undated as error:
            raise click.UsageError(worded(str(error))) from error
        if options.name is not None and found.releases > 1:
            raise click.UsageError("--name is for one release, and these files have several dates.")
        _show(found, asks=not (yes or options.dry_run))
        with common.progress_bar("Storing") as advance:
            reports = run.store(advance)
    more = {"guesses": found.guesses, "notes": found.notes, "skipped": found.skipped}
    print_reports(reports, options, as_json, more=more)
    if exit_code and any(report.counts.resources for report in reports):
        sys.exit(1)


@contextmanager
def _less_garbage_collection() -> Iterator[None]:
    """Collect garbage rarely: an import keeps many objects alive, and makes hardly any cycles."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def source_of(location: str, reading: Document, spool: Spool, settings: Settings) -> Source:
    """Open a source that the operator has named. Its URL may have any address and size."""
    if location == _STDIN:
        return Source(None, reading, sys.stdin.buffer)
    if not urls.is_url(location):
        return Source(location, reading, Path(location))
    got = urls.download(location, spool, settings, guarded=False)
    return Source.downloaded(got, reading)


def _show(found: Findings, *, asks: bool) -> None:
    """Print the notes and guesses, and on a terminal ask whether the guesses are right.

    A script cannot be asked. It has the guesses in its log, and --dry-run to see them first.
    """
    for line in [*found.notes, *(f"Guessed: {guess}" for guess in found.guesses)]:
        common.note(common.printable(line))
    if found.guesses and asks and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
        click.confirm("Store it like this?", default=True, abort=True, err=True)


def print_reports(
    reports: list[Report],
    options: Options,
    as_json: bool,
    heading: str = "file",
    more: dict[str, object] | None = None,
) -> None:
    """Print an import's results. `heading` titles the column of names, and `more` extends JSON."""
    for report in reports:
        for warning in report.warnings:
            common.warn(f"{_title(report)}: " + warning)
    names = ("created", "changed", "deleted")
    totals = {name: sum(getattr(report.counts, name) for report in reports) for name in names}
    if as_json:
        releases = [report.as_json() for report in reports]
        result = {**totals, "dry_run": options.dry_run, "releases": releases}
        common.print_json(result | (more or {}))
        return
    for change, keys in reports[0].examples.items() if len(reports) == 1 else ():
        others = getattr(reports[0].counts, change) - len(keys)
        listed = ", ".join(keys) + f" and {others:,} more" * bool(others)
        common.note(common.printable(f"Would be {change}: {listed}"))
    rows = [
        [times.iso(one.time), *attrgetter(*names)(one.counts), one.unchanged, one.name]
        for one in reports
    ]
    common.print_table(["time", *names, "unchanged", heading], rows)
    summary = ", ".join(f"{count:,} {name}" for name, count in totals.items())
    click.echo(f"Dry run, nothing stored: {summary}." if options.dry_run else f"{summary}.")


def _title(report: Report) -> str:
    """The prefix for a release's warnings: its name, or its time if it has several files.

    Such a release is named after all its files, and each warning already names its own.
    """
    name = report.name or "standard input"
    return times.iso(report.time) if ", " in name else name


COMMANDS = [import_files]
