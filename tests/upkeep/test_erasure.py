"""After a takedown or a purge, the text leaves the whole data folder."""

import os
import subprocess
import threading
import time
from contextlib import ExitStack

import pytest
import sqlalchemy as sa

from app import times
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import hmap
from app.db import erasures, sqlite_files
from app.discover import index_jobs
from app.upkeep import erasure, status, takedown
from tests import services
from tests.support import EX, day, load, push, run_due_jobs, sqlite_only
from tests.upkeep.test_takedown import KEY

pytestmark = [sqlite_only, pytest.mark.slow]

LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"


@pytest.fixture(params=["takedown", "purge"])
def erase(request, archive, repo, api, settings):
    """Puts a text in the database and in each kind of derived file, and gives what erases it."""
    load(archive, repo, f':s {LABEL} "One" . <{KEY}> {LABEL} "zzsecret" .', day(1), name="v1")
    index_jobs.run_now(archive)
    assert "zzsecret" in api.get("/sparql", query="SELECT * { ?s ?p ?o }").text
    assert "zzsecret" in api.get("/dump", p=LABEL).text
    assert api.get("/releases", format="atom").status_code == 200
    assert traces(settings)
    if request.param == "takedown":
        return lambda: takedown.take_down(archive, repo, KEY)
    return lambda: repos.delete(archive.database, repo)


def traces(settings):
    """In another process, since closing a file would drop this one's locks on the database."""
    command = ["grep", "-rlE", "zzsecret|zzperson", settings.folder]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.split()


def refresh_index(archive):
    for _ in range(4):
        index_jobs.watch(archive)
        run_due_jobs(archive)


def begin_reading(archive, until):
    until.enter_context(archive.database.read()).execute(sa.select(hmap)).all()


def test_it_is_pending_during_a_long_read_and_ends_after_a_restart(erase, archive, settings):
    assert erasure.pending_since(archive) is None
    with ExitStack() as reading:
        begin_reading(archive, reading)
        before = times.now()
        erase()
        refresh_index(archive)
        takedown.finish_erasures(archive, patience=0.2)
        assert before <= erasure.pending_since(archive) <= times.now()
        assert traces(settings)

    with Archive(settings) as restarted:
        assert erasure.pending_since(restarted)
        takedown.finish_erasures(restarted)
        assert (traces(settings), erasure.pending_since(restarted)) == ([], None)


def test_it_is_pending_until_the_discovery_index_has_forgotten(erase, archive, settings):
    erase()
    takedown.finish_erasures(archive)
    assert erasure.pending_since(archive)
    refresh_index(archive)
    takedown.finish_erasures(archive)
    assert (traces(settings), erasure.pending_since(archive)) == ([], None)


def test_a_server_finishes_it_while_reads_overlap_and_writes_go_on(erase, archive, owner, settings):
    other, stop, failures = repos.add(archive.database, owner, "other"), threading.Event(), []

    def read():
        with ExitStack() as reading:
            begin_reading(archive, reading)
            stop.wait(1.5)

    def write():
        push(archive, other, f":s :p {time.time_ns()} .")
        stop.wait(0.1)

    def repeat(step):
        try:
            while not stop.is_set():
                step()
        except Exception as error:
            failures.append(error)

    threads = [threading.Thread(target=repeat, args=[step]) for step in (read, write, read, read)]
    try:
        for thread in threads:
            thread.start()
            time.sleep(0.25)
        erase()
        with services.server_process(settings, services.free_port(), jobs=True):
            services.eventually(lambda: erasure.pending_since(archive) is None)
            assert traces(settings) == []
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    assert failures == []


@pytest.mark.parametrize("is_large", [False, True])
def test_freed_pages_go_back_to_the_disk(archive, repo, owner, settings, monkeypatch, is_large):
    def fill(target, count):
        text = " ".join(f':s{n} :p "{os.urandom(2000).hex()}" .' for n in range(count))
        load(archive, target, text, day(1))

    if is_large:  # too large for VACUUM
        monkeypatch.setattr(sqlite_files, "_SMALL", 0)
        monkeypatch.setattr(sqlite_files, "_vacuum", None)
    fill(repo, 100)
    fill(repos.add(archive.database, owner, "other"), 400)
    archive.database.checkpoint()
    before = settings.data_path("everwas.db").stat().st_size
    repos.delete(archive.database, repo)
    takedown.finish_erasures(archive)

    assert settings.data_path("everwas.db").stat().st_size < before - 200_000
    assert settings.data_path("everwas.db-wal").stat().st_size == 0


def test_the_index_command_finishes_it_where_no_server_runs(erase, archive, settings, everwas):
    erase()
    everwas("index")
    assert (traces(settings), erasure.pending_since(archive)) == ([], None)


def test_a_slow_compaction_is_not_repeated_at_once(archive, owner, repo, settings, monkeypatch):
    monkeypatch.setattr(erasures, "_SLOW", -1)
    repos.delete(archive.database, repo)
    takedown.finish_erasures(archive)
    rest = settings.data_path("compact-after")
    os.utime(rest, (0, rest.stat().st_mtime + 15))
    repos.delete(archive.database, repos.add(archive.database, owner, "other"))
    takedown.finish_erasures(archive)
    assert erasure.pending_since(archive)

    os.utime(rest, (0, 0))
    takedown.finish_erasures(archive)
    assert erasure.pending_since(archive) is None


def test_a_refused_takedown_leaves_nothing_pending(archive, api):
    assert api.send("POST", "/takedown", key=f"{EX}unknown").status_code == 404
    assert erasure.pending_since(archive) is None


def test_the_status_shows_a_pending_erasure_and_the_command_finishes_its_own(
    archive, repo, everwas, settings
):
    push(archive, repo, ':s :p "one" .', key=KEY, message="zzsecret")
    with ExitStack() as reading:
        begin_reading(archive, reading)
        takedown.take_down(archive, repo, KEY)
        assert status.of(archive).erasure_pending > 0

    everwas("repo", "delete", repo, "--purge", "--yes")

    assert (status.of(archive).erasure_pending, traces(settings)) == (0, [])
