import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.jobs.fair_share import FairShare
from tests.services import eventually


def test_one_client_leaves_threads_for_others_and_still_gets_all_its_jobs_done():
    share, release, started = FairShare(4, threading.Event()), threading.Event(), []

    def slow(job_id):
        started.append(job_id)
        assert release.wait(60)

    with ThreadPoolExecutor(4) as threads:
        greedy = [threads.submit(share.run, "greedy", n, slow) for n in (*range(10), 9, 9)]
        threads.submit(share.run, "other", 99, started.append).result(60)
        eventually(lambda: len(started) == 4)
        assert sorted(started) == [0, 1, 2, 99]
        release.set()
    assert [one.result() for one in greedy] == [None] * 12
    assert sorted(started) == [*range(10), 99]


def test_a_job_that_fails_frees_its_place():
    share, done = FairShare(1, threading.Event()), []
    with pytest.raises(ZeroDivisionError):
        share.run("user", 0, lambda number: 1 / number)
    share.run("user", 1, done.append)
    assert done == [1]


def test_a_worker_that_stops_starts_no_deferred_job():
    stopping, done = threading.Event(), []
    share = FairShare(1, stopping)

    def work(job_id):
        share.run("user", job_id + 1, work)
        done.append(job_id)
        stopping.set()

    share.run("user", 0, work)
    assert done == [0]
