"""`everwas push`."""

from typing import IO

import click

from app.cli import common
from app.cli.backends import backend
from app.rdf.parsers.document import Document
from app.rdf.syntax import Syntax, by_file_name


@click.command()
@backend.argument
@click.argument("uri")
@click.argument("file", type=click.File("rb"))
@click.option("--datetime", "time", type=common.WRITE_TIME, help="Its time. [default: now]")
@click.option("--update", is_flag=True, help="Replace other content at exactly the same time.")
@click.option("--lenient", is_flag=True, help="Keep invalid IRIs and language tags, and warn.")
@click.option("--format", "syntax", type=common.READABLE, help="The syntax, if not the file's own.")
@click.option("--encoding", help="The file's encoding, if it declares none. [default: UTF-8]")
@click.option("--base", metavar="IRI", help="What relative IRIs resolve against. [default: URI]")
@click.option("--message", "-m", help="A note for the log.")
@common.json_option
def push(
    repo_name: str,
    uri: str,
    file: IO[bytes],
    time: common.Moment | None,
    update: bool,
    lenient: bool,
    syntax: Syntax | None,
    encoding: str | None,
    base: str | None,
    message: str | None,
    as_json: bool,
) -> None:
    """Store a file as the whole description of one resource.

    FILE may be - for standard input.
    """
    repository = backend.open_backend(repo_name)
    syntax = syntax or by_file_name(str(getattr(file, "name", "")))
    document = Document(file, syntax, encoding, base, lenient)
    given = repository.time_of(time) if time else None
    receipt = repository.push(uri, document, given, message, update)
    for warning in receipt["warnings"]:
        common.warn(warning)
    if as_json:
        common.print_json(receipt)
    elif receipt["changed"]:
        click.echo("Stored at {datetime}: {added:,} added, {removed:,} removed.".format(**receipt))
    else:
        click.echo(f"Unchanged at {receipt['datetime']}.")


COMMANDS = [push]
