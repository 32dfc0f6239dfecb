"""Parsing the lines of LDspider's files. No I/O."""

import re
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import unquote, urljoin

from app import times
from app.errors import Invalid
from app.fetch.outcomes import Outcome

_SQUID = re.compile(r"(\d{9,11})(?:\.\d+)? +-?\d+ \S+ TCP_\S*/(\d{3}) -?\d+ GET (\S+) - \S+ (\S+)")
_COMMON = re.compile(
    r'\S+ - - \[(\d\d)/(\w{3})/(\d{4}):(\S+ [+-]\d{4})\] "GET (\S+)[^"]*" (\d{3}) '
)
_REDIRECT = re.compile(r"<([^>]+)> <([^>]+)> \.\s*$")
_ROUNDS = re.compile(r"(?:<[^>]+> \.|# next round \d+)\s*$")
_TAGGED = re.compile(rb'"@([^"]*) <([^<>"]*)> \.\s*$')
_LANGUAGE = re.compile(rb"[A-Za-z]+(?:[-_][A-Za-z0-9]+)*")
_EXCEPTION = re.compile(r"\bException ((?:\w+\.)+\w+) (https?://\S+)\s*$")
_ERROR = re.compile(r"\bERROR: (.*): (https?://\S+)\s*$")
_HEADER_INFO = re.compile(r"<\S*> <http://code\.google\.com/p/ldspider/ns#headerInfo> _:")
_HEADER = re.compile(
    r'_:header-?\d+ <http://www\.w3\.org/2006/http#([\w-]+)> (?:"(.*)"\S*|<(.*?)>) <([^>]*)> \.'
)
_ESCAPE = re.compile(r"\\(?:u([0-9A-Fa-f]{4})|U000([0-9A-Fa-f]{5})|(.))")
# Escapes of / ? # &, which must stay escaped.
_DELIMITER = re.compile("%(2F|3F|23|26)", re.IGNORECASE)
_CAUSES = {
    "UnknownHost|Name or service": Outcome.UNKNOWN_HOST,
    "Timeout|timed out": Outcome.TIMEOUT,
    "SSL|Cert|peer not authenticated": Outcome.TLS_ERROR,
    "Connect(?!ion reset|ionClosed)|NoRoute|refused|unreachable": Outcome.NO_CONNECTION,
    "URISyntax|IllegalArgument": Outcome.BAD_URL,
    "SAX|Parse": Outcome.NOT_RDF,
}
# Status codes that LDspider invents.
_NOT_HTTP = {497: (None, Outcome.SKIPPED), 498: (None, Outcome.ROBOTS), 499: (200, Outcome.NOT_RDF)}


class Access(NamedTuple):
    url: str
    time: datetime
    status: int | None
    outcome: Outcome | None
    """Set only if the status alone does not determine the outcome."""
    media_type: str | None


def spelling_of(url: str) -> str:
    """Normalise a URI, which LDspider's files spell in different ways."""
    scheme, _, rest = unquote(_DELIMITER.sub(_kept, url.partition("#")[0])).partition("://")
    host, _, path = rest.partition("/")
    if "/." in f"/{path}":
        path = urljoin("http://host/", f"./{path}").removeprefix("http://host/")
    return f"{scheme.lower()}://{host.lower().removesuffix(':80')}/{path}"


def _kept(escape: re.Match[str]) -> str:
    return f"%25{escape[1].upper()}"


def access(line: str) -> Access | None:
    try:
        if match := _SQUID.match(line):
            time = datetime.fromtimestamp(int(match[1]), UTC)
            url, code = match[3], int(match[2])
            media_type = None if match[4] == "null" else match[4]
        elif match := _COMMON.match(line):
            time = times.parse_time(" ".join(match.group(1, 2, 3, 4)))
            url, code, media_type = match[5], int(match[6]), None
        else:
            return None
    except Invalid:
        return None
    status, outcome = _NOT_HTTP.get(code, (code, None))
    return Access(url, time, status, outcome, media_type)


def redirect(line: str) -> tuple[str, str] | None:
    match = _REDIRECT.match(line)
    return (_unescaped(match[1]), _unescaped(match[2])) if match else None


def is_rounds_file(start: list[str]) -> bool:
    """Whether these first lines are from the file that LDspider's option `-v` writes.

    That file lists the rounds, each URI that answered, and links that look like redirects.
    """
    own = sum(bool(_ROUNDS.match(line)) for line in start)
    return own > 0 and own + sum(bool(_REDIRECT.match(line)) for line in start) > 0.9 * len(start)


def unusable_tag(line: bytes) -> tuple[str, str] | None:
    """The document's URL and the language tag, if `xml:lang` was invalid beyond repair."""
    match = _TAGGED.match(line, max(line.rfind(b'"'), 0))
    if not match or _LANGUAGE.fullmatch(match[1].strip()):
        return None
    return _unescaped(match[2].decode(errors="replace")), match[1].decode(errors="replace")


def failure(line: str) -> tuple[str, Outcome, str, bool] | None:
    """Parse an error: the URL, the outcome, the message, and whether that names the exception."""
    match = _EXCEPTION.search(line) or _ERROR.search(line)
    if not match:
        return None
    causes = (outcome for pattern, outcome in _CAUSES.items() if re.search(pattern, match[1]))
    return match[2], next(causes, Outcome.BROKEN_ANSWER), match[1][:500], match.re is _EXCEPTION


def is_header(line: str) -> bool:
    return bool(_HEADER_INFO.match(line) or _HEADER.match(line))


def header(line: str) -> tuple[str, str, str] | None:
    """The document's URL, the header's name and its value."""
    match = _HEADER.match(line)
    return (
        (_unescaped(match[4]), match[1], _unescaped(match[2] or match[3] or "")) if match else None
    )


def _unescaped(text: str) -> str:
    def character(match: re.Match[str]) -> str:
        if code := match[1] or match[2]:
            return chr(int(code, 16))
        return {"n": "\n", "r": "\r", "t": "\t"}.get(match[3], match[3])

    text = _ESCAPE.sub(character, text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
