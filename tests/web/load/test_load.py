"""Reads go on whatever else is asked of real gunicorn processes."""

import os
import resource
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http.client import HTTPResponse

import pytest
import requests
import sqlalchemy as sa
from prometheus_client.parser import text_string_to_metric_families

from app import times
from app.accounts import tokens, users
from app.archive.repositories import repos
from app.archive.write.writer import writing
from tests import services
from tests.services import eventually
from tests.support import EX, KEY, day, load, push, sqlite_only
from tests.upkeep.test_cluster import nginx

DATA = "/api/owner/data"
IMPATIENT = {"EVERWAS_CLIENT_TIMEOUT": "2s"}


class Server:
    def __init__(self, port, admin, sockets):
        self.port, self.url, self.sockets = port, f"http://127.0.0.1:{port}", sockets
        self.admin = {"Authorization": f"token {admin}"}

    def open(self, text):
        """A client that sends this, and reads only when told to."""
        client = self.sockets.enter_context(socket.socket())
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        client.settimeout(120)
        client.connect(("127.0.0.1", self.port))
        client.sendall(text.encode())
        return client

    def ask(self, line, token=None, body="", length=None):
        head = f"{line} HTTP/1.1\r\nHost: a\r\nContent-Length: {length or len(body)}\r\n"
        return self.open(head + f"Authorization: token {token}\r\n" * bool(token) + f"\r\n{body}")

    def metric(self, name, **labels):
        text = requests.get(f"{self.url}/-/metrics", headers=self.admin, timeout=30).text
        samples = (s for family in text_string_to_metric_families(text) for s in family.samples)
        name = f"everwas_{name}"
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )

    def in_queue(self, name):
        return sum(self.metric(f"queue_{state}", queue=name) for state in ("waiting", "active"))

    def check_reads(self):
        """Often enough to reach both processes."""
        for path in ["/-/health", f"/api/boss/small?key={KEY}", f"/boss/small?key={KEY}"] * 6:
            assert requests.get(self.url + path, timeout=30).status_code == 200


def answer(client):
    response = HTTPResponse(client)
    response.begin()
    return response


@pytest.fixture
def serve(settings, archive, repo):
    boss = users.add(archive.database, "boss", admin=True)
    push(archive, repos.add(archive.database, boss, "small"), ":s :p 1 .")
    admin = tokens.add(archive.database, boss)[1]
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))

    @contextmanager
    def start(command=None, **variables):
        port, variables = services.free_port(), {"EVERWAS_LOG_LEVEL": "warning", **variables}
        with ExitStack() as stack:
            if command:
                environment = os.environ | services.variables(settings, **variables)
                command = [*command, "--bind", f"127.0.0.1:{port}", "wsgi:app"]
                stack.enter_context(services.running(command, env=environment, cwd=services.ROOT))
                eventually(lambda: services.is_listening(port))
            else:
                stack.enter_context(services.server_process(settings, port, **variables))
            yield Server(port, admin, stack)

    return start


@pytest.fixture
def bulky(archive, repo):
    """Its dump is quick to make, and more than the kernel's buffers hold."""
    load(archive, repo, " ".join(f':r{n} :p "{"x" * 100_000}" .' for n in range(120)), day(1))


@pytest.mark.slow
def test_reads_go_on_while_pushes_wait_and_all_of_those_are_stored(
    serve, archive, repo, api, token, backend
):
    with serve() as server:
        with writing(archive, repo):
            pushes = [
                server.ask(f"PUT {DATA}?key={EX}{n}", token, "<> <p> 1 .") for n in range(200)
            ]
            eventually(lambda: server.metric("queue_waiting", queue="locks") >= 198)
            server.check_reads()
            if backend == "mariadb":
                url = f"{server.url}/api/boss/small?key={KEY}"
                assert requests.put(url, "<> <p> 2 .", headers=server.admin, timeout=30).ok
                locking = "SELECT COUNT(*) FROM information_schema.processlist "
                locking += "WHERE db = DATABASE() AND info LIKE '%FOR UPDATE'"
                assert archive.database.run(lambda c: c.scalar(sa.text(locking))) <= 2
            released = times.now()
        assert {answer(one).status for one in pushes} == {200}
        assert server.in_queue("pushes") == server.in_queue("locks") == 0

    assert api.get("/stats").json["keys"] == 200
    assert len(api.get(index="true", datetime=times.iso_exact(released)).text.split()) == 200


