"""The bounds on loading stores. A load is held up by stopping its process."""

import os
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta

import pytest

from app import cancellation, times
from app.accounts import tokens, users
from app.archive.repositories import repos
from app.errors import Unavailable
from app.query import (
    at_time,
    background_load,
    host_limits,
    nearest_store,
    runner,
    sources,
    stores,
)
from app.query.results import TABLE_TYPES
from tests.services import eventually
from tests.support import Api, day, load, push, sqlite_only

COUNT = "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"
IDLE = {"queries": (0, 0), "small_loads": (0, 0), "large_loads": (0, 0)}


class Loads:
    """Queries in threads, and the processes that write out large stores for them."""

    def __init__(self, archive, owner):
        self.archive, self.owner = archive, owner
        self.pool, self.processes, self.holding = ThreadPoolExecutor(20), [], True

    def repository(self, name, statements=100):
        repo = repos.add(self.archive.database, self.owner, name)
        for n in range(1, 7):
            text = " ".join(f":s{i} :p {i} ." for i in range(statements + n))
            load(self.archive, repo, text, day(n))
        return repo

    def count(self, repo, time=times.END, client=None):
        query = runner.Query(COUNT, "http://localhost/", TABLE_TYPES["csv"], client=client)
        with at_time.answer(self.archive, repo, time, query)[1] as result:
            return int(result.read().split()[1])

    def start(self, *arguments, gone=None):
        def check():
            if gone and gone.is_set():
                raise cancellation.Cancelled

        def run():
            with cancellation.checked_by(check):
                return self.count(*arguments)

        return self.pool.submit(run)

    def reach(self, running, waiting):
        def lengths():
            return host_limits.queue_lengths(self.archive.settings)

        eventually(lambda: lengths() == IDLE | {"large_loads": (running, waiting)})
        eventually(lambda: sum(one.poll() is None for one in self.processes) == running)

    def go_on(self):
        self.holding = False
        for process in self.processes:
            process.send_signal(signal.SIGCONT)


@pytest.fixture
def loads(archive, owner, monkeypatch):
    made = Loads(archive, owner)

    class Held(subprocess.Popen):
        def __init__(self, command, **options):
            super().__init__(command, **options)
            if sources.__name__ in command:
                if made.holding:
                    self.send_signal(signal.SIGSTOP)
                made.processes.append(self)

    monkeypatch.setattr(subprocess, "Popen", Held)
    monkeypatch.setattr(sources, "SMALL_BYTES", 2000)
    # No store is near enough to be derived here, so each state is a large load.
    monkeypatch.setattr(nearest_store, "nearest", lambda *_: None)
    yield made
    made.go_on()
    made.pool.shutdown()


@pytest.mark.slow
def test_small_and_loaded_states_answer_while_large_ones_load(loads, archive, repo):
    first, second = loads.repository("first"), loads.repository("second")
    loads.holding = False
    assert loads.count(first, day(1)) == 101
    loads.holding = True
    slow = [loads.start(one, day(2)) for one in (first, second, first, first)]
    loads.reach(running=2, waiting=2)
    assert archive.database.engine.pool.checkedout() == len(archive.database._idle)

    push(archive, repo, ":s :p 1 .")
    assert (loads.count(repo), loads.count(first, day(1))) == (1, 101)
    loads.go_on()
    assert [one.result() for one in slow] == [102] * 4
    assert len(loads.processes) == 3
    assert list(archive.settings.data_path("locks").iterdir()) == []


@pytest.mark.slow
@sqlite_only
def test_past_a_bound_a_query_is_refused_at_once(loads, client, token):
    a, b, c = map(loads.repository, "abc")
    slow = [loads.start(a, day(n), "greedy") for n in (1, 2, 3, 4)]
    loads.reach(running=1, waiting=3)
    slow.append(loads.start(a, day(4), "other"))
    loads.reach(running=1, waiting=4)
    with pytest.raises(Unavailable, match="of owner/a"):
        loads.count(a, day(5), "a third")
    with pytest.raises(Unavailable, match="of yours"):
        loads.count(b, day(1), "greedy")

    slow += [loads.start(b, day(1), f"client {n}") for n in range(3)]
    loads.reach(running=2, waiting=6)
    refused = client.get(f"/api/{c}/sparql", query_string={"query": COUNT})
    assert (refused.status_code, refused.headers["Retry-After"]) == (503, "5")
    loads.go_on()
    assert [one.result() for one in slow] == [101, 102, 103, 104, 104] + [101] * 3


@sqlite_only
def test_a_load_is_dropped_when_the_last_who_waits_for_it_has_gone(loads, settings):
    repo, gone = loads.repository("large"), [threading.Event() for _ in range(2)]
    first = loads.start(repo, gone=gone[0])
    loads.reach(running=1, waiting=0)
    second = loads.start(repo, gone=gone[1])
    loads.reach(running=1, waiting=1)
    for event in gone:
        event.set()

    assert {type(one.exception()) for one in (first, second)} == {cancellation.Cancelled}
    loads.reach(running=0, waiting=0)
    assert list(settings.data_path("stores").glob("*")) == []


