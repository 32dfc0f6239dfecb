"""The index follows the archive, can be rebuilt, and never tells of what is private."""

import json
import random
import shutil
from contextlib import suppress

import pytest
import sqlalchemy as sa

from app.archive.repositories import repos
from app.archive.write import pushes
from app.discover import index_jobs
from app.discover.index import tables
from app.errors import Invalid, NotFound
from tests.support import EX, day, run_due_jobs, sqlite_only

NAMES = [":a", ":b", ":c", "<http://other.org/d>"]
PREDICATES = ["a", ":a", "owl:sameAs", "rdfs:subClassOf", "rdfs:range"]
DERIVED = [*tables.OF_SOURCES, tables.source, tables.alias, tables.domain_rank, tables.conclusion]


def follow(archive):
    index_jobs.watch(archive)
    run_due_jobs(archive)


def contents(index):
    with index.archive.database.read() as connection:
        rows = {table.name: set(connection.execute(sa.select(table))) for table in DERIVED[:-1]}
        rows["entity"] = set(connection.scalars(sa.select(tables.entity.c.data))) - {None}
    answers = [index.get("entity", uri=name).json for name in (":a", ":b", ":c")]
    return rows, answers, sorted(index.found("red"))


def random_description(chance):
    links = [map(chance.choice, (NAMES, PREDICATES, NAMES)) for _ in range(chance.randrange(4))]
    label = (chance.choice(NAMES), "rdfs:label", chance.choice(['"red"', '"red oak"', '"oak"']))
    return " ".join(f"{s} {p} {o} ." for s, p, o in (*links, label))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_an_index_that_was_kept_up_equals_one_built_from_nothing(index, archive, owner, seed):
    database, chance = archive.database, random.Random(seed)
    both = [repos.add(database, owner, f"r{n}", trusted=bool(n)) for n in range(2)]
    for action in chance.choices(["put", "erase", "delete", "toggle"], [8, 3, 2, 1], k=30):
        number, key, time = chance.randrange(2), EX + chance.choice("ab"), day(chance.randint(1, 4))
        target = both[number]
        with suppress(NotFound, Invalid):  # there is nothing to delete or erase
            if action == "put":
                index.put(random_description(chance), time, target, key=key, update=True)
            elif action == "toggle":
                both[number] = repos.update(database, target, private=not target.private)
            elif action == "erase":
                pushes.erase(archive, target, key, time)
            else:
                pushes.delete(archive, target, key, time.replace(hour=1))
        if chance.random() < 0.6:
            follow(archive)
    index.update()
    kept = contents(index)

    with database.write() as connection:
        for table in (*DERIVED, tables.entity, tables.index_cursor, tables.index_state):
            connection.execute(sa.delete(table))
    index.update()
    assert contents(index) == kept


@pytest.mark.parametrize("how", ["private", "deleted"])
def test_nothing_of_a_withdrawn_repository_shows_even_before_any_job_runs(
    index, archive, trusted, how
):
    index.put(':a a :A; rdfs:label "Open" . :b :p :a . :c rdfs:label "Open too" .')
    index.update()

    def answers():
        asked = [(route, uri) for route in ("lookup", "entity", "sameas") for uri in (":a", ":A")]
        return [index.get(route, uri=uri).json for route, uri in asked]

    before = answers(), index.get("search", q="open").json
    secrets = ':A rdfs:subClassOf :Hush . :0hush owl:sameAs :a; rdfs:label "Hush open" .'
    index.put(f"{secrets} <http://hush.org/x> :p :a .", repo=trusted)
    index.update()
    assert index.found("hush") == [":0hush"]
    assert ("type", "Hush", "cax-sco") in index.inferred(":a")

    if how == "private":
        repos.update(archive.database, trusted, private=True)
    else:
        repos.delete(archive.database, trusted)
    assert answers() == before[0]
    assert (index.found("hush"), index.found("open")) == ([], [":c"])
    for page in ("search?q=open", f"entity?uri={EX}b", f"entity?uri={EX}a", f"lookup?uri={EX}a"):
        assert "hush" not in index.client.get(f"/-/{page}").text.lower()

    for _ in range(3):  # follow, refresh, partitions
        follow(archive)
    assert (answers(), index.get("search", q="open").json) == before


@sqlite_only
def test_a_class_that_a_withdrawn_link_made_is_hidden_also_when_its_record_is_rewritten(
    index, archive, trusted
):
    index.put(':a rdfs:label "Open" .')
    index.put(":a owl:sameAs :hush .", repo=trusted)
    index.update()
    repos.update(archive.database, trusted, private=True)
    index.put(':a rdfs:label "Open again" .')
    follow(archive)

    assert "hush" not in index.get("search", q="open").text


@sqlite_only
def test_the_old_index_answers_throughout_a_rebuild(index):
    index.put(':a rdfs:label "Steady" .')
    index.update()
    seen = []
    index.update(
        rebuild=True, tell=lambda _: seen.append((index.found("steady"), index.sources(":a")))
    )
    assert seen == [([":a"], [":a"])] * 3


@sqlite_only
def test_the_search_folder_may_be_deleted(index, settings, make_client):
    index.put(':a rdfs:label "Steady" .')
    index.update()
    shutil.rmtree(settings.data_dir / "search-1")

    index.client = make_client(settings)
    assert index.found("steady") == [":a"]


def test_a_search_commit_that_was_cut_off_is_made_again(index, settings, make_client):
    index.put(':a rdfs:label "Old" . :b rdfs:label "Steady" .')
    index.update()
    folder = settings.data_dir / "search-1"
    committed = {name: (folder / name).read_bytes() for name in ("meta.json", "position.json")}
    index.put(':a rdfs:label "New" .')
    index.update()
    assert list(folder.glob("*.del"))
    for name, data in committed.items():  # as if killed just before writing these two
        (folder / name).write_bytes(data)

    index.client = make_client(settings)
    assert [index.found(word) for word in ("old", "new", "steady")] == [[], [":a"], [":b"]]


@sqlite_only
def test_the_space_of_a_dropped_index_goes_back_to_the_disk(index, archive, everwas):
    def on_disk():
        return json.loads(everwas("stats", "--json").stdout)["disk"]

    index.put(':a rdfs:label "Kept" .')
    with archive.database.write() as connection:
        connection.exec_driver_sql("CREATE TABLE old AS SELECT zeroblob(20000000) AS data")
        connection.exec_driver_sql("DROP TABLE old")
    archive.database.checkpoint()
    assert on_disk()["free_pages"] > 19e6

    follow(archive)
    archive.database.checkpoint()
    files = sum(one.stat().st_size for one in archive.settings.folder.rglob("*") if one.is_file())
    assert on_disk()["total"] == pytest.approx(files, abs=50_000)
    assert (files < 3e6, index.found("kept")) == (True, [":a"])


@pytest.mark.slow
def test_an_index_that_several_processes_built_is_whole(index, monkeypatch):
    monkeypatch.setattr(index_jobs, "_SHARE", 10)
    for word in ("first", "second"):
        index.put(" ".join(f':e{n} rdfs:label "{word} n{n}x" .' for n in range(40)))
        index.update()
        pages = [index.found(word, page=page) for page in range(1, 6)]
        assert sorted(uri for page in pages for uri in page) == sorted(f":e{n}" for n in range(40))
    assert index.found("first") == []
