"""The archive's last copy of a URI that no longer answers."""

import re
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive import history, keys, repos
from app.archive.repos import Repository
from app.archive.store import Archive
from app.archive.tables import hmap, repo
from app.fetch.urls import document_of
from app.monitor.tables import profile
from app.rdf import nquads

_COPY = re.compile(rb"<[^>]*/api/([^/]+/[^/]+/memento/\d{14}|-/describe\?)")
_MAX_REVISIONS_BACK = 50
_MAX_REPOSITORIES = 20


@dataclass(frozen=True)
class Copy:
    name: str
    """The memento's URL, so that nobody takes it for what the URI says today."""
    time: datetime
    statements: list[bytes]


@dataclass(frozen=True)
class Own:
    """A monitored resource. What monitoring has written there is no evidence for itself."""

    repo: Repository
    key: str
    since: datetime


def last_copy(archive: Archive, key: str, own: Own | None) -> Copy | None:
    """From the own repository, else a trusted one, else the public one that changed it last."""
    if not keys.is_valid(key):
        return None
    own_id = own.repo.id if own else None
    holds = sa.exists().where(hmap.c.repo_id == repo.c.id, hmap.c.hash == keys.hashed(key))
    found = []
    for candidate in repos.matching(
        archive.database, holds, ~repo.c.private | (repo.c.id == own_id)
    )[:_MAX_REPOSITORIES]:
        until = own.since if own and (candidate.id, key) == (own_id, own.key) else times.END
        if copy := _last_in(archive, candidate, key, until):
            found.append(((candidate.id == own_id, candidate.trusted, copy.time), copy))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _last_in(archive: Archive, source: Repository, key: str, until: datetime) -> Copy | None:
    own_graph, subject = nquads.iri_term(document_of(key)), nquads.iri_term(key)
    monitors = sa.select(profile.c.id).filter_by(repo_id=source.id, hash=keys.hashed(key))
    with history.reading(archive, source) as past:
        is_expansion = until == times.END and past.connection.scalar(monitors) is not None
        for revision in past.revisions(
            key, until=until, limit=_MAX_REVISIONS_BACK, newest_first=True
        ):
            statements = nquads.lines(past.state(key, revision.time) or b"")
            if is_expansion:  # the rest is about other things, and from sources that may be alive
                rows = {s: nquads.terms(s) for s in statements}
                statements = [
                    s for s, row in rows.items() if row[0] == subject or row[3] == own_graph
                ]
            # Copies of copies are left out, or two monitors would keep each other's data alive.
            if original := [s for s in statements if not _COPY.match(nquads.terms(s)[3])]:
                base = archive.settings.public_url or "urn:everwas:"
                name = (
                    f"{base}/api/{source}/memento/{times.digits(revision.time)}/{keys.in_path(key)}"
                )
                return Copy(name, revision.time, original)
    return None
