"""What a command can ask of a repository, wherever it is.

Both backends give the API's JSON, so what a command prints is written once.
"""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple, Protocol

from app.cli.common import Moment
from app.rdf.syntax import Syntax

if TYPE_CHECKING:
    from app.batches.options import Options as BatchOptions
    from app.citing.citation import Citation
    from app.citing.cite import Asked
    from app.notes.output import Written
    from app.notes.policies.policy import Policy
    from app.notes.upgrading.replacements import Replacement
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
    """How the JSON of release notes describes this state."""
    is_empty: bool
    descriptions: Iterator[tuple[str, bytes]]
    by: str | None = None
    """The rule at that time."""
    key_template: str | None = None
    policy: str = ""


class NotesRequest(NamedTuple):
    start: datetime | None
    end: datetime
    key: Sequence[str] | None
    is_json: bool
    limit: int | None
    policy: "Policy | None" = None
    used: list[str] | None = None


class SeriesRequest(NamedTuple):
    text: str
    over: str
    start: datetime | None
    end: datetime
    changes_only: bool
    form: str


class Backend(Protocol):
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
    def releases(self, with_checksums: bool = False) -> list[Json]: ...
    def package(self, path: Path) -> None: ...
    def cite(self, asked: "Asked", bundle: IO[bytes] | None) -> "Citation": ...
    def compare(self, cited: "Citation") -> Json: ...
    def stats(self) -> Json: ...
    def query(self, text: str, time: datetime, form: str | None, output: IO[bytes]) -> None: ...
    def series(self, asked: SeriesRequest, output: IO[bytes]) -> None: ...
    def volatility(self, by: str, limit: int) -> list[Json]: ...
    def notes(self, asked: NotesRequest, output: IO[bytes]) -> "Written": ...
    def replacements(self, start: datetime | None, end: datetime) -> list["Replacement"]: ...
    def state(self, time: datetime) -> State: ...
    def destination(self) -> "Destination": ...
    def push(
        self,
        uri: str,
        document: "Document",
        time: datetime | None,
        message: str | None,
        update: bool,
        author: str | None = None,
    ) -> Json: ...
    def batch(self, text: IO[bytes], options: "BatchOptions") -> tuple[Json, Iterable[Json]]:
        """Store the lines in `text`. Returns the totals and the receipts."""
