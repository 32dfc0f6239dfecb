"""`everwas query`."""

import shutil
import sys
from pathlib import Path

import click

from app.cli import common
from app.errors import Invalid
from app.query import past, results
from app.query.results import TABLE_TYPES
from app.query.runner import Query
from app.rdf import decode
from app.rdf import syntax as syntaxes


@click.command()
@common.repo_argument
@click.argument("text", metavar="QUERY")
@click.option("--datetime", "time", type=common.READ_TIME, help="The time. [default: now]")
@click.option(
    "--format", "name", help="tsv, csv, json or xml, or an RDF syntax. [default: tsv, ttl]"
)
@click.option("--encoding", help="The file's, if it is not Unicode.")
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
    table_type: str | None = TABLE_TYPES["tsv"]
    graph_type: str | None = syntaxes.TURTLE.media_type
    if name or as_json:
        table_type, graph_type = results.types_named(name or "json")
    archive, repo = common.open_repository(repo_name)
    base = f"{archive.settings.public_url or 'http://127.0.0.1:8000'}/api/{repo}/sparql"
    asked = Query(_read(text, encoding), base, table_type, graph_type)
    with past.answer(archive, repo, common.time_of(archive, repo, time), asked)[1] as result:
        shutil.copyfileobj(result, sys.stdout.buffer)


def _read(text: str, encoding: str | None) -> str:
    if "{" in text or "<" in text:
        return text
    try:
        with sys.stdin.buffer if text == "-" else Path(text).open("rb") as file:
            return decode.to_utf8(file, encoding, 16 << 20).read().decode()
    except OSError as error:
        raise Invalid(f"{text} is no query, and cannot be read: {error.strerror}.") from error


COMMANDS = [query]
