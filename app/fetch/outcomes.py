"""How an attempt to fetch can end."""

import re
from enum import StrEnum

_CAUSE = re.compile(r"^.*(?:Exception|Error)\b.*", re.MULTILINE)
_MAX_QUOTED = 300


class Outcome(StrEnum):
    OK = "ok"
    NOT_MODIFIED = "not-modified"
    # The server answered.
    HTTP_ERROR = "http-error"
    NOT_RDF = "not-rdf"
    TOO_LARGE = "too-large"
    PARTIAL = "partial"
    SITEMAP = "sitemap"
    REDIRECT_LOOP = "redirect-loop"
    # The server gave no usable answer.
    UNKNOWN_HOST = "unknown-host"
    NO_CONNECTION = "no-connection"
    TLS_ERROR = "tls-error"
    TIMEOUT = "timeout"
    BROKEN_ANSWER = "broken-answer"
    # No request was made.
    BAD_URL = "bad-url"
    NOT_PUBLIC = "not-public"
    ROBOTS = "robots"
    POSTPONED = "postponed"
    # Only in imported crawls.
    SKIPPED = "skipped"
    UNKNOWN = "unknown"


class FetchFailure(Exception):
    def __init__(self, outcome: Outcome, message: str) -> None:
        super().__init__(message)
        self.outcome = outcome


def quoted_error(body: bytes, media_type: str) -> str:
    """A sentence with the reason that a server gave in an error's body. A page is not quoted."""
    text = body.decode(errors="replace")
    if "html" in media_type or text.lstrip().startswith("<") or "\0" in text:
        return ""
    cause = _CAUSE.search(text)  # Java servers begin with the request, and end with a stack trace
    line = " ".join((cause[0] if cause else text).split())[:_MAX_QUOTED]
    return f" It said: {''.join(filter(str.isprintable, line))}" if line else ""
