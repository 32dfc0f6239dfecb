"""Opening the backend that a command's REPO argument names."""

from datetime import datetime

import click

from app.cli import common
from app.cli.backends.interface import Backend
from app.cli.common import Moment


def time_to_read(repository: Backend, moment: Moment | None) -> datetime:
    """With a warning if nothing held then, since a mistyped year gives an empty answer too."""
    time = repository.time_of(moment)
    if moment and (state := repository.state(time)).is_empty:
        common.note(f"Warning: {state.repository} has nothing at that time.")
    return time


NAME_OR_URL = common.Parsed(
    "user/name or URL", lambda text: text if common.is_url(text) else common.repo_name(text)
)
argument = click.argument("repo_name", metavar="REPO", type=NAME_OR_URL)


def open_backend(name: str) -> Backend:
    """Each is imported only here, so that neither pays for the other's libraries."""
    if common.is_url(name):
        from app.cli.backends.remote import Remote

        return Remote(name)
    from app.cli.backends.local import Local

    return Local(name)
