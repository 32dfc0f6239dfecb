"""The latest changes in the whole archive, for the front page."""

from contextlib import suppress
from time import monotonic
from typing import NamedTuple

from app.archive.read.history import History
from app.archive.reports import activity, log_and_stats
from app.archive.reports.log_and_stats import Entry
from app.archive.repositories import repos
from app.archive.write import releases
from app.errors import Corrupt, NotFound
from app.notes import archived
from app.notes.changes import Summary
from app.notes.summary_cache import Summaries
from app.web import context

_SHOWN = 6
_OF_EACH = 3  # so that one busy repository does not hide all others
_TIMEOUT = 0.3  # seconds to spend on notes that are not cached yet


class News(NamedTuple):
    repo: repos.Repository
    entry: Entry
    summary: Summary | None


def news() -> list[News]:
    database, found = context.database(), list[News]()
    deadline = monotonic() + _TIMEOUT
    for repo_id in activity.last_changed(database, context.actor(), _SHOWN):
        # A repository that was just deleted, or is damaged, must not break the front page.
        with (
            suppress(NotFound, Corrupt),
            context.reading(repos.by_id(database, repo_id)) as history,
        ):
            for entry in log_and_stats.log(history, limit=_OF_EACH):
                summary = _summary(history, entry, monotonic() < deadline)
                found.append(News(history.repo, entry, summary))
    return sorted(found, key=lambda one: one.entry.time, reverse=True)[:_SHOWN]


def _summary(history: History, entry: Entry, has_time: bool) -> Summary | None:
    if (release := releases.find(history, entry.time) if entry.dump else None) is None:
        return None
    cache, period = Summaries(context.settings(), history), archived.of_release(history, release)
    digest = cache.if_quick(period) if has_time else cache.cached(period)
    return digest and digest.summary
