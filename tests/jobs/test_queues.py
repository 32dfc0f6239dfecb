import os
import pickle

import pytest

from app.discover.index import state
from app.jobs import queues
from tests import services
from tests.support import push, sqlite_only


class Harmful:
    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


def sender(huey, done):
    return huey.task(name="run_job")(lambda number: done.append(number))


def work(huey):
    while task := huey.dequeue():
        huey.execute(task)


@pytest.fixture(params=["file", pytest.param("redis", marks=pytest.mark.slow)])
def huey(request, tmp_path):
    if request.param == "file":
        yield queues.in_file("everwas", tmp_path / "queue.db")
    else:
        with services.redis_server(services.free_port()) as url:
            yield queues.in_redis("everwas", url)


def test_messages_are_only_data(huey, tmp_path, caplog):
    send = sender(huey, done := [])
    harm = pickle.dumps(Harmful(tmp_path / "harm"))
    others = [harm, b"[]", b'{"task": "os.system", "job": 1}', b'{"task": "a", "job": "1"}']
    for message in others:
        huey.storage.enqueue(message)
    huey.storage.put_data(huey._task_key(send.task_class, "rt"), harm)
    send(7)
    work(huey)

    assert done == [7]
    assert not (tmp_path / "harm").exists()
    assert caplog.text.count("is skipped") == len(others)


@pytest.mark.parametrize("is_running", [False, True])
@pytest.mark.parametrize("content", [lambda old: b"x" * len(old), lambda old: old[:5000]])
def test_a_damaged_file_is_replaced(tmp_path, caplog, content, is_running):
    path = tmp_path / "queue.db"
    huey = queues.in_file("everwas", path)
    send = sender(huey, done := [])
    send(1)
    huey.storage.close()
    if is_running:
        work(huey)
        huey.storage.sql("PRAGMA wal_checkpoint(TRUNCATE)")
        huey.storage.sql("PRAGMA shrink_memory")
    path.write_bytes(content(path.read_bytes()))
    send(2)
    work(huey)

    assert done[-1] == 2
    assert caplog.text.count("is discarded") == 1


@pytest.mark.slow
@sqlite_only
def test_a_worker_runs_jobs_although_its_file_was_overwritten(archive, repo, settings, tmp_path):
    settings.data_path("queue.db").write_bytes(b"rubbish" * 1000)
    push(archive, repo, ":s :p 1 .")
    with (tmp_path / "log").open("w") as log, services.working(settings, log=log):
        services.eventually(lambda: state.current(archive.database).sequence)
    logged = (tmp_path / "log").read_text()
    assert (logged.count("is discarded"), "Traceback" in logged) == (1, False), logged
