"""`everwas get`, `export`, `diff`, `log`, `amendments` and `stats`."""

import sys
from datetime import datetime

import click

from app import times
from app.archive import amendments, exports, overview
from app.archive.history import History, reading
from app.cli import common
from app.cli.common import READ_TIME, Moment, json_option, repo_argument
from app.errors import NotFound
from app.rdf import patch, serialize
from app.rdf.syntax import Syntax

_time_option = click.option("--datetime", "time", type=READ_TIME, help="The time. [default: now]")


def _history(repo_name: str, *moments: Moment | None) -> tuple[History, list[datetime]]:
    archive, repo = common.open_repository(repo_name)
    found = [common.time_of(archive, repo, moment) for moment in moments]
    return click.get_current_context().with_resource(reading(archive, repo)), found


@click.command()
@repo_argument
@click.argument("uri")
@_time_option
@common.format_option
def get(repo_name: str, uri: str, time: Moment | None, syntax: Syntax) -> None:
    """Print a resource as it was at a time."""
    history, (at,) = _history(repo_name, time)
    with amendments.explaining(history, uri):
        memento = history.memento(uri, at)
    if memento.state is None:
        raise NotFound(f"{uri} was deleted at {times.iso(memento.revision.time)}.")
    sys.stdout.buffer.write(serialize.to_bytes(memento.state, syntax))


@click.command()
@repo_argument
@_time_option
@common.format_option
def export(repo_name: str, time: Moment | None, syntax: Syntax) -> None:
    """Print a whole repository as it was at a time."""
    history, (at,) = _history(repo_name, time)
    exports.export(history, at, syntax, sys.stdout.buffer)


@click.command()
@repo_argument
@click.argument("uri", required=False)
@click.option("--from", "start", type=READ_TIME, required=True, help="The time to start from.")
@click.option("--to", "end", type=READ_TIME, help="The time to arrive at. [default: now]")
@json_option
def diff(repo_name: str, uri: str | None, start: Moment, end: Moment | None, as_json: bool) -> None:
    """Print what changed between two times, as RDF Patch."""
    history, (earlier, later) = _history(repo_name, start, end)
    patches = exports.diff(history, earlier, later, uri)
    (patch.write_json if as_json else patch.write_rows)(patches, sys.stdout.buffer)


@click.command()
@repo_argument
@click.argument("uri", required=False)
@click.option("--limit", type=click.IntRange(1, 10**9), help="Show only so many.")
@click.option("--unchanged", is_flag=True, help="Also list writes that changed nothing.")
@json_option
def log(repo_name: str, uri: str | None, limit: int | None, unchanged: bool, as_json: bool) -> None:
    """List when a repository or a resource changed, newest first."""
    entries = overview.log(_history(repo_name)[0], uri, limit=limit, unchanged=unchanged)
    if as_json:
        common.print_json([entry.as_json() for entry in entries])
        return
    rows = [
        [
            times.iso(e.time),
            *vars(e.counts).values(),
            e.name or (not uri and e.key) or "",
            e.author,
            _remarks(e),
        ]
        for e in entries
    ]
    header = [
        "time",
        "created",
        "changed",
        "deleted",
        "+statements",
        "-statements",
        "source",
        "author",
        "message",
    ]
    common.print_table(header, rows)


def _remarks(entry: overview.Entry) -> str:
    if (last := entry.amendment) is None:
        return entry.message or ""
    by = f" by {last.author}" * bool(last.author)
    return f"{entry.message or ''} [amended at {times.iso(last.amended)}{by}]".strip()


@click.command("amendments")
@repo_argument
@click.argument("uri", required=False)
@click.option("--limit", type=click.IntRange(1, 10**9), help="Show only so many.")
@json_option
def list_amendments(repo_name: str, uri: str | None, limit: int | None, as_json: bool) -> None:
    """List what was replaced, erased or removed, newest first."""
    found = [one.as_json() for one in amendments.listed(_history(repo_name)[0], uri, limit)]
    for record in [] if as_json else found:
        del record["key_hash"]
    common.print_records(found, as_json)
    if not found:
        common.note("Nothing has been amended.")


@click.command()
@click.argument("repo_name", metavar="[REPO]", type=common.REPO, required=False)
@json_option
def stats(repo_name: str | None, as_json: bool) -> None:
    """Count what a repository holds, and the bytes that the whole archive takes on disk."""
    from app.upkeep import disk  # which loads Tantivy

    archive, repo = (
        common.open_repository(repo_name) if repo_name else (common.open_archive(), None)
    )
    figures: dict[str, object] = {}
    if repo:
        with reading(archive, repo) as history:
            figures = overview.stats(history)
    parts = disk.usage(archive)
    if as_json:
        common.print_json(figures | {"disk": parts})
        return
    for name, value in figures.items():
        click.echo(
            f"{name:<12}{value:,}" if isinstance(value, int) else f"{name:<12}{value or '-'}"
        )
    click.echo("\n" * bool(figures), nl=False)
    common.print_table(["whole archive", "bytes on disk"], parts.items())


COMMANDS = [get, export, diff, log, list_amendments, stats]
