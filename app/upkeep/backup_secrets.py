"""Encrypting the secrets in a backup's records, and decrypting them for a restore.

The true values of a record's secret columns go into its field `encrypted`. The columns get
substitutes, which hold no secret. A restore with the right key puts the true values back. Any other
restore stores the substitutes, with which no watch, webhook or subscription makes a request.
"""

import base64
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from app.agenda import jobs
from app.agenda.tables import job
from app.archive.repositories import repos
from app.db import dialects
from app.feeds import hub
from app.feeds.tables import subscription
from app.fetch.client import CALLBACK
from app.fetch.credentials import Address
from app.fetch.tables import observation
from app.fetch.urls import try_locate
from app.notify import notifications
from app.notify.tables import notification
from app.upkeep.backup_format import Record
from app.watch import watches
from app.watch.tables import watch
from config import check_encryption_key

if TYPE_CHECKING:
    from cryptography.fernet import Fernet

_FIELD = "encrypted"
_LOST_ERROR = "The reason was lost when the archive was restored without its encryption key."
_LOST_SUBSCRIPTION = (
    "Its callback and secret were lost when the archive was restored without its encryption key. "
    "The subscriber must subscribe again."
)


def _cipher(key: str) -> "Fernet":
    from cryptography.fernet import Fernet

    return Fernet(base64.urlsafe_b64encode(bytes.fromhex(check_encryption_key(key))))


def _origin(url: str) -> str:
    return f"{location.origin}/" if (location := try_locate(url)) else ""


def _scrubbed(value: Any, address: Address) -> Any:
    if isinstance(value, dict):
        return {address.scrubbed(name): _scrubbed(one, address) for name, one in value.items()}
    if isinstance(value, list):
        return [_scrubbed(one, address) for one in value]
    return address.scrubbed(value) if isinstance(value, str) else value


def _for_watch(record: Record) -> Record:
    address = Address(record["address"]["url"], record["address"]["token"])
    # The memory names files by their whole URLs. Without validators, the next check downloads anew.
    memory = {
        name: value if name == "withheld" else _scrubbed(value, address)
        for name, value in record["memory"].items()
        if name != "validators"
    }
    if not address.has_secret:
        # A take-over drops the secret from the URL, but not from the memory.
        return {"memory": memory} if "=***" in address.url else {}
    return {
        "address": watches.stored_address(Address(str(address)), is_lost=True),
        "memory": memory,
        "result": _scrubbed(record["result"], address),
    }


def _for_notification(record: Record) -> Record:
    if record["target"].startswith(notifications.MAILTO) or not record["secret"]:
        return {}
    return {"target": _origin(record["target"]), "secret": "", "error": notifications.LOST}


def _for_subscription(record: Record) -> Record:
    return {"callback": _origin(record["callback"]), "secret": None, "hash": bytes(16).hex()}


def _for_observation(record: Record) -> Record:
    if record["purpose"] != CALLBACK:
        return {}
    return {"url": _origin(record["url"]), "hash": bytes(16).hex(), "chain": [], "error": None}


def _for_job(record: Record) -> Record:
    """An error may quote a URL, or an answer that quotes the request."""
    is_secret = record["error"] and record["kind"] in (watches.JOB, notifications.JOB, hub.JOB)
    return {"error": _LOST_ERROR} if is_secret else {}


_SUBSTITUTES: dict[str, Callable[[Record], Record]] = {
    watch.name: _for_watch,
    notification.name: _for_notification,
    subscription.name: _for_subscription,
    observation.name: _for_observation,
    job.name: _for_job,
}


def encrypted(record: Record, key: str | None) -> Record:
    find = _SUBSTITUTES.get(record["table"])
    if not (key and find and (substitutes := find(record))):
        return record
    values = json.dumps({name: record[name] for name in substitutes})
    return record | substitutes | {_FIELD: _cipher(key).encrypt(values.encode()).decode()}


class Decrypter:
    """Decrypts the records of one restore, and keeps those that it cannot."""

    def __init__(self, key: str | None) -> None:
        self._cipher = _cipher(key) if key else None
        self._lost: list[Record] = []

    def decrypted(self, record: Record) -> Record:
        if _FIELD not in record:
            return record
        if (values := self._values(record[_FIELD])) is not None:
            return record | values
        if record["table"] in (watch.name, notification.name, subscription.name):
            self._lost.append(record)
        return record

    def _values(self, text: str) -> Record | None:
        from cryptography.fernet import InvalidToken

        try:
            return dict(json.loads(self._cipher.decrypt(text))) if self._cipher else None
        except InvalidToken:
            return None

    def finish(self, connection: sa.Connection) -> list[str]:
        """Update the jobs whose secrets are lost, and return a line for each."""
        names, lines = {one.id: str(one) for one in repos.including_deleted(connection)}, []
        for record in self._lost:
            if record["table"] == watch.name:
                if not record["address"].get("is_lost"):
                    continue
                # The check fails at once, and so begins the count towards an alert.
                jobs.schedule(connection, record["job_id"], dialects.clock(connection))
                what = f"the token or password of watch {record['id']}, {record['address']['url']}"
            elif record["table"] == notification.name:
                what = f"the URL and secret of webhook {record['id']}, at {record['target']}"
            elif _end_subscription(connection, record):
                what = f"the callback and secret of a WebSub subscription at {record['callback']}"
            else:
                continue
            lines.append(f"{names.get(record['repo_id'], 'A repository without a name')}: {what}")
        return lines


def _end_subscription(connection: sa.Connection, record: Record) -> bool:
    """Make it a failed one, which the owner sees until it would have expired.

    Returns False if it had failed already, so that nothing is lost.
    """
    if record["state"].startswith(hub.FAILED):
        return False
    failed = sa.update(subscription).filter_by(job_id=record["job_id"])
    connection.execute(failed.values(state=hub.FAILED + "subscribe"))
    expires = sa.select(subscription.c.expires).filter_by(job_id=record["job_id"])
    values = {"due": connection.scalar(expires), "finished": dialects.clock(connection)}
    own = sa.update(job).filter_by(id=record["job_id"])
    connection.execute(own.values(**values, error=_LOST_SUBSCRIPTION))
    return True
