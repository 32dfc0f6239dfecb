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
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/reference/embedding.md").read_text(), re.S
    )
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
    assert public.get(archive, teas, TEA, date(2021, 6, 1)) == price("é")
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
@pytest.mark.parametrize(
    "at", [datetime.fromisoformat("2020-01-01"), datetime(1, 1, 1, tzinfo=timezone.max), "soon"]
)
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


@sqlite_only
def test_text_is_not_decoded_again_by_the_encoding_that_it_declares(archive, teas):
    text = (
        '<?xml version="1.0" encoding="ISO-8859-1"?>'
        '<r:Description xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="urn:" '
        f'r:about="{TEA}"><price>é</price></r:Description>'
    )
    for data in (text, text.encode("latin-1")):
        public.push(archive, teas, TEA, data, format="rdf")
        assert public.get(archive, teas, TEA) == price("é")


def test_a_repository_is_taken_as_it_is_now(archive, teas, everwas, tmp_path):
    public.push(archive, teas, TEA, price(1))
    (other := tmp_path / "other.nt").write_text("<urn:a> <urn:b> <urn:c> .")
    everwas("repo", "edit", teas, "--guard")
    everwas("repo", "rename", teas, "acme/drinks")

    with pytest.raises(public.Conflict, match=r"acme/drinks guards.*pass `force=True`"):
        public.import_files(archive, teas, other)
    (report,) = public.import_files(archive, teas, other, force=True)
    assert "run `everwas release remove acme/drinks " in report.warnings[-1]
    everwas("repo", "delete", "acme/drinks", "--yes")
    with pytest.raises(public.NotFound, match="has been deleted"):
        public.get(archive, teas, "urn:a")


@sqlite_only
def test_a_repository_of_another_archive_is_refused(teas, tmp_path):
    with public.Archive(public.Settings(data_dir=str(tmp_path / "second"))) as second:
        own = public.add_repository(second, public.add_user(second, "acme"), "own")
        assert own.id == teas.id
        with pytest.raises(public.NotFound, match="another archive"):
            public.push(second, teas, TEA, price(1))


@sqlite_only
def test_advice_names_only_the_arguments_that_the_function_has(archive, teas):
    with pytest.raises(public.Invalid, match=r"pass `lenient=True`\.$"):
        public.push(archive, teas, TEA, "<urn:a b> <urn:p> 1 .", format="ttl")
    with pytest.raises(public.Invalid, match=r"Save the file as UTF-8\.$"):
        public.push(archive, teas, TEA, b'<urn:a> <urn:p> "\xe9" .')
    with pytest.raises(public.Invalid, match="not valid in the encoding"):
        public.push(archive, teas, TEA, '<urn:a> <urn:p> "\udce9" .')
    assert "spaces at its ends" in public.push(archive, teas, f"{TEA} ", price(1)).warnings[0]


@sqlite_only
def test_an_argument_of_the_wrong_type_is_named_and_nothing_is_stored(archive, teas):
    public.push(archive, teas, TEA, price(1))
    for name, call in {
        "data": lambda: public.push(archive, teas, TEA, None),
        "repo": lambda: public.get(archive, "acme/teas", TEA),
        "at": lambda: public.delete(archive, teas, TEA, 2016),
        "output": lambda: public.export(archive, teas, "out.nq"),
    }.items():
        with pytest.raises(TypeError, match=f"`{name}`"):
            call()
    assert public.get(archive, teas, TEA) == price(1)