@pytest.mark.slow
@sqlite_only
def test_a_load_outlasts_its_own_client_while_another_waits(loads):
    repo, gone = loads.repository("large"), threading.Event()
    first = loads.start(repo, gone=gone)
    loads.reach(running=1, waiting=0)
    second = loads.start(repo)
    loads.reach(running=1, waiting=1)
    gone.set()
    with suppress(TimeoutError):
        first.exception(1)
    loads.go_on()

    assert (second.result(), len(loads.processes)) == (106, 1)


@pytest.mark.slow
def test_a_write_during_the_wait_is_not_taken_for_the_state_before_it(loads, archive):
    repo = loads.repository("large")
    asked = loads.start(repo)
    loads.reach(running=1, waiting=0)
    push(archive, repo, ":s :p 1 .", day(9))
    loads.go_on()

    assert [asked.result(), loads.count(repo, day(8)), loads.count(repo)] == [107, 106, 107]


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize(
    ("limit", "setting"),
    [
        ({"query_load_timeout": timedelta(seconds=1)}, "EVERWAS_QUERY_LOAD_TIMEOUT"),
        ({"query_load_memory": 1 << 20}, "EVERWAS_QUERY_LOAD_MEMORY"),
    ],
)
def test_a_load_past_a_limit_is_stopped_with_the_cause(
    loads, settings, make_client, token, limit, setting
):
    repo = loads.repository("data")
    loads.holding = "query_load_timeout" in limit
    response = Api(make_client(replace(settings, **limit)), token).get("/sparql", query=COUNT)

    assert (response.status_code, setting in response.json["error"]["message"]) == (503, True)
    loads.reach(running=0, waiting=0)
    loads.go_on()
    assert loads.count(repo) == 106


@pytest.mark.slow
@sqlite_only
def test_a_store_that_is_loaded_in_pieces_keeps_its_blank_nodes_together(settings):
    lines = [f'_:b <a:p{n}> "{os.urandom(1 << 19).hex()}" .\n'.encode() for n in range(40)]
    asked = "SELECT (COUNT(DISTINCT ?s) AS ?n) (COUNT(*) AS ?m) { ?s ?p [] }"
    query = runner.Query(asked, "http://localhost/", TABLE_TYPES["csv"])
    with (
        stores.using(settings, "a", 1, lambda file: file.writelines(lines)) as store,
        runner.run(settings, store, query)[1] as result,
    ):
        assert result.read().split()[1] == b"1,40"


@pytest.mark.slow
@sqlite_only
def test_requests_that_wait_for_a_load_free_their_slots_and_are_in_the_metrics(
    loads, archive, client
):
    repo, admin = loads.repository("large"), users.add(archive.database, "chief", admin=True)

    def ask(date):
        asked = {"query": COUNT, "datetime": f"2020-01-0{date}"}
        return client.application.test_client().get(f"/api/{repo}/sparql", query_string=asked)

    loads.holding = False
    ask(1)
    loads.holding = True
    slow = [loads.pool.submit(ask, date) for date in (2, 3, 4, 5)]
    loads.reach(running=1, waiting=3)
    assert [ask(1).status_code, ask(6).status_code] == [200, 503]
    auth = {"Authorization": f"token {tokens.add(archive.database, admin)[1]}"}
    metrics = client.get("/-/metrics", headers=auth).text
    assert 'everwas_query_work{kind="large_loads",state="waiting"} 3.0' in metrics
    loads.go_on()
    assert {one.result().status_code for one in slow} == {200}


@pytest.mark.slow
@sqlite_only
def test_observations_are_loaded_in_the_same_way(loads, api, monkeypatch):
    monkeypatch.setattr(sources, "SMALL_BYTES", -1)
    loads.holding = False
    assert api.get("/observations/sparql", query="ASK {}").json["boolean"] is True
    assert len(loads.processes) == 1


@pytest.mark.slow
@sqlite_only
def test_the_page_shows_a_first_load_and_then_its_result(loads, client, monkeypatch):
    monkeypatch.setattr(background_load, "WAIT_SECONDS", 0.1)
    repo = loads.repository("large")

    def ask():
        return client.get(f"/{repo}/query", query_string={"query": COUNT})

    assert (ask().status_code, ask().headers["Refresh"]) == (202, "2")
    loads.reach(running=1, waiting=0)
    assert "0% is done" in ask().text
    loads.go_on()
    eventually(lambda: ask().status_code == 200)
    assert ("106" in ask().text, len(loads.processes)) == (True, 1)


@sqlite_only
def test_the_page_tells_why_a_load_that_it_left_has_failed(
    loads, settings, make_client, monkeypatch
):
    monkeypatch.setattr(background_load, "WAIT_SECONDS", 0)
    repo = loads.repository("large")
    client = make_client(replace(settings, query_load_timeout=timedelta(seconds=1)))
    answers = []

    def has_ended():
        answers.append(client.get(f"/{repo}/query", query_string={"query": COUNT}))
        return answers[-1].status_code != 202

    eventually(has_ended)
    assert (answers[0].status_code, answers[-1].status_code) == (202, 503)
    assert "EVERWAS_QUERY_LOAD_TIMEOUT" in answers[-1].text
