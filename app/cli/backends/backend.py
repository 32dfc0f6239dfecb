"""Opening the backend that a command's REPO argument names."""

from datetime import datetime

import click

from app.cli import common
from app.cli.backends.interface import Backend


def time_to_read(repository: Backend, moment: common.Moment | None) -> datetime:
    """Resolve a time, and warn if the repository was empty then: the year may be mistyped."""
    time = repository.time_of(moment)
    if moment and (state := repository.state(time)).is_empty:
        common.note(f"Warning: {state.repository} has nothing at that time.")
    return time


NAME_OR_URL = common.Parsed(
    "user/name or URL", lambda text: text if common.is_url(text) else common.repo_name(text)
)
argument = click.argument("repo_name", metavar="REPO", type=NAME_OR_URL)


def open_backend(name: str) -> Backend:
    """Open a URL or a local name. Each backend is imported only if used, to start quickly."""
    if common.is_url(name):
        from app.cli.backends.remote import Remote

        return Remote(name)
    from app.cli.backends.local import Local

    return Local(name)
