"""What a program imports to embed the archive. These names keep working in every later release.

A time is a `datetime` with a zone, text such as "2020-01-04", or "@" and a release's name.
docs/embedding.md has an example.
"""

import io
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from app import times
from app.accounts import tokens, users
from app.accounts.users import User
from app.archive.dumps.imports import Import, Options, Report
from app.archive.read import history
from app.archive.reports import exports
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.split.splitter import By
from app.archive.storage.archive import Archive
from app.archive.write import pushes, releases
from app.archive.write.pushes import Receipt, Sender
from app.archive.write.writer import OPERATOR
from app.errors import Conflict, Corrupt, EverwasError, Invalid, NotFound, Unavailable
from app.fetch.documents import context_loader
from app.rdf import serialize
from app.rdf import syntax as syntaxes
from app.rdf.parsers.document import Document
from app.sources.import_files import add_sources
from app.sources.members import Source
from app.web import create_app
from config import Settings

# fmt: off
__all__ = [
    "Archive", "Conflict", "Corrupt", "EverwasError", "Invalid", "NotFound", "Receipt", "Report",
    "Repository", "Settings", "Unavailable", "User", "add_repository", "add_token", "add_user",
    "create_app", "delete", "export", "get", "get_repository", "get_user", "import_files",
    "list_repositories", "list_users", "push",
]
# fmt: on

Time = datetime | str | None


def add_user(
    archive: Archive, name: str, password: str | None = None, *, admin: bool = False
) -> User:
    """A user without a password can use tokens, but cannot sign in."""
    return users.add(archive.database, name, password, admin=admin)


def get_user(archive: Archive, name: str) -> User:
    return users.get(archive.database, name)


def list_users(archive: Archive) -> list[User]:
    return users.everyone(archive.database)


def add_token(archive: Archive, user: User, *, note: str = "") -> str:
    """Returns the token's secret, which cannot be read again later."""
    return tokens.add(archive.database, user, note=note)[1]


def add_repository(
    archive: Archive, owner: User, name: str, *, description: str = "", private: bool = False
) -> Repository:
    return repos.add(archive.database, owner, name, description=description, private=private)


def get_repository(archive: Archive, name: str) -> Repository:
    """`name` is `user/name`. Private repositories are found too."""
    return repos.get(archive.database, name)


def list_repositories(archive: Archive) -> list[Repository]:
    return repos.every(archive.database)


def import_files(
    archive: Archive,
    repo: Repository,
    *paths: Path | str,
    at: Time = None,
    name: str | None = None,
    message: str | None = None,
    author: str = OPERATOR,
    by: str = "subject",
    partial: bool = False,
    lenient: bool = False,
) -> list[Report]:
    """Import files, folders or archives as `everwas import` does: all releases, or none."""
    if not paths or by not in tuple(By):
        raise Invalid(f"`by` is {' or '.join(By)}." if paths else "Name a file to import.")
    options = Options(
        By(by), partial=partial, message=message, name=name, unique_name=True, importer=author
    )
    reading = Document(io.BytesIO(), lenient=lenient, contexts=context_loader(archive, repo.id))
    sources = [Source(str(path), reading, Path(path)) for path in paths]
    with Import(archive, repo, options) as run:
        add_sources(run, sources, archive.settings, _time(archive, repo, at), as_warnings=True)
        return run.store()


def push(
    archive: Archive,
    repo: Repository,
    key: str,
    data: bytes | str,
    at: Time = None,
    *,
    format: str | None = None,
    message: str | None = None,
    author: str = OPERATOR,
) -> Receipt:
    """Store RDF as the whole description of `key`. Without `format`, its syntax is recognised."""
    stream = io.BytesIO(data.encode() if isinstance(data, str) else data)
    syntax = syntaxes.by_name(format) if format else None
    document = Document(stream, syntax, contexts=context_loader(archive, repo.id))
    time = _time(archive, repo, at)
    return pushes.push_document(archive, repo, key, document, time, message, sender=Sender(author))


def delete(
    archive: Archive,
    repo: Repository,
    key: str,
    at: Time = None,
    *,
    message: str | None = None,
    author: str = OPERATOR,
) -> Receipt:
    """Store that `key` has no description from then on. Its history stays."""
    time = _time(archive, repo, at)
    return pushes.delete(archive, repo, key, time, message, sender=Sender(author))


def get(
    archive: Archive, repo: Repository, key: str, at: Time = None, *, format: str = "nq"
) -> bytes:
    """The description of `key` at a time. Raises `NotFound` if it had none."""
    time = _time(archive, repo, at, times.parse_read_time) or times.END
    state = exports.description(archive, repo, key, time)
    return serialize.to_bytes(state, syntaxes.by_name(format, syntaxes.WRITABLE))


def export(
    archive: Archive, repo: Repository, output: IO[bytes], at: Time = None, *, format: str = "nq"
) -> None:
    """Write the whole repository as it was at a time."""
    time = _time(archive, repo, at, times.parse_read_time) or times.END
    with history.reading(archive, repo) as past:
        exports.export(past, time, syntaxes.by_name(format, syntaxes.WRITABLE), output)


def _time(
    archive: Archive,
    repo: Repository,
    at: Time,
    parse: Callable[[str], datetime] = times.parse_time,
) -> datetime | None:
    if isinstance(at, str):
        return releases.instant(archive, repo, at) if releases.is_name(at) else parse(at)
    if at is not None and getattr(at, "tzinfo", None) is None:
        raise Invalid(f"{at} has no time zone. Give a datetime with one, or the time as text.")
    return at and at.astimezone(UTC)
