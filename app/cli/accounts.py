"""`everwas user`, `token` and `repo`."""

import sys

import click

from app.accounts import access, tokens, users
from app.accounts.access import Actor
from app.archive import repos
from app.cli import common
from app.cli.common import json_option, note, open_archive, open_repository, repo_argument
from app.errors import NotFound


@click.group()
def user() -> None:
    """Manage users."""


@user.command("add")
@click.argument("name")
@click.option("--admin", is_flag=True, help="Let the user manage other users.")
@click.option("--password-stdin", is_flag=True, help="Read a password from standard input.")
def add_user(name: str, admin: bool, password_stdin: bool) -> None:
    """Create a user. Without a password, the user has tokens only."""
    password = _read_password() if password_stdin else None
    added = users.add(open_archive().database, name, password, admin=admin)
    note(f"Created the user {added.name}. `everwas token add {added.name}` makes a token.")


@user.command("password")
@click.argument("name")
@click.option("--password-stdin", is_flag=True, help="Read it from standard input, not a prompt.")
def set_password(name: str, password_stdin: bool) -> None:
    """Set a user's password, and sign them out everywhere."""
    database = open_archive().database
    target = users.get(database, name)
    if password_stdin:
        password = _read_password()
    else:
        password = click.prompt("New password", hide_input=True, confirmation_prompt=True, err=True)
    users.set_password(database, target, password)
    note(f"Set the password of {target.name}.")


@user.command("disable")
@click.argument("name")
def disable_user(name: str) -> None:
    """Stop a user's sign-ins and tokens. Their repositories stay."""
    database = open_archive().database
    users.set_disabled(database, users.get(database, name), True)
    note(f"Disabled {name}.")


@user.command("enable")
@click.argument("name")
def enable_user(name: str) -> None:
    """Undo `disable`."""
    database = open_archive().database
    users.set_disabled(database, users.get(database, name), False)
    note(f"Enabled {name}.")


def _read_password() -> str:
    return sys.stdin.readline().rstrip("\r\n")


@user.command("list")
@json_option
def list_users(as_json: bool) -> None:
    """List all users."""
    common.print_records(
        [one.as_json() for one in users.everyone(open_archive().database)], as_json
    )


@click.group()
def token() -> None:
    """Manage API tokens."""


@token.command("add")
@click.argument("user_name", metavar="USER")
@click.option("--repo", "repo_name", type=common.REPO, help="Limit the token to this repository.")
@click.option("--note", "text", default="", help="What the token is for.")
def add_token(user_name: str, repo_name: str | None, text: str) -> None:
    """Create a token and print it. It cannot be shown again."""
    database = open_archive().database
    owner = users.get(database, user_name)
    repo_id = repos.get_as(database, repo_name, Actor(owner))[0].id if repo_name else None
    click.echo(tokens.add(database, owner, repo_id=repo_id, note=text)[1])


@token.command("list")
@click.argument("user_name", metavar="USER")
@json_option
def list_tokens(user_name: str, as_json: bool) -> None:
    """List a user's tokens, without their values."""
    database = open_archive().database
    owned = tokens.of(database, users.get(database, user_name))
    common.print_records([one.as_json() for one in owned], as_json)


@token.command("revoke")
@click.argument("user_name", metavar="USER")
@click.argument("token_id", metavar="ID", type=int)
def revoke_token(user_name: str, token_id: int) -> None:
    """End a token at once."""
    database = open_archive().database
    tokens.revoke(database, users.get(database, user_name), token_id)
    note(f"Revoked token {token_id}.")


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


COMMANDS = [user, token, repo]
