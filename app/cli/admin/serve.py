"""`everwas serve` and `worker`."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import click

from app import logs
from app.archive.storage.archive import Archive
from app.cli.common import open_archive
from app.notify import messages
from config import Settings

_METRICS_FOLDER = "PROMETHEUS_MULTIPROC_DIR"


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
    settings = Settings.from_environment()
    Archive(settings).close()  # a database that cannot be used is reported once, and plainly
    logs.install(settings.log_level)
    messages.note_site(settings, host, port)
    with _pooled_metrics():
        from app.web import server

        count = workers or min(4, max(2, os.cpu_count() or 1))
        server.run(settings, host, port, count, not no_jobs)


@contextmanager
def _pooled_metrics() -> Iterator[None]:
    """Make a folder for prometheus-client, which looks for it when it is imported.

    It is in memory if possible: the files are mapped, and on a full disk that kills a process.
    """
    parent = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    folder, own = tempfile.mkdtemp(prefix="everwas-metrics-", dir=parent), os.getpid()
    before = os.environ.get(_METRICS_FOLDER)
    os.environ[_METRICS_FOLDER] = folder
    try:
        yield
    finally:
        if os.getpid() == own:  # gunicorn's processes end through here too
            shutil.rmtree(folder, ignore_errors=True)
            if before is None:
                del os.environ[_METRICS_FOLDER]
            else:
                os.environ[_METRICS_FOLDER] = before


@click.command()
@click.option(
    "--threads", default=8, show_default=True, type=click.IntRange(1), help="Jobs at a time."
)
@click.option("--parent", type=int, hidden=True)
def worker(threads: int, parent: int | None) -> None:
    """Run jobs. Any number of these can share one database and queue."""
    from app.jobs.worker import run

    archive = open_archive()
    logs.install(archive.settings.log_level)
    run(archive, threads, parent)
    os._exit(0)  # without waiting for fetches that hang: their jobs' leases will run out


COMMANDS = [serve, worker]
