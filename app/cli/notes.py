"""`everwas notes` and `replacements`."""

import io
import json
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePath
from typing import IO, Any

import click

from app import times
from app.archive.split.rules import NEEDS_STATING
from app.cli import common, notes_input
from app.cli.backends import backend
from app.cli.backends.interface import Backend, NotesRequest
from app.cli.common import READ_TIME, Moment, note
from app.cli.import_files import LOCATION, imports_option
from app.cli.notes_input import name_of
from app.notes import archived, markdown
from app.notes.changes import Severity
from app.notes.output import Written, write_notes
from app.notes.policies import versions
from app.notes.policies.policy import Policy
from app.notes.upgrading import replacements as tables
from app.notes.upgrading import rewrite
from app.notes.upgrading.user_files import UserFiles
from app.rdf.parse import Document
from app.sources.states import Choice
from config import Settings

_SEVERITIES = [str(one) for one in sorted(Severity, reverse=True) if one]

_names = click.argument("names", metavar="REPO | --files OLD NEW", nargs=-1)
_files = click.option("--files", is_flag=True, help="Compare two files, folders, archives or URLs.")
_from = click.option("--from", "start", type=READ_TIME, help="The earlier time or @release.")
_to = click.option("--to", "end", type=READ_TIME, help="The later time. [default: now]")


@click.command()
@_names
@_files
@_from
@_to
@click.option(
    "--against",
    metavar="SOURCE",
    type=LOCATION,
    multiple=True,
    help="Compare the archive with this, which is not imported.",
)
@click.option("--key", "keys", metavar="URI", multiple=True, help="Only this resource. May repeat.")
@imports_option
@notes_input.used_by_option
@click.option(
    "--policy", type=notes_input.POLICY, help="A TOML file, in place of the repository's."
)
@click.option(
    "--format", "form", type=click.Choice(["md", "json"]), help="Markdown or JSON. [default: md]"
)
@common.json_option
@click.option(
    "--fail-on", type=click.Choice(_SEVERITIES), help="Exit with 1 at this severity or above."
)
@click.option("--version", metavar="NAME", help="Exit with 1 if this number is too small a step.")
@click.option("--limit", type=click.IntRange(1, 10**9), help="List this many of each kind.")
@notes_input.reading_options
def notes(
    names: tuple[str, ...],
    files: bool,
    start: Moment | None,
    end: Moment | None,
    against: tuple[str, ...],
    keys: tuple[str, ...],
    imports: bool,
    used_by: tuple[str, ...],
    policy: Path | None,
    form: str | None,
    as_json: bool,
    fail_on: str | None,
    version: str | None,
    limit: int | None,
    **reading_options: Any,
) -> None:
    """Print release notes: what was added, deprecated, moved or deleted.

    Without times, they are those of the latest release. --files needs no database.
    """
    _check_names(names, files, bool(start or end or against or keys))
    if against and (end or keys):
        raise click.UsageError("--against is the later state, so it takes no --to or --key.")
    if imports and not (files or against):
        raise click.UsageError("--imports is for the files of --files or --against.")
    if version and (used_by or keys):
        raise click.UsageError("--version is about all changes, so it takes no --used-by or --key.")
    reading, number = notes_input.reading_of(**reading_options), version and versions.parse(version)
    with ExitStack() as stack:
        own, used = notes_input.user_files(stack, used_by, reading) if used_by else (None, None)
        choice = Choice(imports, strict=bool(fail_on or version))
        if own and choice.strict and own.left_out.unread:
            raise click.ClickException("Some of your files were not read, so there is no verdict.")
        given = notes_input.read_policy(policy) if policy else None
        is_json, output = as_json or form == "json", io.BytesIO() if own else sys.stdout.buffer
        asked = NotesRequest(None, times.END, keys or None, is_json, limit, given, used)
        if files:
            done = _of_files(stack, names, reading, choice, asked, output)
        elif against:
            done = _against(stack, _open(names[0]), start, against, reading, choice, asked, output)
        else:
            repository = _open(names[0])
            done = repository.notes(asked._replace(**_period(repository, start, end)), output)
        if own and isinstance(output, io.BytesIO):
            sys.stdout.buffer.write(_with_uses(output.getvalue(), is_json, own, done.affected))
    sys.stdout.buffer.flush()
    if number and not done.summary.is_first:
        versions.check(number, done.earlier_names, done.summary.bump)
    if fail_on and done.summary.severity >= Severity[fail_on.upper()]:
        raise click.ClickException(
            f"The changes{' that affect you' * bool(own)} are {done.summary}."
        )


