"""What a store holds of a repository: one state, or several, each in a graph of its own."""

from collections.abc import Iterator
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple

from app.archive.read import change_log
from app.archive.read.history import History
from app.archive.reports import log_and_stats
from app.batching import batched
from app.query.stores import Identity
from app.rdf import nquads

ALL = "*"
_AT_ONCE = 1000


class Part(NamedTuple):
    """Some of a store's statements: the repository's state at one time, or one graph of that."""

    time: datetime
    source: str | None
    """The named graph of the data to take, or None to take all statements."""
    target: str
    """The graph to put them in: an IRI, or empty for the default graph.

    With `ALL`, they go in the default graph and also stay in their own graphs.
    """

    def moved(self, statements: list[bytes]) -> Iterator[list[bytes]]:
        """Move statements to `target`, in batches so that the caller can stop in between."""
        source = self.source and nquads.iri_term(self.source)
        target = b"" if self.target in ("", ALL) else nquads.iri_term(self.target)
        for batch in batched(statements, _AT_ONCE):
            moved = []
            for statement in batch:
                *triple, graph = nquads.terms(statement)
                if source in (None, graph):
                    moved.append(
                        nquads.statement(*triple, target) if graph or target else statement
                    )
                    if graph and self.target == ALL:
                        moved.append(statement)
            yield moved


class Stamp(NamedTuple):
    """Identifies the state at a time. Revisions with a later time do not change it."""

    since: datetime | None
    written: datetime | None


class States(NamedTuple):
    parts: list[Part]

    def identity(self, past: History) -> Identity:
        stamps = self.stamps(past)
        content = [
            (str(stamp.since), *part[1:]) for stamp, part in zip(stamps, self.parts, strict=True)
        ]
        name = f"{self.family(past)}{_digest(content)}"
        return Identity(name, (str(past.repo.created), [tuple(map(str, one)) for one in stamps]))

    def family(self, past: History) -> str:
        """The name prefix of all stores that differ from this one only in their times.

        A takedown starts a new family, since the files of the old one still have the erased text.
        """
        layout = str(past.repo.created), [part[1:] for part in self.parts]
        return f"{past.repo.id}-{past.ledger().purges}-{_digest(layout)}-"

    def stamps(self, past: History) -> list[Stamp]:
        clock = past.ledger().clock
        return [_stamp(past, clock, part.time) for part in self.parts]


def _stamp(past: History, clock: datetime, time: datetime) -> Stamp:
    def read() -> Stamp:
        since = log_and_stats.changes_around(past, time)[0]
        return Stamp(since, change_log.last_affecting(past, time))

    return past.caches.named("state stamps", 1000).get_or_make((past.repo, clock, time), read)


def _digest(value: object) -> str:
    return sha256(repr(value).encode()).hexdigest()[:20]
