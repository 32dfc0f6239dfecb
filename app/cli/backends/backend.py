"""Where a command finds its repository: in the database, or on a server.

Both places give the API's JSON, so what a command prints is written once.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import IO, TYPE_CHECKING, Any, NamedTuple, Protocol

import click

from app.cli import common
from app.cli.common import Moment
from app.rdf.syntax import Syntax

if TYPE_CHECKING:
    from app.notes.changes import Summary
    from app.rdf.parse import Document
    from app.rdf.parsers.jsonld_contexts import ContextLoader
    from app.sources.destinations import Destination
    from config import Settings

Json = dict[str, Any]


class State(NamedTuple):
    """A repository at one time."""

    repository: str
    title: str
    heading: object
    """What the JSON of notes says of it."""
    is_empty: bool
    descriptions: Iterator[tuple[str, bytes]]


class NotesAsked(NamedTuple):
    start: datetime | None
    end: datetime
    key: str | None
    is_json: bool
    limit: int | None


class Place(Protocol):
    @property
    def settings(self) -> "Settings": ...
    @property
    def contexts(self) -> "ContextLoader": ...
    def time_of(self, moment: Moment | None) -> datetime: ...
    def get(self, uri: str, time: datetime, syntax: Syntax, output: IO[bytes]) -> None: ...
    def export(self, time: datetime, syntax: Syntax, output: IO[bytes]) -> None: ...
    def diff(
        self, start: datetime, end: datetime, uri: str | None, as_json: bool, output: IO[bytes]
    ) -> None: ...
    def log(self, uri: str | None, limit: int | None, unchanged: bool) -> list[Json]: ...
    def releases(self) -> list[Json]: ...
    def stats(self) -> Json: ...
    def query(self, text: str, time: datetime, form: str | None, output: IO[bytes]) -> None: ...
    def notes(self, asked: NotesAsked, output: IO[bytes]) -> "Summary": ...
    def state(self, time: datetime) -> State: ...
    def destination(self) -> "Destination": ...
    def push(
        self,
        uri: str,
        document: "Document",
        time: datetime | None,
        message: str | None,
        update: bool,
    ) -> Json: ...


def time_to_read(place: Place, moment: Moment | None) -> datetime:
    """With a warning if nothing held then, since a mistyped year gives an empty answer too."""
    time = place.time_of(moment)
    if moment and (state := place.state(time)).is_empty:
        common.note(f"Warning: {state.repository} has nothing at that time.")
    return time


NAME_OR_URL = common.Parsed(
    "user/name or URL", lambda text: text if common.is_url(text) else common.repo_name(text)
)
argument = click.argument("repo_name", metavar="REPO", type=NAME_OR_URL)


def open_place(name: str) -> Place:
    """Each is imported only here, so that neither pays for the other's libraries."""
    if common.is_url(name):
        from app.cli.backends.remote import Remote

        return Remote(name)
    from app.cli.backends.local import Local

    return Local(name)
