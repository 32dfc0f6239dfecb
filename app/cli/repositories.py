"""`everwas repo`."""

import click

from app.accounts import access, users
from app.archive import repos
from app.cli import common
from app.cli.common import json_option, note, open_archive, open_repository, repo_argument
from app.errors import NotFound


@click.group()
def repo() -> None:
    """Manage repositories."""


_TRUSTED = "Record that the operator vouches for what is pushed here."


@repo.command("add")
@repo_argument
@click.option("--description", default="", help="One line about the data.")
@click.option("--private", is_flag=True, help="Hide it from all but its owner and collaborators.")
@click.option("--trusted", is_flag=True, help=_TRUSTED)
def add_repo(repo_name: str, description: str, private: bool, trusted: bool) -> None:
    """Create the repository user/name."""
    database = open_archive().database
    owner_name, name = repo_name.split("/")
    try:
        owner = users.get(database, owner_name)
    except NotFound as error:
        raise NotFound(f"{error} `everwas user add` makes one.") from error
    added = repos.add(
        database, owner, name, description=description, private=private, trusted=trusted
    )
    note(f"Created the {'private' if private else 'public'} repository {added}.")


@repo.command("list")
@json_option
def list_repos(as_json: bool) -> None:
    """List all repositories."""
    common.print_records([one.as_json() for one in repos.every(open_archive().database)], as_json)


@repo.command("edit")
@repo_argument
@click.option("--description", help="One line about the data.")
@click.option("--private/--public", default=None, help="Who may read it.")
@click.option("--trusted/--untrusted", default=None, help=_TRUSTED)
def edit_repo(
    repo_name: str, description: str | None, private: bool | None, trusted: bool | None
) -> None:
    """Change a repository's settings."""
    archive, target = open_repository(repo_name)
    repos.update(
        archive.database, target, description=description, private=private, trusted=trusted
    )
    note(f"Changed {target}.")


@repo.command("share")
@repo_argument
@click.argument("user_name", metavar="USER")
@click.argument("right", type=click.Choice(["read", "write", "none"]))
def share_repo(repo_name: str, user_name: str, right: str) -> None:
    """Let another user read or write a repository, or stop that."""
    archive, target = open_repository(repo_name)
    access.share(archive.database, target, users.get(archive.database, user_name), right)
    note(f"Set the access of {user_name} to {target}: {right}.")


@repo.command("delete")
@repo_argument
@click.option("--yes", is_flag=True, help="Do not ask.")
def delete_repo(repo_name: str, yes: bool) -> None:
    """Delete a repository with all its history, for good."""
    archive, target = open_repository(repo_name)
    if not yes:
        click.confirm(f"Delete {target} with all its history, for good?", abort=True, err=True)
    repos.delete(archive.database, target)
    note(f"Deleted {target}.")


COMMANDS = [repo]
