"""Each kind of derived file in the registry is damaged in turn, and the answers stay right."""

import logging
import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from app import derived_files
from app.derived_files import FOLDERS, QUERY_STORES, SEARCH_INDEX
from app.discover import index_jobs
from app.discover.fulltext import index_files, search, tantivy_index
from app.discover.index import state
from app.upkeep import takedown
from tests.support import EX, day, load, sqlite_only

pytestmark = [sqlite_only, pytest.mark.slow]

LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"

# For each folder, a request whose answer rests on it. A kind without one fails the tests.
REQUESTS = {
    "search-1": lambda api, word: api.client.get(f"/api/-/search?q={word}"),
    "stores": lambda api, _: api.get("/sparql", query="SELECT * { ?s ?p ?o } ORDER BY ?s"),
    "patterns": lambda api, word: api.get("/dump", o=f'"{word}"'),
    "notes": lambda api, _: api.get("/releases", format="atom"),
    "terms": lambda api, word: api.client.get(f"/owner/data?q={word}&datetime=2030-01-01"),
}
each_kind = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


def cut_short(path):
    os.truncate(path, path.stat().st_size // 2)


def cut_by_a_byte(path):
    os.truncate(path, max(0, path.stat().st_size - 1))


def overwrite(path):
    path.write_bytes(b"\xa5" * path.stat().st_size)


def overwrite_unseen(path):
    """As a failing disk does, leaving the size and the time."""
    before = path.stat()
    overwrite(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def delete(path):
    path.unlink()


def files_of(folder, settings):
    found = sorted(path for path in folder.path(settings).rglob("*") if path.is_file())
    assert found
    return found


def warnings(caplog):
    return [one.getMessage() for one in caplog.records if one.levelno >= logging.WARNING]


@pytest.fixture
def release(archive, repo):
    def store(word, number):
        text = f':s {LABEL} "One" . :{word} {LABEL} "{word}" .'
        load(archive, repo, text if number > 1 else f':s {LABEL} "One" .', day(number))
        index_jobs.run_now(archive)

    store("", 1)
    return store


@pytest.fixture
def ask(api, settings):
    def answer(folder, word):
        response = REQUESTS[folder.name](api, word)
        if response.status_code == 503 and folder is SEARCH_INDEX:
            assert str(settings.folder) not in response.text
            tantivy_index.of(api.client.application.extensions["everwas"])._background.join()
            response = REQUESTS[folder.name](api, word)
        assert response.status_code == 200, response.text
        assert f"{EX}{word}" in response.text
        return response.text

    return answer


@each_kind
@pytest.mark.parametrize("damage", [cut_short, cut_by_a_byte, overwrite, overwrite_unseen, delete])
def test_damaged_files_are_made_again_with_one_warning(
    folder, damage, release, ask, settings, caplog
):
    release("apple", 2)
    right = ask(folder, "apple")
    files = files_of(folder, settings)
    for path in files if folder.name != "notes" else files[-1:]:  # each has its own warning
        damage(path)

    assert [ask(folder, "apple") for _ in range(3)] == [right] * 3
    assert len(warnings(caplog)) in ((0, 1) if damage is delete else (1,)), warnings(caplog)
    assert files_of(folder, settings)


@each_kind
@pytest.mark.parametrize("damage", [cut_short, delete])
def test_any_one_file_may_be_damaged(folder, damage, release, ask, settings):
    release("apple", 2)
    right = ask(folder, "apple")
    for suffix in {path.suffix or path.name for path in files_of(folder, settings)}:
        for path in files_of(folder, settings):
            if (path.suffix or path.name) == suffix:
                damage(path)
        assert [ask(folder, "apple") for _ in range(2)] == [right] * 2, suffix


@each_kind
def test_a_deleted_folder_is_made_again(folder, release, ask, settings):
    release("apple", 2)
    right = ask(folder, "apple")
    shutil.rmtree(folder.path(settings))
    assert ask(folder, "apple") == right
    assert files_of(folder, settings)


@each_kind
def test_files_from_before_a_restore_are_not_used(
    folder, release, ask, archive, settings, tmp_path, caplog
):
    """The other text has the same date and the same counts."""
    with (
        closing(sqlite3.connect(settings.data_path("everwas.db"))) as live,
        closing(sqlite3.connect(tmp_path / "copy.db")) as copy,
    ):
        live.backup(copy)
        release("apple", 2)
        ask(folder, "apple")
        shutil.move(folder.path(settings), tmp_path / "kept")
        copy.backup(live)
    release("melon", 2)
    shutil.rmtree(folder.path(settings), ignore_errors=True)
    shutil.move(tmp_path / "kept", folder.path(settings))
    caplog.clear()

    assert "apple" not in ask(folder, "melon")
    logged = warnings(caplog)
    assert logged and all(derived_files.RESTORED in one for one in logged)
    assert len(logged) == (2 if folder.name == "notes" else 1)  # a file for each release
    ask(folder, "melon")
    assert warnings(caplog) == logged


@pytest.mark.parametrize("damage", [cut_short, overwrite_unseen])
def test_a_takedown_and_a_rebuild_succeed_with_all_files_damaged(
    damage, release, ask, api, settings, everwas
):
    release("apple", 2)
    for folder in FOLDERS:
        ask(folder, "apple")
        for path in files_of(folder, settings):
            damage(path)
    assert api.send("POST", "/takedown", key=f"{EX}apple").status_code == 200
    for path in files_of(SEARCH_INDEX, settings):
        damage(path)
    everwas("index", "--rebuild")

    assert api.client.get("/api/-/search?q=apple").json["results"] == []
    assert api.client.get("/api/-/search?q=one").json["results"]


def test_a_takedown_succeeds_if_the_sweep_fails(release, archive, repo, monkeypatch, caplog):
    monkeypatch.setattr(takedown, "sweep", lambda _: 1 / 0)
    assert takedown.take_down(archive, repo, f"{EX}s").revisions == 1
    assert "will be tried again" in caplog.text


@pytest.mark.parametrize(("folder", "files"), [(QUERY_STORES, "*.sst"), (SEARCH_INDEX, "*.store")])
def test_damage_that_only_the_engine_can_see(folder, files, release, ask, api, settings, caplog):
    release("apple", 2)
    right = ask(folder, "apple")
    for path in folder.path(settings).rglob(files):
        overwrite_unseen(path)
        os.utime(path.parent)  # so that the query engine opens the store again
    tantivy_index.of(api.client.application.extensions["everwas"])._index = None

    assert ask(folder, "apple") == right
    assert len(warnings(caplog)) == 1


def test_a_failing_query_discards_nothing(release, ask, api, archive, settings, caplog):
    release("apple", 2)
    query = "SELECT * { ?s ?p ?o FILTER(<Corruption:x>(?o)) }"
    assert api.get("/sparql", query=query).status_code == 400
    assert index_files.are_whole(SEARCH_INDEX.path(settings))
    with pytest.raises(ValueError, match="unknown"):
        tantivy_index.of(archive).read(
            state.current(archive.database), lambda *_: search._term("unknown", 1)
        )
    assert warnings(caplog) == []
