"""A store that is derived from another answers as one that is loaded in full."""

import io
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pyoxigraph as ox
import pytest
import sqlalchemy as sa

from app import times
from app.archive.corrections import release_removal
from app.archive.read import history
from app.archive.reports import exports
from app.archive.write import pushes
from app.errors import Conflict, Invalid, NotFound
from app.query import at_time, dataset, engine, nearest_store, runner, sources, stores, subject_keys
from app.query.results import TABLE_TYPES
from app.upkeep import takedown
from tests.support import EX, KEY, day, export, load, push, sqlite_only

BASE = "http://localhost/api/owner/data/sparql"
EVERYTHING = "{ { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } UNION { GRAPH ?g {} } }"
VALUES = [
    *(f'"{text}"^^xsd:integer' for text in ("1", "01", "+1")),
    *('"1"^^xsd:int', '"1.0"^^xsd:decimal', '"1.00"^^xsd:decimal', '"1"^^xsd:boolean', "true"),
    *('"NaN"^^xsd:double', '"1e0"^^xsd:double', '"P12M"^^xsd:duration', '"P1Y"^^xsd:duration'),
    *(":a", '"# x "@en', "[ :q 1 ]", "[ :q [ :q 01 ] ]", "<<( :a :p 01 )>>", "<<( :a :p 1 )>>"),
]


@pytest.fixture
def made(monkeypatch):
    """How each store was made."""
    ways, original = [], runner.fill

    def watched(*arguments, revise):
        original(*arguments, revise=revise)
        ways.append("derived" if revise else "loaded")

    monkeypatch.setattr(runner, "fill", watched)
    return ways


def rows(archive, repo, time=times.END, text=f"SELECT ?s ?p ?o ?g {EVERYTHING}"):
    with at_time.answer(archive, repo, time, runner.Query(text, BASE, TABLE_TYPES["tsv"]))[
        1
    ] as file:
        return sorted(file.read().split(b"\n"))


def expected(text, *placed):
    """From a new store in memory. Each state comes with its graph, or None to keep its own too."""
    store = ox.Store()
    for state, graph in placed:
        for quad in ox.parse(state, ox.RdfFormat.N_QUADS):
            store.add(ox.Quad(*quad.triple, graph or ox.DefaultGraph()))
            if graph is None:
                store.add(quad)
    return sorted(store.query(text).serialize(format=ox.QueryResultsFormat.TSV).split(b"\n"))


def fresh(archive, repo, time=times.END):
    return expected(f"SELECT ?s ?p ?o ?g {EVERYTHING}", (export(archive, repo, time), None))


def write_at_random(archive, repo, chance, written):
    def text():
        some = [
            f":{chance.choice(subjects)} :{chance.choice('pq')} {chance.choice(values)} ."
            for _ in range(chance.randint(1, 5))
        ]
        return " ".join(chance.choice([one, one, one, f":g {{ {one} }}"]) for one in some)

    key, when, roll = EX + chance.choice("abcd"), day(chance.randint(1, 9)), chance.random()
    subjects = chance.choice([key[-1], key[-1], "abc"])
    values = VALUES[: chance.choice([3, 14, 99])]
    with suppress(Conflict, Invalid, NotFound):
        if roll < 0.5:
            push(archive, repo, text(), when, key, update=True)
            written.append((key, when))
        elif roll < 0.6:
            pushes.delete(archive, repo, key, when, update=True)
        elif roll < 0.7:
            load(archive, repo, text(), when)
            written.append((None, when))
        elif written:
            key, when = written.pop(chance.randrange(len(written)))
            pushes.erase(archive, repo, key, when) if key else release_removal.remove(
                archive, repo, when
            )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("EVERWAS_TEST_FUZZ", "1"))))
