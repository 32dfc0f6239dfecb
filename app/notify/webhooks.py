"""A message as a signed POST, whose `text` chat programs show as it is."""

import json
import re
from dataclasses import replace
from datetime import timedelta

from app import times
from app.agenda import delivery
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.fetch.client import CALLBACK, Client
from app.fetch.observations import Observation
from app.fetch.outcomes import FetchFailure
from app.notify.messages import Message, Undelivered

_TIMEOUT = timedelta(seconds=10)  # anybody may name a receiver, and it holds a worker's thread
_REFUSALS = (400, 410, 413, 422)

# Slack and Mattermost have no way of escaping in common: one shows backslashes, the other
# entities. So markup gives way to characters that look like it, and mentions, links and emoji are
# broken by an invisible word joiner.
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
    try:  # not `observing`, which would keep the URL after the notification is gone
        status = client.call(Observation(target, CALLBACK), headers, body).answer.status
    except FetchFailure as failure:
        raise Undelivered(str(failure)) from None
    if not 200 <= status < 300:
        advice = " Redirects are not followed." * (300 <= status < 400)
        raise Undelivered(f"The server answered {status}.{advice}", is_final=status in _REFUSALS)
