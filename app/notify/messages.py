"""The content of a message, which is the same for webhooks and mail."""

import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta

from app.text import printable
from config import Settings

_ADDRESS_FILE = "address"
_MAX_SUBJECT = 78


class Undelivered(Exception):
    def __init__(
        self, reason: str, *, is_final: bool = False, wait: timedelta | None = None
    ) -> None:
        super().__init__(line(reason, 500))
        self.wait = wait
        """How long the receiver has asked to be left alone."""
        self.is_final = is_final
        """Whether this particular message was refused, so that retrying is pointless."""


@dataclass(frozen=True)
class Message:
    event: str
    """`release`, `releases`, `changes`, `alert` or `test`."""
    title: str
    text: str
    path: str
    """The path of a page, relative to the repository, which may be renamed before sending."""
    severity: str = "none"
    counts: Mapping[str, int] = field(default_factory=dict)
    release: str | None = None
    details: tuple[str, ...] = ()
    """Lines that quote the data. They are stored separately, so that a takedown can erase them."""
    id: str = field(default_factory=lambda: secrets.token_hex(16))

    def subject(self, repo: str) -> str:
        """The mail's subject. If it is too long, only the most severe counts are kept."""
        whole = f"{repo}: {self.title}"
        head, lead, rest = whole.rpartition(f" ({self.severity}: ")
        count_texts = rest.removesuffix(")").split(", ") if lead and self.counts else []
        while len(whole) > _MAX_SUBJECT and len(count_texts := count_texts[:-1]) > 0:
            whole = f"{head}{lead}{', '.join(count_texts)}, ...)"
        return whole


def line(text: str, limit: int = 200) -> str:
    """Anybody's text, on one line and of bounded length."""
    text = " ".join(text[: 4 * limit].split())
    return printable(text, limit)


def site(settings: Settings) -> str:
    """The base URL for links. It never comes from a request's Host, which the sender controls."""
    if settings.public_url:
        return settings.public_url
    with suppress(OSError):
        if noted := settings.data_path(_ADDRESS_FILE).read_text():
            return noted
    return "http://127.0.0.1:8000"


def note_site(settings: Settings, host: str, port: int) -> None:
    """Record where the server listens. Links use that address if no public URL is set."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host.strip("[]"), host.strip("[]"))
    with suppress(OSError):  # a full disk must not keep the server from starting
        address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        settings.data_path(_ADDRESS_FILE).write_text(address)
