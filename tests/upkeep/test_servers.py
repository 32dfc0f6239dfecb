"""MariaDB as others have set it up, and one that has stopped answering."""

import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib.util import find_spec
from urllib.parse import quote

import pymysql
import pytest

from app import times
from app.accounts import users
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.write.writer import writing
from app.db import mariadb
from app.errors import Invalid, Unavailable
from app.upkeep import takedown
from config import Settings
from tests import services
from tests.support import KEY, day, push

pytestmark = pytest.mark.slow

_NUMBERS = iter(range(1000))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    own = services.OwnMariaDB(
        tmp_path_factory.mktemp("mariadb"),
        "--sql-mode=ANSI_QUOTES,NO_BACKSLASH_ESCAPES,PIPES_AS_CONCAT",
        "--loose-innodb-snapshot-isolation=ON",
        "--plugin-load-add=auth_ed25519",
        "--skip-name-resolve",
    )
    own.start()
    yield own
    own.kill()


def sql(server, *statements, charset="utf8mb4"):
    with pymysql.connect(host="127.0.0.1", port=server.port, user="root", charset=charset) as link:
        cursor = link.cursor()
        for statement in statements:
            cursor.execute(statement)
        return cursor.fetchall()


@pytest.fixture
def settings(server, tmp_path):
    sql(server, f"CREATE DATABASE {(name := f'everwas{next(_NUMBERS)}')}")
    return Settings(data_dir=tmp_path, database_url=server.url.replace("/test", f"/{name}"))


def account(server, settings, password, how="BY '{}'", charset="utf8mb4"):
    name = f"user{next(_NUMBERS)}"
    create = f"CREATE USER {name}@'127.0.0.1' IDENTIFIED {how.format(password)}"
    sql(server, create, f"GRANT ALL ON *.* TO {name}@'127.0.0.1'", charset=charset)
    url = settings.database_url.replace("root@", f"{name}:{quote(password)}@")
    return replace(settings, database_url=url)


@pytest.mark.parametrize("scheme", ["mariadb", "mysql"])
def test_another_sql_mode(settings, everwas, scheme):
    text = "\"quoted\", 'quoted' and \\"
    url = settings.database_url.replace("mariadb:", f"{scheme}:")
    with Archive(replace(settings, database_url=url)) as archive:
        repo = repos.add(archive.database, users.add(archive.database, "a"), "b", description=text)
        push(archive, repo, ":s :p 1 .", day(1), message=text)

        assert repo.description == text
        assert history.read_memento(archive, repo, KEY, day(1)).revision.message == text
    everwas("verify")


def test_a_takedown_under_snapshot_isolation(server, archive, owner, repo, monkeypatch):
    if not sql(server, "SHOW VARIABLES LIKE 'innodb_snapshot_isolation'"):
        pytest.skip("this MariaDB has no innodb_snapshot_isolation")
    other, withdraw = repos.add(archive.database, owner, "other"), repos.withdraw
    push(archive, repo, ":s :p 1 .")

    def overtaken(connection, target):
        monkeypatch.setattr(repos, "withdraw", withdraw)
        repos.update(archive.database, other, private=True)
        withdraw(connection, target)

    monkeypatch.setattr(repos, "withdraw", overtaken)
    takedown.take_down(archive, repo, KEY)

    assert history.read_memento(archive, repo, KEY, times.END) is None


def test_six_threads_that_make_a_repository_private_or_delete_one(server, archive, owner):
    database, start = archive.database, threading.Barrier(6)
    targets = [repos.add(database, owner, f"r{n}") for n in range(60)]

    def withdraw(target):
        start.wait(60)
        if target.id % 2:
            repos.delete(database, target)
        else:
            repos.update(database, target, private=True)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(withdraw, targets))

    assert [one.private for one in repos.every(database)] == [True] * 30
    numbers = sql(server, f"SELECT id FROM {database.url.database}.withdrawal ORDER BY id")
    assert numbers == tuple((n,) for n in range(61))


