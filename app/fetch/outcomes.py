"""How an attempt to fetch can end."""

from enum import StrEnum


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
