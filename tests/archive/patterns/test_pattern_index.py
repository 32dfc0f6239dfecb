"""Answers from the pattern index, against those worked out from each key's mementos."""

import io
import os
import random
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from itertools import product

import pytest
import sqlalchemy as sa

from app import cancellation, times
from app.archive.corrections import release_removal, trash
from app.archive.patterns import find_keys, index_files, postings
from app.archive.read import history
from app.archive.reports import exports, statement_history
from app.archive.repositories import repos
from app.archive.storage import codec, keys
from app.archive.storage.archive import Archive
from app.archive.storage.tables import blob
from app.archive.write import pushes, rows
from app.archive.write.writer import writing
from app.errors import Conflict, Corrupt, NotFound
from app.rdf import nquads
from app.rdf.pattern import ANY, Pattern
from app.rdf.syntax import NQUADS
from app.upkeep import backups, disk, takedown
from tests import services
from tests.support import EX, day, export, lines, load, push, sqlite_only, trig

INTEGER = "^^<http://www.w3.org/2001/XMLSchema#integer>"
NAMES = "abcde"
VALUES = [f'"1"{INTEGER}', f'"01"{INTEGER}', '"1"', '"a b"@en', f"<{EX}a>"]
VALUES += [f"<<( <{EX}a> <{EX}p> <{EX}b> )>>"]


def pattern(s="", p="", o=""):
    return Pattern.parse(s and EX + s, p and EX + p, o)


PATTERNS = [
    ANY,
    *(pattern(p=p, o=o) for p, o in product(["", "p"], VALUES)),
    pattern(p="q"),
    pattern(s="a"),
    pattern(s="shared", o=VALUES[1]),
    pattern(o=f"<<( <{EX}a> ?p ?o )>>"),
    replace(pattern(p="q", o=VALUES[0]), others={(1,): [f"<{EX}p>".encode()], (2,): [b'"1"']}),
]


def dumped(past, wanted, time=times.END):
    output = io.BytesIO()
    exports.export(past, time, NQUADS, output, wanted)
    return nquads.lines(output.getvalue())


def dump(archive, repo, wanted, time=times.END):
    with history.reading(archive, repo) as past:
        return dumped(past, wanted, time)


def listed(past, wanted):
    found, place = [], statement_history.Place()
    while place:
        page, place = statement_history.page(past, wanted, place, 3)
        found += [(one.key, one.statement, one.intervals) for one in page]
    return found


def check(past, wanted, chance):
    held = {
        (EX + name, n): set(wanted.among(nquads.lines(past.state(EX + name, day(n)) or b"")))
        for name in NAMES
        for n in range(1, 9)
    }
    start, end = chance.sample(range(1, 9), 2)
    before, after = (set().union(*(held[EX + name, n] for name in NAMES)) for n in (start, end))
    assert dumped(past, wanted, day(end)) == sorted(after)
    patches = list(exports.diff(past, day(start), day(end), pattern=wanted))
    assert [s for one in patches for s in one.added] == sorted(after - before)
    assert [s for one in patches for s in one.removed] == sorted(before - after)
    expected = []
    for key in (EX + name for name in NAMES):
        for statement in sorted(set().union(*(held[key, n] for n in range(1, 9)))):
            holds = [False, *(statement in held[key, n] for n in range(1, 9))]
            edges = [day(n) for n in range(1, 9) if holds[n] != holds[n - 1]] + [None]
            expected.append((key, statement, list(zip(edges[::2], edges[1::2], strict=False))))
    assert listed(past, wanted) == expected


