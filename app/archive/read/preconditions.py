"""Conditional writes: If-Match and If-None-Match (RFC 9110, section 13.1).

The conditions are checked under the write lock. A *version* is the part that all entity tags of one
state have in common, whatever the syntax of the response.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.storage.chains import Cset
from app.archive.storage.csets import REPO
from app.archive.storage.tables import dump
from app.errors import Invalid, PreconditionFailed, excerpt

ANY = "*"

_TAG = re.compile(r'\s*(?:W/)?(?:"([^"]*)"|([^\s",]+))\s*(?:,|$)')


def versions_in(value: str | None, name: str) -> frozenset[str] | None:
    """The versions in the ETags of an If-Match or If-None-Match, which errors call `name`.

    An ETag is a version followed by a syntax. Weak ETags count too, since a proxy that compresses
    makes ETags weak. An empty value, as from an unset variable, is refused so that it cannot make
    the write unconditional.
    """
    if value is None:
        return None
    tags = [quoted or bare for quoted, bare in _TAG.findall(value)]
    if not tags or _TAG.sub("", value):
        raise Invalid(f"{name} must be * or ETags from an earlier GET, not {excerpt(value)}.")
    return frozenset(tag if tag == ANY else tag.rpartition("-")[0] for tag in tags)


def version_of(revision: Cset) -> str:
    return f"{times.digits(revision.time)}-{(revision.checksum or b'')[:16].hex()}"


def version_of_repository(history: History) -> str:
    """The version of the whole repository, which every write changes."""
    return version_at(history.repo.id, history.ledger().clock)


def version_at(repo_id: int, clock: datetime) -> str:
    return sha256(f"{repo_id} {clock}".encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Precondition:
    one_of: frozenset[str] | None = None
    """The versions in If-Match, which may include `ANY`."""
    none_of: frozenset[str] = frozenset()
    """The versions in If-None-Match."""

    def check_resource(self, history: History, key: str, time: datetime | None) -> None:
        """Check against the revision in force at `time`, or without a time the latest revision."""
        found = history.revisions(key, until=time or times.END, limit=1, newest_first=True)
        self.check_revision(key, found[0] if found else None, time)

    def check_revision(self, key: str, revision: Cset | None, time: datetime | None) -> None:
        then = f" at {times.iso(time)}" if time else ""
        if not revision or revision.deleted:
            self._check(None, False, f"{key} has no description{then}")
        else:
            state = f"{key} has the revision of {times.iso(revision.time)}{then and ' then'}"
            self._check(version_of(revision), True, state)

    def check_graph(self, key: str, version: str, exists: bool, time: datetime | None) -> None:
        """Check against a graph that is not just the description of one key."""
        then = f" at {times.iso(time)}" if time else ""
        state = f"has the version {version}" if exists else "has no statements"
        self._check(version, exists, f"the graph {key} {state}{then}")

    def check_dump(self, history: History, time: datetime | None) -> None:
        """Check an import. `ANY` matches the release at exactly `time`, or without a time any."""
        query = sa.select(dump.c.time).where(dump.c.repo_id == REPO).limit(1)
        exists = bool(history.execute(query.where(dump.c.time == time) if time else query).first())
        state = f"{history.repo} has {'a' if exists else 'no'} release"
        state += f" at {times.iso(time)}" if time else ""
        if ANY not in {*(self.one_of or ()), *self.none_of}:
            state = f"{history.repo} was last written to at {times.iso(history.ledger().clock)}"
        self._check(version_of_repository(history), exists, state)

    def check_repository(self, history: History, time: datetime | None) -> None:
        """Check against the repository. `ANY` matches if it has a description at `time` or now."""
        state = f"{history.repo} was last written to at {times.iso(history.ledger().clock)}"
        exists = False
        if ANY in {*(self.one_of or ()), *self.none_of}:
            exists = bool(history.keys(time or times.END, limit=1))
            state = f"{history.repo} is {'not ' * exists}empty"
            state += f" at {times.iso(time)}" if time else ""
        self._check(version_of_repository(history), exists, state)

    def _check(self, version: str | None, exists: bool, state: str) -> None:
        current = {version, ANY if exists else None}
        if self.one_of is not None and self.one_of.isdisjoint(current):
            raise PreconditionFailed(f"If-Match does not hold: {state}. Nothing was changed.")
        if not self.none_of.isdisjoint(current):
            raise PreconditionFailed(f"If-None-Match does not hold: {state}. Nothing was changed.")
