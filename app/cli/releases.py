"""`everwas releases` and `release`."""

import click

from app import times
from app.archive.corrections import release_removal
from app.archive.read.history import reading
from app.archive.write import releases
from app.archive.write.pushes import Sender
from app.archive.write.writer import OPERATOR
from app.cli import common
from app.cli.backends import backend
from app.cli.common import Moment, json_option, note, repo_argument

_time_argument = click.argument("moment", metavar="T", type=common.WRITE_TIME)


@click.command("releases")
@backend.argument
@json_option
def list_releases(repo_name: str, as_json: bool) -> None:
    """List a repository's releases, newest first."""
    found = backend.open_backend(repo_name).releases(with_checksums=as_json)
    if as_json:
        common.print_json(found)
        return
    header = ["time", "name", "complete", "created", "changed", "deleted", "author", "message"]
    records = (one | {"time": one["datetime"]} for one in found)
    common.print_table(header, [[record[name] for name in header] for record in records])


@click.group()
def release() -> None:
    """Rename or remove a release. T is its exact time, or @ and its name."""


@release.command()
@repo_argument
@_time_argument
@click.argument("name")
@click.option("--message", "-m", help="Change its message too.")
def rename(repo_name: str, moment: Moment, name: str, message: str | None) -> None:
    """Give a release a name that no other has."""
    archive, repo = common.open_repository(repo_name)
    time = common.time_of(archive, repo, moment)
    renamed = releases.edit(archive, repo, time, name=name, message=message, author=OPERATOR)
    note(common.printable(f"The release of {times.iso(time)} is now @{renamed.name}."))


@release.command()
@repo_argument
@_time_argument
@common.yes_option
@click.option("--dry-run", is_flag=True, help="Only say what would change.")
@json_option
def remove(repo_name: str, moment: Moment, yes: bool, dry_run: bool, as_json: bool) -> None:
    """Take a release back, as if it had never been imported."""
    archive, repo = common.open_repository(repo_name)
    time = common.time_of(archive, repo, moment)
    repo.check_not_mirror()
    with reading(archive, repo) as history:
        plan = release_removal.preview(history, time)
    note(_described(plan))
    if not dry_run:
        common.confirm("Remove it?", yes)
        seen = None if yes else plan.summary
        plan = release_removal.remove(archive, repo, time, Sender(OPERATOR), seen=seen)
        note(f"Removed the release {plan.release}.")
    if as_json:
        common.print_json(plan.as_json() | {"dry_run": dry_run})


def _described(plan: release_removal.Removal) -> str:
    counts = plan.counts
    lines = [
        f"Removing the release {plan.release} erases its revisions: {counts.created:,} created, "
        f"{counts.changed:,} changed, {counts.deleted:,} deleted.",
        f"The present will change for {plan.present:,} of those resources."
        if plan.present
        else "The present will stay as it is.",
    ]
    if plan.kept:
        lines.append(f"Revisions pushed at the same instant, which stay: {plan.kept:,}.")
    if plan.replaced:
        lines.append(f"Revisions replaced at that instant, which stay lost: {plan.replaced:,}.")
    return "\n".join(lines)


COMMANDS = [list_releases, release]
