"""Notes for a dependant, policies and replacements give the same against a server as locally."""

import json

import pytest

from everwas import Repository
from tests.notes.test_dependants import DATA, V1, V2, V3
from tests.support import EX


@pytest.fixture
def name(site, tmp_path):
    name = site.add()
    for number, text in enumerate((V1, V2, V3), 1):
        (path := tmp_path / f"202{number}-01-01_{number}.0.ttl").write_text(text)
        assert site.locally("import", name, path, "--name", f"{number}.0").exit_code == 0
    (tmp_path / "mine.ttl").write_text(DATA)
    (tmp_path / "policy.toml").write_text('[severities]\nremoved = "notable"')
    return name


@pytest.mark.parametrize(
    ("command", "options", "status"),
    [
        ("notes", "--used-by mine.ttl --fail-on breaking", 1),
        ("notes", "--used-by mine.ttl --policy policy.toml --fail-on breaking --json", 0),
        ("notes", f"--key {EX}Raft --key {EX}Sloop --json", 0),
        ("notes", "--version 1.1", 1),
        ("notes", "--against 2023-01-01_3.0.ttl --version 2.0", 0),
        ("replacements", "--format sssom", 0),
        ("replacements", "--apply mine.ttl", 0),
    ],
)
def test_a_server_gives_the_same(site, name, command, options, status):
    asked = "--from", "@1.0", *options.split()
    here = site.locally(command, name, *asked)
    there = site.remotely(command, f"{site.url}/{name}", *asked, token="")

    assert (there.exit_code, here.exit_code) == (status, status)
    assert there.stdout == here.stdout and EX in there.stdout


def test_only_iris_are_sent(site, name, monkeypatch):
    from everwas.connection import Connection

    bodies, request = [], Connection.request
    monkeypatch.setattr(
        Connection, "request", lambda *a, **k: bodies.append(k.get("body")) or request(*a, **k)
    )
    site.remotely("notes", f"{site.url}/{name}", "--used-by", "mine.ttl")

    (sent,) = map(json.loads, set(filter(None, bodies)))
    assert sent == {"used": sent["used"], "policy": None} and EX + "Sloop" in sent["used"]
    assert all(one.startswith("http") and " " not in one for one in sent["used"])


def test_a_policy_is_stored_and_a_repository_followed_by_url(site, name):
    url = f"{site.url}/{name}"
    assert site.locally("repo", "edit", name, "--policy", "policy.toml").exit_code == 0
    assert "**Breaking" not in site.remotely("notes", url, "--against", "mine.ttl").stdout

    asked = "notify", "add", url, "https://hooks.example/x", "--used-by", "mine.ttl"
    assert "IRIs in those files" in site.remotely(*asked).stdout
    assert site.remotely(*asked, token="").exit_code == 1
    assert "in use" in site.locally("notify", "list", name).stdout


def test_the_client(site, name):
    repository = Repository(f"{site.url}/{name}")

    assert repository.notes_for([EX + "Raft"], "@1.0")["counts"] == {"deleted": 1}
    assert repository.replacements("@1.0")[EX + "Sloop"] == [EX + "Yacht"]
