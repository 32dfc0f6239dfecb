"""`everwas notes`."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import click

from app.archive.split.rules import NEEDS_STATING, By
from app.cli import common
from app.cli.backends import backend
from app.cli.backends.interface import Backend, NotesRequest
from app.cli.common import READ_TIME, Moment, note
from app.cli.import_files import LOCATION, source_of
from app.fetch import contexts
from app.fetch.credentials import masked
from app.notes import archived
from app.notes.changes import Severity
from app.notes.notes import Notes
from app.notes.output import write_notes
from app.rdf.parse import Document
from app.sources import states
from app.sources.names import shown
from app.sources.spool import Spool
from config import Settings

_SEVERITIES = [str(one) for one in sorted(Severity, reverse=True) if one]

_Found = tuple[Notes, str, dict[str, object]]
"""The notes, their title, and what their JSON says about the two states."""


@click.command()
@click.argument("names", metavar="REPO | --files OLD NEW", nargs=-1)
@click.option("--files", is_flag=True, help="Compare two files, folders, archives or URLs.")
@click.option("--from", "start", type=READ_TIME, help="The earlier time or @release.")
@click.option("--to", "end", type=READ_TIME, help="The later time. [default: now]")
@click.option(
    "--against",
    metavar="SOURCE",
    type=LOCATION,
    multiple=True,
    help="Compare the archive with this, which is not imported.",
)
@click.option("--key", metavar="URI", help="Compare only this resource's descriptions.")
@click.option(
    "--format", "form", type=click.Choice(["md", "json"]), help="Markdown or JSON. [default: md]"
)
@common.json_option
@click.option(
    "--fail-on", type=click.Choice(_SEVERITIES), help="Exit with 1 at this severity or above."
)
@click.option("--limit", type=click.IntRange(1, 10**9), help="List this many of each kind.")
@click.option("--lenient", is_flag=True, help="Keep invalid IRIs and language tags, and warn.")
@click.option("--encoding", help="The encoding of files that do not declare theirs.")
@click.option("--base", metavar="IRI", help="What relative IRIs resolve against.")
def notes(
    names: tuple[str, ...],
    files: bool,
    start: Moment | None,
    end: Moment | None,
    against: tuple[str, ...],
    key: str | None,
    form: str | None,
    as_json: bool,
    fail_on: str | None,
    limit: int | None,
    lenient: bool,
    encoding: str | None,
    base: str | None,
) -> None:
    """Print release notes: what was added, deprecated, moved or deleted.

    Without times, they are those of the latest release. --files needs no database.
    """
    reading = Document(io.BytesIO(), None, encoding, base, lenient)
    is_json, output = as_json or form == "json", sys.stdout.buffer
    with ExitStack() as stack:
        if files:
            if len(names) != 2 or start or end or against or key:
                raise click.UsageError(
                    "--files takes OLD and NEW, and no repository, times or key."
                )
            summary = write_notes(*_of_files(stack, names, reading), is_json, limit, output)
        elif len(names) != 1:
            raise click.UsageError("Name one repository, or two files after --files.")
        elif against and (end or key):
            raise click.UsageError("--against is the later state, so it takes no --to or --key.")
        elif against:
            found = _against(stack, names[0], start, against, reading)
            summary = write_notes(*found, is_json, limit, output)
        else:
            repository = _open(names[0])
            earlier, later = repository.time_of(start) if start else None, repository.time_of(end)
            if earlier and earlier > later:
                note("Warning: --from is later than --to, so these notes go back in time.")
            summary = repository.notes(NotesRequest(earlier, later, key, is_json, limit), output)
    output.flush()
    if fail_on and summary.severity >= Severity[fail_on.upper()]:
        raise click.ClickException(f"The changes are {summary}.")


def _open(name: str) -> Backend:
    return backend.open_backend(backend.NAME_OR_URL.convert(name, None, None))


def _against(
    stack: ExitStack, name: str, start: Moment | None, sources: tuple[str, ...], reading: Document
) -> _Found:
    repository = _open(name)
    before, names = repository.state(repository.time_of(start)), [*map(_shown, sources)]
    if before.is_empty:
        note(f"Warning: {before.repository} has nothing at that time, so everything is new.")
    reading = replace(reading, contexts=repository.contexts)
    by = next((one for one in NEEDS_STATING if one == before.by), None)
    after = _read(sources, reading, repository.settings, by, by and before.key_template)
    found = stack.enter_context(archived.of_states(before.descriptions, after, by))
    title = f"{before.repository}: {before.title} to {', '.join(names)}"
    return found, title, {"from": before.heading, "to": {"sources": names}}


def _of_files(stack: ExitStack, names: tuple[str, ...], reading: Document) -> _Found:
    old, new = (LOCATION.convert(name, None, click.get_current_context()) for name in names)
    if old == new == "-":
        raise click.UsageError("Only one of the two can be standard input.")
    settings = Settings.from_environment()
    reading = replace(reading, contexts=partial(contexts.download, settings))
    found = archived.of_states(_read([old], reading, settings), _read([new], reading, settings))
    before, after = _shown(old), _shown(new)
    short = PurePath(before).name or old, PurePath(after).name or new
    title = " to ".join(short if short[0] != short[1] else (before, after))
    heading: dict[str, object] = {"from": {"sources": [before]}, "to": {"sources": [after]}}
    return stack.enter_context(found), title, heading


def _shown(location: str) -> str:
    return "standard input" if location == "-" else shown(masked(location))


def _read(
    names: Sequence[str],
    reading: Document,
    settings: Settings,
    by: By | None = None,
    key_template: str | None = None,
) -> Iterator[tuple[str, bytes]]:
    warnings: list[str] = []
    with Spool() as spool:
        sources = [source_of(one, reading, spool, settings) for one in names]
        yield from states.descriptions(sources, settings, warnings, by or By.SUBJECT, key_template)
    for warning in warnings:
        common.warn(warning)


COMMANDS = [notes]
