"""Turning an IRI into the host, port and path of an HTTP request."""

import re
from dataclasses import dataclass
from functools import cache
from ipaddress import ip_address
from urllib.parse import quote, urljoin, urlsplit

import idna
from publicsuffixlist import PublicSuffixList

from app.errors import excerpt
from app.fetch.outcomes import FetchFailure, Outcome

MAX_URL = 8000

_NOT_IN_IRI = re.compile(r'[\x00-\x20\x7f-\x9f<>"{}|^`\\\[\]]|%(?![0-9A-Fa-f]{2})')
_AUTHORITY = re.compile(r"[^/]*//[^/?]*")


@dataclass(frozen=True)
class Location:
    url: str
    """In its original spelling, so that the document's relative IRIs match the links to it."""
    scheme: str
    host: str
    port: int
    target: str
    """The path and query, in ASCII."""

    @property
    def origin(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        usual = self.port == (443 if self.scheme == "https" else 80)
        return f"{self.scheme}://{host}" + ("" if usual else f":{self.port}")

    @property
    def domain(self) -> str:
        """The pay-level domain. For an IP address, it is the address."""
        try:
            return str(ip_address(self.host))
        except ValueError:
            name = self.host.rstrip(".")
            return _suffixes().privatesuffix(name) or name

    @property
    def has_public_name(self) -> bool:
        """Whether the host is under a public suffix, unlike `intranet`, `db.internal` or an IP."""
        return bool(_suffixes().privatesuffix(self.host.rstrip("."), accept_unknown=False))


@cache
def _suffixes() -> PublicSuffixList:
    # The list's private section is left out, so that all of github.io shares one delay.
    return PublicSuffixList(only_icann=True)


def document_of(iri: str) -> str:
    return iri.partition("#")[0]


def locate(iri: str, base: str = "") -> Location:
    try:
        url = document_of(urljoin(base, iri) if base else iri)
        parts, authority = urlsplit(url), _AUTHORITY.match(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or not authority:
            raise ValueError("it is no http or https URL")
        if parts.username is not None:
            raise ValueError("it has a user name in it")
        host = (
            parts.hostname
            if parts.hostname.isascii()
            else idna.encode(parts.hostname, uts46=True).decode()
        )
        if not re.fullmatch(r"[\w.:-]{1,253}", host) or _NOT_IN_IRI.search(
            re.sub(r"[][]", "", authority[0])
        ):
            raise ValueError("its host is malformed")
        rest = _NOT_IN_IRI.sub(lambda match: quote(match[0]), url[authority.end() :])
        target = quote(rest if rest.startswith("/") else f"/{rest}", safe="%/:?@!$&'()*+,;=")
        if len(target) > MAX_URL:
            raise ValueError("it is too long")
        port = parts.port or (443 if parts.scheme == "https" else 80)
    except ValueError as error:  # IDNA and Unicode errors are ValueErrors too
        raise FetchFailure(
            Outcome.BAD_URL, f"{excerpt(iri)} cannot be fetched: {error}."
        ) from error
    return Location(authority[0] + rest, parts.scheme, host, port, target)


def try_locate(iri: str) -> Location | None:
    try:
        return locate(iri)
    except FetchFailure:
        return None
