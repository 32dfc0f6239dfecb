"""Citing what a repository says, and finding out later whether it still does."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from hashlib import sha256
from typing import IO, NamedTuple, cast
from urllib.parse import quote, urlencode

from app import times
from app.archive.read import amendments
from app.archive.read.amendments import Amendment
from app.archive.read.history import History, reading
from app.archive.reports import (
    dataset_header,
    exports,
    later_writes,
    log_and_stats,
    release_checksum,
)
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.write import releases
from app.citing import query_results
from app.citing.citation import Citation
from app.digests import Digest
from app.errors import Corrupt, Invalid, NotFound
from app.query import at_time
from app.query.runner import Query
from app.rdf.syntax import NQUADS

STATEMENTS = "statements.nq"

_MAX_URL = 4000  # characters, so that servers and proxies accept it
_LISTED = 20


class Asked(NamedTuple):
    time: datetime = times.END
    key: str | None = None
    query: str | None = None
    client: str | None = None
    """Whose share of the query processes is used."""


def make(
    archive: Archive, repo: Repository, asked: Asked, root: str, content: IO[bytes] | None = None
) -> tuple[Citation, str]:
    """Returns the citation, and a file name for what is cited, which is written to `content`.

    The time becomes that of the release or change that gave the state, so later writes leave it.
    """
    if asked.key is not None and asked.query is not None:
        raise Invalid("Cite either a resource or a query's result.")
    api, digest, name = f"{root}/api/{repo}", Digest(content), STATEMENTS
    output = cast(IO[bytes], digest)
    if asked.query:
        asked = asked._replace(query=query_results.portable(asked.query, f"{api}/sparql"))
    with reading(archive, repo) as history:
        key, written = asked.key, history.ledger().clock
        if key is not None:
            key = history.key_for(keys.check(key), asked.time)
            time = _write_resource(history, key, asked.time, output)
        else:
            time = _time_of_state(history, asked.time)
        release, stamp = releases.find(history, time), _stamp(history, time)
        about = dataset_header.describe(history, time if key is None else asked.time)
        is_whole = key is None and asked.query is None
        if is_exported := is_whole and bool(content or not release):
            exports.export(history, time, NQUADS, output)
    url, warnings = f"{api}/dump?datetime={stamp}&format=nq", list[str]()
    if key is not None:
        url = f"{api}/memento/{times.digits(time)}/{keys.in_path(key)}"
    elif asked.query is not None:
        query = Query(asked.query, f"{api}/sparql", client=asked.client)
        name = query_results.write(archive, repo, time, query, output)
        warnings += query_results.warnings(asked.query, query.base)
        endpoint = f"{api}/at/{stamp}/sparql"
        url = f"{endpoint}?{urlencode({'query': asked.query}, quote_via=quote)}"
        if len(url) > _MAX_URL:
            url = endpoint
            warnings.append("The query is too long for a URL. Publish the bundle, which has it.")
    of_release = None
    if release and key is None:
        of_release = digest.sha256.hexdigest() if is_exported else _of_release(archive, repo, time)
    if repo.private:
        warnings.append(f"{repo} is private, so others cannot follow this citation.")
    citation = Citation(
        str(repo),
        time,
        url,
        of_release if is_whole and of_release else digest.sha256.hexdigest(),
        accessed=times.now().replace(microsecond=0),
        written=written,
        release=release.name if release else None,
        release_sha256=of_release,
        key=key,
        query=asked.query,
        origin=repo.origin,
        warnings=warnings,
        **replace(about, title=about.title or str(repo)).as_json(),
    )
    return citation, name


def _write_resource(history: History, key: str, time: datetime, output: IO[bytes]) -> datetime:
    with amendments.explaining(history, key):
        memento = history.memento(key, time)
    if memento.state is None:
        raise NotFound(f"{key} was deleted at {times.iso(memento.revision.time)}.")
    output.write(memento.state)
    return memento.revision.time


def _time_of_state(history: History, time: datetime) -> datetime:
    found = [one.time for one in releases.listed(history, time, 1)]
    found += filter(None, log_and_stats.changes_around(history, time)[:1])
    if not found:
        raise NotFound(f"{history.repo} has nothing to cite{' that early' * (time != times.END)}.")
    return max(found)


def _stamp(history: History, time: datetime) -> str:
    """The time for a URL. A whole second is read as its last instant, which must give the same."""
    following = log_and_stats.changes_around(history, time)[1]
    is_shared = following and following.replace(microsecond=0) == time
    return times.iso_exact(time) if is_shared else times.iso(time)


def _of_release(archive: Archive, repo: Repository, time: datetime) -> str:
    found = release_checksum.fill(archive, repo, [time])
    if time not in found:
        raise NotFound("The release has just been removed.")
    if (checksum := found[time]) is None:
        raise Corrupt(f"The release of {times.iso(time)} cannot be read. Its data is damaged.")
    return checksum.hex()


@dataclass(frozen=True)
class Comparison:
    """What a repository says now about something that was cited."""

    sha256: str | None
    """None if the resource has no description at that time."""
    release: str | None
    """The name of the release at that time."""
    amendments: list[Amendment] = field(default_factory=list)
    writes: list[later_writes.Write] = field(default_factory=list)

    def as_json(self, cited: str) -> dict[str, object]:
        return {
            "holds": self.sha256 == cited,
            "sha256": self.sha256,
            "release": self.release,
            "amendments": [one.as_json() | {"text": str(one)} for one in self.amendments],
            "writes": [one.as_json() for one in self.writes],
        }


def compare(
    archive: Archive, repo: Repository, asked: Asked, root: str, cited: str, written: datetime
) -> Comparison:
    """`cited` is the citation's checksum, and `written` the last write before it was made."""
    time, key, found, moments = asked.time, asked.key, None, {asked.time}
    if asked.query is not None:
        query = Query(asked.query, f"{root}/api/{repo}/sparql", client=asked.client)
        query_results.write(archive, repo, time, query, cast(IO[bytes], digest := Digest()))
        found = digest.sha256.hexdigest()
        moments = {part.time for part in at_time.plan(archive, repo, time, query)[0]}
    with reading(archive, repo) as history:
        release = releases.find(history, time)
        if key is not None:
            state = history.state(key, time)
            found = None if state is None else sha256(state).hexdigest()
        elif asked.query is None:  # from the statements, so that damage cannot pass
            exports.export(history, time, NQUADS, cast(IO[bytes], digest := Digest()))
            found = digest.sha256.hexdigest()
        done = Comparison(found, release.name if release else None)
        for moment in sorted(moments) if found != cited else ():
            amended, writes = later_writes.since(history, written, moment, key, _LISTED)
            done.amendments.extend(one for one in amended if one not in done.amendments)
            known = {one.recorded for one in done.writes}
            done.writes.extend(one for one in writes if one.recorded not in known)
    return done
