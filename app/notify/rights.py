"""SQL conditions for whether a notification's creator may still read or write its repository.

As with jobs, a notification's stopped state is computed from these rights, and never stored. Its
job has no creator, because `agenda/creators.py` would stop the job of a user who may only read.
"""

import sqlalchemy as sa

from app import times
from app.accounts.tables import collaborator, token, user
from app.archive.storage.tables import repo
from app.notify.tables import notification

_OWN = notification.c


def _exists(*conditions: sa.ColumnElement[bool]) -> sa.ColumnElement[bool]:
    return sa.exists().where(*conditions).correlate(notification)


_IS_ENABLED = _exists(user.c.id == _OWN.user_id, ~user.c.disabled)
_IS_PUBLIC = _exists(repo.c.id == _OWN.repo_id, ~repo.c.private)
_OWNS = _exists(repo.c.id == _OWN.repo_id, repo.c.owner_id == _OWN.user_id)
_SHARED = collaborator.c.repo_id == _OWN.repo_id, collaborator.c.user_id == _OWN.user_id


def _token_is_valid() -> sa.ColumnElement[bool]:
    """Without this check, a leaked token could keep receiving data after it was revoked."""
    is_live = token.c.expires.is_(None) | (token.c.expires > times.now())
    return _OWN.token_hash.is_(None) | _exists(token.c.hash == _OWN.token_hash, is_live)


def may_read() -> sa.ColumnElement[bool]:
    return _IS_ENABLED & (_IS_PUBLIC | ((_OWNS | _exists(*_SHARED)) & _token_is_valid()))


def may_write() -> sa.ColumnElement[bool]:
    return _IS_ENABLED & (_OWNS | _exists(*_SHARED, collaborator.c.may_write)) & _token_is_valid()
