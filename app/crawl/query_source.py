"""A repository's crawl observations, as the data for a SPARQL query store."""

from collections.abc import Iterator
from typing import NamedTuple

from app.archive.read.history import History
from app.batching import batches
from app.crawl import snapshots, vocabulary
from app.query.stores import Identity
from app.rdf import nquads


class Observations(NamedTuple):
    api: str
    """The repository's URL."""
    reified: bool
    only: int | None = None
    """The id of one snapshot, or None for all."""

    def identity(self, past: History) -> Identity:
        """The store's name and version. The version has all that the observations depend on.

        Reified observations also depend on the ledger's clock, since a revision can be erased.
        """
        # With their times, since ids recur after a restore.
        series = [(run.id, run.time) for run in snapshots.series(past.connection, past.repo.id)]
        ledger = past.ledger()
        name = f"{past.repo.id}-{ledger.purges}-observations{'-reified' * self.reified}"
        clock = self.reified and ledger.clock
        return Identity(name, (self.api, past.repo.created, series, ledger.purges, clock))

    def blocks(self, past: History) -> Iterator[bytes]:
        base = f"{self.api}/observations"
        statements = vocabulary.statements(past, base, reified=self.reified, only=self.only)
        return map(nquads.join, batches(statements, len, 1 << 20))
