"""What a publisher's web server must know to build the keys of its own resources."""

import re
from collections import Counter
from typing import NamedTuple

import sqlalchemy as sa

from app.archive.read.history import History
from app.archive.storage import keys
from app.archive.storage.csets import REPO
from app.archive.storage.tables import hmap

_SAMPLE = 200
_ORIGIN = re.compile(r"https?://[A-Za-z0-9.-]+(?::\d+)?(?=/)")


class Site(NamedTuple):
    origin: str
    """The scheme and host of most keys. Requests may come with others."""
    extensions: str
    """A pattern for the extensions that a request may have, and that no key has."""


def site_of(history: History) -> Site | None:
    query = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO).order_by(hmap.c.hash)
    sample = history.execute(query.limit(_SAMPLE)).scalars().all()
    origins = Counter(found[0] for found in map(_ORIGIN.match, sample) if found)
    if not origins:
        return None
    origin = origins.most_common(1)[0][0]
    used = {key.rpartition(".")[2] for key in sample if key.startswith(origin)}
    return Site(origin, "|".join(one for one in keys.EXTENSIONS if one not in used))
