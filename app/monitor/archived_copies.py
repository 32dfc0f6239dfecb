"""Finding the archive's last copy of a URI that no longer answers."""

import re
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.tables import hmap, repo, witness
from app.fetch.urls import document_of
from app.monitor.tables import profile
from app.rdf import nquads

_COPY = re.compile(rb"<[^>]*/api/([^/]+/[^/]+/memento/\d{14}|-/describe\?)")
_MAX_REVISIONS_BACK = 50
_MAX_REPOSITORIES = 20


@dataclass(frozen=True)
class Copy:
    name: str
    """The memento's URL, so that nobody mistakes the copy for what the URI says today."""
    time: datetime
    statements: list[bytes]
    is_fetched: bool = False


@dataclass(frozen=True)
class Monitored:
    """A monitored resource. Revisions that monitoring wrote there are not used as copies of it."""

    repo: Repository
    key: str
    since: datetime
    creator_id: int | None = None

    @property
    def user_ids(self) -> set[int]:
        """The users whose repositories the profile may take copies from."""
        return {self.repo.owner_id, self.creator_id or self.repo.owner_id}


def last_copy(
    archive: Archive, key: str, own: Monitored | None, use_any: bool = False
) -> Copy | None:
    """The best archived copy of `key`, if there is one.

    The order of preference is: the profile's own repository, a trusted repository, the latest copy
    that Everwas fetched itself, and another repository of the profile's owner. What other users
    have pushed is used only with `use_any`, or if there is no profile.
    """
    if not keys.is_valid(key):
        return None
    own_id, users = (own.repo.id, own.user_ids) if own else (0, set[int]())
    key_hash = keys.hashed(key)
    holds = sa.exists().where(hmap.c.repo_id == repo.c.id, hmap.c.hash == key_hash)
    fetched = sa.exists().where(witness.c.repo_id == repo.c.id, witness.c.hash == key_hash)
    known = repo.c.trusted | repo.c.owner_id.in_(users) | (repo.c.id == own_id)
    is_open, found = use_any or own is None, []
    # Each group has its own limit, so that strangers' repositories cannot crowd out the others.
    for group in (known, ~known & fetched, ~known & ~fetched)[: 2 + is_open]:
        visible = ~repo.c.private | (repo.c.id == own_id)
        for one in repos.matching(archive.database, holds, visible, group)[:_MAX_REPOSITORIES]:
            until = own.since if own and (one.id, key) == (own_id, own.key) else times.END
            accepts_pushed = is_open or one.trusted or one.id == own_id or one.owner_id in users
            if copy := _last_in(archive, one, key, until, accepts_pushed):
                found.append(((one.id == own_id, one.trusted, copy.is_fetched, copy.time), copy))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _last_in(
    archive: Archive, source: Repository, key: str, until: datetime, accepts_pushed: bool
) -> Copy | None:
    own_graph, subject = nquads.iri_term(document_of(key)), nquads.iri_term(key)
    monitors = sa.select(profile.c.id).filter_by(repo_id=source.id, hash=keys.hashed(key))
    with history.reading(archive, source) as past:
        is_expansion = until == times.END and past.connection.scalar(monitors) is not None
        seen = past.execute(
            sa.select(witness).filter_by(repo_id=source.id, hash=keys.hashed(key))
        ).first()
        is_expansion |= bool(seen and seen.expansion and not accepts_pushed)
        for revision in past.revisions(
            key, until=until, limit=_MAX_REVISIONS_BACK, newest_first=True
        ):
            is_fetched = bool(seen and seen.checksum and seen.checksum == revision.checksum)
            if not (is_fetched or accepts_pushed):
                continue
            statements = nquads.lines(past.state(key, revision.time) or b"")
            if is_expansion:  # the rest is about other things, and its sources may still be online
                rows = {s: nquads.terms(s) for s in statements}
                statements = [
                    s
                    for s, row in rows.items()
                    if row[3] == own_graph or (accepts_pushed and row[0] == subject)
                ]
            # Copies of copies are left out. Otherwise two profiles would keep each other's data
            # alive.
            if original := [s for s in statements if not _COPY.match(nquads.terms(s)[3])]:
                base = archive.settings.public_url or "urn:everwas:"
                name = (
                    f"{base}/api/{source}/memento/{times.digits(revision.time)}/{keys.in_path(key)}"
                )
                return Copy(name, revision.time, original, is_fetched)
    return None
