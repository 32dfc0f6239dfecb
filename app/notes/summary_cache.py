"""A cache of release notes in the data folder, for lists and feeds. Any file may be deleted.

The cache is in files and not in the database, so that a page that only reads never waits for a
write lock. Each file is checked against the counts of revisions when it is read, so writers need
not know about the cache.
"""

import json
import os
import tempfile
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple

import sqlalchemy as sa

from app import __version__, times
from app.archive.read.history import History
from app.archive.reports import browse, log_and_stats
from app.archive.storage.csets import REPO
from app.archive.storage.tables import amendment
from app.derived_files import NOTE_SUMMARIES
from app.notes import archived, markdown
from app.notes.archived import Period
from app.notes.changes import Summary
from app.notes.notes import Notes
from config import Settings

_ENTRIES = 15  # shown in each section
_SMALL = 5000  # revisions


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
        self._amended = history.execute(last).scalar()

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
        """The cached notes, or None if they are missing or out of date."""
        with suppress(OSError, ValueError, KeyError):
            data = json.loads(self._path(period).read_bytes())
            if data["basis"] == self._cache_version(period):
                return Digest(Summary.from_json(data), data["text"])
        return None

    def keep(self, period: Period, notes: Notes) -> Digest:
        digest = Digest(notes.summary, markdown.body(notes, _ENTRIES))
        data = notes.summary.as_json() | {"basis": self._cache_version(period), "text": digest.text}
        with suppress(OSError):  # if this fails, they are computed again next time
            self._folder.mkdir(parents=True, exist_ok=True)
            descriptor, draft = tempfile.mkstemp(dir=self._folder)
            with os.fdopen(descriptor, "w") as file:
                json.dump(data, file)
            Path(draft).replace(self._path(period))
        return digest

    def _path(self, period: Period) -> Path:
        return self._folder / f"{times.digits(period.end)}.json"

    def _cache_version(self, period: Period) -> str:
        """A value that changes whenever the period's notes may change.

        A state can change only by an amendment, or by gaining a revision. The rules up to the
        period's end say how the changes are counted.
        """
        history = self._history
        totals = [
            astuple(log_and_stats.totals(history, time)) for time in (period.start, period.end)
        ]
        rules = [one[:2] for one in history.repo.rules.stated if one.since <= period.end]
        return repr(
            (__version__, history.repo.created, self._amended, period.start, totals, *rules)
        )
