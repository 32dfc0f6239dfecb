"""Where imported releases go: a repository in this archive, or one on a server.

Commands date and group files, and read git, against this interface. That code is therefore the same
for local and remote imports. `bundles.py` explains the remote case.
"""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from app.archive.dumps.imports import Import, Options, Report
from app.archive.dumps.read_files import Part, Progress, Reader
from app.archive.read.history import reading
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.write import releases
from app.archive.write.releases import Label, Release


class Draft(Protocol):
    """Releases that are being put together, as in an `Import`."""

    options: Options
    reader: Reader

    def expect(self, moments: Iterable[datetime | None]) -> None: ...
    def describe(
        self, time: datetime | None, label: Label, warnings: Sequence[str] = ()
    ) -> None: ...
    def include(self, part: Part, time: datetime | None, until: datetime | None = None) -> None: ...
    def store(self, progress: Progress = ...) -> list[Report]: ...


class Destination(Protocol):
    """A repository to import into. `str()` gives its name."""

    def stored(self) -> tuple[dict[str, datetime], list[Release]]:
        """The times of releases by their source, and all releases, newest first."""

    def begin(self, options: Options) -> AbstractContextManager[Draft]: ...
    def rename(self, time: datetime, name: str | None) -> None: ...


@dataclass(frozen=True)
class InArchive:
    archive: Archive
    repo: Repository

    def __str__(self) -> str:
        return str(self.repo)

    def stored(self) -> tuple[dict[str, datetime], list[Release]]:
        with reading(self.archive, self.repo) as history:
            return releases.sources(history), releases.listed(history)

    def begin(self, options: Options) -> Import:
        return Import(self.archive, self.repo, options)

    def rename(self, time: datetime, name: str | None) -> None:
        releases.edit(self.archive, self.repo, time, name=name)
