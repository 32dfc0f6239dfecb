"""`everwas get`, `export`, `diff`, `log`, `amendments` and `stats`."""

import sys

import click

from app.cli import common
from app.cli.backends import backend
from app.cli.backends.backend import open_backend
from app.cli.backends.interface import Json
from app.cli.common import READ_TIME, Moment, json_option, repo_argument
from app.rdf.syntax import Syntax

# The counts of a log entry, and the heading of each.
_COUNTS = {name: name for name in ("created", "changed", "deleted")}
_COUNTS |= {"added": "+statements", "removed": "-statements"}
_time_option = click.option("--datetime", "time", type=READ_TIME, help="The time. [default: now]")


@click.command()
@backend.argument
@click.argument("uri")
@_time_option
@common.format_option
def get(repo_name: str, uri: str, time: Moment | None, syntax: Syntax) -> None:
    """Print a resource as it was at a time."""
    repository = open_backend(repo_name)
    repository.get(uri, repository.time_of(time), syntax, sys.stdout.buffer)


@click.command()
@backend.argument
@_time_option
@common.format_option
def export(repo_name: str, time: Moment | None, syntax: Syntax) -> None:
    """Print a whole repository as it was at a time."""
    repository = open_backend(repo_name)
    repository.export(backend.time_to_read(repository, time), syntax, sys.stdout.buffer)


@click.command()
@backend.argument
@click.argument("uri", required=False)
@click.option("--from", "start", type=READ_TIME, required=True, help="The time to start from.")
@click.option("--to", "end", type=READ_TIME, help="The time to arrive at. [default: now]")
@json_option
def diff(repo_name: str, uri: str | None, start: Moment, end: Moment | None, as_json: bool) -> None:
    """Print what changed between two times, as RDF Patch."""
    repository = open_backend(repo_name)
    first, last = repository.time_of(start), repository.time_of(end)
    repository.diff(first, last, uri, as_json, sys.stdout.buffer)


@click.command()
@backend.argument
@click.argument("uri", required=False)
@click.option("--limit", type=click.IntRange(1, 10**9), help="Show only this many.")
@click.option("--unchanged", is_flag=True, help="Also list writes that changed nothing.")
@json_option
def log(repo_name: str, uri: str | None, limit: int | None, unchanged: bool, as_json: bool) -> None:
    """List when a repository or a resource changed, newest first."""
    entries = open_backend(repo_name).log(uri, limit, unchanged)
    if as_json:
        common.print_json(entries)
        return
    rows = []
    for one in entries:
        counts = [one[name] for name in _COUNTS]
        source = one["name"] or (not uri and one["key"]) or ""
        rows.append([one["datetime"], *counts, source, _authors(one), _remarks(one)])
    common.print_table(["time", *_COUNTS.values(), "source", "author", "message"], rows)


def _authors(entry: Json) -> str:
    sender = entry.get("pushed_by")
    return f"{entry['author']}, pushed by {sender}" if sender else entry["author"] or ""


def _remarks(entry: Json) -> str:
    message: str = entry["message"] or ""
    if (last := entry["amended"]) is None:
        return message
    by = f" by {last['author']}" * bool(last["author"])
    return f"{message} [amended at {last['datetime']}{by}]".strip()


@click.command("amendments")
@repo_argument
@click.argument("uri", required=False)
@click.option("--limit", type=click.IntRange(1, 10**9), help="Show only this many.")
@json_option
def list_amendments(repo_name: str, uri: str | None, limit: int | None, as_json: bool) -> None:
    """List what was replaced, erased or removed, newest first."""
    from app.archive.read import amendments
    from app.archive.read.history import reading

    with reading(*common.open_repository(repo_name)) as history:
        found = [one.as_json() for one in amendments.listed(history, uri, limit)]
    for record in [] if as_json else found:
        del record["key_hash"]
    common.print_records(found, as_json)
    if not found:
        common.note("Nothing has been amended.")


@click.command()
@click.argument("repo_name", metavar="[REPO]", type=backend.NAME_OR_URL, required=False)
@json_option
def stats(repo_name: str | None, as_json: bool) -> None:
    """Count what a repository holds, and the bytes that the whole archive takes on disk."""
    if repo_name:
        figures = open_backend(repo_name).stats()
    else:
        from app.upkeep import disk  # which loads Tantivy

        figures = {"disk": disk.usage(common.open_archive())}
    if as_json:
        common.print_json(figures)
        return
    parts = figures.pop("disk", None)  # a server does not reveal the size of other users' data
    for name, value in figures.items():
        text = f"{value:,}" if isinstance(value, int) else value or "-"
        click.echo(f"{name:<12}{text}")
    if parts is not None:
        click.echo("\n" * bool(figures), nl=False)
        common.print_table(["whole archive", "bytes on disk"], parts.items())


COMMANDS = [get, export, diff, log, list_amendments, stats]
