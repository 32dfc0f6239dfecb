"""Real processes, killed and starved. What was acknowledged is there, and nothing half there."""

import itertools
import os
import random
import shutil
import signal
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import replace

import pytest
import requests
import sqlalchemy as sa

from app import times
from app.archive.read import history
from app.archive.reports import log_and_stats
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import hmap, ledger, tally
from tests import services
from tests.services import eventually
from tests.support import EX, KEY, lines, sqlite_only

ROUNDS = int(os.environ.get("EVERWAS_TEST_KILLS", "3"))


class Publishers:
    """Threads that push, each revision with ten statements that carry its number."""

    def __init__(self, port, token):
        self.url, self.auth = (
            f"http://127.0.0.1:{port}/api/owner/data",
            {"Authorization": f"token {token}"},
        )
        self.numbers, self.acknowledged, self.refusals = itertools.count(), {}, set()

    def push(self):
        number = next(self.numbers)
        query = {"key": f"{EX}k{number % 5}"}
        if number % 3 == 0:
            query["datetime"] = f"2020-01-{number * 7 % 28 + 1:02}T00:00:00.{number:06}Z"
        body = "".join(f'<{KEY}> <{EX}p{n}> "{number}" .\n' for n in range(10))
        with suppress(requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
            response = requests.put(self.url, body, params=query, headers=self.auth, timeout=120)
            if response.ok:
                self.acknowledged[query["key"], response.json()["datetime"]] = number
                return
            self.refusals.add((response.status_code, response.headers.get("Retry-After")))
        time.sleep(0.02)

    @contextmanager
    def pushing(self):
        done = threading.Event()

        def run():
            while not done.is_set():
                self.push()

        threads = [threading.Thread(target=run) for _ in range(4)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join()

    def succeed(self, count=10):
        goal = len(self.acknowledged) + count
        eventually(lambda: len(self.acknowledged) >= goal)

    def check(self, settings, everwas):
        found = {}
        with (
            Archive(settings) as archive,
            history.reading(archive, repos.get(archive.database, "owner/data")) as past,
        ):
            for key in past.keys(limit=10):
                for revision in past.revisions(key):
                    numbers = [int(s.split(b'"')[1]) for s in lines(past.state(key, revision.time))]
                    assert numbers == numbers[:1] * 10
                    found[key, times.iso(revision.time)] = numbers[0]
        assert self.acknowledged.items() <= found.items()
        assert self.refusals <= {(503, "5")}
        everwas("verify", on=settings)


@pytest.fixture
def port():
    return services.free_port()


def set_up(everwas, settings):
    everwas("user", "add", "owner", on=settings)
    everwas("repo", "add", "owner/data", on=settings)
    return everwas("token", "add", "owner", on=settings).stdout.strip()


@pytest.mark.slow
def test_kill_9_of_server_worker_and_import(
    settings, archive, repo, owner, token, port, everwas, tmp_path
):
    chance, publishers = random.Random(9), Publishers(port, token)
    releases = repos.add(archive.database, owner, "releases")
    lease = {"EVERWAS_JOB_LEASE": "1s"}
    for number in range(ROUNDS):
        dump = tmp_path / f"{1900 + number}-01-01.nt"
        dump.write_text("".join(f'<{EX}r{n}> <{EX}p> "{number}" .\n' for n in range(3000)))
        command, environment = (
            [services.EVERWAS, "import", releases, dump],
            os.environ | services.variables(settings),
        )
        with (
            services.working(settings, **lease) as worker,
            services.server_process(settings, port, EVERWAS_LOG_LEVEL="warning") as server,
            publishers.pushing(),
            services.running(command, env=environment, stdout=subprocess.DEVNULL) as importer,
        ):
            publishers.succeed()
            time.sleep(chance.random() * 2.5)
            os.killpg(server.pid, signal.SIGKILL)
            worker.kill()
            importer.kill()
        with history.reading(archive, releases) as past:
            sizes = {entry.time.year: entry.counts.resources for entry in log_and_stats.log(past)}
        assert sizes.get(1900 + number) in ([3000] if importer.returncode == 0 else [3000, None])
        eventually(lambda: not services.is_listening(port))

    publishers.check(settings, everwas)
    everwas("index")


@pytest.mark.slow
def test_kill_9_in_the_middle_of_storing_an_import(settings, archive, repo, everwas, tmp_path):
    (dump := tmp_path / "dump.nt").write_text(
        "".join(f"<{EX}r{n}> <{EX}p> <{EX}o> .\n" for n in range(100_000))
    )

    def is_storing():
        if archive.database.is_sqlite:
            return settings.data_path("everwas.db-wal").stat().st_size > 1 << 20
        with archive.database.engine.connect() as connection:
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED")
            return connection.execute(sa.select(hmap).limit(1)).first()

    environment = os.environ | services.variables(settings)
    with services.running([services.EVERWAS, "import", repo, dump], env=environment) as importer:
        eventually(is_storing)
        importer.kill()

    assert everwas("export", repo).stdout == ""
    everwas("import", repo, "-", stdin=f"<{KEY}> <{EX}p> 1 .")
    assert "All 1 revisions" in everwas("verify").stdout


@pytest.mark.slow
def test_sigterm_under_load(settings, repo, token, port, everwas):
    publishers = Publishers(port, token)
    with services.server_process(settings, port, jobs=True) as server, publishers.pushing():
        publishers.succeed(30)
        server.terminate()
        assert server.wait(30) == 0
    publishers.check(settings, everwas)


@pytest.mark.slow
@sqlite_only
def test_mariadb_restarting_dropping_idle_connections_and_taking_small_packets(
    settings, port, everwas, tmp_path
):
    mariadb = services.OwnMariaDB(
        tmp_path / "mariadb", "--wait-timeout=1", "--max-allowed-packet=4M"
    )
    mariadb.start()
    try:
        settings = replace(settings, database_url=mariadb.url)
        publishers = Publishers(port, set_up(everwas, settings))
        with services.server_process(settings, port, jobs=True) as server:
            with publishers.pushing():
                publishers.succeed()
                mariadb.kill()
                eventually(lambda: publishers.refusals)
                server.send_signal(signal.SIGHUP)  # new processes start while it is away
                time.sleep(2)
                mariadb.start()
                publishers.succeed()
            time.sleep(2)
            large = f'<{KEY}> <{EX}p> "{random.Random(0).randbytes(6 << 20).hex()}" .\n'
            everwas("repo", "add", "owner/large", on=settings)
            url = publishers.url.replace("/data", "/large")
            memento = requests.put(url, large, params={"key": KEY}, headers=publishers.auth).json()[
                "memento"
            ]
            assert requests.get(memento).text == large
            search = f"http://127.0.0.1:{port}/api/-/lookup?uri={KEY}"
            eventually(lambda: "owner/large" in requests.get(search).text)
        publishers.check(settings, everwas)
    finally:
        mariadb.kill()


@pytest.mark.parametrize("backend", ["mariadb"])
def test_a_pause_within_a_transaction_is_not_taken_for_idleness(archive):
    with archive.database.write() as connection:
        connection.exec_driver_sql("SET SESSION wait_timeout = 1")
        time.sleep(1.5)
        assert connection.exec_driver_sql("SELECT @@in_transaction").scalar() == 1


@pytest.mark.parametrize("backend", ["mariadb"])
def test_a_deadlock(settings, archive, repo, token, port, everwas):
    publishers = Publishers(port, token)
    waiting = sa.text(
        "SELECT 1 FROM information_schema.processlist "
        "WHERE db = DATABASE() AND info LIKE 'INSERT INTO tally%'"
    )
    with services.server_process(settings, port):
        pusher = threading.Thread(target=publishers.push)
        with archive.database.write() as other:
            # InnoDB ends the transaction that has written less.
            rows = [{"repo_id": 0, "hash": n.to_bytes(16), "key": str(n)} for n in range(200)]
            other.execute(sa.insert(hmap), rows)
            other.execute(sa.select(tally).with_for_update())
            pusher.start()
            eventually(lambda: other.scalar(waiting))
            other.execute(sa.select(ledger).with_for_update())
        pusher.join()
        assert publishers.refusals
        publishers.push()
    assert len(publishers.acknowledged) == 1
    publishers.check(settings, everwas)


@pytest.mark.slow
@sqlite_only
def test_a_full_disk(settings, port, everwas, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    try:
        settings = replace(settings, data_dir=disk)
        publishers = Publishers(port, set_up(everwas, settings))
        with services.server_process(settings, port, TMPDIR=str(disk)), publishers.pushing():
            publishers.succeed()
            with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
                while shutil.disk_usage(disk).free:
                    filler.write(bytes(1 << 16))
            eventually(lambda: publishers.refusals)
            dump = f"<{KEY}> <{EX}p> 1 .\n" * 200_000
            with suppress(requests.ConnectionError):  # it may answer before all is sent
                assert (
                    requests.put(
                        f"{publishers.url}/dump", dump, headers=publishers.auth
                    ).status_code
                    == 503
                )
            assert requests.get(f"{publishers.url}?key={EX}k1").status_code == 200
            (disk / "filler").unlink()
            publishers.succeed()
        publishers.check(settings, everwas)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
@sqlite_only
def test_redis_away(settings, repo, token, port, everwas):
    publishers, redis_port = Publishers(port, token), services.free_port()
    queue = {"EVERWAS_QUEUE_URL": f"redis://127.0.0.1:{redis_port}/0", "EVERWAS_JOB_LEASE": "2s"}
    lookup = f"http://127.0.0.1:{port}/api/-/lookup?uri={KEY}"
    with services.server_process(settings, port, jobs=True, **queue):
        for count in (1, 2):
            publishers.push()
            assert len(requests.get(lookup).json()["sources"]) == count - 1
            with services.redis_server(redis_port):
                eventually(lambda n=count: len(requests.get(lookup).json()["sources"]) == n)
    assert len(publishers.acknowledged) == 2
