"""The worker, which puts due jobs on the Huey queue and runs the jobs that it takes from it."""

import logging
import os
import re
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from app.agenda import jobs, leases, timing
from app.archive.storage.archive import Archive
from app.crawl import control, workers
from app.discover import index_jobs, pings
from app.errors import EverwasError, Invalid, Unavailable
from app.feeds import deliveries, hub
from app.jobs import queues
from app.jobs.fair_share import FairShare
from app.monitor import profiles, updates
from app.notes import summary_cache
from app.notify import announce_job, delivery_job, news, notifications
from app.query import prepare
from app.terms import index_files
from app.upkeep import backup_jobs, checksum_jobs, takedown, trash_jobs, verify_jobs
from app.uploads import import_job, uploads
from app.watch import checks, watches

HANDLERS: dict[str, Callable[[Archive, leases.Lease], object]] = {
    profiles.JOB: updates.run,
    control.JOB: control.run_scheduled,
    control.WORKER_JOB: workers.run,
    hub.JOB: deliveries.run,
    news.JOB: announce_job.run,
    notifications.JOB: delivery_job.run,
    verify_jobs.JOB: verify_jobs.run,
    backup_jobs.JOB: backup_jobs.run,
    pings.JOB: pings.run,
    uploads.JOB: import_job.run,
    watches.JOB: checks.run,
    **index_jobs.HANDLERS,
}

_QUIET = {*index_jobs.HANDLERS, uploads.JOB}
_TICK = 0.5

log = logging.getLogger("everwas.jobs")


def queue(archive: Archive) -> Any:
    url = archive.settings.queue_url
    if url is None:
        return queues.in_file("everwas", archive.settings.data_path("queue.db"))
    # Named after the database, so that several archives can share one Redis.
    name = "everwas" + re.sub(r"\W", "", archive.database.url.database or "")
    try:
        return queues.in_redis(name, url)
    except ValueError as error:
        raise Invalid("EVERWAS_QUEUE_URL must look like redis://host:6379/0.") from error


def run_job(archive: Archive, job_id: int) -> None:
    """Run the job if it is due and not leased. So a message that arrives twice does no harm."""
    length = archive.settings.job_lease
    try:
        if jobs.is_suspended(archive.database, job_id) or import_job.is_running(archive, job_id):
            return
        if lease := leases.claim(archive.database, job_id, length):
            with leases.holding(archive.database, lease, length):
                HANDLERS[lease.kind](archive, lease)
            level = logging.DEBUG if lease.kind in _QUIET else logging.INFO
            log.log(level, "Job %d (%s) is done.", job_id, lease.kind)
    except leases.LeaseLost:
        log.info("Job %d was cancelled or removed, or has passed to another worker.", job_id)
    except EverwasError as error:
        log.warning("Job %d failed: %s", job_id, error)


def run(archive: Archive, threads: int, parent: int | None = None) -> None:
    """Work until a signal comes, or the process `parent` is gone."""
    huey, stopping = queue(archive), threading.Event()
    consumer = huey.create_consumer(workers=threads, periodic=False, max_delay=_TICK)
    share, work = FairShare(threads, consumer.stop_flag), partial(run_job, archive)

    def run_in_turn(job_id: int) -> None:
        with suppress(Unavailable):  # the job stays due
            share.run(jobs.client_of(archive.database, job_id), job_id, work)

    send = huey.task(name="run_job")(run_in_turn)

    def dispatch() -> None:
        pause, is_planned = 0.0, False
        while not stopping.wait(pause):
            pause = _TICK
            if parent is not None and os.getppid() != parent:
                os.kill(os.getpid(), signal.SIGTERM)
            try:
                if not is_planned:
                    verify_jobs.plan(archive)
                    backup_jobs.plan(archive)
                    is_planned = True
                index_jobs.watch(archive)
                deliveries.watch(archive)
                announce_job.wake(archive)
                for job_id in jobs.take_due(archive.database, archive.settings.job_lease):
                    send(job_id)
            except Exception as error:  # the database or the queue is down for now
                log.warning("Jobs cannot be queued: %s", error)
                pause = 10 * _TICK

    takedown.keep_sweeping(archive)
    trash_jobs.keep_purging(archive)
    checksum_jobs.keep_filling(archive)
    if archive.settings.query_prepare:
        preparer = prepare.Preparer(archive, (index_files.prepare, summary_cache.prepare))
        timing.every(prepare.PAUSE, preparer.step, log, "Stores cannot be made")
    backup_jobs.keep_planned(archive)
    import_job.start_background_threads(archive)
    threading.Thread(target=dispatch, daemon=True).start()
    log.info("Working on up to %d jobs at a time.", threads)
    try:
        consumer.run()
    finally:
        stopping.set()