@pytest.mark.parametrize(
    ("password", "charset"), [("пароль€", "utf8mb4"), ("été", "utf8mb4"), ("été", "latin1")]
)
def test_any_password(server, settings, everwas, password, charset):
    own = account(server, settings, password, charset=charset)
    everwas("user", "add", "someone", on=own)

    wrong = replace(own, database_url=own.database_url.replace("@", "%C3%A9@"))
    with pytest.raises(Unavailable, match="Access denied"):
        Archive(wrong)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_mysqlclient_is_used_where_it_is_installed_unless_the_url_names_pymysql(settings, host):
    def driver(scheme):
        url = settings.database_url.replace("mariadb:", scheme).replace("127.0.0.1", host)
        with Archive(replace(settings, database_url=url)) as archive:
            assert users.add(archive.database, f"user{next(_NUMBERS)}")
            return archive.database.engine.driver

    assert driver("mariadb:") == ("mysqldb" if find_spec("MySQLdb") else "pymysql")
    assert driver("mariadb+pymysql:") == "pymysql"


def test_an_ed25519_account(server, settings, everwas, monkeypatch):
    own = account(server, settings, "secret", "VIA ed25519 USING PASSWORD('{}')")
    with monkeypatch.context() as patch, pytest.raises(Invalid, match=r"pynacl.*ed25519"):
        patch.setitem(sys.modules, "nacl", None)
        Archive(own)

    pytest.importorskip("nacl")
    everwas("user", "add", "someone", on=own)


@contextmanager
def lacking(variable, port):
    """The port of a relay behind which the server seems not to have that variable."""

    def pass_on(source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                target.sendall(data.replace(variable, b"x" * len(variable)))

    def relay():
        with suppress(OSError):
            while near := listener.accept()[0]:
                with near, socket.create_connection(("127.0.0.1", port)) as far:
                    threading.Thread(target=pass_on, args=(far, near), daemon=True).start()
                    pass_on(near, far)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, daemon=True).start()
        yield listener.getsockname()[1]


def test_a_server_that_is_not_mariadb_is_named_as_the_cause(server):
    with (
        lacking(b"expensive_subquery_limit", server.port) as port,
        pytest.raises(Invalid, match=r"is not MariaDB.*MySQL"),
    ):
        Archive(Settings(database_url=f"mysql://root@127.0.0.1:{port}/test"))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(mariadb, "SILENCE", 1)


@contextmanager
def frozen(server):
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


def test_a_frozen_server_gives_503_until_it_thaws(impatient, server, api):
    api.push(":s :p 1 .")
    paths = ["/-/health", f"{api.base}?key={KEY}", "/owner/data"] * 8

    with ThreadPoolExecutor(len(paths)) as pool, frozen(server):
        answers = pool.map(api.client.application.test_client().get, paths, timeout=60)
        assert {(one.status_code, one.headers["Retry-After"]) for one in answers} == {(503, "5")}
        assert "stopped answering" in api.put("<s> <p> 2 .").text

    assert api.client.get("/-/health").status_code == 200
    assert '"3"' in api.client.get(api.push(":s :p 3 .")["memento"]).text


def test_a_server_that_freezes_while_it_is_sent_a_write(impatient, server, archive):
    with pytest.raises(Unavailable, match="stopped answering"), ExitStack() as stack:
        connection = stack.enter_context(archive.database.write())
        with frozen(server):
            connection.exec_driver_sql(f"DO '{'x' * (15 << 20)}'")


def test_a_long_statement_and_a_long_wait_for_a_lock_are_not_taken_for_that(
    impatient, api, archive, repo
):
    with ThreadPoolExecutor(1) as pool:
        with writing(archive, repo) as writer:
            waiting = pool.submit(api.push, ":s :p 1 .")
            assert writer.history.connection.exec_driver_sql("SELECT SLEEP(4)").scalar() == 0
            assert not waiting.done()
        assert api.client.get(waiting.result()["memento"]).status_code == 200
