"""Which kind of writer has stored a key's description, so that others can leave it alone."""

from collections.abc import Collection, Sequence
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive.read.history import History
from app.archive.storage import csets, keys
from app.archive.storage.csets import REPO, TIME, near, nearest
from app.archive.storage.tables import dump, hmap, witness

_HASHES = sa.bindparam("hashes", expanding=True, type_=sa.LargeBinary)
_KEYS = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO, hmap.c.hash.in_(_HASHES), csets.alive)
_FETCHED = sa.select(witness.c.hash, witness.c.checksum).where(
    witness.c.repo_id == REPO, witness.c.hash.in_(_HASHES)
)
_PARTIAL = sa.select(dump.c.time).where(dump.c.repo_id == REPO, ~dump.c.complete)
_HAS_ATTRIBUTION = sa.or_(near.c.author.is_not(None), near.c.message.is_not(None))
_IS_ATTRIBUTED = nearest(sa.case((_HAS_ATTRIBUTION, 1), else_=0), near.c.time <= TIME, latest=True)
_TIME_IN_FORCE = nearest(near.c.time, near.c.time <= TIME, latest=True)
_AS_FETCHED = sa.select(witness.c.checksum).where(csets.same_key(witness, hmap)).scalar_subquery()


def fetched(history: History, hashes: Sequence[bytes]) -> dict[bytes, bytes | None]:
    """By hash, the checksum of what a profile, a crawl or a ping last stored."""
    return {row.hash: row.checksum for row in history.execute(_FETCHED, hashes=hashes)}


def as_fetched(history: History, wanted: Collection[str], time: datetime = times.END) -> set[str]:
    """Those of a few hundred keys whose description is what Everwas itself has fetched."""
    return _among(history, _KEYS.where(csets.checksum_in_force == _AS_FETCHED), wanted, time)


def not_released(history: History, wanted: Collection[str], time: datetime = times.END) -> set[str]:
    """Those of a few hundred keys whose description comes from no complete release."""
    is_own = (_IS_ATTRIBUTED == 1) | _TIME_IN_FORCE.in_(_PARTIAL)
    query = _KEYS.where(is_own | (csets.checksum_in_force == _AS_FETCHED))
    return _among(history, query, wanted, time)


def has_release(history: History, time: datetime) -> bool:
    query = sa.select(dump.c.time).where(dump.c.repo_id == REPO, dump.c.time == time)
    return history.execute(query).first() is not None


def partial_releases(history: History) -> frozenset[datetime]:
    return frozenset(history.execute(_PARTIAL).scalars())


def _among(
    history: History, query: sa.Select[str], wanted: Collection[str], time: datetime
) -> set[str]:
    return set(history.execute(query, hashes=[*map(keys.hashed, wanted)], at=time).scalars())
