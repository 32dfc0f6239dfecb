"""`everwas db`."""

import click

from app.cli.common import open_archive
from app.db import migrate


@click.group()
def db() -> None:
    """Manage the database."""


@db.command()
def upgrade() -> None:
    """Create the tables or bring them up to date. Every other command does that too."""
    archive = open_archive()
    found, latest = archive.schema_found, migrate.revisions()[-1]
    done = "is already at" if found == latest else f"went from {found or 'empty'} to"
    click.echo(f"The database {archive.database} {done} schema {latest}.")


COMMANDS = [db]
