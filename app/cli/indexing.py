"""`everwas index`."""

import click

from app.cli.common import note, open_archive


@click.command()
@click.option("--rebuild", is_flag=True, help="Derive all of it again. The index keeps answering.")
def index(rebuild: bool) -> None:
    """Bring lookup, sameAs classes, ranks, inferences and search up to date now."""
    from app.discover import indexing  # other commands should not wait for Tantivy to load

    indexing.run_now(open_archive(), rebuild=rebuild, tell=note)
    note("The index is up to date.")


COMMANDS = [index]
