"""A repository's observations, as what a query store holds."""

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
    """One snapshot."""

    def identity(self, past: History) -> Identity:
        """Its version is what they depend on. Reified ones can lose an erased revision."""
        series = [run.id for run in snapshots.series(past.connection, past.repo.id)]
        ledger = past.ledger()
        name = f"{past.repo.id}-{ledger.purges}-observations{'-reified' * self.reified}"
        clock = self.reified and ledger.clock
        return Identity(name, (self.api, past.repo.created, series, ledger.purges, clock))

    def blocks(self, past: History) -> Iterator[bytes]:
        base = f"{self.api}/observations"
        statements = vocabulary.statements(past, base, reified=self.reified, only=self.only)
        return map(nquads.join, batches(statements, len, 1 << 20))
