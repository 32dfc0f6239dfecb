"""URLs with credentials. The secrets are sent only to the URL's origin, and are never shown."""

import base64
import re
from dataclasses import dataclass, field
from urllib.parse import unquote, unquote_to_bytes

from app.errors import Invalid

_USER = re.compile(r"(?<=://)([^/?#]*)@")
_SECRET_PARAMETER = re.compile(
    r"([?&;][^=&;#]*(?:token|key|secret|sig|passw|auth|credential|jwt)[^=&;#]*=)([^&;#\s]+)",
    re.IGNORECASE,
)
_TOKEN = re.compile(r"[!-~]{1,4000}")
_MASK = "***"
_MIN_SECRET_LENGTH = 6  # shorter secrets are not masked in messages: they could be any word


def without_credentials(url: str) -> str:
    return _USER.sub("", url, count=1)


def masked(url: str) -> str:
    """The URL for display: without credentials, and with likely secrets in its query masked."""
    return _SECRET_PARAMETER.sub(rf"\1{_MASK}", without_credentials(url))


def without_secret(url: str) -> str:
    """The URL without its query if that is signed, so that it is the same for each request."""
    return url if masked(url) == url else url.partition("?")[0]


@dataclass(frozen=True)
class Address:
    url: str = field(repr=False)
    """It may contain a user name and password."""
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.token is not None and not _TOKEN.fullmatch(self.token):
            raise Invalid("A token is up to 4,000 ASCII characters, with no space or line break.")

    def __str__(self) -> str:
        return masked(self.url)

    @property
    def has_secret(self) -> bool:
        return self.token is not None or str(self) != self.url

    def at(self, url: str) -> "Address":
        """Another URL of the same origin, with this one's credentials."""
        user = _USER.search(self.url)
        return Address(url.replace("://", f"://{user[0]}", 1) if user else url, self.token)

    def headers(self, *, for_git: bool = False) -> dict[str, str]:
        """The Authorization header, if any. Git hosts take a token as the password of any user."""
        if self.token and not for_git:
            return {"Authorization": f"Bearer {self.token}"}
        user = _USER.search(self.url)
        login = user[1] if user else "x-access-token" * bool(self.token)
        if self.token:
            login = f"{login.partition(':')[0]}:{self.token.replace('%', '%25')}"
        if not login:
            return {}
        secret = base64.b64encode(unquote_to_bytes(login + ":" * (":" not in login)))
        return {"Authorization": f"Basic {secret.decode()}"}

    def scrubbed(self, text: str) -> str:
        """Mask the secrets in a message, which may quote a response that quotes the request."""
        user = _USER.search(self.url)
        secrets = [self.token, user and user[1].rpartition(":")[2]]
        secrets += [value for _, value in _SECRET_PARAMETER.findall(self.url)]
        secrets += [
            one.split()[1] for git in (0, 1) for one in self.headers(for_git=bool(git)).values()
        ]
        for secret in secrets:
            for form in (
                {secret, unquote(secret)} if secret and len(secret) >= _MIN_SECRET_LENGTH else ()
            ):
                text = text.replace(form, _MASK)
        return _SECRET_PARAMETER.sub(rf"\1{_MASK}", text)
