"""`everwas query`."""

import sys
from pathlib import Path

import click

from app.cli import common
from app.cli.backends import backend
from app.errors import Invalid
from app.rdf import decode


@click.command()
@backend.argument
@click.argument("text", metavar="QUERY")
@click.option("--datetime", "time", type=common.READ_TIME, help="The time. [default: now]")
@click.option(
    "--format", "name", help="tsv, csv, json or xml, or an RDF syntax. [default: tsv, ttl]"
)
@click.option("--encoding", help="The file's encoding, if it is not Unicode.")
@common.json_option
def query(
    repo_name: str,
    text: str,
    time: common.Moment | None,
    name: str | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Run a SPARQL query on a repository as it was at a time.

    QUERY is the query itself, a file with it, or - for standard input.
    """
    repository, form = backend.open_backend(repo_name), name or ("json" if as_json else None)
    text = read_query(text, encoding)
    repository.query(text, backend.time_to_read(repository, time), form, sys.stdout.buffer)


def read_query(text: str, encoding: str | None) -> str:
    if "{" in text or "<" in text:
        return text
    try:
        with sys.stdin.buffer if text == "-" else Path(text).open("rb") as file:
            return decode.to_utf8(file, encoding, 16 << 20).read().decode()
    except OSError as error:
        raise Invalid(f"{text} is not a query, and cannot be read: {error.strerror}.") from error


COMMANDS = [query]