def write(archive, repo, chance, *, shares):
    def about(subject):
        facts = (f":{chance.choice('pq')} {chance.choice(VALUES)}" for _ in range(2))
        return f':{subject} {"; ".join(facts)}; :note "{"long enough for deltas " * 4}" . '

    name, time, kind = chance.choice(NAMES), day(chance.randint(1, 8)), chance.random()
    with suppress(Conflict, NotFound):
        if kind < 0.5:
            text = about(name) + (about(chance.choice(["shared", "a"])) if shares else "")
            push(archive, repo, text, time, EX + name, update=True)
        elif kind < 0.65:
            text = "".join(map(about, chance.sample(NAMES, 3)))
            load(archive, repo, text, time, update=True, partial=chance.random() < 0.5)
        elif kind < 0.72:
            pushes.delete(archive, repo, EX + name, time, update=True)
        else:
            with history.reading(archive, repo) as past:
                time = chance.choice([one.time for one in past.revisions(EX + name)] or [time])
            if kind < 0.85:
                pushes.erase(archive, repo, EX + name, time)
            elif kind < 0.98:
                release_removal.remove(archive, repo, time)
            else:
                takedown.take_down(archive, repo, EX + name)


@pytest.fixture(autouse=True)
def no_failure_is_hidden_by_a_scan(caplog):
    yield
    assert not [one for one in caplog.get_records("call") if one.name == "everwas.patterns"]


@pytest.fixture
def decoded(monkeypatch):
    """The keys whose blobs are read."""
    seen, real = set(), codec.unpack
    monkeypatch.setattr(codec, "unpack", lambda b, key, *rest: seen.add(key) or real(b, key, *rest))
    return seen


@pytest.fixture
def many(archive, repo):
    load(archive, repo, " ".join(f":r{n} :p {n} ." for n in range(600)), day(1))


