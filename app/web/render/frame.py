"""What the pages of a repository share: its tabs, and the releases to pick from."""

from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa
from flask import g

from app.accounts.access import Right
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.archive.storage.tables import dump
from app.archive.write import releases
from app.crawl.tables import crawl, snapshot
from app.monitor.tables import profile
from app.watch.tables import watch
from app.web import context
from app.web.render.layout import page

_CHOICES = 500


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


def tabs(repo: Repository, time: datetime) -> list[tuple[str, str]]:
    """The name and URL of each tab that has something for this visitor. They keep `time`."""
    has, may_write = contents(repo), g.right >= Right.WRITE
    found = [
        ("Overview", page(repo, datetime=time), True),
        ("History", page(repo, "/history", datetime=time), True),
        ("Releases", page(repo, "/releases", datetime=time), has.releases or may_write),
        ("Compare", page(repo, "/diff", to=time), True),
        ("Query", page(repo, "/query", datetime=time), True),
        ("Sources", page(repo, "/sources"), any(has[1:]) or may_write),
        ("Follow", page(repo, "/notifications"), True),
        ("Upload", page(repo, "/upload"), may_write and not repo.origin),
        ("Settings", page(repo, "/settings"), g.right >= Right.MANAGE),
    ]
    return [(name, url) for name, url, is_shown in found if is_shown]


def choices(history: History, chosen: datetime) -> list[releases.Release]:
    """The releases for the time picker: the latest ones, and the one in force at `chosen`."""
    found = releases.listed(history, limit=_CHOICES)
    if len(found) == _CHOICES and chosen < found[-1].time:
        found += releases.listed(history, chosen, 1)
    return found
