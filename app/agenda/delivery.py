"""Signing and retrying, shared by WebSub deliveries and notifications."""

import hmac
from datetime import timedelta

import sqlalchemy as sa

from app.agenda import timing
from app.agenda.leases import Lease
from app.db import dialects

_FIRST_RETRY, _LAST_RETRY = timedelta(seconds=1), timedelta(hours=1)
_LONGEST_WAIT = timedelta(days=1)


def signature(secret: str, body: bytes) -> dict[str, str]:
    """The signature header of WebSub, section 7.1."""
    return {"X-Hub-Signature": f"sha256={hmac.new(secret.encode(), body, 'sha256').hexdigest()}"}


def try_again(
    connection: sa.Connection, lease: Lease, error: str, asked: timedelta | None = None
) -> None:
    """End a failed run and schedule a retry. The pause doubles with each failure in a row.

    It is longer if the receiver has `asked` for that.
    """
    pause = timing.backoff(lease.attempts, _FIRST_RETRY, _LAST_RETRY)
    pause = max(pause, min(asked or pause, _LONGEST_WAIT))
    lease.finish(connection, dialects.clock(connection) + pause, error)
