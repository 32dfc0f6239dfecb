"""Settings hold, whatever stands between the operator and the program."""

import re
import sqlite3
from dataclasses import fields, replace

import pytest
import yaml

from app import times
from app.accounts.rate_limits import Rates
from app.errors import Throttled
from config import Settings
from tests.services import ROOT
from tests.support import Api, sqlite_only

VARIABLES = [f"EVERWAS_{setting.name.upper()}" for setting in fields(Settings)]


@sqlite_only
@pytest.mark.parametrize(
    ("public_url", "forwarded", "reached"),
    [
        ("https://archive.test", "http", "https://archive.test/"),
        ("http://archive.test", "https", "http://archive.test/"),
        (None, "https", "https://localhost/"),
    ],
)
def test_a_forwarded_scheme_counts_only_without_a_public_url(
    settings, make_client, repo, token, public_url, forwarded, reached
):
    api = Api(make_client(replace(settings, public_url=public_url, proxies=1)), token)
    links = api.get("/changes", headers={"X-Forwarded-Proto": forwarded}).headers["Link"]
    assert links.startswith(f"<{reached}")


def composed(service, **given):
    """A service's environment, by Compose's rules for `${NAME:-default}` and `${NAME:?error}`."""

    def expanded(text):
        while match := re.search(r"\$\{(\w+):([-?])([^${}]*)\}", text):
            name, kind, default = match.groups()
            text = text.replace(match[0], given.get(name, default) if kind == "-" else given[name])
        return text

    services = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]
    given = {"DB_PASSWORD": "password", "SECRET_KEY": "secret"} | given
    return {name: expanded(text) for name, text in services[service]["environment"].items()}


@pytest.mark.parametrize("service", ["web", "worker"])
def test_compose_passes_on_every_setting(service):
    given = {name: name.lower() for name in VARIABLES}
    assert composed(service, **given) == given, "deploy/compose.yaml needs a line for each setting"


def test_compose_keeps_the_defaults_and_its_short_names():
    given = composed("web", PUBLIC_URL="https://archive.test", PROXIES="1")
    assert {name: value for name, value in given.items() if value} == {
        "EVERWAS_DATA_DIR": "/data",
        "EVERWAS_DATABASE_URL": "mariadb://everwas:password@mariadb/everwas",
        "EVERWAS_QUEUE_URL": "redis://redis:6379/0",
        "EVERWAS_SECRET_KEY": "secret",
        "EVERWAS_PUBLIC_URL": "https://archive.test",
        "EVERWAS_PROXIES": "1",
    }
    assert Settings.from_environment(given).max_body == Settings().max_body


def test_processes_share_a_rate_limit_without_returning(tmp_path, monkeypatch):
    """SQLite has RETURNING only from 3.35."""
    now, connect, sent = times.now(), sqlite3.connect, []

    def traced(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(sent.append)
        return connection

    monkeypatch.setattr(times, "now", lambda: now)
    monkeypatch.setattr(sqlite3, "connect", traced)
    one, other = (Rates(Settings(data_dir=tmp_path)) for _ in range(2))
    one.spend("reads", "someone", 1)
    with pytest.raises(Throttled):
        other.spend("reads", "someone", 1)
    assert sent and not any("RETURNING" in statement.upper() for statement in sent)


def test_a_rate_limit_holds_and_says_so_when_its_file_is_unusable(tmp_path, caplog, monkeypatch):
    now = times.now()
    monkeypatch.setattr(times, "now", lambda: now)
    (tmp_path / "rates.db").write_bytes(b"no database" * 100)
    rates = Rates(Settings(data_dir=tmp_path))
    for who in ("one", "one", "other"):
        rates.spend("reads", who, 2)

    with pytest.raises(Throttled):
        rates.spend("reads", "one", 2)
    assert caplog.text.count("rates.db cannot be used") == 1


@sqlite_only
def test_a_misspelt_setting_is_warned_of(everwas, monkeypatch):
    assert everwas("verify").stderr == ""

    monkeypatch.setenv("EVERWAS_SIGN_UP", "closed")

    assert everwas("verify").stderr == (
        "Warning: EVERWAS_SIGN_UP is no setting, and has no effect. Did you mean EVERWAS_SIGNUP?\n"
    )
