"""A dataset's title, licence, publisher, creators, homepage and DOI, as its owner states them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self
from urllib.parse import quote, unquote

import sqlalchemy as sa

from app.archive.repositories import disk_use, repos
from app.archive.repositories.repos import Repository
from app.archive.storage.tables import dataset
from app.db import dialects
from app.db.collisions import retried
from app.db.database import Database
from app.errors import Invalid, excerpt
from app.rdf.parse import is_iri
from app.text import one_line

MAX_TEXT, MAX_CREATORS = 500, 200

_DOI = re.compile(r"(?:doi:\s*|(?P<url>https?://(?:dx\.)?doi\.org/))?(10\.[\d.]{4,20}/\S+)", re.I)


@dataclass(frozen=True)
class Metadata:
    title: str | None = None
    license: str | None = None
    """A URL, or a name such as CC-BY-4.0."""
    publisher: str | None = None
    creators: tuple[str, ...] = ()
    homepage: str | None = None
    doi: str | None = None

    @property
    def doi_url(self) -> str | None:
        return self.doi and f"https://doi.org/{quote(self.doi, safe='/:;()')}"

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"creators": [*self.creators]}

    def changed(self, given: Mapping[str, Any]) -> Self:
        """Check the `given` fields, and put them in. An empty value removes one."""
        return replace(self, **{name: _checked(name, value) for name, value in given.items()})

    def before(self, other: Self) -> Self:
        """These fields, and those of `other` where they are empty."""
        return replace(other, **{name: value for name, value in vars(self).items() if value})


FIELDS = tuple(one.name for one in fields(Metadata))


def is_url(text: str) -> bool:
    return text.startswith(("http://", "https://")) and is_iri(text)


def doi_in(text: str) -> str | None:
    """The DOI that the text is, whether bare, with `doi:` or as a URL."""
    found = _DOI.fullmatch(text)
    return found and (unquote(found[2]) if found["url"] else found[2])


def _checked(name: str, value: Any) -> Any:
    if name not in FIELDS:
        raise Invalid(f"A dataset has no field {excerpt(name)}.")
    if name == "creators":
        if not isinstance(value, list | tuple) or len(value) > MAX_CREATORS:
            raise Invalid(f"The creators must be a list of up to {MAX_CREATORS} names.")
        return tuple(filter(None, (_text("A creator", one) for one in value)))
    text = _text(f"The {name}", value)
    if text and name == "homepage" and not is_url(text):
        raise Invalid(f"The homepage {excerpt(text)} is not a URL such as https://example.org/.")
    if text and name == "doi" and not doi_in(text):
        raise Invalid(f"{excerpt(text)} is not a DOI such as 10.1234/example.")
    return doi_in(text) if text and name == "doi" else text


def _text(what: str, value: Any) -> str | None:
    if not isinstance(value, str | None):
        raise Invalid(f"{what} must be text.")
    return one_line(value or "", what, MAX_TEXT) or None


def stated(connection: sa.Connection, repo_id: int) -> Metadata:
    found = connection.scalar(sa.select(dataset.c.fields).filter_by(repo_id=repo_id)) or {}
    return Metadata(**found | {"creators": tuple(found.get("creators", ()))})


def store(connection: sa.Connection, repo_id: int, new: Metadata) -> None:
    dialects.put(connection, dataset, [{"repo_id": repo_id, "fields": new.as_json()}])


@retried
def change(database: Database, repo: Repository, given: Mapping[str, Any]) -> None:
    """Change the `given` fields, and leave the others."""
    if given:
        disk_use.refresh(database, repo.owner_id)
        with database.write() as connection, disk_use.charging(database, connection, repo.id):
            repos.lock_settings(connection, repo)
            store(connection, repo.id, stated(connection, repo.id).changed(given))
