"""A cursor works on the history that gave it out, wherever that is moved, and on no other."""

import shutil

import pytest

from app.archive.repositories import repos
from tests.support import Api, sqlite_only


def cursor_of(api):
    return api.get("/changes").json["cursor"]


@pytest.mark.slow
@pytest.mark.parametrize("days_ahead", [0, 365])
def test_one_into_lost_writes_is_refused_for_good(
    api, token, everwas, empty, backend, make_client, tmp_path, wait, days_ahead, monkeypatch
):
    steps = iter(range(0, 1000, 7))
    monkeypatch.setattr("secrets.randbelow", lambda _: next(steps))
    wait(days_ahead)
    api.push(":s :p 1 .")
    wait(-days_ahead)
    api.push(":t :p 1 .", "2020-01-01", "t")
    api.push(":t :p 1 .", "2020-01-02", "t")
    kept = cursor_of(api)
    everwas("backup", tmp_path / "backup.gz")
    api.push(":s :p 2 .", "2020-01-01")
    page = api.get("/changes", cursor=kept).json

    target = empty({"sqlite": "mariadb", "mariadb": "sqlite"}[backend])
    everwas("restore", tmp_path / "backup.gz", on=target)
    restored = Api(make_client(target), token)
    assert cursor_of(restored) == kept
    for written in range(3):
        for lost in (page["cursor"], page["changes"][0]["cursor"]):
            for path in ("/changes", "/ldes"):
                assert restored.get(path, cursor=lost).status_code == 409
        assert len(restored.get("/changes", cursor=kept).json["changes"]) == written
        restored.push(":u :p 1 .", key=f"u{written}")


@sqlite_only
def test_also_if_the_databases_files_were_copied_back(
    api, archive, settings, token, empty, make_client
):
    api.push(":s :p 1 .")
    archive.database.checkpoint()
    shutil.copy(settings.data_path("everwas.db"), (target := empty("sqlite")).data_dir)
    api.push(":s :p 2 .")
    restored = Api(make_client(target), token)
    restored.push(":s :p 3 .")

    assert restored.get("/changes", cursor=cursor_of(api)).status_code == 409


def test_one_from_a_deleted_namesake_is_refused(api, archive, owner, repo):
    api.push(":s :p 1 .")
    old = cursor_of(api)
    repos.delete(archive.database, repo)
    repos.add(archive.database, owner, "data")

    for _ in range(2):
        assert "older than the repository" in api.get("/changes", cursor=old).text
        assert api.get("/changes", cursor=old).status_code == 409
        api.push(":s :p 2 .")


def test_one_given_after_a_write_that_changed_nothing_works(api):
    cursors = [api.get("/changes", cursor="now").json["cursor"]]
    for value in (1, 1, 2):
        api.push(f":s :p {value} .")
        cursors.append(api.get("/changes", cursor="now").json["cursor"])

    assert [len(api.get("/changes", cursor=one).json["changes"]) for one in cursors] == [2, 1, 1, 0]
