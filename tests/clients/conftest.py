"""One live server for all clients, which each test gives a repository of its own."""

import json
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from app.accounts import tokens, users
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from config import Settings
from tests import services

MODULES = Path(__file__).parent / "node_modules"


def npm_file(path):
    if not (MODULES / path).exists():
        services.missing_service("needs the JavaScript clients: run `npm install` in tests/clients")
    return MODULES / path


def node(name, *arguments):
    command = [services.program("node"), npm_file(f".bin/{name}"), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="package")
def _server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clients")
    settings = Settings(data_dir=folder / "data")
    with Archive(settings) as archive, (folder / "log").open("a") as log:
        owner = users.add(archive.database, "owner")
        with services.serving(settings, log=log, EVERWAS_LOG_LEVEL="info") as address:
            yield archive, owner, address, folder / "log"


@pytest.fixture
def live(_server):
    archive, owner, address, log = _server
    token_row, token = tokens.add(archive.database, owner)
    repo = repos.add(archive.database, owner, f"data{token_row.id}")

    def requests_logged():
        entries = [json.loads(line) for line in log.read_text().splitlines() if line[:1] == "{"]
        return sum(entry.get("path", "").startswith(f"/api/{repo}/") for entry in entries)

    return SimpleNamespace(
        archive=archive,
        repo=repo,
        token=token,
        address=address,
        url=f"{address}/api/{repo}",
        requests_logged=requests_logged,
    )
