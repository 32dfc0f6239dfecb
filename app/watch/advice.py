"""Advice for users who watch a source, and so cannot change it or how it is read."""

from collections.abc import Callable
from urllib.parse import urlsplit

from app import hints
from app.fetch.credentials import Address, masked, without_secret
from app.fetch.observations import Hop
from app.fetch.urls import Location, try_locate
from app.watch import forges, origins


def without_import_hints(text: str, edit: Callable[[str], str] = str) -> str:
    """Drop the hints for options that only an import has, and apply `edit` to the other text."""
    return hints.edited(text, edit, hints.IMPORT_OPTIONS | {"keep_line_breaks"})


def for_an_alert(text: str) -> str:
    """Word the hints for an alert. It links to the watch's page, so it names that page's fields."""
    return str(hints.worded(text, hints.PAGES))


def why_access_denied(address: Address, last: Hop) -> str:
    """Why a server may have answered 401 or 403."""
    own, asked = try_locate(str(address)), try_locate(last.url)
    if own and asked and own.origin != asked.origin:
        return f"That was {asked.origin}, and a token goes only to {own.origin}."
    if address.has_secret:
        return "It refused the token or password, which may be wrong, expired or not allow this."
    return "If the source is private, give the watch a token."


def not_a_git_repository(address: Address, last: Hop) -> str:
    return (
        f"{address} is not a git repository, or no longer one: it answered {last.status} when "
        "asked for its branches. If it is a file, watch it without a kind, tags, paths or branch."
    )


def instead(url: str, repo: str) -> str:
    """What to watch in place of an address on a forge. Empty for any other."""
    place = forges.place_of(masked(url))
    return place.advice(repo) if place else ""


def when_disallowed(refused: Location, is_one_file: bool, repo: str) -> str:
    url, host = without_secret(refused.url), urlsplit(refused.url).hostname
    text = f"The robots.txt of {refused.origin} forbids {url[:500]}." + instead(url, repo)
    if origin := origins.Origin.of_route(url):
        return text + hints.hint(
            "watch_instead", "To mirror that repository, {}.", repo=repo, url=str(origin)
        )
    if is_one_file:
        text += f" The operator can allow this by listing {host} in EVERWAS_WATCH_DIRECT."
    return text
