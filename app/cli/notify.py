"""`everwas notify`."""

from contextlib import ExitStack
from typing import Any

import click

from app.archive.storage.archive import Archive
from app.cli import common, notes_input
from app.cli.backends import backend
from app.cli.common import json_option, note, open_repository, repo_argument
from app.errors import NotFound
from app.fetch.credentials import masked
from app.notify import delivery_job, messages, notifications


@click.group()
def notify() -> None:
    """Get notified of a repository's changes, by webhook or mail."""


@notify.command()
@backend.argument
@click.argument("target")
@click.option(
    "--on",
    type=click.Choice(["any", "breaking"]),
    default="any",
    show_default=True,
    help="Which changes to report.",
)
@click.option("--term", "terms", metavar="IRI", multiple=True, help="Only changes to this term.")
@notes_input.used_by_option
@json_option
def add(
    repo_name: str,
    target: str,
    on: str,
    terms: tuple[str, ...],
    used_by: tuple[str, ...],
    as_json: bool,
) -> None:
    """Notify TARGET, a webhook's URL or mailto:ADDRESS, of changes from now on.

    The notification belongs to the repository's owner. No confirmation is asked of the address, so
    make sure that it is right. If REPO is a URL, it belongs to the user of EVERWAS_TOKEN.
    """
    with ExitStack() as stack:
        used = (
            notes_input.user_files(stack, used_by, notes_input.reading_of())[1] if used_by else None
        )
    if common.is_url(repo_name):
        from app.cli.backends.remote import Remote

        fields = {"target": target, "on": on, "terms": terms} | (
            {} if used is None else {"used": used}
        )
        _show_added(Remote(repo_name).follow(fields), masked(repo_name), as_json)
        return
    archive, repo = open_repository(repo_name)
    added = notifications.add(archive, repo, notifications.Options(target, on, terms, used), None)
    common.warn_if_refused(target, archive)
    _show_added(
        added.as_json() | {"secret": None if added.address else added.secret}, repo, as_json
    )
    note("Messages are sent while `everwas serve` or `everwas worker` runs.")
    _warn_of_links(archive)


def _show_added(added: dict[str, Any], repo: object, as_json: bool) -> None:
    if as_json:
        common.print_json(added)
        return
    which = f" that affect the {added['used']:,} IRIs in those files" if "used" in added else ""
    click.echo(f"Notification {added['id']} tells {added['target']} of changes to {repo}{which}.")
    if secret := added["secret"]:
        click.echo(f"Its requests are signed with this secret, shown only now: {secret}")
    if added["state"] == "unconfirmed":
        note("It starts when you follow the link that was mailed to that address.")


@notify.command()
@repo_argument
@click.argument("number", metavar="[ID]", type=int, required=False)
@json_option
def test(repo_name: str, number: int | None, as_json: bool) -> None:
    """Send a test message now, to one notification or to all of the owner's."""
    archive, repo = open_repository(repo_name)
    if number is not None:
        chosen = [notifications.get(archive.database, repo, None, number)]
    else:
        every = notifications.listed(archive.database, repo, None)
        chosen = [n for n in every if n.user_id == repo.owner_id and n.confirmed and n.may_read]
    if not chosen:
        raise NotFound(f"The owner of {repo} has no active notification. `notify add` makes one.")
    errors = {one.id: delivery_job.test(archive, repo, one) for one in chosen}
    if as_json:
        common.print_json([{"id": n, "sent": not e, "error": e} for n, e in errors.items()])
    else:
        for one, error in errors.items():
            click.echo(f"Notification {one}: {error or 'sent.'}")
    _warn_of_links(archive)
    if any(errors.values()):
        raise SystemExit(1)


@notify.command("list")
@repo_argument
@json_option
def list_notifications(repo_name: str, as_json: bool) -> None:
    """List everybody's notifications, with their failures."""
    archive, repo = open_repository(repo_name)
    records = []
    for one in notifications.listed(archive.database, repo, None):
        record = one.as_json()
        if one.user_id != repo.owner_id and not one.address:  # an error can name the host
            record |= {"target": "a webhook", "error": one.error and "It is failing."}
        if not as_json and (used := record.pop("used", None)) is not None:
            records.append(record | {"terms": f"{used:,} in use"})
            continue
        records.append(record if as_json else record | {"terms": " ".join(one.terms)})
    common.print_records(records, as_json)


@notify.command()
@repo_argument
@click.argument("number", metavar="ID", type=int)
def remove(repo_name: str, number: int) -> None:
    """Remove a notification, with the messages that wait for it."""
    archive, repo = open_repository(repo_name)
    notifications.remove(archive.database, notifications.get(archive.database, repo, None, number))
    note(f"Notification {number} is removed.")


def _warn_of_links(archive: Archive) -> None:
    if not archive.settings.public_url:
        note(f"Links lead to {messages.site(archive.settings)} unless EVERWAS_PUBLIC_URL is set.")


COMMANDS = [notify]
