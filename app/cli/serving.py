"""`everwas serve` and `worker`."""

import logging
import os

import click

from app.archive.store import Archive
from app.cli.common import open_archive
from config import Settings


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", default=8000, show_default=True, type=click.IntRange(1, 65535))
@click.option(
    "--workers", type=click.IntRange(1), help="Processes. [default: one per core, 2 to 4]"
)
@click.option(
    "--no-jobs", is_flag=True, help="Start no worker, because `everwas worker` runs elsewhere."
)
def serve(host: str, port: int, workers: int | None, no_jobs: bool) -> None:
    """Run the server, and a worker for its jobs."""
    from app.web import server  # other commands should not wait for Flask and gunicorn to load

    settings = Settings.from_environment()
    Archive(settings).close()  # a database that cannot be used is reported once, and plainly
    server.run(settings, host, port, workers or min(4, max(2, os.cpu_count() or 1)), not no_jobs)


@click.command()
@click.option(
    "--threads", default=8, show_default=True, type=click.IntRange(1), help="Jobs at a time."
)
@click.option("--parent", type=int, hidden=True)
def worker(threads: int, parent: int | None) -> None:
    """Run jobs. Any number of these can share one database and queue."""
    from app.jobs.worker import log, run

    logging.basicConfig(format="[%(asctime)s] [%(process)d] [%(levelname)s] %(message)s")
    log.setLevel(logging.INFO)
    run(open_archive(), threads, parent)
    os._exit(0)  # without waiting for fetches that hang: their jobs' leases will run out


COMMANDS = [serve, worker]