@pytest.mark.parametrize("backend", ["mariadb"])
def test_reads_go_on_behind_nginx_too(serve, archive, repo, token, tmp_path):
    port = services.free_port()
    url = f"http://127.0.0.1:{port}/archive"
    with (
        serve(EVERWAS_PROXIES="1", EVERWAS_PUBLIC_URL=url) as server,
        nginx(tmp_path, port, [server.port]),
    ):
        eventually(lambda: services.is_listening(port))
        front = Server(port, server.admin["Authorization"][6:], server.sockets)
        front.url = url
        with writing(archive, repo):
            pushes = [
                front.ask(f"PUT /archive{DATA}?key={EX}{n}", token, "<> <p> 1 .")
                for n in range(100)
            ]
            eventually(lambda: front.metric("queue_waiting", queue="locks") >= 98)
            front.check_reads()
        assert {answer(one).status for one in pushes} == {200}


@pytest.mark.slow
@sqlite_only
def test_past_the_bound_one_user_is_refused_at_once_and_another_is_not(serve, archive, repo, token):
    with serve() as server:
        with writing(archive, repo):
            pushes = [
                server.ask(f"PUT {DATA}?key={EX}{n}", token, "<> <p> 1 .") for n in range(600)
            ]

            def refused():
                return server.metric("queue_refusals_total", queue="pushes", bound="client")

            eventually(lambda: refused() + server.in_queue("pushes") == 600)
            count = refused()
            other = server.ask("PUT /api/boss/small?key=k", server.admin["Authorization"][6:])
            server.check_reads()
        answers = [answer(one) for one in pushes]
        assert answer(other).status == 200

    assert count >= 600 - 2 * 256
    assert {(one.status, one.getheader("Retry-After")) for one in answers} == {
        (200, None),
        (503, "5"),
    }
    assert sum(one.status == 503 for one in answers) == count


@pytest.mark.slow
def test_a_push_whose_body_is_late_is_dated_by_its_headers(serve, api, token):
    with serve() as server:
        server.check_reads()
        old = server.ask(f"PUT {DATA}?key={KEY}", token, length=len("<> <p> 1 ."))
        time.sleep(1)
        api.push(":s :p 2 .")
        old.sendall(b"<> <p> 1 .")
        assert b"arrived after this" in answer(old).read()

    assert b'"2"' in api.get(key=KEY).data


@pytest.mark.slow
def test_abandoned_dumps_diffs_and_scans_are_dropped(serve, archive, repo):
    load(archive, repo, " ".join(f":r{n} :p {n} ." for n in range(20_000)), day(1))
    paths = ["/dump"] * 80 + ["/diff?from=2019-01-01", f"/statements?p={EX}none"] * 10
    with serve() as server:
        for path in paths:
            server.ask(f"GET {DATA}{path}").close()
        server.check_reads()

        def ended(status):
            return server.metric("request_seconds_count", status=status)

        def answered():
            """Once the index is built, a pattern is done before anyone looks for its client."""
            route = "queries.list_statements"
            return server.metric("request_seconds_count", route=route, status="200")

        eventually(lambda: ended("499") + ended("503") + answered() == len(paths))
        assert ended("499") == server.metric("dropped_clients_total", reason="gone") > 0
        assert server.in_queue("exports") == server.in_queue("scans") == 0
        assert requests.get(f"{server.url}{DATA}/dump").text.count("\n") == 20_000


@pytest.mark.slow
@sqlite_only
def test_a_burst_of_ordinary_clients_queues_and_gets_no_errors(serve, archive, repo, token):
    load(archive, repo, " ".join(f":r{n} :p {n} ." for n in range(300)), day(1))
    paths = ["/dump", "/diff?from=2019-01-01", "/statements", "/log"] * 30
    with serve() as server, ThreadPoolExecutor(32) as pool:
        assert set(pool.map(lambda p: requests.get(server.url + DATA + p).status_code, paths)) == {
            200
        }


HALVES = {
    "headers": "GET /-/health HTTP/1.1\r\nHost:",
    "small body": f"POST {DATA}/sparql HTTP/1.1\r\nHost: a\r\nContent-Length: 99\r\n\r\nquery",
    "large body": f"POST {DATA}/sparql HTTP/1.1\r\nHost: a\r\nContent-Length: 99999\r\n\r\nquery",
    "chunks": f"POST {DATA}/sparql HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n9\r\nq",
    "unread body": "GET /-/health HTTP/1.1\r\nHost: a\r\nContent-Length: 99999\r\n\r\n",
    "no hang-up": "GET /-/health HTTP/1.0\r\n\r\n",
    "nothing": "",
}


@pytest.mark.slow
@sqlite_only
def test_half_sent_requests_block_no_read_and_no_push(serve):
    with serve() as server:
        for text in HALVES.values():
            clients = [server.open(text) for _ in range(1500)]
            server.check_reads()
            url = f"{server.url}/api/boss/small?key=k"
            assert requests.put(url, "<urn:s> <urn:p> 1 ." * 9999, headers=server.admin).ok
            for client in clients:
                client.close()
        eventually(lambda: server.metric("connections") < 10)
        assert server.in_queue("uploads") == server.in_queue("queries") == 0


