"""What the pages of a repository share: its tabs, the chosen time and the releases to pick from."""

from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa
from flask import g, request

from app import times
from app.accounts.access import Right
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.archive.storage.tables import dump
from app.archive.write import releases
from app.crawl.tables import crawl, snapshot
from app.errors import Invalid, NotFound
from app.monitor.tables import profile
from app.watch.tables import watch
from app.web import context
from app.web.render import chosen_time
from app.web.render.layout import asked_time, here, page

_CHOICES = 500
_WITH_A_TIME = ("date", "shown_from", "shown_to", "until", "after", "page")
"""Parameters that make no sense once the time has changed."""


class Contents(NamedTuple):
    """Whether the repository has any of each."""

    releases: bool
    watch: bool
    profiles: bool
    crawls: bool
    snapshots: bool


def contents(repo: Repository) -> Contents:
    if "contents" not in g:
        tables = dump, watch, profile, crawl, snapshot
        query = sa.select(*(sa.exists().where(one.c.repo_id == repo.id) for one in tables))
        g.contents = Contents(*map(bool, context.database().rows(query)[0]))
    found: Contents = g.contents
    return found


def read_choice() -> None:
    """Take the visitor's choice from the URL."""
    if "repo" not in g:
        return
    time, since = chosen_time.parameters(_path())
    is_compared = request.args.get(since) or (since == "from" and since in request.args)
    try:
        start = asked_time(since, times.BEGINNING) if is_compared else None
        g.choice = chosen_time.Choice(asked_time(time), start)
    except (Invalid, NotFound):
        if request.method != "POST":  # a form must not fail because the chosen release is gone
            raise


def in_the_present(key: str | None) -> str:
    """The URL of this page without the choice, or else of the nearest page that needs no time."""
    path = _path()
    if request.method == "POST":
        return page(g.repo, datetime=None, since=None)
    if context.is_api() or path.startswith(("/releases/", "/cite")):
        return page(g.repo, key=key, datetime=None, since=None)
    return here(**dict.fromkeys([*chosen_time.parameters(path), *_WITH_A_TIME]))


def _path() -> str:
    return request.url_rule.rule.partition("<name>")[2] if request.url_rule else ""


def release_at(repo: Repository, time: datetime) -> releases.Release | None:
    """The release that was made at this very second, if any."""
    with context.reading(repo) as history:
        found = releases.listed(history, time, 1)
    return found[0] if release_meant(found, time) else None


def release_meant(listed: list[releases.Release], chosen: datetime) -> datetime | None:
    """The time of the listed release that the chosen time stands for, if any."""
    return next((one.time for one in listed if chosen_time.means(chosen, one.time)), None)


def tabs(repo: Repository) -> list[tuple[str, str]]:
    """The name and URL of each tab that has something for this visitor."""
    has, may_write = contents(repo), g.right >= Right.WRITE
    found = [
        ("Overview", page(repo), True),
        ("History", page(repo, "/history"), True),
        ("Releases", page(repo, "/releases"), has.releases or may_write),
        ("Compare", page(repo, "/diff"), True),
        ("Query", page(repo, "/query"), True),
        ("Sources", page(repo, "/sources"), any(has[1:]) or may_write),
        ("Follow", page(repo, "/notifications"), True),
        ("Upload", page(repo, "/upload"), may_write and not repo.origin),
        ("Settings", page(repo, "/settings"), g.right >= Right.MANAGE),
    ]
    return [(name, url) for name, url, is_shown in found if is_shown]


def choices(history: History, *chosen: datetime) -> list[releases.Release]:
    """The releases for the time picker: the latest ones, and those in force at the given times."""
    found = releases.listed(history, limit=_CHOICES)
    for time in sorted(chosen, reverse=True):
        if len(found) >= _CHOICES and time < found[-1].time:
            found += releases.listed(history, time, 1)
    return found
