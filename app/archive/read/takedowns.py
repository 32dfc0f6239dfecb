"""Which keys were taken down, and which of them must stay out. Only their hashes are known."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive.read.amendments import Action
from app.archive.read.history import History
from app.archive.split import rules
from app.archive.storage import keys
from app.archive.storage.csets import REPO, same_key
from app.archive.storage.tables import amendment, block, hmap
from app.batching import batched
from app.errors import Conflict
from app.hints import hint

_BLOCKED = sa.select(block.c.hash, block.c.with_fragments).where(block.c.repo_id == REPO)
_PURGED = sa.select(amendment.c.hash).where(
    amendment.c.repo_id == REPO,
    amendment.c.kind == Action.PURGED.value,
    amendment.c.time == times.BEGINNING,
)
_ERASED = _PURGED.where(~sa.exists().where(same_key(hmap, amendment)))


class Blocked(Conflict):
    def __init__(self, history: History, key: str) -> None:
        super().__init__(
            f"{key} was taken down, and is blocked. Nothing was stored."
            + hint(
                "lift_block",
                "To let it back in, the owner can {}.",
                repo=str(history.repo),
                key=key,
            )
        )


@dataclass(frozen=True)
class Takedowns:
    blocked: frozenset[bytes] = frozenset()
    with_fragments: frozenset[bytes] = frozenset()
    """The blocked documents. Their IRIs with a fragment are blocked too, under any rule."""
    erased: frozenset[bytes] = frozenset()
    """The keys that were taken down, and have not been written to since."""

    def __bool__(self) -> bool:
        return bool(self.blocked or self.erased)

    def blocks(self, key: str) -> bool:
        if not self.blocked:
            return False
        is_part = "#" in key and keys.hashed(rules.document_of(key)) in self.with_fragments
        return is_part or keys.hashed(key) in self.blocked

    def blocked_in(self, key: str, state: bytes | None) -> str | None:
        """The key if it is blocked, or else a blocked fragment of it that the state describes."""
        if not self.blocked:
            return None
        parts = (iri for iri in rules.subjects_of(state or b"") if iri.startswith(key + "#"))
        return next(filter(self.blocks, (key, *sorted(parts))), None)

    def covers(self, iri: str) -> bool:
        return keys.hashed(iri) in self.erased or self.blocks(iri)

    def returning(self, key: str, state: bytes | None) -> str | None:
        """The IRI that was taken down, if this description would publish it again."""
        if not self or state is None:
            return None
        return next(filter(self.covers, (key, *sorted(rules.subjects_of(state)))), None)


NO_TAKEDOWNS = Takedowns()


def every(history: History, erased_since: datetime | None = None) -> Takedowns:
    """With `erased_since`, `erased` has the keys taken down after that, even if they are back."""
    erased = _PURGED.where(amendment.c.amended >= erased_since) if erased_since else _ERASED
    return _found(history, history.execute(_BLOCKED).all(), history.execute(erased).scalars())


def dated(history: History) -> set[tuple[bytes, datetime]]:
    """The hash of each key that was taken down, with the time at which that was done."""
    return {(row[0], row[1]) for row in history.execute(_PURGED.add_columns(amendment.c.amended))}


def among(history: History, claims: Iterable[tuple[str, bytes | None]]) -> Takedowns:
    """The takedowns that concern these keys, or the subjects of their descriptions."""
    iris = {iri for key, state in claims for iri in (key, *rules.subjects_of(state or b""))}
    blocked, erased = list[sa.Row[bytes, bool]](), list[bytes]()
    for batch in batched(map(keys.hashed, iris.union(map(rules.document_of, iris))), 500):
        blocked += history.execute(_BLOCKED.where(block.c.hash.in_(batch)))
        erased += history.execute(_ERASED.where(amendment.c.hash.in_(batch))).scalars()
    return _found(history, blocked, erased)


def warning(history: History, key: str, iri: str) -> str:
    """For a write to `key` that describes `iri`, which was taken down."""
    if iri != key:
        return f"{key} has statements about {iri}, which was taken down."
    advice = hint("block", "To keep it out, the owner can {}.", repo=str(history.repo), key=key)
    return f"{key} was taken down, and this publishes it again." + advice


def _found(
    history: History, blocked: Iterable[sa.Row[bytes, bool]], erased: Iterable[bytes]
) -> Takedowns:
    rows, is_by_document = list(blocked), history.repo.by is rules.By.DOCUMENT
    documents = frozenset(key_hash for key_hash, is_whole in rows if is_whole or is_by_document)
    return Takedowns(frozenset(row[0] for row in rows), documents, frozenset(erased))
