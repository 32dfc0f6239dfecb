"""Sending a message as a signed POST. Chat programs show its `text` field as it is."""

import json
import re
from dataclasses import replace
from datetime import timedelta

from app import times
from app.agenda import delivery
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.fetch.client import CALLBACK, Client, retry_after
from app.fetch.observations import Observation
from app.fetch.outcomes import FetchFailure, quoted_error
from app.notify.messages import Message, Undelivered

_TIMEOUT = timedelta(seconds=10)  # any user can name a receiver, and it blocks a worker's thread
_REFUSALS = (400, 410, 413, 422)

# Slack and Mattermost share no way of escaping: one shows backslashes, the other entities. So
# markup characters are replaced by look-alikes, and an invisible word joiner breaks up mentions,
# links and emoji.
_LOOKALIKES = str.maketrans("<>*`~|\\$", "‹›∗ˋ∼∣⧵＄")
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])")
_ACTIVE = re.compile(
    r"[@#]|\](?=[(\[:])|&(?=#?\w+;)|:(?=//|[\w+-]+:(?!\d)|[^\W\d])|\.(?=[^\W\d]{2})"
)


def inert(text: str) -> str:
    return _ACTIVE.sub("\\g<0>\u2060", _EMPHASIS.sub("ˍ", text.translate(_LOOKALIKES)))


def post(
    archive: Archive, target: str, secret: str, repo: Repository, message: Message, url: str
) -> None:
    lines = [f"{repo}: {inert(message.title)}", inert(message.text)]
    lines += [f"• {inert(one)}" for one in message.details]
    payload = {
        "text": "\n".join([*lines, url]),
        "severity": message.severity,
        "repository": str(repo),
        "url": url,
        "event": message.event,
        "release": message.release,
        "counts": message.counts,
        "id": message.id,
        "sent": times.iso(times.now()),
    }
    body = json.dumps(payload).replace("<", "\\u003c").encode()
    headers = {"Content-Type": "application/json", **delivery.signature(secret, body)}
    client = Client(archive)
    timeout = min(archive.settings.fetch_timeout, _TIMEOUT)
    client.settings = replace(archive.settings, fetch_timeout=timeout)
    try:  # `observing` is not used: it would keep the URL after the notification is deleted
        reply = client.call(Observation(target, CALLBACK), headers, body)
    except FetchFailure as failure:
        raise Undelivered(str(failure)) from None
    if not 200 <= (status := reply.answer.status) < 300:
        advice = " Redirects are not followed." * (300 <= status < 400)
        said = advice or quoted_error(
            _without_secrets(reply.error, target), reply.answer.media_type
        )
        reason = f"The server answered {status}.{said}"
        raise Undelivered(reason, is_final=status in _REFUSALS, wait=retry_after(reply.answer))


def _without_secrets(body: bytes, target: str) -> bytes:
    """An error often repeats the path, which is the webhook's secret."""
    for part in re.findall(r"[^/?&=]{6,}", target.split("/", 3)[-1]):
        body = body.replace(part.encode(), b"***")
    return body
