"""The real servers and outside data that some tests need, and what happens without them."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tarfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests
import sqlalchemy as sa

ROOT = Path(__file__).parent.parent
EVERWAS = str(Path(sys.executable).with_name("everwas"))
MARIADB = os.environ.get("EVERWAS_TEST_MARIADB", "mariadb://root@127.0.0.1:3306")
DATA = Path(os.environ.get("EVERWAS_TEST_DATA", ROOT.parent / "shared" / "data"))


def missing_service(reason):
    if os.environ.get("EVERWAS_TEST_REQUIRE_SERVICES"):
        pytest.fail(reason)
    pytest.skip(reason)


@contextmanager
def mariadb_database():
    """The URL of a new, empty database."""
    url = sa.make_url(MARIADB)
    name = f"everwas_test_{os.urandom(6).hex()}"
    engine = sa.create_engine(url.set(drivername="mysql+pymysql"), poolclass=sa.NullPool)
    try:
        with engine.connect() as connection:
            # latin1 is many servers' default, and must do no harm.
            connection.exec_driver_sql(f"CREATE DATABASE {name} CHARACTER SET latin1")
    except sa.exc.OperationalError:
        missing_service("needs MariaDB: set EVERWAS_TEST_MARIADB to mariadb://user:password@host")
    try:
        yield url.set(database=name).render_as_string(hide_password=False)
    finally:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name}")


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"needs {name}: set EVERWAS_TEST_DATA to the folder that holds it")
    return DATA / name


def unpack(name, folder):
    with tarfile.open(data_file(name)) as bundle:
        bundle.extraction_filter = getattr(tarfile, "data_filter", None)
        bundle.extractall(folder)
    return folder


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def variables(settings, **more):
    return {
        "EVERWAS_DATA_DIR": str(settings.data_dir),
        "EVERWAS_DATABASE_URL": settings.database_url or "",
        "EVERWAS_FETCH_ALLOW": ",".join(map(str, settings.fetch_allow)),
        "EVERWAS_WATCH_DIRECT": ",".join(settings.watch_direct),
        "EVERWAS_FETCH_DELAY": str(settings.fetch_delay.total_seconds()),
    } | more


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


@contextmanager
def running(command, **options):
    process = subprocess.Popen(list(map(str, command)), **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(30)


def working(settings, *options, log=None, **more):
    environment = os.environ | variables(settings, **more)
    return running([EVERWAS, "worker", *options], env=environment, stderr=log)


def is_listening(port, host="127.0.0.1"):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@contextmanager
def redis_server(port):
    command = [program("redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", ""]
    with running(command, stdout=subprocess.DEVNULL):
        eventually(lambda: is_listening(port))
        yield f"redis://127.0.0.1:{port}/0"


@contextmanager
def server_process(settings, port, jobs=False, log=None, **more):
    """`everwas serve` with two processes, in a process group of its own."""
    command = [EVERWAS, "serve", "--port", str(port), "--workers", "2", *["--no-jobs"] * (not jobs)]
    environment = os.environ | variables(settings, **more)
    process = subprocess.Popen(command, env=environment, stderr=log, process_group=0)
    try:
        for _ in range(1200):
            assert process.poll() is None, "the server has stopped"
            try:
                requests.get(f"http://127.0.0.1:{port}/-/health", timeout=30).raise_for_status()
                break
            except requests.ConnectionError:
                time.sleep(0.05)
        yield process
    finally:
        process.send_signal(2)  # gunicorn's quick stop
        process.wait(30)


@contextmanager
def serving(settings, port=None, **options):
    """Yields the server's address."""
    with server_process(settings, port := port or free_port(), **options):
        yield f"http://127.0.0.1:{port}"


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or missing_service(
        f"needs {name} on the PATH"
    )


def faketime_library():
    """To preload into a process whose clock is to be wrong."""
    found = sorted(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    return str(found[0]) if found else missing_service("needs libfaketime")


class OwnMariaDB:
    """A server that a test may kill."""

    def __init__(self, folder, *options):
        self.port, self.process = free_port(), None
        self.url = f"mariadb://root@127.0.0.1:{self.port}/test"
        usual = ["--no-defaults", f"--datadir={folder}", f"--user={getpass.getuser()}"]
        # A server that starts deletes all temporary tables in its tmpdir, also those of others.
        usual.append(f"--tmpdir={folder.parent}")
        install = [
            program("mariadb-install-db"),
            *usual,
            "--auth-root-authentication-method=normal",
        ]
        subprocess.run(install, check=True, capture_output=True)
        own = ["--bind-address=127.0.0.1", f"--port={self.port}", "--socket=socket"]
        self.command = [program("mariadbd"), *usual, *own, *options]

    def start(self):
        self.process = subprocess.Popen(self.command, stderr=subprocess.DEVNULL)
        eventually(lambda: is_listening(self.port))

    def kill(self):
        self.process.kill()
        self.process.wait()


def login_options(url):
    place = [f"--host={url.host}", f"--port={url.port or 3306}"]
    return ["--no-defaults", *place, f"--user={url.username}", f"--password={url.password or ''}"]


def load_sql(url, script):
    target = sa.make_url(url)
    command = [program("mariadb"), *login_options(target), "--binary-mode", target.database]
    subprocess.run(command, input=script, check=True)
