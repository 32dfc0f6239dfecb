"""What is said, whichever way it is sent."""

import re
import secrets
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from config import Settings

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_ADDRESS_FILE = "address"
_MAX_SUBJECT = 78


class Undelivered(Exception):
    def __init__(self, reason: str, *, is_final: bool = False) -> None:
        super().__init__(line(reason, 500))
        self.is_final = is_final
        """This very message was refused, so sending it again is of no use."""


@dataclass(frozen=True)
class Message:
    event: str
    """`release`, `releases`, `changes`, `alert` or `test`."""
    title: str
    text: str
    path: str
    """Of a page under the repository, whose name may change before this is sent."""
    severity: str = "none"
    counts: Mapping[str, int] = field(default_factory=dict)
    release: str | None = None
    details: tuple[str, ...] = ()
    """Lines that quote the data. They are stored apart, for a takedown to erase."""
    id: str = field(default_factory=lambda: secrets.token_hex(16))

    def subject(self, repo: str) -> str:
        """Its title, with only the gravest counts if all would not fit a list of mails."""
        whole = f"{repo}: {self.title}"
        head, lead, rest = whole.rpartition(f" ({self.severity}: ")
        tallies = rest.removesuffix(")").split(", ") if lead and self.counts else []
        while len(whole) > _MAX_SUBJECT and len(tallies := tallies[:-1]) > 0:
            whole = f"{head}{lead}{', '.join(tallies)}, ...)"
        return whole


def line(text: str, limit: int = 200) -> str:
    """Anybody's text, on one line and of bounded length."""
    text = " ".join(text[: 4 * limit].split())
    return _UNPRINTABLE.sub("\ufffd", text if len(text) <= limit else text[:limit].rstrip() + "…")


def site(settings: Settings) -> str:
    """What links begin with. Never a request's Host, which is whatever its sender likes."""
    if settings.public_url:
        return settings.public_url
    with suppress(OSError):
        if noted := settings.data_path(_ADDRESS_FILE).read_text():
            return noted
    return "http://127.0.0.1:8000"


def note_site(settings: Settings, host: str, port: int) -> None:
    """Where the server listens, which has to do for links while there is no public URL."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host.strip("[]"), host.strip("[]"))
    with suppress(OSError):  # a full disk must not keep the server from starting
        address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        settings.data_path(_ADDRESS_FILE).write_text(address)
