import ipaddress
import os
import shutil
import socket
import tempfile
from contextlib import ExitStack, closing
from datetime import timedelta
from pathlib import Path

import pytest
import sqlalchemy as sa
from click.testing import CliRunner
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings

from app import times
from app.accounts import tokens, users
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.cli import main
from app.db.schema import metadata
from app.web import create_app
from config import Settings
from tests import services
from tests.declarations import _only_declared_parameters  # noqa: F401
from tests.local_web import NETWORK, Web
from tests.savings import _savings  # noqa: F401
from tests.selection import pytest_collection_modifyitems, pytest_terminal_summary  # noqa: F401
from tests.support import Api

hypothesis_settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
hypothesis_settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _isolated():
    """No setting from the developer's shell applies, and no connection leaves the machine."""
    resolve = socket.getaddrinfo

    def only_loopback(host, *arguments, **options):
        assert host == "localhost" or ipaddress.ip_address(host).is_loopback, host
        return resolve(host, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            ours = name.startswith("EVERWAS_") and not name.startswith("EVERWAS_TEST_")
            if ours or name.lower().endswith("_proxy"):
                patch.delenv(name)
        patch.setattr(socket, "getaddrinfo", only_loopback)
        yield


@pytest.fixture(scope="session")
def _sqlite_template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    Archive(Settings(data_dir=folder)).close()
    return folder


@pytest.fixture(scope="session")
def _mariadb():
    with services.mariadb_database() as url, Archive(Settings(database_url=url)) as archive:
        yield url, archive.database


@pytest.fixture(params=["sqlite", "mariadb"])
def backend(request):
    return request.param


@pytest.fixture
def settings(backend, request, tmp_path):
    """For an empty database that the migrations have built. It may fetch from the `web`."""
    usual = {"data_dir": tmp_path / "data", "fetch_allow": (NETWORK,), "fetch_delay": timedelta()}
    if backend == "sqlite":
        shutil.copytree(request.getfixturevalue("_sqlite_template"), tmp_path / "data")
        return Settings(**usual)
    url, database = request.getfixturevalue("_mariadb")
    with database.write() as connection:
        for table in reversed(metadata.sorted_tables):
            connection.execute(sa.delete(table))
    return Settings(**usual, database_url=url)


@pytest.fixture
def archive(settings):
    with Archive(settings) as opened:
        yield opened


@pytest.fixture
def wait(monkeypatch):
    """Moves the program's clock on by some days."""
    real, skipped = times.now, [timedelta()]
    monkeypatch.setattr(times, "now", lambda: real() + sum(skipped, timedelta()))
    return lambda days: skipped.append(timedelta(days=days))


@pytest.fixture
def web():
    with closing(Web()) as sites:
        yield sites


@pytest.fixture
def owner(archive):
    return users.add(archive.database, "owner")


@pytest.fixture
def repo(archive, owner):
    return repos.add(archive.database, owner, "data")


@pytest.fixture
def token(archive, owner):
    return tokens.add(archive.database, owner)[1]


@pytest.fixture
def make_client():
    apps = []

    def make(settings):
        apps.append(create_app(settings))
        return apps[-1].test_client()

    yield make
    for app in apps:
        app.extensions["everwas"].close()


@pytest.fixture
def client(make_client, settings):
    return make_client(settings)


@pytest.fixture
def api(client, repo, token):
    return Api(client, token)


@pytest.fixture
def empty(tmp_path):
    """Makes settings for a further database of some kind, without any tables."""
    with ExitStack() as databases:

        def make(kind):
            url = (
                databases.enter_context(services.mariadb_database()) if kind == "mariadb" else None
            )
            return Settings(data_dir=Path(tempfile.mkdtemp(dir=tmp_path)), database_url=url)

        yield make


@pytest.fixture
def everwas(settings):
    def run(*arguments, stdin=None, status=0, on=settings):
        result = CliRunner(env=services.variables(on)).invoke(
            main, list(map(str, arguments)), input=stdin, catch_exceptions=False
        )
        assert status in (None, result.exit_code), result.output
        return result

    return run