def indexes(archive):
    return list(archive.settings.data_path("patterns").glob("*/*.db"))


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "seed"), [*product(["sqlite"], range(4)), ("mariadb", 1)])
def test_answers_equal_fresh_ones_after_random_writes(archive, repo, seed, monkeypatch):
    monkeypatch.setattr(exports, "_FEW_REVISIONS", seed // 2 * 3)
    monkeypatch.setattr(exports, "_MAX_LOOKUPS", 12 if seed == 3 else 1000)
    monkeypatch.setattr(find_keys, "_PAGE", 2)
    monkeypatch.setattr(find_keys, "_FEW", 4 if seed > 1 else 1000)
    chance = random.Random(seed)
    for _ in range(16):
        with history.reading(archive, repo) as earlier:
            earlier.ledger()  # which fixes what it sees
            for _ in range(chance.randint(1, 4)):
                write(archive, repo, chance, shares=seed % 2)
            if chance.random() < 0.7:
                with history.reading(archive, repo) as past:
                    for wanted in [ANY, *chance.sample(PATTERNS, 3)]:
                        check(past, wanted, chance)
            check(earlier, chance.choice(PATTERNS), chance)
    assert indexes(archive)


def test_a_pattern_reads_only_the_keys_that_match_also_after_a_write(archive, repo, many, decoded):
    wanted = pattern(p="p", o=f'"7"{INTEGER}')
    dump(archive, repo, wanted)
    load(archive, repo, " ".join(f":r{n} :p {n + 1} ." for n in range(600)), day(2))
    dump(archive, repo, wanted)
    push(archive, repo, ":new :p 7 .", day(2), EX + "new", update=True)
    decoded.clear()

    with history.reading(archive, repo) as past:
        assert dumped(past, wanted) == sorted(trig(":new :p 7 . :r6 :p 7 ."))
        assert len(listed(past, wanted)) == 3
        patches = list(exports.diff(past, day(1), day(2), pattern=wanted))
    assert [s for one in patches for s in one.removed] == list(trig(":r7 :p 7 ."))
    assert decoded == {EX + "new", EX + "r6", EX + "r7"}


def test_a_diff_reads_only_the_keys_that_changed_or_share_with_them(archive, repo, many, decoded):
    dump(archive, repo, pattern(p="p"))
    push(archive, repo, ":r1 :p 1 . :r2 :p 2, 3 .", day(2), EX + "r1")
    decoded.clear()

    with history.reading(archive, repo) as past:
        (patch,) = exports.diff(past, day(1), day(2))
    assert (patch.removed, patch.added) == ([], list(trig(":r2 :p 3 .")))
    assert decoded == {EX + "r1", EX + "r2"}


@sqlite_only
def test_a_reader_finds_what_was_erased_after_its_transaction_began(archive, repo):
    push(archive, repo, ":s :p 1 .", day(1))
    dump(archive, repo, pattern(p="q"))
    push(archive, repo, ":s :q 1 .", day(2))
    with history.reading(archive, repo) as earlier:
        earlier.ledger()
        pushes.erase(archive, repo, EX + "s", day(2))
        assert dump(archive, repo, pattern(p="q")) == []
        assert dumped(earlier, pattern(p="q")) == list(trig(":s :q 1 ."))


@sqlite_only
@pytest.mark.parametrize("is_indexed_early", [True, False])
def test_an_index_from_before_a_restore_misses_nothing(archive, repo, tmp_path, is_indexed_early):
    push(archive, repo, ":s :p 1 .", day(1))
    if is_indexed_early:
        dump(archive, repo, pattern(p="q"))
    push(archive, repo, ":s :q 1 .", day(2))
    backups.back_up(archive, backup := io.BytesIO(), print)
    pushes.erase(archive, repo, EX + "s", day(2))
    assert dump(archive, repo, pattern(p="q")) == []

    settings = replace(archive.settings, database_url=f"sqlite:///{tmp_path}/restored.db")
    backup.seek(0)
    backups.restore(settings, backup)
    with Archive(settings) as restored:
        push(restored, repo, ":t :q 2 .", day(3), EX + "t")
        assert dump(restored, repo, pattern(p="q")) == sorted(trig(":s :q 1 . :t :q 2 ."))
    assert len(indexes(archive)) == 1


KILLED = """
import os, signal
from app.archive import history, pattern_index, repos
from app.archive.store import Archive
from app.rdf.pattern import Pattern
from config import Settings

# By then the postings are written, and not committed.
pattern_index._page = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
archive = Archive(Settings.from_environment())
with history.reading(archive, repos.get(archive.database, "owner/data")) as past:
    pattern_index.candidates(past, Pattern(predicate=b"<a:p>"))
"""


@pytest.mark.slow
@sqlite_only
def test_a_process_killed_while_it_builds_or_adds_leaves_no_wrong_index(archive, repo, many):
    for n in (2, 3):
        push(archive, repo, f":s :q {n} .", day(n))
        variables = os.environ | services.variables(archive.settings)
        variables = {name: value for name, value in variables.items() if value is not None}
        done = subprocess.run([sys.executable, "-c", KILLED], env=variables)
        assert done.returncode == -signal.SIGKILL
        assert dump(archive, repo, pattern(o=f'"{n}"{INTEGER}')) == sorted(
            trig(f":r{n} :p {n} . :s :q {n} .")
        )


@sqlite_only
def test_many_who_write_and_ask_at_once_each_find_their_own_write(archive, repo, many):
    def write_and_ask(n):
        push(archive, repo, f':n{n} :q "{n}" .', day(2), f"{EX}n{n}")
        return dump(archive, repo, pattern(o=f'"{n}"')) == list(trig(f':n{n} :q "{n}" .'))

    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(write_and_ask, range(30)))


@sqlite_only
def test_all_keys_are_read_while_another_is_adding_to_the_index(archive, repo, monkeypatch):
    monkeypatch.setattr(index_files, "_PATIENCE", 0.01)
    push(archive, repo, ":s :p 1 .", day(1))
    dump(archive, repo, pattern(p="q"))
    push(archive, repo, ":s :q 1 .", day(2))
    with closing(sqlite3.connect(*indexes(archive))) as other:
        other.execute("BEGIN IMMEDIATE")
        assert dump(archive, repo, pattern(p="q")) == list(trig(":s :q 1 ."))


@sqlite_only
def test_the_index_is_finished_although_the_client_has_gone(archive, repo, many, decoded):
    def gone():
        raise cancellation.Cancelled

    wanted = pattern(o=f'"7"{INTEGER}')
    with pytest.raises(cancellation.Cancelled), cancellation.checked_by(gone):
        dump(archive, repo, wanted)
    decoded.clear()
    assert dump(archive, repo, wanted) == list(trig(":r7 :p 7 ."))
    assert decoded == {EX + "r7"}