def test_derived_stores_equal_fresh_ones_whatever_was_written(
    archive, repo, made, backend, seed, monkeypatch
):
    chance, written = random.Random(f"{backend} {seed}"), []
    push(archive, repo, ":a :p 1 .", day(1), f"{EX}d")
    for step in range(30):
        monkeypatch.setattr(subject_keys, "_MAX_RECENT", chance.choice([0, 1 << 20, 1 << 20]))
        for _ in range(chance.randint(1, 3)):
            write_at_random(archive, repo, chance, written)
        one, other = (
            day(chance.randint(1, 9)),
            chance.choice([times.END, day(chance.randint(1, 9))]),
        )
        if step % 3:
            assert rows(archive, repo, other) == fresh(archive, repo, other), step
            continue
        then, where = (
            f"<dump?datetime={one:%F}>",
            "{ { ?s ?p ?o } UNION { GRAPH %s { ?a ?b ?c } } }",
        )
        now = "<dump>" if other == times.END else f"<dump?datetime={other:%F}>"
        select = "SELECT ?s ?p ?o ?a ?b ?c"
        found = rows(archive, repo, text=f"{select} FROM {now} FROM NAMED {then} {where % then}")
        placed = (other, ox.DefaultGraph()), (one, ox.NamedNode("a:then"))
        states = [(export(archive, repo, time), graph) for time, graph in placed]
        assert found == expected(f"{select} {where % '<a:then>'}", *states), step
    assert (made.count("loaded"), made.count("derived") > 15) == (2, True)


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize("small", [True, False])
def test_a_statement_stays_until_its_last_holder_drops_it(archive, repo, made, small, monkeypatch):
    if not small:
        monkeypatch.setattr(sources, "SMALL_BYTES", -1)
    push(archive, repo, ":s :p 1, 01 .")
    push(archive, repo, ":g { :s :p +1 }", key=f"{EX}other")
    counts = [len(rows(archive, repo))]
    for text, key in ((":s :p 01 .", KEY), ("", KEY), ("", f"{EX}other")):
        push(archive, repo, text, key=key)
        counts.append(len(rows(archive, repo)))

    assert [count - 2 for count in counts] == [3, 3, 3, 0]
    assert made == ["loaded", "derived", "derived", "derived"]


@sqlite_only
def test_now_keeps_one_store_and_dates_share_files(archive, repo, settings, monkeypatch):
    def kept():
        return list(settings.data_path("stores").iterdir())

    for n in range(1, 5):
        push(archive, repo, f":s :p {n} .", day(n))
        rows(archive, repo)
    assert len(kept()) == 1
    rows(archive, repo, day(1))
    assert len(kept()) == 2
    assert all(any(f.stat().st_nlink == 2 for f in one.glob("store/*.sst")) for one in kept())

    monkeypatch.setattr(stores, "MAX_OF_REPOSITORY", 2)
    rows(archive, repo, day(2))
    assert len(kept()) == 2


@sqlite_only
def test_a_takedown_leaves_no_file_that_an_earlier_store_had(archive, repo, settings, made):
    push(archive, repo, ':x :p "secret" .', day(1))
    for n in (2, 3):
        push(archive, repo, f":k :p {n} .", day(n), f"{EX}k")
        rows(archive, repo, day(n))
    takedown.take_down(archive, repo, KEY)

    assert list(settings.data_path("stores").iterdir()) == []
    assert rows(archive, repo) == fresh(archive, repo)
    assert made == ["loaded", "derived", "loaded"]


@sqlite_only
def test_a_store_from_before_a_restore_is_not_built_on(archive, repo, settings, tmp_path):
    push(archive, repo, ":s :p 1 .", day(1))
    archive.database.checkpoint()
    shutil.copy(file := archive.database.url.database, tmp_path / "copy")
    push(archive, repo, ":lost :p 1 .", day(2), f"{EX}lost")
    rows(archive, repo)
    archive.database.close()
    shutil.copy(tmp_path / "copy", file)
    push(archive, repo, ":s :p 2 .", day(3))

    assert rows(archive, repo) == fresh(archive, repo)


@sqlite_only
def test_a_damaged_store_is_replaced_by_a_full_load(archive, repo, settings, made, caplog):
    push(archive, repo, ":s :p 1 .")
    rows(archive, repo)
    for table in settings.data_path("stores").glob("*/store/*.sst"):
        table.write_bytes(b"damaged")
    push(archive, repo, ":k :p 2 .", key=f"{EX}k")

    assert rows(archive, repo) == fresh(archive, repo)
    assert (made, "is discarded" in caplog.text) == (["loaded", "loaded"], True)


