"""`everwas expand` and `profile`."""

import sys
from pathlib import Path
from typing import Any

import click

from app import times
from app.cli import common
from app.cli.common import json_option, note, open_repository, repo_argument
from app.errors import Invalid, NotFound
from app.monitor import expansion, plan, profiles, updates
from app.monitor.profiles import Options
from app.rdf import blank, decode, nquads, serialize
from app.rdf.syntax import Syntax


def _plan_text(name: str) -> str:
    if name in plan.BUILT_IN and not Path(name).is_file():
        return name
    try:
        with Path(name).open("rb") as file, decode.to_utf8(file, None, plan.MAX_SIZE) as text:
            return text.read().decode()
    except OSError as error:
        built_in = ", ".join(plan.BUILT_IN)
        raise Invalid(f"{name}: {error.strerror}. Built in are {built_in}.") from error


_expansion_option = click.option(
    "--expansion",
    type=common.Parsed("file", _plan_text),
    help="An expansion profile in VoID, or hubs for public services.",
)


_profile_options = common.combined(
    _expansion_option,
    click.option("--every", type=common.DURATION, help="How often to update. [default: 1d]"),
    click.option(
        "--grace", type=common.DURATION, help="How long missing data is waited for. [default: 7d]"
    ),
    click.option(
        "--single-valued", metavar="IRI", multiple=True, help="A property with one value."
    ),
    click.option(
        "--ignore", metavar="IRI", multiple=True, help="A property that causes no report."
    ),
)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    given = common.given(options)
    return given | {name: times.duration(given[name]) for name in given.keys() & {"every", "grace"}}


def _print_problems(result: expansion.Expansion) -> None:
    for step in result.steps:
        if step.kind == "archive":
            time = times.iso_or_none(step.last_answer)
            note(f"{step.about}: using the archive's copy of {time}.")
        elif step.error:
            note(common.printable(f"{step.url}: {step.error}"))
    if result.cut_short:
        note("The budget ran out, so the expansion is not complete.")


@click.command()
@click.argument("uri")
@_expansion_option
@click.option("--depth", type=click.IntRange(0, plan.MAX_DEPTH), help="How many links to follow.")
@common.format_option
def expand(uri: str, depth: int | None, syntax: Syntax, **chosen: str | None) -> None:
    """Print what can be found about a URI, with one graph for each source."""
    expansion_plan = plan.read(chosen["expansion"] or "default").at_depth(depth)
    result = expansion.expand(common.open_archive(), uri, expansion_plan)
    _print_problems(result)
    if not any(result.graphs.values()):
        raise NotFound(f"Nothing was found about {uri}.")
    sys.stdout.buffer.write(serialize.to_bytes(blank.normalise(uri, result.quads()), syntax))


@click.group()
def profile() -> None:
    """Monitor URIs."""


@profile.command("add")
@repo_argument
@click.argument("uri")
@_profile_options
def add_profile(repo_name: str, uri: str, **options: Any) -> None:
    """Monitor a URI. A running worker makes the first update at once."""
    added = profiles.add(*open_repository(repo_name), uri, Options.from_json(_given(options)))
    note(f"Profile {added.id} monitors {uri} every {times.duration(added.options.every)}.")
    if added.options.grace <= added.options.every:
        note("Warning: --grace is no longer than that, so one failed update retracts everything.")


@profile.command("edit")
@repo_argument
@click.argument("uri")
@_profile_options
def edit_profile(repo_name: str, uri: str, **options: Any) -> None:
    """Change the options that are given. A list replaces the old list."""
    archive, repo = open_repository(repo_name)
    profiles.change(archive, profiles.get(archive.database, repo, uri), _given(options))
    note(f"Changed the profile of {uri}.")


@profile.command("update")
@repo_argument
@click.argument("uri")
@json_option
def update_profile(repo_name: str, uri: str, as_json: bool) -> None:
    """Update a profile now, and print the report."""
    update = updates.run_now(*open_repository(repo_name), uri)
    _print_problems(update.expansion)
    if as_json:
        common.print_json(update.report.as_json())
        return
    for finding in update.report.findings:
        was = f"  (was {nquads.terms(finding.old)[2].decode()})" if finding.old else ""
        why = f"  ({finding.reason})" if finding.reason else ""
        click.echo(common.printable(f"{finding.kind:<9} {finding.text.decode()}{was}{why}"))
    if update.report.notes:
        click.echo(f"{str(update.report.notes).capitalize()}.")
    click.echo(f"{update.report.summary.capitalize()}.")


@profile.command("list")
@repo_argument
@json_option
def list_profiles(repo_name: str, as_json: bool) -> None:
    """List a repository's profiles, with the state of each."""
    archive, repo = open_repository(repo_name)
    found = profiles.of(archive.database, repo)
    if as_json:
        common.print_json([one.as_json() for one in found])
        return
    shown = ("id", "uri", "every", "last_attempt", "last_success", "overdue")
    records = []
    for one in found:
        record = {name: one.as_json()[name] for name in shown}
        error = one.creator.explanation() or one.job.error or one.problem
        records.append(record | {"creator": one.creator.name, "job": one.state, "error": error})
    common.print_records(records, as_json=False)


@profile.command("take-over")
@repo_argument
@click.argument("uri")
def take_over_profile(repo_name: str, uri: str) -> None:
    """Give a profile to the repository's owner, so that it runs with their right to write."""
    archive, repo = open_repository(repo_name)
    profiles.take_over(archive, profiles.get(archive.database, repo, uri))
    note(f"The profile of {uri} now belongs to {repo.owner}.")


@profile.command("remove")
@repo_argument
@click.argument("uri")
def remove_profile(repo_name: str, uri: str) -> None:
    """Stop monitoring, and delete the reports. The resource's history stays."""
    archive, repo = open_repository(repo_name)
    profiles.remove(archive.database, profiles.get(archive.database, repo, uri))
    note(f"{uri} is no longer monitored.")


COMMANDS = [expand, profile]
