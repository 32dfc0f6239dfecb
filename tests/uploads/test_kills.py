"""Real servers and workers, which share nothing but the database, and are killed."""

import os
import signal
import socket
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from itertools import product

import pytest
import requests
import sqlalchemy as sa

from app import times
from app.archive.write.writer import writing
from app.uploads import cleanup
from app.uploads.tables import upload
from tests import services
from tests.services import eventually
from tests.uploads.conftest import ASYNC, many, parts

pytestmark = pytest.mark.slow

QUICK = {"EVERWAS_JOB_LEASE": "2s"}
COUNT = 60_000  # enough to be read in slices, by other processes


@pytest.fixture
def host(settings, archive, tmp_path):
    url = settings.database_url or f"sqlite:///{archive.database.url.database}"
    return lambda name: replace(settings, data_dir=tmp_path / name, database_url=url)


@pytest.mark.parametrize(
    ("backend", "phase"),
    [*product(["sqlite", "mariadb"], ["reading", "storing"]), ("mariadb", "committing")],
)
def test_a_killed_worker_is_replaced_and_the_release_stored_once(
    host, archive, repo, api, everwas, phase
):
    body, port = many(COUNT), services.free_port()
    with services.server_process(host("web"), port, **QUICK) as server:
        url = f"http://127.0.0.1:{port}{api.base}/dump"
        accepted = requests.put(url, body, headers=api.auth | ASYNC).json()
        os.killpg(server.pid, signal.SIGKILL)  # what it has acknowledged is safe
    path = f"/uploads/{accepted['id']}"

    def has_got_there():
        seen = api.get(path).json
        assert not seen["finished"]
        return seen["progress"] >= {"reading": 0, "storing": 0.5, "committing": 0.9}[phase]

    with services.working(host("first"), **QUICK) as first, ExitStack() as lock:
        eventually(lambda: api.get(path).json["state"] == "running")
        if phase == "committing":  # it writes the release's rows, and then waits for this one
            connection = lock.enter_context(archive.database.write())
            connection.execute(sa.select(upload.c.id).with_for_update())
        else:  # so that it cannot be too quick for us
            lock.enter_context(writing(archive, repo))
        eventually(has_got_there, 120)
        first.kill()
        first.wait()
    assert api.get("/releases").json["releases"] == []
    with services.working(host("second"), **QUICK), services.working(host("third"), **QUICK):
        eventually(lambda: api.get(path).json["finished"], 120)
        eventually(lambda: parts(archive) == 0)

    assert api.get(path).json["created"] == COUNT
    assert len(api.get("/releases").json["releases"]) == 1
    assert set(api.get("/dump", format="nt").text.splitlines()) == set(body.splitlines())
    everwas("verify")


def test_a_killed_server_leaves_no_half_body_and_a_slow_client_is_waited_for(host, archive, api):
    port, piece = services.free_port(), os.urandom(5 << 20)
    head = f"PUT {api.base}/dump HTTP/1.1\r\nHost: localhost\r\nContent-Length: {9 << 20}\r\n"
    head += "".join(f"{name}: {value}\r\n" for name, value in (api.auth | ASYNC).items())
    with (
        services.working(host("worker"), **QUICK),
        services.server_process(host("web"), port, **QUICK) as server,
        socket.create_connection(("127.0.0.1", port)) as client,
    ):
        client.sendall(f"{head}\r\n".encode() + piece)
        eventually(lambda: parts(archive))
        archive.database.execute(
            sa.update(upload).values(received=times.now() - timedelta(hours=1))
        )
        cleanup.sweep(archive)
        assert api.get("/uploads").json["uploads"][0]["state"] == "receiving"
        os.killpg(server.pid, signal.SIGKILL)
        eventually(lambda: parts(archive) == 0)

    assert "broke off" in api.get("/uploads").json["uploads"][0]["error"]["message"]