@pytest.mark.slow
@sqlite_only
def test_kill_9_while_deriving_leaves_no_wrong_store(archive, repo, settings):
    def release(n):
        load(archive, repo, " ".join(f":s{i} :p {n}, [ :q {n} ] ." for i in range(300)), day(n))

    release(1)
    rows(archive, repo)
    folder = settings.data_path("stores")
    command = [sys.executable, "-m", "app.cli", "query", str(repo), "ASK {}"]
    variables = os.environ | {"EVERWAS_DATA_DIR": str(settings.folder)}
    # While it is copied, while the changes are read, and once the engine has begun to write.
    for n, sign in enumerate(("copied", "draft/recent-holders.db", "draft/LOG"), 2):
        release(n)
        with subprocess.Popen(command, env=variables, start_new_session=True) as process:
            while not any(folder.glob(f"*-draft.*/{sign}")):
                assert process.poll() is None
                time.sleep(0.001)
            os.killpg(process.pid, signal.SIGKILL)
        assert rows(archive, repo, day(n - 1)) == fresh(archive, repo, day(n - 1))
        assert rows(archive, repo) == fresh(archive, repo)
        assert not any(folder.glob("*-draft.*"))


@sqlite_only
def test_one_dump_in_from_uses_the_store_of_its_date(archive, repo, made):
    push(archive, repo, ":g { :s :p 1 }", day(1))
    push(archive, repo, ":s :p 2 .", day(2))
    rows(archive, repo, day(1))
    text = f"SELECT ?o ?g FROM <dump?datetime=2020-01-01> {EVERYTHING}"

    assert (rows(archive, repo, text=text), made) == ([b"", b"1\t", b"?o\t?g"], ["loaded"])


@sqlite_only
def test_a_variable_sees_a_dumps_own_url(archive, repo):
    push(archive, repo, ":s :p 1 .")
    found = rows(archive, repo, text="SELECT ?g FROM NAMED <dump> { GRAPH ?g { ?s ?p ?o } }")
    assert found[1] == b"<http://localhost/api/owner/data/dump>"


@pytest.mark.parametrize(
    ("query", "renamed"),
    [
        (
            'graph#c\n<a:long> { ?graph ?p "GRAPH <a:long>" }',
            'graph#c\n<t:0>    { ?graph ?p "GRAPH <a:long>" }',
        ),
        ("GRAPH <a:long> { <a:long> ?p ?o }", "GRAPH <t:0>    { <a:long> ?p ?o }"),
        ("GRAPH ?g {}", None),
        ("GRAPH a:long {}", None),
        ("GRAPH <t:0> {}", None),
        ("?s ?p ?o.GRAPH <a:long> {}", None),
        ("\\u0047RAPH ?g {}", None),
        ("BASE <b:> GRAPH <a:long> {}", None),
        ("FILTER(?a<'>GRAPH <a:long>')", None),
    ],
)
def test_graphs_are_renamed_only_where_no_answer_can_tell(query, renamed):
    assert dataset.with_graphs_renamed(query, BASE, {"a:long": "t:0"}) == renamed


@sqlite_only
def test_keys_may_begin_and_cease_to_share_a_subject_while_its_own_key_changes(archive, repo):
    for n in (1, 2, 3):
        for i in range(12):
            push(archive, repo, f":s{i} :kept 1; :p {n}, 0{n + 1} .", day(n), f"{EX}s{i}")
            push(archive, repo, f":s{i} :p 3; :kept 01 ." * (n == 2), day(n), f"{EX}k{i}")
    for n in (1, 2, 3):
        assert rows(archive, repo, day(n)) == fresh(archive, repo, day(n))


@sqlite_only
@pytest.mark.parametrize("bound", ["_FEW_KEYS", "_FEW_STATEMENTS"])
def test_a_state_that_differs_in_most_is_loaded(archive, repo, made, bound, monkeypatch):
    monkeypatch.setattr(nearest_store, bound, 0)
    for n, changed in ((1, 0), (2, 1), (3, 10)):
        load(archive, repo, " ".join(f":s{i} :p {n * (i < changed)} ." for i in range(10)), day(n))
        assert rows(archive, repo) == fresh(archive, repo)
    assert made == ["loaded", "derived", "loaded"]


