"""What all commands share: the archive, options for times and formats, and printing."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click.shell_completion import CompletionItem

from app import times
from app.cli.wording import worded
from app.errors import Invalid, NotFound, Unavailable
from app.fetch import addresses
from app.rdf import syntax as syntaxes

if TYPE_CHECKING:  # a command that works on a server does not wait for SQLAlchemy
    from app.archive.repositories.repos import Repository
    from app.archive.storage.archive import Archive

F = TypeVar("F", bound=Callable[..., Any])

Moment = datetime | str
"""A time, or `@NAME`, which `time_of` looks up once the repository is open."""


class Parsed(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, name: str, parse: Callable[[str], Any], choices: Sequence[str] = ()) -> None:
        self.name, self.parse, self.choices = name, parse, choices

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return [CompletionItem(one) for one in self.choices if one.startswith(incomplete)]

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value) if isinstance(value, str) else value
        except Invalid as error:
            self.fail(str(error), param, ctx)


def is_url(text: str) -> bool:
    return "://" in text


def repo_name(text: str) -> str:
    if is_url(text):
        raise Invalid(
            "This command works only on the database, so run it on the server, with user/name. "
            "A URL is for cite, diff, export, get, import, import-git, log, notes, push, query, "
            "releases, repo export, repo import, stats, validate and volatility."
        )
    if text.count("/") != 1:
        hint = " A URL begins with https://." * (text.count("/") > 1)
        raise Invalid(f"A repository is written user/name.{hint}")
    return text


def _or_release(parse: Callable[[str], datetime]) -> Callable[[str], Moment]:
    def read(text: str) -> Moment:
        try:
            return text if text.lstrip().startswith("@") else parse(text)
        except times.NotATime as error:
            raise Invalid(f"{error} For a release's name, put @ before it.") from error

    return read


REPO = Parsed("user/name", repo_name)
WRITE_TIME = Parsed("time", _or_release(times.parse_time))
READ_TIME = Parsed("time", _or_release(times.parse_read_time))
DURATION = Parsed("duration", times.parse_duration)
READABLE = Parsed("format", syntaxes.by_name, [one.name for one in syntaxes.READABLE])
WRITABLE = Parsed(
    "format",
    lambda name: syntaxes.by_name(name, syntaxes.WRITABLE),
    [one.name for one in syntaxes.WRITABLE],
)

repo_argument = click.argument("repo_name", metavar="REPO", type=REPO)
format_option = click.option(
    "--format", "syntax", type=WRITABLE, default="nq", help="nq, nt, ttl, trig, rdf or jsonld."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
yes_option = click.option("--yes", is_flag=True, help="Do not ask.")


def combined(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    """Make one decorator of several options or arguments. The help lists them in this order."""
    return lambda command: reduce(lambda inner, outer: outer(inner), decorators[::-1], command)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Drop the options that the user left out."""
    return {name: value for name, value in options.items() if value not in (None, ())}


def confirm(question: str, yes: bool) -> None:
    """End the command unless the user agrees, or has given --yes."""
    if not yes:
        click.confirm(question, abort=True, err=True)


def open_archive() -> "Archive":
    """Open the archive. It is closed when the command ends."""
    from app.archive.storage.archive import Archive
    from config import Settings

    return click.get_current_context().with_resource(Archive(Settings.from_environment()))


def open_repository(name: str) -> tuple["Archive", "Repository"]:
    from app.archive.corrections import trash
    from app.archive.repositories import repos

    archive = open_archive()
    try:
        return archive, repos.get(archive.database, name)
    except repos.NoSuchRepository as error:
        if any(one.repo.is_named(name) for one in trash.listed(archive.database)):
            raise NotFound(f"{name} is deleted. `everwas repo restore` brings it back.") from error
        advice = f"`everwas repo add` makes one. The database is {archive.database}."
        raise NotFound(f"{error} {advice}") from error


def time_of(archive: "Archive", repo: "Repository", moment: Moment | None) -> datetime:
    """Resolve a time or `@NAME`. None stands for the latest state."""
    from app.archive.write import releases

    if isinstance(moment, str):
        return releases.instant(archive, repo, moment)
    return moment or times.END


def finish_erasures(archive: "Archive") -> None:
    """Clear the disk of what was just erased. A server or a worker finishes what is left."""
    from app.upkeep import takedown

    with suppress(Unavailable):
        takedown.finish_erasures(archive)


def note(message: str) -> None:
    click.echo(message, err=True)


def warn(warning: str) -> None:
    note(printable("Warning: " + warning))


def print_json(value: object) -> None:
    click.echo(json.dumps(worded(value), indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print plain columns, with numbers aligned right and control characters replaced."""
    rows = [header, *rows]
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [type(value) is int for value in rows[-1]]
    for row in cells:
        columns = zip(row, widths, numeric, strict=True)
        line = "  ".join(text.rjust(n) if right else text.ljust(n) for text, n, right in columns)
        click.echo(line.rstrip())


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return printable(str(value or ""))


def printable(text: str) -> str:
    """Word the hints for this command, and replace characters that could control the terminal."""
    return re.sub("[\x00-\x1f\x7f-\x9f]", "\ufffd", worded(text))


def print_records(records: Sequence[dict[str, object]], as_json: bool) -> None:
    if as_json:
        print_json(records)
    elif records:
        print_table(list(records[0]), [list(record.values()) for record in records])


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich import console, progress

    # The bar has no refresh thread, because that would keep files from being read in parallel.
    screen = console.Console(stderr=True)
    with progress.Progress(console=screen, transient=True, auto_refresh=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share, refresh=True)


def warn_if_refused(url: str, archive: "Archive") -> None:
    """Warn of an address that is not public. It is no error: the worker's settings may differ."""
    if addresses.is_refused_without_dns(url, archive.settings.fetch_allow):
        note("Warning: This address is not public, so the worker needs it in EVERWAS_FETCH_ALLOW.")
