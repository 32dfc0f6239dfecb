"""`everwas watch`."""

import sys
from pathlib import Path
from typing import Any

import click

from app import times
from app.archive.repositories.repos import Repository
from app.archive.split.rules import ALL_RULES
from app.cli import common
from app.cli.common import json_option, note, open_repository, repo_argument
from app.cli.wording import worded
from app.rdf import decode
from app.watch import checks, results, watches
from app.watch.options import Kind, Options

_number_argument = click.argument("number", metavar="ID", type=int, required=False)


_options = common.combined(
    click.option("--kind", type=click.Choice([*map(str, Kind)]), help="[default: recognised]"),
    click.option("--every", metavar="DURATION", help="How often to check. [default: 1d]"),
    click.option("--path", "paths", metavar="GLOB", multiple=True, help="Which files in git."),
    click.option("--tags", metavar="GLOB", help="Follow these tags, and not each commit."),
    click.option("--branch", metavar="NAME", help="[default: the default branch]"),
    click.option("--imports/--no-imports", default=None, help="Follow owl:imports within git."),
    click.option("--query", metavar="CONSTRUCT", help="For an endpoint: a query, or its file."),
    click.option("--ignore", metavar="IRI", multiple=True, help="Ignore changes to this property."),
    click.option(
        "--by", type=click.Choice([*map(str, ALL_RULES)]), help="[default: the repository's rule]"
    ),
    click.option("--key-template", metavar="T", help="Each file's key, under the rule `file`."),
    click.option("--token", help="The source's access token, or - to read standard input."),
)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    given = common.given(options)
    if given.get("token") == "-":
        given["token"] = sys.stdin.readline().strip()
    if "{" not in given.get("query", "{") and given["query"]:
        with Path(given["query"]).open("rb") as file, decode.to_utf8(file, None, 1 << 20) as text:
            given["query"] = text.read().decode()
    return given


@click.group()
def watch() -> None:
    """Follow someone else's dataset, and archive each of its releases."""


@watch.command("add")
@repo_argument
@click.argument("url")
@_options
@json_option
def add_watch(repo_name: str, url: str, as_json: bool, **options: Any) -> None:
    """Watch a file, an archive, a git repository, a SPARQL endpoint or a DCAT description.

    With the URL of a repository on another Everwas, REPO becomes its mirror.
    """
    given = _given(options)
    address, chosen = watches.checked_address(url, given.get("token")), Options.from_json(given)
    archive, repo = open_repository(repo_name)
    added = watches.add(archive, repo, address, chosen)
    common.warn_if_refused(url, archive)
    if as_json:
        common.print_json(added.as_json())
    else:
        note(f"Added watch {added.id}. A worker checks it, or `everwas watch run {repo}` does now.")


@watch.command("edit")
@repo_argument
@_number_argument
@_options
@click.option(
    "--url",
    help="Correct the URL until a check succeeds, or give its lost secret. This drops the token.",
)
@click.option("--take-over", is_flag=True, help="Give it to the owner. Drops the old token.")
def edit_watch(repo_name: str, number: int | None, take_over: bool, **options: Any) -> None:
    """Change the options that are given. An empty value removes an option."""
    archive, repo = open_repository(repo_name)
    if take_over:
        watches.take_over(archive, watches.get(archive.database, repo, number))
    watches.change(archive, watches.get(archive.database, repo, number), _given(options))
    note("Saved. It is due for a check.")


@watch.command("run")
@repo_argument
@json_option
def run_watch(repo_name: str, as_json: bool) -> None:
    """Check the source now, in this process."""
    archive, repo = open_repository(repo_name)
    _print_check(check := checks.run_now(archive, watches.get(archive.database, repo)), as_json)
    if repo.origin:  # it may have followed a takedown
        common.finish_erasures(archive)
    if check.outcome == "held" and not as_json:
        _show_held(repo, watches.get(archive.database, repo))


@watch.command("accept")
@repo_argument
@_number_argument
@json_option
def accept_held(repo_name: str, number: int | None, as_json: bool) -> None:
    """Store the state that is held. `watch list` shows what that would change."""
    archive, repo = open_repository(repo_name)
    found = watches.get(archive.database, repo, number)
    _print_check(check := checks.accept_now(archive, found), as_json)
    if found.options.kind is Kind.EVERWAS:
        common.finish_erasures(archive)
        if check.outcome in ("held", "failed"):
            raise click.exceptions.Exit(1)


@watch.command("reject")
@repo_argument
@_number_argument
def reject_held(repo_name: str, number: int | None) -> None:
    """Drop the state that is held. The watch goes on with the source's next change."""
    archive, repo = open_repository(repo_name)
    held = watches.reject(archive.database, watches.get(archive.database, repo, number))
    note(common.printable(f"Rejected {held.name or 'the held state'}. It will not be archived."))


def _show_held(repo: Repository, found: watches.Watch) -> None:
    if found.held is None:
        return
    for what, keys in found.held.examples.items():
        for line in [f"Would be {what}, for example:", *(f"  {key}" for key in keys)] * bool(keys):
            click.echo(common.printable(line))
    if found.held.is_accepted:
        note("It is accepted, and the next check that succeeds stores it.")
    elif found.options.kind is Kind.EVERWAS:
        note(f"To follow the origin, run `everwas watch accept {repo} {found.id}`.")
        note(f"To keep what is here, run `everwas watch remove {repo} {found.id}`.")
    else:
        note(f"To store it, run `everwas watch accept {repo} {found.id}`.")
        note(f"To drop it, run `everwas watch reject {repo} {found.id}`.")


def _print_check(check: results.Check, as_json: bool) -> None:
    if as_json:
        common.print_json(check.as_json())
        return
    for warning in check.warnings:
        common.warn(warning)
    lead = "The check failed, and nothing was stored. " * (check.outcome == "failed")
    click.echo("\n".join(map(common.printable, worded(lead + check.message).split("\n"))))


@watch.command("list")
@repo_argument
@json_option
def list_watches(repo_name: str, as_json: bool) -> None:
    """Show what a repository watches, and how the last check went."""
    archive, repo = open_repository(repo_name)
    found = watches.of(archive.database, repo)
    if as_json:
        common.print_json([found.as_json()] if found else [])
    elif found is None:
        note(f"{repo} watches nothing.")
    else:
        every = times.duration(found.options.every)
        last = found.succeeded and times.iso(found.succeeded)[:19]
        row = [found.id, found.options.kind, every, found.state, last, found.address]
        common.print_table(["id", "kind", "every", "state", "last success", "url"], [row])
        latest, result = results.latest(archive, repo), None if found.held else found.result
        lines = [found.creator.explanation(), found.problem or result]
        if latest and (found.problem or found.held):  # any other result names it
            lines.append(f"The latest release is {results.display_name(latest)}.")
        lines += ["Warning: " + one for one in found.warnings]
        if found.held:
            lines.append(f"Held, and first seen {found.held.seen[:19]}: {found.held}")
        for line in "\n".join(worded(one) for one in lines if one).splitlines():
            click.echo(common.printable(line))
        _show_held(repo, found)


@watch.command("remove")
@repo_argument
@_number_argument
def remove_watch(repo_name: str, number: int | None) -> None:
    """Stop watching. The releases stay, and a mirror takes writes again."""
    archive, repo = open_repository(repo_name)
    watches.remove(archive.database, found := watches.get(archive.database, repo, number))
    note(f"{repo} no longer watches {found.address}. Its releases stay.")


COMMANDS = [watch]
