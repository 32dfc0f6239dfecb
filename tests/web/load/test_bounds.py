"""The queues' rules, HEAD, and robots.txt."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import flask
import pytest
from protego import Protego

from app import cancellation
from app.archive.reports import exports
from app.archive.write import lock_queue
from app.archive.write.writer import writing
from app.cancellation import Cancelled
from app.fair_queue import Busy, Concurrency, Queue
from app.web.load import queue_sizes
from app.web.runtime import gunicorn_worker
from tests.declarations import requests_for_all_routes
from tests.services import eventually
from tests.support import KEY, day, sqlite_only


def taken(queue, client, repo=None):
    count = 0
    with pytest.raises(Busy) as refusal:
        while True:
            queue.join(client(count) if callable(client) else client, repo)
            count += 1
    return count, str(refusal.value).partition(" too many")[0]


def test_nobody_can_fill_a_queue():
    queue = Queue("dumps", 64)
    assert [taken(queue, client) for client in "ab"] == [(32, "You have"), (16, "You have")]
    assert taken(queue, lambda n: n, repo=1) == (12, "This repository has")
    assert taken(queue, lambda n: -1 - n) == (4, "The server has")


def test_clients_start_in_turn_however_much_one_has_asked_for():
    queue, order, waiting_now = Queue("dumps", 64, Concurrency(1, 1, 1, 1), 60), [], [0]
    queue.on_change = lambda count, _: waiting_now.append(count)

    def work(client):
        with queue.join(client) as ticket:
            ticket.start()
            order.append(client)

    with ThreadPoolExecutor(6) as pool, queue.join("first") as first:
        first.start()
        for count, client in enumerate("aaabbc", 1):
            pool.submit(work, client)
            eventually(lambda n=count: waiting_now[-1] == n)

    assert "".join(order) == "abcaba"


def test_a_request_that_times_out_or_has_gone_holds_no_slot():
    def gone():
        raise Cancelled

    queue = Queue("dumps", 64, Concurrency(1, 1, 1, 1), 0.01, drops=True)
    with queue.join("a") as first:
        first.start()
        with queue.join("b") as late, pytest.raises(Busy):
            late.start()
        with queue.join("c") as left, cancellation.checked_by(gone), pytest.raises(Cancelled):
            left.start()

    assert queue.join("d").start(may_wait=False)


@sqlite_only
def test_all_slots_together_leave_the_quick_threads_their_connections(settings, client):
    concurrency = sum(queue.concurrency.total for queue in queue_sizes.queues(settings).values())
    assert concurrency + lock_queue._MARIADB.total + gunicorn_worker.QUICK_THREADS <= 64


@sqlite_only
def test_a_route_queues_unless_it_is_declared_quick(client):
    app = client.application
    app.add_url_rule("/-/forgotten", "forgotten", lambda: "", methods=["GET", "POST"])
    queues = {}
    for rule, method, path in requests_for_all_routes(app):
        with app.test_request_context(path, method=method):
            queues[rule.endpoint, method] = queue_sizes.kind_of(flask.request)

    assert (queues["forgotten", "GET"], queues["forgotten", "POST"]) == ("pages", "settings")
    assert set(queues.values()) <= {None, *queue_sizes.queues(app.extensions["everwas"].settings)}
    assert {endpoint for (endpoint, _), queue in queues.items() if queue is None} == {
        *("static", "service.health", "service.show_metrics", "service.show_robots"),
        *("mementos.timegate", "mementos.show_memento", "tailr.read"),
    }


def test_a_write_that_has_the_lock_is_not_dropped(archive, repo):
    def gone():
        raise Cancelled

    with cancellation.checked_by(gone), writing(archive, repo) as writer:
        writer.record(day(1), [(KEY, b"")])
        assert writer.history.state(KEY) == b""


@sqlite_only
def test_head_and_304_neither_export_nor_wait_for_an_export(api, monkeypatch):
    api.dump(":s :p 1 .", "2020-01-01")
    real, started, go_on = exports.export, [], threading.Event()

    def export(*arguments):
        started.append(arguments)
        assert go_on.wait(60)
        real(*arguments)

    monkeypatch.setattr(exports, "export", export)
    with ThreadPoolExecutor(2) as pool:
        gets = [pool.submit(api.get, "/dump") for _ in range(2)]
        eventually(lambda: started)
        head = api.send("HEAD", "/dump")
        again = api.get("/dump", headers={"If-None-Match": head.headers["ETag"]})
        assert (head.status_code, again.status_code, len(started)) == (200, 304, 1)
        assert "Content-Length" not in head.headers
        go_on.set()

    for get in (one.result() for one in gets):
        assert (get.headers["ETag"], get.content_type) == (head.headers["ETag"], head.content_type)
        assert api.send("HEAD", "/dump").content_length == len(get.data) > 0
    assert api.send("HEAD", "/diff", from_="2019-01-01", key="unknown").status_code == 404


@sqlite_only
@pytest.mark.parametrize("prefix", ["", "/archive"])
def test_robots_are_kept_off_what_is_expensive_and_nothing_else(settings, make_client, prefix):
    client = make_client(replace(settings, public_url=f"http://ex.test{prefix}"))
    rules = Protego.parse(client.get("/robots.txt").text)
    closed = [
        "/dump",
        "/dump?datetime=2020",
        "/diff?from=2020",
        "/statements?p=x",
        "/sparql?query=",
    ]
    closed = [f"/api/u/r{path}" for path in (*closed, "/observations/sparql", "/ldes?cursor=1")]
    closed += ["/u/r/diff", "/u/r/diff?key=k", "/u/r/query?query=x", "/u/r?q=x", "/-/search?q=x"]
    keys = [KEY, *(f"http://a.test/b/{end}" for end in ("dump", "diff", "query", "observations"))]
    forms = ("/u/r?key=", "/api/u/r?key=", "/api/u/r/memento/20200101000000/")
    opened = [form + key for form in forms for key in keys]
    opened += ["/", "/u", "/u/r", "/u/diffusion", "/u/r/history", f"/api/u/dumps/timegate/{KEY}"]
    opened += ["/api/u/r/memento/2020/http://a.test/sparql?query=x"]

    allowed = [p for p in closed + opened if rules.can_fetch(f"http://ex.test{prefix}{p}", "bot")]
    assert allowed == opened
    assert client.get(f"{prefix}/robots.txt").text == client.get("/robots.txt").text
