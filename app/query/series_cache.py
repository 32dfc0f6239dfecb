"""Running a series in the background for a page, which asks again until the result is there.

The result is kept among the stores, so that a takedown and their size limit reach it.
"""

import time
from contextlib import ExitStack, suppress
from functools import partial
from hashlib import sha256
from pathlib import Path

from app.archive.read.history import reading
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.derived_files import QUERY_STORES
from app.query import background_load, engine, series, series_points, stores
from config import Settings

_RESULT, _OVERTAKEN = "series.tsv", "overtaken"
_FRESH_SECONDS = 5  # more than the time between the page's requests


def result(archive: Archive, repo: Repository, asked: series.Asked, in_use: ExitStack) -> Path:
    """The file with the series' lines. Raises `StillLoading` until they are all there."""
    settings, identity = archive.settings, _identity(archive, repo, asked)

    def work() -> None:
        with stores.draft(settings, identity) as draft, ExitStack() as own:
            draft.mkdir()
            with (draft / _RESULT).open("wb") as file:
                file.writelines(series.lines(archive, repo, asked, partial(engine.report, draft)))
            if _identity(archive, repo, asked) != identity:
                (draft / _OVERTAKEN).touch()
            stores.publish(settings, identity, draft, own)

    if not (found := _find(settings, identity, in_use)):
        series.plan(archive, repo, asked.query)  # so that its errors come at once
        background_load.load(settings, repo.id, f"page-{identity.name}", work)
        if not (found := _find(settings, identity, in_use)):
            raise background_load.StillLoading(None)
    return Path(found, _RESULT)


def _identity(archive: Archive, repo: Repository, asked: series.Asked) -> stores.Identity:
    with reading(archive, repo) as past:
        ledger, points = past.ledger(), len(series_points.moments(past, asked.span))
    what = sha256(repr((asked.query.query, asked.query.base, *asked[1:])).encode()).hexdigest()
    version = str(repo.created), str(ledger.clock), points
    return stores.Identity(f"{repo.id}-{ledger.purges}-series-{what[:20]}", version)


def _find(settings: Settings, identity: stores.Identity, in_use: ExitStack) -> str | None:
    """A run that a write has overtaken counts for a moment, for the sake of busy repositories."""
    if found := stores.held(settings, identity, in_use):
        return found
    for mark in QUERY_STORES.path(settings).glob(f"{identity.name}.*/store/{_OVERTAKEN}"):
        with suppress(FileNotFoundError):
            if time.time() - mark.stat().st_mtime < _FRESH_SECONDS:
                return stores.held(settings, mark.parents[1].name, in_use)
    return None
