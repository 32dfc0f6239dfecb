"""`everwas import-git`."""

import io
import re
from pathlib import Path
from typing import Any

import click

from app.archive.dumps.imports import Options
from app.archive.split.splitter import By
from app.archive.write.writer import OPERATOR
from app.cli import common, import_files
from app.cli.backends import backend
from app.cli.common import json_option, note
from app.rdf.parse import Document
from app.sources import urls


@click.command("import-git")
@backend.argument
@click.argument("location", metavar="GIT", type=click.Path(readable=False))
@click.option(
    "--path", "paths", metavar="GLOB", multiple=True, help="Which files. May be repeated."
)
@click.option("--tags", metavar="GLOB", help="Import the tags that match, and not each commit.")
@click.option("--branch", metavar="NAME", help="[default: the one that is checked out]")
@import_files.imports_option
@click.option(
    "--convert", "command", metavar="COMMAND", help="Import what this prints. {} is each file."
)
@click.option("--strict", is_flag=True, help="Store nothing if any version cannot be read.")
@click.option("--lenient", is_flag=True, help="Keep invalid IRIs and language tags, and warn.")
@click.option("--base", metavar="IRI", help="What relative IRIs resolve against.")
@click.option("--encoding", help="The encoding of files that declare none. [default: UTF-8]")
@import_files.by_option
@import_files.key_template_option
@click.option("--update", is_flag=True, help="Replace other content at exactly the same time.")
@click.option("--allow-empty", is_flag=True, help="Let a version with no statements delete all.")
@click.option("--force", is_flag=True, help="Delete even if that is guarded, or a file is unread.")
@click.option("--dry-run", is_flag=True, help="Report what would change, and store nothing.")
@json_option
def import_git(
    repo_name: str,
    location: str,
    paths: tuple[str, ...],
    tags: str | None,
    branch: str | None,
    imports: bool,
    command: str | None,
    strict: bool,
    lenient: bool,
    base: str | None,
    encoding: str | None,
    by: str | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Archive the history of a git repository: a working copy, a bare one, or a URL.

    Each commit of the branch that changes the files becomes a release, or with --tags each tag.
    Run it again to add what is new. Without --path, it takes the only RDF file, or under the
    rule `document` or `file` all of them.
    """
    from app.sources.git import objects, remote  # Dulwich takes long to load
    from app.sources.git.import_history import Selection, import_into

    if command is not None and (imports or not paths or not command.strip()):
        raise click.UsageError(
            "--convert takes a command, needs --path for its input, and does not go with --imports."
        )
    repository = backend.open_backend(repo_name)
    destination = repository.destination()
    options = Options(By(by) if by else None, importer=OPERATOR, **chosen)
    selection = Selection(paths, tags, branch, imports, command, accepts_losses=options.force)
    reading = Document(io.BytesIO(), None, encoding, base, lenient, contexts=repository.contexts)
    if urls.is_url(location):
        source = remote.opened(location, branch, repository.settings, guarded=False)
    elif re.match(r"(ssh|git)://|[\w.-]+@[\w.-]+:", location):
        raise click.UsageError("Give an https URL, or clone it and give the clone.")
    else:
        source = objects.opened(Path(location.removeprefix("file://")))
    with source as git, common.progress_bar("Importing") as advance:
        done = import_into(
            destination, git, selection, options, reading, strict=strict, progress=advance
        )
    for warning in done.warnings:
        common.warn(warning)
    for one in done.skipped:
        note(common.printable(f"Skipped {one.version.name}: " + one.reason))
    skipped = [one.as_json() for one in done.skipped]
    more: dict[str, object] = {"known": done.known, "skipped": skipped, "warnings": done.warnings}
    if done.reports or as_json:
        import_files.print_reports(done.reports, options, as_json, "name", more)
    if not as_json:
        counts = (
            f"{len(done.reports):,} new, {done.known:,} there already, {len(skipped):,} skipped"
        )
        click.echo(f"Releases: {counts}.")


COMMANDS = [import_git]
