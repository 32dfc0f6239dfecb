"""Stopping a write that deletes most of a repository's resources."""

from datetime import datetime

from app import times
from app.archive.read.history import History
from app.archive.reports import log_and_stats
from app.archive.storage.tallies import Counts
from app.errors import Conflict
from app.hints import hint


def check(
    history: History, time: datetime, counts: Counts, force: bool, what: str = "patch"
) -> list[str]:
    """Warn of a write that deletes most resources, or refuse it. `what` names the kind of write.

    Call this under the lock, after the write's claims are recorded.
    """
    before = log_and_stats.totals(history, time).growth  # this write is counted when it ends
    if counts.deleted <= before - counts.deleted:
        return []
    share = f"{counts.deleted:,} of the {before:,} resources that there were at {times.iso(time)}"
    if history.repo.guard and not force:
        raise Conflict(
            f"This {what} would delete {share}, and {history.repo} guards against that."
            + hint("force", "If you mean it, {}.")
            + " Nothing was stored."
        )
    return [f"This {what} deleted {share}."]