@sqlite_only
def test_a_damaged_index_is_reported_and_built_anew(archive, repo, caplog):
    push(archive, repo, ":s :p 1 .", day(1))
    expected = dump(archive, repo, pattern(p="p"))
    indexes(archive)[0].write_bytes(b"rubbish" * 1000)

    assert dump(archive, repo, pattern(p="p")) == expected != []
    assert "All keys are read" in caplog.text
    caplog.clear()
    assert dump(archive, repo, pattern(p="p")) == expected
    assert indexes(archive)


def test_a_damaged_revision_fails_the_answers_that_might_need_it(archive, repo):
    push(archive, repo, ":s :p 1 .", day(1))
    push(archive, repo, ":t :q 1 .", day(2), EX + "t")
    archive.database.execute(
        sa.update(blob).filter_by(hash=keys.hashed(EX + "t")).values(data=b"x")
    )

    assert dump(archive, repo, pattern(p="p"), day(1)) == list(trig(":s :p 1 ."))
    for wanted in (ANY, pattern(p="q")):
        with pytest.raises(Corrupt):
            dump(archive, repo, wanted, day(2))


def test_a_description_in_several_blobs_is_exported_whole(archive, repo, monkeypatch):
    monkeypatch.setattr(rows, "_PART_SIZE", 20)
    text = f":s :p {', '.join(map(str, range(100)))} ."
    push(archive, repo, text, day(1))
    assert lines(export(archive, repo, day(1))) == set(trig(text))


@sqlite_only
def test_a_takedown_and_a_deletion_each_clear_the_index(archive, repo):
    repos.update(archive.database, repo, private=True)
    load(archive, repo, ":s :p 1 . :secret :p 2 .", day(1))
    assert len(dump(archive, repo, pattern(p="p"))) == 2
    assert disk.usage(archive)["pattern_indexes"] > 0

    takedown.take_down(archive, repo, EX + "secret")
    assert disk.usage(archive)["pattern_indexes"] == 0
    assert dump(archive, repo, pattern(p="p")) == list(trig(":s :p 1 ."))
    assert b"secret" not in indexes(archive)[0].read_bytes()

    trash.delete(archive, repo)
    takedown.sweep(archive)
    assert not indexes(archive)


@pytest.mark.parametrize("backend", ["mariadb"])
def test_an_export_reads_a_few_rows_for_each_key_however_long_its_history(archive, repo, many):
    with writing(archive, repo) as writer:
        for n in range(300):
            state = nquads.join(trig(f":r1 :p {n} ."))
            writer.record(day(2).replace(microsecond=n), [(EX + "r1", state)])

    with history.reading(archive, repo) as past:

        def rows_read(wanted):
            status = sa.text("SHOW SESSION STATUS LIKE 'Handler_read%'")
            before = sum(int(row[1]) for row in past.connection.execute(status))
            assert dumped(past, wanted)
            return sum(int(row[1]) for row in past.connection.execute(status)) - before

        assert rows_read(ANY) < 6 * 600 + 200
        rows_read(pattern(p="p"))
        assert rows_read(pattern(o=f'"299"{INTEGER}')) < 100


@sqlite_only
def test_an_index_from_before_graphs_had_postings_is_built_anew(archive, repo):
    load(archive, repo, ":g { :a :p 1 } :h { :b :p 1 }", day(1))
    dump(archive, repo, pattern(p="p"))
    with closing(sqlite3.connect(*indexes(archive), isolation_level=None)) as file:
        file.execute("DELETE FROM posting WHERE number BETWEEN ? AND ?", postings.GRAPHS)
        file.execute("PRAGMA user_version = 0")

    with history.reading(archive, repo) as past:
        assert find_keys.holding_graphs(past, [f"<{EX}g>".encode()]) == {EX + "a"}
