"""`everwas index` and `link`."""

from collections.abc import Callable

import click

from app.cli.common import json_option, note, open_archive, print_records


@click.command()
@click.option("--rebuild", is_flag=True, help="Derive all of it again. The index keeps answering.")
def index(rebuild: bool) -> None:
    """Bring lookup, sameAs classes, ranks, inferences and search up to date now."""
    from app.discover import index_jobs  # other commands should not wait for Tantivy to load
    from app.upkeep import erasure, takedown

    index_jobs.run_now(archive := open_archive(), rebuild=rebuild, tell=note)
    if erasure.pending_since(archive):  # it may have waited for the index
        takedown.finish_erasures(archive)
    note("The index is up to date.")


@click.group()
def link() -> None:
    """Overrule owl:sameAs links that are wrong."""


def _iri_arguments(command: Callable[[str, str], None]) -> Callable[[str, str], None]:
    return click.argument("uri")(click.argument("other")(command))


@link.command("reject")
@_iri_arguments
def reject_link(uri: str, other: str) -> None:
    """Keep two IRIs apart, whoever links them."""
    from app.discover import rejections

    rejections.reject(open_archive(), uri, other)
    note("Rejected. A worker separates them, or `everwas index` does now.")


@link.command("allow")
@_iri_arguments
def allow_link(uri: str, other: str) -> None:
    """Undo `reject`."""
    from app.discover import rejections

    rejections.allow(open_archive(), uri, other)
    note("Allowed. A worker joins them, or `everwas index` does now.")


@link.command("list")
@json_option
def list_links(as_json: bool) -> None:
    """List the links that are rejected."""
    from app.discover import rejections

    print_records(rejections.listed(open_archive()), as_json)


COMMANDS = [index, link]
