"""Imports, removals and takedowns on a Galera cluster."""

import itertools
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from app.archive.corrections import release_removal
from app.archive.repositories import renames
from app.archive.write import cluster_retry
from app.upkeep import takedown
from tests.services import eventually
from tests.support import EX, day, load, push


@contextmanager
def pushed_to(hosts, repo):
    """Without a pause, from each of these. None of those pushes may fail."""
    done, numbers = threading.Event(), itertools.count()

    def run(host):
        while not done.is_set():
            push(host, repo, f":s :p {next(numbers)} .")

    with ThreadPoolExecutor() as pool:
        running = [pool.submit(run, host) for host in hosts * 2]
        try:
            eventually(lambda: next(numbers) > 50)
            yield
        finally:
            done.set()
        for one in running:
            one.result()


def test_long_writes_are_not_starved_by_pushes_on_other_nodes(hosts, repo, everwas):
    attempts = []

    def slow(writer):
        attempts.append(writer.record(day(9), [(f"{EX}slow", b"")]))
        time.sleep(1)

    with pushed_to(hosts[1:], repo):
        cluster_retry.write(hosts[0], repo, slow)
        text = " ".join(f":r{n} :p {n} ." for n in range(3000))
        assert load(hosts[0], repo, text, day(1), partial=True).counts.created == 3000
        takedown.take_down(hosts[0], repo, f"{EX}r0")
        assert release_removal.remove(hosts[0], repo, day(1)).counts.created == 2999
        renames.rename(hosts[0].database, repo, "other")

    assert len(attempts) <= 3
    everwas("verify")


@pytest.fixture
def limited(nodes):
    yield lambda name, value: nodes[0].sql(f"SET GLOBAL wsrep_max_ws_{name} = {value}")
    nodes[0].sql("SET GLOBAL wsrep_max_ws_size = DEFAULT, wsrep_max_ws_rows = DEFAULT")


def test_an_import_may_be_larger_than_a_write_set_and_a_limit_is_named(api, limited, everwas):
    def noise(count):
        return " ".join(f':r{n} :p "{os.urandom(1 << 19).hex()}" .' for n in range(count))

    limited("size", 4 << 20)
    assert api.dump(noise(16), "2020-01-01").status_code == 200
    refused = api.put(f"@prefix : <{EX}> . {noise(16)}", "text/turtle")
    assert (refused.status_code, "wsrep_max_ws_size" in refused.text) == (413, True)

    limited("rows", 100)
    refused = api.dump(" ".join(f":r{n} :p 1 ." for n in range(200)), "2020-01-02")
    assert (refused.status_code, "wsrep_max_ws_rows" in refused.text) == (413, True)
    assert len(api.get("/releases").json["releases"]) == 1
    everwas("verify")