@pytest.mark.slow
@sqlite_only
def test_half_sent_requests_are_timed_out(serve):
    with serve(**IMPATIENT) as server:
        clients = {kind: server.open(text) for kind, text in HALVES.items()}
        dripping = server.open("GET /-/health HTTP/1.1\r\nX: ")
        with pytest.raises(ConnectionError):
            for _ in range(300):
                dripping.sendall(b"x")
                time.sleep(0.2)
        statuses = {kind: client.makefile("rb").read()[9:12] for kind, client in clients.items()}

    assert list(statuses.values()) == [b"408"] * 4 + [b"200"] * 2 + [b""]


@pytest.mark.slow
@sqlite_only
def test_idle_connections_make_way_when_there_are_too_many(serve):
    limited = ["sh", "-c", 'ulimit -n 600 && exec "$@"', "sh", sys.executable, "-m", "gunicorn"]
    with serve([*limited, "-k", "app.web.runtime.gunicorn_worker.Worker"]) as server:
        for _ in range(1000):
            server.open(HALVES["headers"])
        server.check_reads()
        assert server.metric("dropped_clients_total", reason="crowded") > 800


@pytest.mark.slow
@sqlite_only
def test_stalled_downloads_block_no_read(serve, bulky):
    with serve() as server:
        clients = [server.ask(f"GET {DATA}/dump") for _ in range(700)]
        server.check_reads()
        assert {answer(client).status for client in clients} == {200, 503}
        assert server.in_queue("downloads") > 0
        server.check_reads()
        assert requests.get(f"{server.url}{DATA}/dump", headers=server.admin).status_code == 200
        for client in clients:
            client.close()
        eventually(lambda: server.in_queue("downloads") == 0)


@pytest.mark.slow
@sqlite_only
def test_stalled_downloads_are_timed_out_and_slow_ones_are_whole(serve, archive, repo, bulky):
    push(archive, repo, " ".join(f':s :p "{n}{"x" * 100_000}" .' for n in range(120)))
    paths = [f"{DATA}/dump", f"{DATA}?key={KEY}"]
    with serve(**IMPATIENT) as server:
        stalled = [answer(server.ask(f"GET {path}")) for path in paths]
        for path in paths:
            slow, start = answer(server.ask(f"GET {path}")), b""
            for _ in range(25):
                start += slow.read(1 << 16)
                time.sleep(0.2)
            assert start + slow.read() == requests.get(server.url + path).content
        eventually(lambda: server.metric("dropped_clients_total", reason="download") == 2)
        for response in stalled:
            with pytest.raises(ConnectionError):
                response.read()
        eventually(lambda: server.in_queue("downloads") == server.in_queue("answers") == 0)


GUNICORN = [sys.executable, "-m", "gunicorn", "--threads", "4"]


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize("command", [None, GUNICORN], ids=["serve", "plain gunicorn"])
def test_a_slow_upload_outlasts_the_timeout_and_a_stalled_one_stores_nothing(
    serve, api, token, bulky, command
):
    def parts():
        for n in range(25):
            yield f'<{EX}new{n}> <{EX}p> "{"x" * 4000}" .\n'.encode()
            time.sleep(0.2)

    with serve(command, **IMPATIENT) as server:
        stalled = server.ask(f"PUT {DATA}/dump", token, "<urn:s> <urn:p> 1 .", length=10**6)
        url = f"{server.url}{DATA}/dump"
        assert requests.put(f"{url}?partial=true", parts(), headers=api.auth).status_code == 200
        assert answer(stalled).status == 408
        assert requests.get(url).text.count("\n") == 145
        server.check_reads()


@pytest.mark.slow
@sqlite_only
def test_requests_sent_together_or_in_pieces_are_all_answered(serve, token):
    put = f"PUT {DATA}?key=urn:k HTTP/1.1\r\nHost: a\r\nAuthorization: token {token}\r\n"
    health = "GET /-/health HTTP/1.1\r\nHost: a\r\n"
    text = f"{put}Content-Length: 10\r\n\r\n<> <p> 1 .{health}\r\n{health}Connection: close\r\n\r\n"
    with serve() as server:
        together, in_pieces = server.open(text), server.open("")
        in_pieces.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for character in text:
            in_pieces.sendall(character.encode())
            time.sleep(0.001)
        for client in (together, in_pieces):
            assert client.makefile("rb").read().count(b"HTTP/1.1 200") == 3

        asking = server.open(f"{put}Content-Length: 10\r\nExpect: 100-continue\r\n\r\n")
        assert asking.recv(100).startswith(b"HTTP/1.1 100")
        asking.sendall(b"<> <p> 2 .")
        assert answer(asking).status == 200
        assert answer(server.open(health + "X: y\r\n" * 50_000)).status == 431
