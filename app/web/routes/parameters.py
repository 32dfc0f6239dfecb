"""The parameters that several operations share. Others are declared with their operation."""

from dataclasses import dataclass, replace
from typing import Literal

from app.web.routes.schemas import Shape, one_of


@dataclass(frozen=True)
class Parameter:
    name: str
    meaning: str
    shape: Shape = str
    location: Literal["query", "header", "path"] = "query"
    is_required: bool = False
    is_listed: bool = True
    beside: str | None = None
    """Another parameter, without which this one counts as unknown."""
    may_repeat: bool = False

    def repeatable(self) -> "Parameter":
        return replace(self, may_repeat=True)

    def required(self) -> "Parameter":
        return replace(self, is_required=True)

    def unlisted(self) -> "Parameter":
        return replace(self, is_listed=False)


def text(name: str, meaning: str) -> Parameter:
    return Parameter(name, meaning)


def flag(name: str, meaning: str) -> Parameter:
    return Parameter(name, meaning, bool)


def number(name: str, meaning: str) -> Parameter:
    return Parameter(name, meaning, int)


def choice(name: str, meaning: str, *values: str) -> Parameter:
    return Parameter(name, meaning, one_of(*values))


def header(name: str, meaning: str) -> Parameter:
    return Parameter(name, meaning, location="header")


def unlisted(name: str, *, beside: str | None = None) -> Parameter:
    """An undocumented parameter: the view handles it specially, or clients add it unasked."""
    return Parameter(name, "", is_listed=False, beside=beside)


IN_PATH = {
    one.name: replace(one, location="path", is_required=True)
    for one in (
        text("user", "A user's name."),
        text("repo", "A repository's name."),
        text("uri", "The key, raw or percent-encoded whole."),
        text("stamp", "14 digits, with an optional fraction, or @ and a release's name."),
        choice("form", "The TimeMap's format.", "link", "json"),
        number("token_id", "A token's number."),
        number("repo_id", "The `id` in the listing."),
        number("profile_id", "A profile's number."),
        number("number", "A report's, an upload's, a watch's or a notification's number."),
        number("crawl_id", "A crawl's number."),
        choice("action", "What to do.", "run", "pause", "resume", "cancel", "take-over"),
        text("guest", "The collaborator's user name."),
    )
}

KEY = text("key", "Names the resource: any text, usually its URI.")
FORMAT = text("format", "A format's short name, in place of Accept or Content-Type.")
GRAPH = text("graph", "A graph's IRI, or default.")
NAME = text("name", "The name of the new release or crawl.")
PATTERN = (
    text("s", "Only this subject, in N-Triples syntax or with a prefix, as in RO:0002131."),
    text("p", "Only this predicate."),
    text("o", "Only this object."),
)

# Times
DATETIME = text(
    "datetime", "A time, such as 2020-01-04 or 2020-01-04T09:30:00Z, or @ and a release's name."
)
ACCEPT_DATETIME = header("Accept-Datetime", "The time to read at. Default: the latest.")
AT_A_TIME = DATETIME, ACCEPT_DATETIME
FROM = text("from", "The time to start from.")
TO = text("to", "The time to end at. Default: now.")

# Lists
PAGE = number("page", "The page, from 1.")
LIMIT = number("limit", "How many entries to list.")
AS_CSV = choice("format", "With csv, the whole list is one table.", "json", "csv")
UNTIL = text("until", "The latest time to list.")
BEFORE = number("before", "Continue before this id, as the link to the next page does.")

# Writes
MESSAGE = text("m", "A message for the log.")
UPDATE = flag("update", "Replace what is recorded for exactly that time. On DELETE, erase it.")
FORCE = flag("force", "Delete most resources even if the repository guards against that.")
BY = choice(
    "by",
    "What one resource is. By default the repository's rule.",
    "subject",
    "document",
    "graph",
    "file",
)
KEY_TEMPLATE = text("key_template", "Gives each file its key, as in http://example.org/id/{stem}.")
DRY_RUN = flag("dry_run", "Report the numbers and store nothing.")
LENIENT = flag("lenient", "Keep invalid IRIs and language tags, and warn of them.")
PARSING = LENIENT, FORMAT, text("base", "What relative IRIs resolve against.")
IF_MATCH = header("If-Match", "Write only if one of these ETags, of any syntax, still holds.")
CONDITIONS = IF_MATCH, header("If-None-Match", "With *, write only if there is nothing yet.")
IMPORTING = (
    BY,
    KEY_TEMPLATE,
    flag("partial", "Keep the resources that the dump does not mention."),
    UPDATE,
    flag("allow_empty", "Accept a dump with no statements."),
    FORCE,
    DRY_RUN,
    NAME,
    MESSAGE,
    text("author", "Who made the release, if not the token's user."),
    *CONDITIONS,
    header("Prefer", "With respond-async, the answer is 202 and a worker imports it."),
)