@sqlite_only
def test_a_query_after_a_push_reads_no_more_of_a_larger_history(archive, repo):
    steps = []

    def watch(driver, *_):
        driver.set_progress_handler(lambda: steps.append(1), 10)

    def cost(size):
        load(archive, repo, " ".join(f":s{n} :p {size} ." for n in range(size)), day(size // 100))
        rows(archive, repo, text="ASK {}")
        push(archive, repo, f":s :p {size} .", day(size // 100 + 1))
        steps.clear()
        rows(archive, repo, text="ASK {}")
        return len(steps)

    archive.database.close()
    sa.event.listen(archive.database.engine, "connect", watch)

    small = cost(200)
    assert 0 < cost(2000) < 2 * small


def test_keys_that_changed_often_are_all_found(archive, repo):
    for number in range(1, 20):
        push(
            archive, repo, f":s :p {number} .", day(number), key=EX + ("a" if number < 18 else "b")
        )

    with history.reading(archive, repo) as reading:
        assert len(nearest_store._hashes(reading, iter([exports.touched(None, times.END)]), 2)) == 2


@sqlite_only
def test_a_small_change_to_a_large_description_sends_the_engine_only_that(
    archive, repo, made, monkeypatch
):
    sizes, fill = [], runner.fill

    def measured(settings, store, file, *rest, **options):
        sizes.append(os.fstat(file.fileno()).st_size)
        fill(settings, store, file, *rest, **options)

    monkeypatch.setattr(runner, "fill", measured)
    monkeypatch.setattr(nearest_store, "_FEW_STATEMENTS", 100)
    graph = [f":r{n} :p {n} . :hub :p {n} ." for n in range(500)]
    for number, more in ((1, []), (3, [":hub :p -1 ."]), (4, [":hub :p -1 . :r0 :p 7 ."])):
        push(archive, repo, " ".join([*graph[number // 4 :], ":hub :p 0 .", *more]), day(number))
        assert len(rows(archive, repo)) == 1002 + bool(more)
    assert made == ["loaded", "derived", "derived"] and max(sizes[1:]) < 300

    # After a rewritten past the whole description would have to be replaced, so it is loaded.
    push(archive, repo, " ".join(graph), day(4), update=True)
    assert len(rows(archive, repo)) == 1002 and made[3:] == ["loaded"]


def test_a_large_revision_is_not_cut_within_a_replaced_subject(tmp_path, monkeypatch):
    def quads(*texts):
        return "".join(f'<a:{text[0]}> <a:p> "{text[1]}" .\n' for text in texts)

    (old := tmp_path / "old.nq").write_text(quads("a1", "b1", "b2", "b3", "c1"))
    engine.load(str(tmp_path / "store"), str(old))
    changes = quads("a2") + "#<a:b> \n" + quads("b2", "b3", "b4", "c2")
    monkeypatch.setattr(engine, "_REVISED_AT_ONCE", 1)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(changes.encode())))
    engine.revise(str(tmp_path / "store"))

    found = ox.Store.read_only(str(tmp_path / "store"))
    pairs = sorted(quad.subject.value[2:] + quad.object.value for quad in found)
    assert pairs == ["a1", "a2", "b2", "b3", "b4", "c1", "c2"]


@sqlite_only
def test_a_query_that_is_stopped_by_silent_damage_is_run_again_on_a_new_store(
    archive, repo, made, monkeypatch
):
    load(archive, repo, ":a :p 1 .", day(1))
    right, run = rows(archive, repo), runner.run
    table = max(archive.settings.folder.rglob("*.sst"), key=lambda one: one.stat().st_size)
    facts, failures = table.stat(), [runner.Stopped("It crashed.")] * 2

    def crashing(*arguments):
        if failures:
            raise failures.pop()
        return run(*arguments)

    monkeypatch.setattr(runner, "run", crashing)
    with pytest.raises(runner.Stopped):  # the store is whole, so the query is to blame
        rows(archive, repo)
    with table.open("r+b") as file:
        file.write(b"rot")
    os.utime(table, ns=(facts.st_atime_ns, facts.st_mtime_ns))

    assert rows(archive, repo) == right and made == ["loaded", "loaded"]
