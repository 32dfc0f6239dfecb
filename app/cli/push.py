"""`everwas push`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from app import hints
from app.cli import common
from app.cli.backends import backend
from app.cli.backends.interface import Backend, Json
from app.errors import EverwasError, Invalid
from app.rdf import decode
from app.rdf.parsers.document import Document
from app.rdf.syntax import Syntax, by_file_name

if TYPE_CHECKING:
    from app.batches.options import Options

_SHOWN = ("key", "changed", "datetime", "etag", "added", "removed", "warnings")
_MAX_WARNINGS = 100


@click.command()
@backend.argument
@click.argument(
    "arguments", metavar="URI FILE", nargs=-1, type=click.Path(readable=False, allow_dash=True)
)
@click.option("--files", is_flag=True, help="Take FILE... in place of URI FILE, as one batch.")
@click.option(
    "--key-template", metavar="T", help="With --files, each key, from {stem} and {folder}."
)
@click.option("--dry-run", is_flag=True, help="With --files, report and store nothing.")
@click.option("--datetime", "time", type=common.WRITE_TIME, help="Its time. [default: now]")
@click.option("--update", is_flag=True, help="Replace other content at exactly the same time.")
@click.option("--lenient", is_flag=True, help="Keep invalid IRIs and language tags, and warn.")
@click.option("--format", "syntax", type=common.READABLE, help="The syntax, if not the file's own.")
@click.option("--encoding", help="The file's encoding, if it declares none. [default: UTF-8]")
@click.option("--base", metavar="IRI", help="What relative IRIs resolve against. [default: URI]")
@click.option("--message", "-m", help="A note for the log.")
@click.option("--author", help="Who made the change. The log names the sender too.")
@common.json_option
def push(
    repo_name: str,
    arguments: tuple[str, ...],
    files: bool,
    key_template: str | None,
    dry_run: bool,
    time: common.Moment | None,
    update: bool,
    lenient: bool,
    syntax: Syntax | None,
    encoding: str | None,
    base: str | None,
    message: str | None,
    author: str | None,
    as_json: bool,
) -> None:
    """Store a file as the whole description of one resource.

    FILE may be - for standard input.

    `everwas push REPO --files FILE...` stores many records, or none. Each file is a record, also in
    a folder or archive, and so is each line of NDJSON-LD. Its key comes from the key template, or
    else from its main subject.
    """
    if files:
        from app.batches.options import Options

        if not arguments:
            raise click.UsageError("--files needs at least one FILE.")
        repository = backend.open_backend(repo_name)
        given = repository.time_of(time) if time else None
        options = Options(given, message, author, key_template, update, lenient, dry_run=dry_run)
        reading = Document(sys.stdin.buffer, syntax, encoding, base)
        _push_files(repository, arguments, reading, options.checked(), as_json)
        return
    if key_template is not None or dry_run:
        raise click.UsageError("--key-template and --dry-run go with --files.")
    if len(arguments) != 2:
        raise click.UsageError("Give a URI and a FILE, or --files and any number of files.")
    uri, path = arguments
    file = click.File("rb").convert(path, None, click.get_current_context())
    repository = backend.open_backend(repo_name)
    document = Document(file, syntax or by_file_name(path), encoding, base, lenient)
    given = repository.time_of(time) if time else None
    receipt = repository.push(uri, document, given, message, update, author)
    for warning in receipt["warnings"]:
        common.warn(warning)
    if as_json:
        common.print_json(receipt)
    elif receipt["changed"]:
        click.echo("Stored at {datetime}: {added:,} added, {removed:,} removed.".format(**receipt))
    else:
        click.echo(f"Unchanged at {receipt['datetime']}.")


def _push_files(
    repository: Backend,
    paths: tuple[str, ...],
    reading: Document,
    options: "Options",
    as_json: bool,
) -> None:
    from app.batches.files import Files
    from app.sources.members import Source

    sources = [
        Source(None, reading, reading.stream) if path == "-" else Source(path, reading, Path(path))
        for path in paths
    ]
    with decode.scratch_file() as text:
        files = Files(text)
        files.add(sources, repository.settings)
        text.seek(0)
        try:
            totals, receipts = repository.batch(text, options)
        except (EverwasError, OSError) as error:  # the client's errors are OSErrors
            if not (line := getattr(error, "line", None)):
                raise
            reason = hints.restored(str(error), getattr(error, "parts", None))
            raise Invalid(files.located(reason, line)) from error
    totals["warnings"] = files.notes + totals["warnings"]
    shown, warned = list[Json](), 0
    for receipt in receipts:
        place = files.place_of(receipt["line"])
        warned += bool(receipt["warnings"])
        for warning in receipt["warnings"] if warned <= _MAX_WARNINGS else ():
            common.warn(f"{place}: " + warning)
        if as_json:
            shown.append({"file": place} | {name: receipt[name] for name in _SHOWN})
    if warned > _MAX_WARNINGS:
        common.warn(f"More records have warnings ({warned - _MAX_WARNINGS:,}). --json lists all.")
    for warning in totals["warnings"]:
        common.warn(warning)
    if as_json:
        common.print_json(totals | {"receipts": shown})
    else:
        _print_totals(totals)


def _print_totals(totals: Json) -> None:
    counts = ", ".join(f"{totals[name]:,} {name}" for name in ("created", "changed", "unchanged"))
    statements = "{added:,} added, {removed:,} removed".format(**totals)
    start = "Would store" if totals["dry_run"] else "Stored"
    when = f" at {totals['datetime']}" if totals["datetime"] else ""
    records = f"{totals['lines']:,} record{'s' * (totals['lines'] != 1)}"
    click.echo(f"{start} {records}{when}: {counts}. Statements: {statements}.")


COMMANDS = [push]
