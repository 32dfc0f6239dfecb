"""Embedding the archive, with nothing but `app.public`."""

import io
import re
import subprocess
import sys
from datetime import date, datetime, timedelta, timezone

import pytest

from app import public
from tests.services import ROOT
from tests.support import sqlite_only

TEA = "urn:tea:sencha"


def price(value):
    return f'<{TEA}> <urn:price> "{value}" .\n'.encode()


@pytest.fixture
def teas(archive):
    return public.add_repository(archive, public.add_user(archive, "acme"), "teas", private=True)


@pytest.mark.slow
def test_the_example_in_the_manual(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/embedding.md").read_text(), re.S)
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)

    assert printed.split() == re.findall(r"  # (.*)", code)
    assert "12.00" in (tmp_path / "teas.ttl").read_text()


def test_imports_pushes_and_deletions_are_read_back_at_their_times(archive, teas, tmp_path):
    (folder := tmp_path / "dumps").mkdir()
    for year in (2020, 2022):
        (folder / f"{year}-01-01.nt").write_bytes(price(year))
    reports = public.import_files(archive, teas, folder)
    receipt = public.push(archive, teas, TEA, '<> <urn:price> "é" .', "2021-01-01")
    public.delete(archive, teas, TEA, "2023-01-01")

    assert [(one.counts.created, one.counts.changed) for one in reports] == [(1, 0), (0, 1)]
    assert (receipt.outcome.change, receipt.outcome.added) == ("changed", 1)
    assert public.get(archive, teas, TEA, "2021-06-01") == price("é")
    assert public.get(archive, teas, TEA, "@2022-01-01.nt") == price(2022)
    public.export(archive, teas, output := io.BytesIO(), "2020-06-01")
    assert output.getvalue() == price(2020)
    with pytest.raises(public.NotFound, match="deleted"):
        public.get(archive, teas, TEA)


@sqlite_only
def test_the_web_application_serves_what_was_embedded(archive, teas, settings):
    tokyo = datetime(2020, 1, 1, 9, tzinfo=timezone(timedelta(hours=9)))
    public.push(archive, teas, TEA, price(1), tokyo, message="First", author="acme")
    token = public.add_token(archive, public.get_user(archive, "acme"))
    app = public.create_app(settings)
    url, client = f"/api/acme/teas?key={TEA}", app.test_client()
    answer = client.get(url, headers={"Authorization": f"token {token}"})

    assert (answer.data, client.get(url).status_code) == (price(1), 404)
    assert answer.headers["Memento-Datetime"] == "Wed, 01 Jan 2020 00:00:00 GMT"
    assert public.list_repositories(archive) == [public.get_repository(archive, "acme/teas")]
    assert [user.name for user in public.list_users(archive)] == ["acme"]
    app.extensions["everwas"].close()


@sqlite_only
@pytest.mark.parametrize("at", [datetime(2020, 1, 1), date(2020, 1, 1), "soon"])  # noqa: DTZ001
def test_an_unclear_time_is_refused_and_nothing_is_stored(archive, teas, at):
    with pytest.raises(public.Invalid, match="time"):
        public.push(archive, teas, TEA, price(1), at)
    with pytest.raises(public.NotFound):
        public.get(archive, teas, TEA)


@sqlite_only
def test_one_bad_file_stores_none(archive, teas, tmp_path):
    (good := tmp_path / "2020-01-01.nt").write_bytes(price(1))
    (bad := tmp_path / "2021-01-01.nt").write_bytes(price(2)[:-4])

    with pytest.raises(public.Invalid, match=bad.name):
        public.import_files(archive, teas, good, bad)
    with pytest.raises(public.Invalid, match="subject"):
        public.import_files(archive, teas, good, by="colour")
    with pytest.raises(public.NotFound):
        public.get(archive, teas, TEA)
