"""A cache of release notes in the data folder, for lists and feeds. Any file may be deleted.

The cache is in files and not in the database, so that a page that only reads never waits for a
write lock. Each file is checked against the change log when it is read, so writers need
not know about the cache.
"""

import json
from contextlib import suppress
from datetime import datetime
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from app import __version__, derived_files, times
from app.archive.read import change_log
from app.archive.read.amendments import RELEASE_NAME
from app.archive.read.history import History, reading
from app.archive.reports import browse
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import amendment
from app.archive.write import releases
from app.derived_files import NOTE_SUMMARIES
from app.notes import archived, markdown
from app.notes.archived import Period
from app.notes.changes import Summary
from app.notes.notes import Notes
from app.notes.policies import stored_policy
from config import Settings

_ENTRIES = 15  # shown in each section
_RULES = 2
"""Raise this when notes are judged or worded anew, so that cached ones are made again."""
_SMALL, _MAX_PREPARED = 5000, 50_000  # revisions
_PREPARED = 60  # releases


class Digest(NamedTuple):
    summary: Summary
    text: str
    """Short notes in Markdown, without a title."""


class Summaries:
    def __init__(self, settings: Settings, history: History) -> None:
        self._history = history
        self._folder = (
            NOTE_SUMMARIES.path(settings) / f"{history.repo.id}-{history.ledger().purges}"
        )
        last = sa.select(sa.func.max(amendment.c.amended)).where(amendment.c.repo_id == REPO)
        self._amended = history.execute(last.where(amendment.c.hash != RELEASE_NAME)).scalar()
        self._mark = change_log.mark(history)
        self._policy = sha256(stored_policy.of(history).text.encode()).hexdigest()

    def get(self, period: Period) -> Digest:
        if found := self.cached(period):
            return found
        with archived.between(self._history, period.start, period.end) as notes:
            return self.keep(period, notes)

    def if_quick(self, period: Period) -> Digest | None:
        """Like `get`, but None if the notes are not cached and would take long to compute."""
        if found := self.cached(period):
            return found
        is_small = browse.revisions_between(self._history, period.start, period.end) <= _SMALL
        is_quick = is_small and archived.is_quick(self._history, period.start, period.end)
        return self.get(period) if is_quick else None

    def cached(self, period: Period) -> Digest | None:
        """The cached notes, or None if they are missing, damaged or out of date."""
        path = self._path(period)
        try:
            data = json.loads(derived_files.read_checked(path))
        except OSError:
            return None
        except ValueError as error:
            _reject(path, error)
            return None
        if data["basis"] != self._cache_version(period):
            return None
        mark = data["mark"] and datetime.fromisoformat(data["mark"])
        digest = Digest(Summary.from_json(data), data["text"])
        if mark != self._mark:
            if not change_log.is_unchanged(self._history, mark, period.end):
                if mark and change_log.is_lost(self._history, mark):
                    _reject(path, derived_files.RESTORED)
                return None
            self._write(period, digest)  # so that the same writes are not looked through again
        return digest

    def keep(self, period: Period, notes: Notes) -> Digest:
        digest = Digest(notes.summary, markdown.body(notes, _ENTRIES))
        self._write(period, digest)
        return digest

    def _write(self, period: Period, digest: Digest) -> None:
        data = digest.summary.as_json() | {
            "basis": self._cache_version(period),
            "text": digest.text,
        }
        data["mark"] = self._mark and self._mark.isoformat()
        with suppress(OSError):  # if this fails, they are computed again next time
            self._folder.mkdir(parents=True, exist_ok=True)
            derived_files.write_checked(self._path(period), json.dumps(data).encode())

    def _path(self, period: Period) -> Path:
        return self._folder / f"{times.digits(period.end)}.summary"

    def _cache_version(self, period: Period) -> str:
        """What the period's notes depend on besides the change log.

        The rules up to the period's end say how the changes are counted.
        """
        repo = self._history.repo
        rules = [one[:2] for one in repo.rules.stated if one.since <= period.end]
        return repr(
            (__version__, _RULES, self._policy, repo.created, self._amended, period.start, *rules)
        )


def prepare(archive: Archive, repo: Repository) -> None:
    """Work out the notes of the latest releases before anybody asks."""
    with reading(archive, repo) as history:
        latest = releases.listed(history, limit=_PREPARED)
    for release in latest:
        with reading(archive, repo) as history:  # a long transaction would hold up an erasure
            period = archived.of_release(history, release)
            if browse.revisions_between(history, period.start, period.end) <= _MAX_PREPARED:
                Summaries(archive.settings, history).get(period)


def _reject(path: Path, reason: object) -> None:
    with suppress(OSError):  # another request was quicker
        path.unlink()
        derived_files.warn(path, reason)
