"""Saying which key has which statements, whatever their blank nodes are called."""

import sqlalchemy as sa

from app import times
from app.archive.storage import keys, tables
from tests.archive.write.conftest import descriptions
from tests.support import EX, canonical, trig


def said(text):
    return canonical(b"\n".join(trig(text)))


def expect(texts):
    return {key: said(text) for key, text in texts.items()}


def filed(api, time=None):
    found = descriptions(api, time).items()
    return {key.removeprefix(EX): canonical(text.encode()) for key, text in found}


def block(archive, repo, key):
    """Block a key that has no history."""
    row = {"repo_id": repo.id, "hash": keys.hashed(key), "with_fragments": False, "author": ""}
    archive.database.execute(sa.insert(tables.block).values(**row, created=times.now()))
    own = sa.update(tables.ledger).filter_by(repo_id=repo.id)
    archive.database.execute(own.values(purges=tables.ledger.c.purges + 1))
