"""Finding the claims of an import that was made before claims had authors.

A claim that equals TailR's revision belongs to the import. So does every revision that, according
to the change log, was stored in the same transaction as such a claim, since a push has a
transaction to itself. The remaining claims may be corrections, and are left as they are.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from app.archive.read.change_log import Event
from app.archive.read.history import History, reading
from app.archive.storage import keys
from app.archive.storage.chains import checksum
from app.archive.storage.tables import change
from app.archive.write import cluster_retry
from app.batching import batched
from app.errors import Invalid
from app.upkeep.from_tailr import local_claims
from app.upkeep.from_tailr.revisions import Transfer, Write, in_batches, placeholder_key
from app.upkeep.from_tailr.source_database import key_of


class _Log:
    """When the revisions of one key were stored."""

    def __init__(self) -> None:
        self.last: dict[datetime, datetime] = {}
        """For each revision's time, its last transaction."""
        self.earliest: dict[datetime, datetime] = {}
        """For each transaction, in order, the earliest time that it touched."""

    def writer_of(self, time: datetime) -> datetime | None:
        """The transaction that wrote the revision at `time`.

        None if that transaction may only have turned an existing claim into a revision.
        """
        recorded = self.last.get(time)
        if recorded and (self.earliest[recorded] == time or recorded == next(iter(self.earliest))):
            return recorded
        return None


def attribute(transfer: Transfer) -> None:
    """Set the import's author on its authorless claims. If interrupted, this can be repeated."""
    archive, repo, author = transfer.archive, transfer.repo, transfer.author
    with reading(archive, repo) as history:
        if not local_claims.has_any(history, None):
            return
    transactions = set()
    for batch in in_batches(_as_imported(transfer)):
        with cluster_retry.holding(archive, repo) as writer:
            history = writer.history
            found = local_claims.load(history, (one.key for one in batch))
            logs, releases = _logs(history, list(found)), local_claims.releases(history)
            for key, time, _, state in batch:
                claim = found[key].claims.get(time)
                if not claim or claim.checksum != checksum(state) or time in releases:
                    continue
                if claim.author is None:
                    local_claims.set_attribution(history, key, time, author=author)
                    writer.log_edits([(keys.hashed(key), time)])
                if claim.author in (None, author) and claim.is_revision:
                    transactions.add(logs[keys.hashed(key)].writer_of(time))
    transactions.discard(None)
    for page in local_claims.key_pages(archive, repo):
        with cluster_retry.holding(archive, repo) as writer:
            history = writer.history
            logs, releases = _logs(history, page), local_claims.releases(history)
            for key, local in local_claims.load(history, page).items():
                for time, claim in local.claims.items():
                    is_open = claim.author is None and claim.is_revision and time not in releases
                    recorded = logs[keys.hashed(key)].last.get(time)
                    # TailR's times are whole seconds.
                    if is_open and recorded in transactions and not time.microsecond:
                        local_claims.set_attribution(history, key, time, author=author)
                        writer.log_edits([(keys.hashed(key), time)])


def _as_imported(transfer: Transfer) -> Iterator[Write]:
    """TailR's revisions under the keys that the old import gave them.

    That import tried to recover a garbled key only from the key's first revision.
    """
    for first, revisions in transfer.histories():
        key = key_of(first)
        if key != first.stored_key:
            former = placeholder_key(first.sha)
            key = former if transfer.local([former])[former].claims else key
        for revision in revisions:
            if key:
                with suppress(Invalid):  # the transfer itself reports it
                    yield transfer.write(key, revision)


def _logs(history: History, wanted: list[str]) -> dict[bytes, _Log]:
    logs: dict[bytes, _Log] = defaultdict(_Log)
    for some in batched(wanted, 500):
        rows = local_claims.rows_of(history, change, [keys.hashed(key) for key in some])
        for row in sorted(rows, key=lambda row: (row.recorded, row.time)):
            if row.event <= Event.ERASED:
                logs[row.hash].last[row.time] = row.recorded
                logs[row.hash].earliest.setdefault(row.recorded, row.time)
    return logs
