"""The SHA-256 of each release, which is that of its dump as N-Quads.

Working one out takes a whole export, so no writer does it. It is done when somebody asks, or by a
worker, and stored only if the release has not been written to meanwhile.
"""

from collections.abc import Iterable
from datetime import datetime
from time import monotonic
from typing import IO, cast

import sqlalchemy as sa

from app.archive.read.history import History, reading
from app.archive.reports import exports, log_and_stats
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.tables import dump
from app.digests import Digest
from app.errors import Corrupt
from app.rdf.syntax import NQUADS

_WHILE_WAITING = 1_000_000  # statements in a release. A larger one is left to a worker


def of_state(history: History, time: datetime) -> bytes | None:
    """Compute the checksum of the dump at any time. None if the data is damaged."""
    output = Digest()
    try:
        exports.export(history, time, NQUADS, cast(IO[bytes], output))
    except Corrupt:
        return None
    return output.sha256.digest()


def fill(
    archive: Archive, repo: Repository, moments: Iterable[datetime], seconds: float | None = None
) -> dict[datetime, bytes | None]:
    """The checksums of the releases at these times. Those that are missing are computed and stored.

    With `seconds`, somebody is waiting. No export is begun after that long, and none that is large.
    """
    found, start = dict[datetime, bytes | None](), monotonic()
    for time in moments:
        if seconds is not None and monotonic() - start >= seconds:
            break
        query = sa.select(dump.c.checksum, dump.c.written).filter_by(repo_id=repo.id, time=time)
        with reading(archive, repo) as history:
            if (row := history.execute(query).first()) is None:
                continue
            if row.checksum is None and seconds is not None and _is_large(history, time):
                continue
            found[time] = row.checksum or of_state(history, time)
        if found[time] != row.checksum:
            same = sa.update(dump).filter_by(repo_id=repo.id, time=time, written=row.written)
            archive.database.write_unless_busy(same.values(checksum=found[time]))
    return found


def _is_large(history: History, time: datetime) -> bool:
    totals = log_and_stats.totals(history, time)
    return totals.statements > _WHILE_WAITING
