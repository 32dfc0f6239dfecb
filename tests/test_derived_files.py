"""Whatever concerns derived files reaches every kind of them, taken from the registry."""

import io
import os
from dataclasses import fields, replace

import pytest

from app import derived_files
from app.archive.corrections import trash
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.derived_files import FOLDERS, Folder
from app.discover import index_jobs
from app.discover.fulltext import index_writer
from app.errors import Unavailable
from app.upkeep import backups, disk, status, takedown
from tests.support import EX, day, load, sqlite_only

pytestmark = sqlite_only

BY_REPOSITORY = [folder for folder in FOLDERS if folder.has_entries]
LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"


@pytest.fixture
def filled(archive, repo, api):
    """Uses each feature that derives files."""
    load(archive, repo, f':s {LABEL} "One" . :secret {LABEL} "Two" .', day(1), name="v1")
    index_jobs.run_now(archive)
    assert api.get("/sparql", query="ASK {}").status_code == 200
    assert api.get("/dump", p=LABEL).status_code == 200
    assert api.get("/releases", format="atom").status_code == 200
    assert api.client.get(f"/{repo}/terms").status_code == 200
    assert [folder.name for folder in FOLDERS if not folder.entries(archive.settings)] == []


def test_the_data_folder_has_no_folder_that_the_registry_lacks(filled, settings):
    found = {path.name for path in settings.folder.iterdir() if path.is_dir()}
    assert found - {"locks"} == {folder.name for folder in FOLDERS}


def test_each_kind_has_its_own_disk_figure(filled, archive):
    usage = disk.usage(archive)
    assert [folder.name for folder in FOLDERS if not usage[folder.figure]] == []


def test_a_sweep_keeps_what_is_current(filled, archive, settings):
    before = [folder.entries(settings) for folder in FOLDERS]
    takedown.sweep(archive)
    assert [folder.entries(settings) for folder in FOLDERS] == before


def test_a_takedown_removes_each_kind(filled, archive, repo, settings):
    takedown.take_down(archive, repo, f"{EX}secret")
    assert [folder.name for folder in BY_REPOSITORY if folder.entries(settings)] == []


def test_a_deletion_removes_each_kind_with_the_next_sweep(filled, archive, repo, settings):
    trash.delete(archive, repo)
    takedown.sweep(archive)
    assert [folder.name for folder in BY_REPOSITORY if folder.entries(settings)] == []


def test_a_restore_removes_each_kind(filled, archive, settings, tmp_path):
    backups.back_up(archive, backup := io.BytesIO(), lambda _: None)
    backup.seek(0)
    backups.restore(replace(settings, database_url=f"sqlite:///{tmp_path}/other.db"), backup)
    assert [folder.name for folder in FOLDERS if folder.entries(settings)] == []


def test_a_takedown_on_another_host_clears_the_caches_in_memory(archive, repo, settings):
    load(archive, repo, ":secret :p 1 .", day(1))
    takedown.sweep(archive)
    archive.caches.named("any", 1).put("key", "text")
    takedown.sweep(archive)
    assert archive.caches.named("any", 1).get("key") == "text"

    with Archive(settings) as other:
        takedown.take_down(other, repo, f"{EX}secret")
    takedown.sweep(archive)
    assert archive.caches.named("any", 1).get("key") is None


def test_past_a_limit_the_longest_unused_go_but_none_in_use(settings):
    folder = Folder("things", "things", "data", limit=lambda _: 250)
    entries = [folder.path(settings) / f"1-0-{age}" for age in range(4)]
    with derived_files.in_use(entries[3]):
        for age, entry in enumerate(entries):
            entry.mkdir(exist_ok=True)
            (entry / "data").write_bytes(bytes(100))
            os.utime(entry, (0, 1000 - age))
        folder.trim(settings)

    assert [entry.exists() for entry in entries] == [True, True, False, True]


def test_a_sweep_keeps_the_latest_store_even_if_it_alone_is_past_the_limit(filled, settings):
    before = derived_files.QUERY_STORES.entries(settings)
    with Archive(replace(settings, query_cache_size=1)) as small:
        takedown.sweep(small)
    assert derived_files.QUERY_STORES.entries(settings) == before


@pytest.mark.parametrize("folder", BY_REPOSITORY, ids=lambda folder: folder.name)
def test_each_kind_is_kept_within_its_limit(filled, archive, owner, client, settings, folder):
    load(archive, repos.add(archive.database, owner, "other"), f':s {LABEL} "Three" .', day(1))
    for path in ("sparql?query=ASK{}", "dump?p=rdfs:label", "releases?format=atom"):
        assert client.get(f"/api/owner/other/{path}").status_code == 200
    assert client.get("/owner/other/terms").status_code == 200
    limits = {one.name: 1 for one in fields(settings) if one.name.endswith("_cache_size")}
    assert len(folder.entries(settings)) == 2

    with Archive(replace(settings, **limits)) as small:
        takedown.sweep(small)
    assert folder.owners(settings) == {(2, 0)}


def test_a_search_index_past_its_limit_is_removed_until_the_limit_is_raised(
    filled, archive, repo, settings, make_client
):
    names = (f':r{n} {LABEL} "Item {n * 7919:x}" .' for n in range(2100))
    load(archive, repo, " ".join(names), day(2))
    small = replace(settings, search_index_size=30_000)
    with Archive(small) as tight, pytest.raises(Unavailable, match="EVERWAS_SEARCH_INDEX_SIZE"):
        index_jobs.run_now(tight)

    refused = make_client(small).get("/api/-/search?q=item")
    assert refused.status_code == 503 and "EVERWAS_SEARCH_INDEX_SIZE" in refused.text
    assert disk.usage(archive)["search_copy"] < 30_000
    with Archive(small) as tight:
        assert "EVERWAS_SEARCH_INDEX_SIZE" in status.of(tight).search_error
    takedown.sweep(archive)
    assert make_client(settings).get("/api/-/search?q=item").json["results"]


def test_the_search_index_is_right_when_it_is_committed_in_steps(
    filled, archive, repo, client, monkeypatch
):
    monkeypatch.setattr(index_writer, "_MAX_DELETIONS", 4)
    load(archive, repo, " ".join(f':r{n} {LABEL} "Item" .' for n in range(10)), day(2))
    index_jobs.run_now(archive)

    assert len(client.get("/api/-/search?q=item&limit=50").json["results"]) == 10
    assert derived_files.damage(derived_files.SEARCH_INDEX.path(archive.settings)) is None
