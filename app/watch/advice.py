"""Messages of the fetcher and of imports, reworded for somebody who only watches a source."""

import re

from app.fetch.credentials import Address
from app.fetch.observations import Hop
from app.fetch.urls import try_locate

_SENTENCE = re.compile(r"(?<=[.?]) +(?=[A-Z])")
_NO_OPTION = re.compile(
    r"(?<![\w/-])--(?:skip-bad|allow-empty|lenient|encoding|base|update|partial|force|datetime"
    r"|data-binary|sparse)\b"
)
_FIELDS = {"path": "“Files in git”", "tags": "“Tags in git”", "branch": "“Branch in git”"}
_PATHS = re.compile(r"add ((?:--path \S+ ?)+?)(?= and [\d,]+ more|\.(?: |$))")


def usable(text: str) -> str:
    """Without the sentences that recommend an option which only an import has."""

    def kept(line: str) -> str:
        cause, *rest = _SENTENCE.split(line)
        return " ".join([cause, *(one for one in rest if not _NO_OPTION.search(one))])

    return "\n".join(map(kept, text.split("\n")))


def for_a_page(text: str) -> str:
    """With the form's fields in place of the command's options."""
    text = _PATHS.sub(lambda m: f"add to {_FIELDS['path']}: {m[1].replace('--path ', '')}", text)
    text = re.sub(r"\bwith --(path|tags)\b", lambda m: f"in {_FIELDS[m[1]]}", text)
    return re.sub(r"(?<!\S)--(path|tags|branch)\b", lambda m: _FIELDS[m[1]], text)


def on_refusal(address: Address, last: Hop) -> str:
    """Why a server may have answered 401 or 403."""
    own, asked = try_locate(str(address)), try_locate(last.url)
    if own and asked and own.origin != asked.origin:
        return f"That was {asked.origin}, and a token goes only to {own.origin}."
    if address.has_secret:
        return "It refused the token or password, which may be wrong, expired or not allow this."
    return "If the source is private, give the watch a token."


def no_git(address: Address, last: Hop) -> str:
    return (
        f"{address} is not a git repository, or no longer one: it answered {last.status} when "
        "asked for its branches. If it is a file, watch it without a kind, tags, paths or branch."
    )
