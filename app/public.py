"""What a program imports to embed the archive. These names keep working in every later release.

A time is a `date`, a `datetime` with a zone, text such as "2020-01-04", or "@" and a release's
name. docs/reference/embedding.md has an example.
"""

import inspect
import io
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime
from functools import wraps
from pathlib import Path
from typing import IO, ParamSpec, TypeVar

from app import hints, times
from app.accounts import tokens, users
from app.accounts.users import User
from app.archive.dumps.imports import Import, Options, Report
from app.archive.read import history
from app.archive.reports import exports
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.split.splitter import By
from app.archive.storage.archive import Archive
from app.archive.write import pushes, refiling, releases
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
    "list_repositories", "list_users", "push", "set_rule",
]
# fmt: on

Time = datetime | date | str | None
P = ParamSpec("P")
R = TypeVar("R")


def _checked(function: Callable[P, R]) -> Callable[P, R]:
    """Refuse arguments of the wrong type, and put advice in terms of the function's own."""
    signature = inspect.signature(function)
    words = hints.offering(hints.PYTHON, {*signature.parameters, "datetime"})

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        for name, value in signature.bind(*arguments, **keywords).arguments.items():
            kind = signature.parameters[name].annotation
            if name not in ("paths", "output") and not isinstance(value, kind):
                wanted = getattr(kind, "__name__", kind)
                raise TypeError(f"`{name}` must be {wanted}, not {type(value).__name__}.")
        try:
            result = function(*arguments, **keywords)
        except EverwasError as error:
            error.args = (hints.worded(str(error), words),)
            raise
        for one in result if isinstance(result, list) else [result]:
            if isinstance(one, Report | Receipt):
                one.warnings[:] = hints.worded(one.warnings, words)
        return result

    return call


@_checked
def add_user(
    archive: Archive, name: str, password: str | None = None, *, admin: bool = False
) -> User:
    """A user without a password can use tokens, but cannot sign in."""
    return users.add(archive.database, name, password, admin=admin)


@_checked
def get_user(archive: Archive, name: str) -> User:
    return users.get(archive.database, name)


@_checked
def list_users(archive: Archive) -> list[User]:
    return users.everyone(archive.database)


@_checked
def add_token(archive: Archive, user: User, *, note: str = "") -> str:
    """Returns the token's secret, which cannot be read again later."""
    return tokens.add(archive.database, get_user(archive, user.name), note=note)[1]


@_checked
def add_repository(
    archive: Archive, owner: User, name: str, *, description: str = "", private: bool = False
) -> Repository:
    owner = get_user(archive, owner.name)
    return repos.add(archive.database, owner, name, description=description, private=private)


@_checked
def set_rule(archive: Archive, repo: Repository, by: str, *, author: str = OPERATOR) -> Repository:
    """State what one resource is, as `everwas repo edit --by` does."""
    return refiling.change_settings(
        archive, _look_up(archive, repo, None)[0], by, None, author
    ).repo


@_checked
def get_repository(archive: Archive, name: str) -> Repository:
    """`name` is `user/name`. Private repositories are found too."""
    return repos.get(archive.database, name)


@_checked
def list_repositories(archive: Archive) -> list[Repository]:
    return repos.every(archive.database)


@_checked
def import_files(
    archive: Archive,
    repo: Repository,
    *paths: Path | str,
    at: Time = None,
    name: str | None = None,
    message: str | None = None,
    author: str = OPERATOR,
    by: str | None = None,
    key_template: str | None = None,
    partial: bool = False,
    update: bool = False,
    force: bool = False,
    lenient: bool = False,
) -> list[Report]:
    """Import local files, folders or archives as `everwas import` does: all releases, or none."""
    if not paths or any("://" in str(path) for path in paths):
        raise Invalid("Name local files, folders or archives to import.")
    rule = None if by is None else By.named(by)
    repo, time = _look_up(archive, repo, at)
    options = Options(rule, partial=partial, update=update, force=force, message=message)
    options = replace(
        options, name=name, unique_name=True, importer=author, key_template=key_template
    )
    reading = Document(io.BytesIO(), lenient=lenient, contexts=context_loader(archive, repo.id))
    sources = [Source(str(path), reading, Path(path)) for path in paths]
    with Import(archive, repo, options) as run:
        add_sources(run, sources, archive.settings, time, as_warnings=True)
        return run.store()


@_checked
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
    update: bool = False,
    lenient: bool = False,
) -> Receipt:
    """Store RDF as the whole description of `key`. Without `format`, its syntax is recognised."""
    repo, time = _look_up(archive, repo, at)
    charset = None
    if isinstance(data, str):  # which has been decoded already, whatever encoding it declares
        data, charset = data.encode(errors="surrogatepass"), "utf-8"
    syntax, contexts = (
        syntaxes.by_name(format) if format else None,
        context_loader(archive, repo.id),
    )
    document = Document(io.BytesIO(data), syntax, charset, lenient=lenient, contexts=contexts)
    return pushes.push_document(
        archive, repo, key, document, time, message, update=update, sender=Sender(author)
    )


@_checked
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
    repo, time = _look_up(archive, repo, at)
    return pushes.delete(archive, repo, key, time, message, sender=Sender(author))


@_checked
def get(
    archive: Archive, repo: Repository, key: str, at: Time = None, *, format: str = "nq"
) -> bytes:
    """The description of `key` at a time. Raises `NotFound` if it had none."""
    repo, time = _look_up(archive, repo, at, times.parse_read_time)
    state = exports.description(archive, repo, key, time or times.END)
    return serialize.to_bytes(state, syntaxes.by_name(format, syntaxes.WRITABLE))


@_checked
def export(
    archive: Archive, repo: Repository, output: IO[bytes], at: Time = None, *, format: str = "nq"
) -> None:
    """Write the whole repository as it was at a time."""
    if isinstance(output, str | Path | io.TextIOBase):
        raise TypeError("`output` of export() must be a file that is open in binary mode.")
    repo, time = _look_up(archive, repo, at, times.parse_read_time)
    with history.reading(archive, repo) as past:
        exports.export(past, time or times.END, syntaxes.by_name(format, syntaxes.WRITABLE), output)


def _look_up(
    archive: Archive,
    repo: Repository,
    at: Time,
    parse: Callable[[str], datetime] = times.parse_time,
) -> tuple[Repository, datetime | None]:
    """The repository as it is now, since it may have changed or gone, and the time in UTC."""
    current = repos.by_id(archive.database, repo.id)
    if current.created != repo.created:
        raise NotFound(f"{repo} is a repository of another archive.")
    if isinstance(at, datetime) and at.utcoffset() is None:
        raise Invalid(f"The time {at} has no zone. Give it one, such as datetime.UTC.")
    if at is None:
        return current, None
    text = at.isoformat(timespec="microseconds") if isinstance(at, datetime) else str(at)
    time = releases.instant(archive, current, text) if releases.is_name(text) else parse(text)
    return current, time
