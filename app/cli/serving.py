"""`everwas serve`."""

import os

import click

from app.archive.store import Archive
from config import Settings


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", default=8000, show_default=True, type=click.IntRange(1, 65535))
@click.option(
    "--workers", type=click.IntRange(1), help="Processes. [default: one per core, 2 to 4]"
)
@click.option("--no-jobs", is_flag=True, help="Serve HTTP only, and start no background work.")
def serve(host: str, port: int, workers: int | None, no_jobs: bool) -> None:
    """Run the server."""
    from app.web import server  # other commands should not wait for Flask and gunicorn to load

    settings = Settings.from_environment()
    Archive(settings).close()  # a database that cannot be used is reported once, and plainly
    server.run(settings, host, port, workers or min(4, max(2, os.cpu_count() or 1)))


COMMANDS = [serve]
