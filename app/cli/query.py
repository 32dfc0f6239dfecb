"""`everwas query` and `volatility`."""

import sys
from pathlib import Path

import click

from app import table_files
from app.cli import common
from app.cli.backends import backend
from app.cli.backends.interface import SeriesRequest
from app.errors import Invalid
from app.rdf import decode


@click.command()
@backend.argument
@click.argument("text", metavar="QUERY")
@click.option("--datetime", "time", type=common.READ_TIME, help="The time. [default: now]")
@click.option(
    "--format", "name", help="tsv, csv, json or xml, or an RDF syntax. [default: tsv, ttl]"
)
@click.option("--encoding", help="The file's encoding, if it is not Unicode.")
@click.option(
    "--over",
    metavar="releases|changes|PERIOD",
    help="Run it at each of these. PERIOD is day, week, month, year, or a duration such as 6h.",
)
@click.option("--from", "start", type=common.WRITE_TIME, help="Where such a series begins.")
@click.option("--to", "end", type=common.READ_TIME, help="Where it ends. [default: now]")
@click.option("--changes-only", is_flag=True, help="Only the points at which the answer changed.")
@common.json_option
def query(
    repo_name: str,
    text: str,
    time: common.Moment | None,
    name: str | None,
    encoding: str | None,
    as_json: bool,
    over: str | None = None,
    start: common.Moment | None = None,
    end: common.Moment | None = None,
    changes_only: bool = False,
) -> None:
    """Run a SPARQL query on a repository as it was at a time.

    QUERY is the query itself, a file with it, or - for standard input. With --over, the result is
    one table for many times, as csv, tsv or json.
    """
    if over is None and (start or end or changes_only):
        raise click.UsageError("--from, --to and --changes-only are for a series. Add --over.")
    if over is not None and (time or name not in (None, "csv", "tsv", "json")):
        raise click.UsageError("A series takes --from and --to, and is csv, tsv or json.")
    repository, form = backend.open_backend(repo_name), name or ("json" if as_json else None)
    text = read_query(text, encoding)
    if over is None:
        repository.query(text, backend.time_to_read(repository, time), form, sys.stdout.buffer)
        return
    span = repository.time_of(start) if start else None, repository.time_of(end)
    asked = SeriesRequest(text, over, *span, changes_only, form or "csv")
    repository.series(asked, sys.stdout.buffer)


@click.command()
@backend.argument
@click.option(
    "--by",
    type=click.Choice(["property", "resource", "class"]),
    default="property",
    show_default=True,
)
@click.option("--limit", type=click.IntRange(1, 100_000), default=50, show_default=True)
@click.option("--format", "form", type=click.Choice(["csv", "json"]), help="[default: a table]")
@common.json_option
def volatility(repo_name: str, by: str, limit: int, form: str | None, as_json: bool) -> None:
    """Show which properties, resources or classes change most often."""
    rows = backend.open_backend(repo_name).volatility(by, limit)
    if form == "csv" and rows:
        table_files.write_csv([*rows[0]], (row.values() for row in rows), sys.stdout.buffer)
    else:
        common.print_records(rows, as_json or form == "json")


def read_query(text: str, encoding: str | None) -> str:
    if "{" in text or "<" in text:
        return text
    try:
        with sys.stdin.buffer if text == "-" else Path(text).open("rb") as file:
            return decode.to_utf8(file, encoding, 16 << 20).read().decode()
    except OSError as error:
        raise Invalid(f"{text} is not a query, and cannot be read: {error.strerror}.") from error


COMMANDS = [query, volatility]
