"""One live server for all these tests, each of which has repositories of its own."""

from dataclasses import dataclass
from itertools import count

import pytest
from click.testing import CliRunner

from app.accounts import tokens, users
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.cli import main
from config import Settings
from tests import services

_numbers = count()


@dataclass
class Site:
    url: str
    archive: Archive
    owner: users.User
    token: str

    def add(self, **options):
        """The name of a new repository."""
        return str(repos.add(self.archive.database, self.owner, f"r{next(_numbers)}", **options))

    def locally(self, *arguments, stdin=None):
        return _run(arguments, stdin, services.variables(self.archive.settings))

    def remotely(self, *arguments, stdin=None, token=None):
        return _run(arguments, stdin, {"EVERWAS_TOKEN": self.token if token is None else token})


def _run(arguments, stdin, variables):
    runner = CliRunner(env=variables)
    return runner.invoke(main, [*map(str, arguments)], input=stdin, catch_exceptions=False)


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    settings = Settings(data_dir=tmp_path_factory.mktemp("site"))
    with Archive(settings) as archive, services.serving(settings, jobs=True) as url:
        owner = users.add(archive.database, "acme")
        yield Site(url, archive, owner, tokens.add(archive.database, owner)[1])


@pytest.fixture(autouse=True)
def _no_local_database(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not (tmp_path / "everwas-data").exists()
