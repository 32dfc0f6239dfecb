"""`everwas notify`."""

import click

from app.archive.storage.archive import Archive
from app.cli import common
from app.cli.common import json_option, note, open_repository, repo_argument
from app.errors import NotFound
from app.notify import delivery_job, messages, notifications


@click.group()
def notify() -> None:
    """Get notified of a repository's changes, by webhook or mail."""


@notify.command()
@repo_argument
@click.argument("target")
@click.option(
    "--on",
    type=click.Choice(["any", "breaking"]),
    default="any",
    show_default=True,
    help="Which changes to report.",
)
@click.option("--term", "terms", metavar="IRI", multiple=True, help="Only changes to this term.")
@json_option
def add(repo_name: str, target: str, on: str, terms: tuple[str, ...], as_json: bool) -> None:
    """Notify TARGET, a webhook's URL or mailto:ADDRESS, of changes from now on.

    The notification belongs to the repository's owner. No confirmation is asked of the address, so
    make sure that it is right.
    """
    archive, repo = open_repository(repo_name)
    added = notifications.add(archive, repo, notifications.Options(target, on, terms), None)
    common.warn_if_refused(target, archive)
    secret = None if added.address else added.secret
    if as_json:
        common.print_json(added.as_json() | {"secret": secret})
    else:
        click.echo(f"Notification {added.id} tells {added.shown} of changes to {repo}.")
        if secret:
            click.echo(f"Its requests are signed with this secret, shown only now: {secret}")
    note("Messages are sent while `everwas serve` or `everwas worker` runs.")
    _warn_of_links(archive)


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