@click.command()
@_names
@_files
@_from
@_to
@click.option(
    "--format",
    "form",
    type=click.Choice([*tables.FORMATS]),
    help="How to list them. [default: tsv]",
)
@common.json_option
@click.option(
    "--apply", "target", metavar="FILE", type=LOCATION, help="Print this file with the new IRIs."
)
@notes_input.reading_options
def replacements(
    names: tuple[str, ...],
    files: bool,
    start: Moment | None,
    end: Moment | None,
    form: str | None,
    as_json: bool,
    target: str | None,
    **reading_options: Any,
) -> None:
    """List the new IRIs of old terms, or put them into a file.

    The terms are those that went or were deprecated, by default in the latest release. One that
    has no replacement, or several, is listed and left alone.
    """
    _check_names(names, files, bool(start or end))
    if target and (form or as_json):
        raise click.UsageError(
            "--apply prints the file in its own syntax, so it takes no --format."
        )
    reading = notes_input.reading_of(**reading_options)
    with ExitStack() as stack:
        if files:
            found = tables.of(
                notes_input.notes_of_files(stack, notes_input.two_locations(names), reading)
            )
        else:
            repository = _open(names[0])
            found = repository.replacements(**_period(repository, start, end))
        if target is None:
            sys.stdout.buffer.write(tables.written(found, "json" if as_json else form or "tsv"))
        else:
            _apply(notes_input.user_files(stack, [target], reading)[0], found)
    sys.stdout.buffer.flush()


def _apply(own: UserFiles, found: list[tables.Replacement]) -> None:
    if len(own.files) != 1:
        raise click.UsageError(f"--apply prints one file, and this has {len(own.files):,}.")
    (file,), new = own.files, tables.mapping(found)
    done = rewrite.apply(file, new, Settings.from_environment().max_description)
    sys.stdout.buffer.write(done.text)
    problems = {one.old: one.problem for one in found if one.problem}
    for use in own.uses(problems):
        line = f", line {use.lines[0]}" if use.lines else ""
        common.warn(f"{use.file}{line}: {use.uri} {problems[use.uri]}. It is left alone.")
    anew = f" The file was written anew as {done.written_as.label}." if done.written_as else ""
    note(f"Terms replaced: {len(file.counts.keys() & new):,}.{anew}")


def _check_names(names: tuple[str, ...], files: bool, has_times: bool) -> None:
    if files and (len(names) != 2 or has_times):
        raise click.UsageError("--files takes OLD and NEW, and no repository, times or key.")
    if not files and len(names) != 1:
        raise click.UsageError("Name one repository, or two files after --files.")


def _open(name: str) -> Backend:
    return backend.open_backend(backend.NAME_OR_URL.convert(name, None, None))


def _period(repository: Backend, start: Moment | None, end: Moment | None) -> dict[str, Any]:
    earlier, later = repository.time_of(start) if start else None, repository.time_of(end)
    if earlier and earlier > later:
        note("Warning: --from is later than --to, so these notes go back in time.")
    return {"start": earlier, "end": later}


def _against(
    stack: ExitStack,
    repository: Backend,
    start: Moment | None,
    sources: tuple[str, ...],
    reading: Document,
    choice: Choice,
    asked: NotesRequest,
    output: IO[bytes],
) -> Written:
    before, names = repository.state(time := repository.time_of(start)), [*map(name_of, sources)]
    if before.is_empty:
        note(f"Warning: {before.repository} has nothing at that time, so everything is new.")
    reading = replace(reading, contexts=repository.contexts)
    by = next((one for one in NEEDS_STATING if one == before.by), None)
    after = notes_input.descriptions(
        sources, reading, repository.settings, by, by and before.key_template, choice
    )
    policy = asked.policy or Policy.parse(before.policy).for_dependants(asked.used is not None)
    found = stack.enter_context(
        archived.of_states(before.descriptions, after, by, policy=policy, used=asked.used)
    )
    title = f"{before.repository}: {before.title} to {', '.join(names)}"
    heading = {"from": before.heading, "to": {"sources": names}}
    done = write_notes(found, title, heading, asked.is_json, asked.limit, output)
    # Pushes may have followed the last release, and then the state has no name.
    earlier = (one for one in repository.releases() if times.parse_time(one["datetime"]) <= time)
    last = [one["name"] for one in [*earlier][:1] if one["name"]]
    summary = replace(done.summary, is_first=before.is_empty)
    return done._replace(summary=summary, earlier_names=[*last, *done.earlier_names])


def _of_files(
    stack: ExitStack,
    names: tuple[str, ...],
    reading: Document,
    choice: Choice,
    asked: NotesRequest,
    output: IO[bytes],
) -> Written:
    old, new = notes_input.two_locations(names)
    found = notes_input.notes_of_files(stack, (old, new), reading, asked.policy, asked.used, choice)
    before, after = name_of(old), name_of(new)
    short = PurePath(before).name or old, PurePath(after).name or new
    title = " to ".join(short if short[0] != short[1] else (before, after))
    heading: dict[str, object] = {"from": {"sources": [before]}, "to": {"sources": [after]}}
    done = write_notes(found, title, heading, asked.is_json, asked.limit, output)
    return done._replace(earlier_names=[*found.earlier_versions(), short[0]])


def _with_uses(text: bytes, is_json: bool, own: UserFiles, affected: list[str]) -> bytes:
    """Add the files and lines, which the notes cannot know, since a server is sent only IRIs."""
    uses = own.uses(set(affected))
    if not is_json:
        return text + markdown.places(uses).encode()
    data, by_iri = json.loads(text), dict[str, list[dict[str, object]]]()
    for use in uses:
        by_iri.setdefault(use.uri, []).append(use.as_json())
    for change in data["changes"]:
        change["uses"] = [use for iri in change["affects"] for use in by_iri.get(iri, ())]
    return json.dumps(data).encode() + b"\n"


COMMANDS = [notes, replacements]
