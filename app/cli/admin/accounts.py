"""`everwas user` and `token`."""

import sys
from datetime import datetime
from pathlib import Path
from typing import cast

import click

from app import times
from app.accounts import tokens, users
from app.accounts.access import Actor
from app.archive.repositories import disk_use, repos
from app.cli import common
from app.cli.common import json_option, note, open_archive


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
    added = users.add(open_archive().database, name, password, admin=admin, may_reuse=True)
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
    """Stop a user's sign-ins, tokens, profiles and crawls. Their repositories stay."""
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


@user.command("delete")
@click.argument("name")
@click.option(
    "--export",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="First write a package of each repository into this folder.",
)
@common.yes_option
def delete_user(name: str, folder: Path | None, yes: bool) -> None:
    """Delete a user, and erase all their repositories for good."""
    from app.copies import packages
    from app.upkeep import account_deletion

    archive = open_archive()
    leaving = users.get(archive.database, name)
    account_deletion.check(leaving)
    owned = account_deletion.owned(archive, leaving)
    for one in owned:
        note(
            f"This erases {one}{', which is in the trash and is not exported' * bool(one.deleted)}."
        )
    common.confirm(f"Delete {leaving.name} for good?", yes)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for one in (one for one in owned if not one.deleted):
            packages.save(archive, one, path := folder / f"{one.name}.zip")
            note(f"Wrote the package {path}.")
    erased = account_deletion.delete(archive, leaving)
    common.finish_erasures(archive)
    note(f"Deleted the user {leaving.name}. Repositories erased: {len(erased):,}.")


def _read_password() -> str:
    return sys.stdin.readline().rstrip("\r\n")


@user.command("list")
@json_option
def list_users(as_json: bool) -> None:
    """List all users."""
    everyone = users.everyone(open_archive().database)
    common.print_records([one.as_json() for one in everyone], as_json)


@user.command("usage")
@click.argument("names", metavar="[NAME]...", nargs=-1)
@json_option
def show_usage(names: tuple[str, ...], as_json: bool) -> None:
    """Show how many bytes users have stored, beside their limits. [default: all users]"""
    database, records = open_archive().database, []
    for one in [users.get(database, name) for name in names] or users.everyone(database):
        record = {"name": one.name} | disk_use.usage(database, one.id).as_json()
        if not as_json:  # a table has no nested values
            record |= cast(dict[str, int], record.pop("parts") or {})
        records.append(record)
    common.print_records(records, as_json)


@click.group()
def token() -> None:
    """Manage API tokens."""


@token.command("add")
@click.argument("user_name", metavar="USER")
@click.option("--repo", "repo_name", type=common.REPO, help="Limit the token to this repository.")
@click.option("--note", "text", default="", help="What the token is for.")
@click.option(
    "--expires",
    type=common.Parsed("when", tokens.parse_expiry),
    help="A lifetime such as 90d, or a time. [default: never]",
)
def add_token(user_name: str, repo_name: str | None, text: str, expires: datetime | None) -> None:
    """Create a token and print it. It cannot be shown again."""
    database = open_archive().database
    owner = users.get(database, user_name)
    repo_id = repos.get_as(database, repo_name, Actor(owner))[0].id if repo_name else None
    click.echo(tokens.add(database, owner, repo_id=repo_id, note=text, expires=expires)[1])
    if expires:
        note(f"It expires at {times.iso(expires.replace(microsecond=0))}.")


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
    """Revoke a token at once."""
    database = open_archive().database
    tokens.revoke(database, users.get(database, user_name), token_id)
    note(f"Revoked token {token_id}.")


COMMANDS = [user, token]
