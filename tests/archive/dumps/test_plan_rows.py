"""Imports are planned without the lock, in other processes, and stay exact all the same."""

import copy
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count

import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from app import external_sort, parallel, times
from app.accounts import tokens, users
from app.archive.corrections import purge_key
from app.archive.dumps import combine_files, commit_plan, imports, plan_rows
from app.archive.dumps.imports import Import, Options
from app.archive.read import history
from app.archive.reports.verification import Check
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.write.writer import writing
from app.errors import BadDocument, Conflict, TooLarge
from app.rdf import nquads, parse_parallel
from tests import services
from tests.archive import test_model as naive
from tests.support import (
    EX,
    PREFIXES,
    canonical,
    day,
    document,
    export,
    lines,
    load,
    push,
    read,
    sqlite_only,
    trig,
)
from tests.upkeep.conftest import MANY


def problems(archive, repo):
    with history.reading(archive, repo) as past:
        return list(Check(past).problems())


def once_planned(*actions):
    """For `progress`: does the next of `actions` each time that a plan has been made."""
    pending = list(actions)

    def progress(done):
        if done == imports._PLANNING and pending:
            pending.pop(0)()

    return progress


@pytest.mark.slow
@pytest.mark.parametrize("few", [0, 50], ids=["caught up", "under the lock"])
def test_releases_imported_at_once_amid_other_writes_agree_with_the_model(
    settings, owner, monkeypatch, few
):
    monkeypatch.setattr(commit_plan, "_FEW", few)
    for module in (plan_rows, combine_files):
        monkeypatch.setattr(module, "HELD_BYTES", 300)
    serial, stored = count(), []
    anything = st.tuples(naive.writes | naive.writes | naive.undoings, st.booleans())
    contents = st.dictionaries(naive.names, naive.contents)

    @hypothesis_settings(max_examples=60)
    @given(
        st.lists(anything, max_size=12),
        st.dictionaries(naive.days, contents, min_size=1, max_size=6),
        st.lists(anything, max_size=3),
        st.sampled_from(["dump", "dump", "partial"]),
        st.booleans(),
    )
    def run(before, releases, meanwhile, kind, update):
        repo, models = repos.add(archive.database, owner, f"r{next(serial)}"), [naive.Model()]

        def write(sequence):
            for one, replaces in sequence:
                expected = models[0].apply(*one, replaces)
                assert naive.perform(archive, repo, *one, replaces) is expected

        write(before)
        options = Options(partial=kind == "partial", update=update, allow_empty=True)
        with Import(archive, repo, options) as together:
            for number, claims in releases.items():
                text = "".join(naive.turtle(*item) for item in claims.items())
                together.add(document(PREFIXES + text, "trig"), day(number))
            try:
                reports = together.store(once_planned(lambda: write(meanwhile)))
            except Conflict:
                reports = None
        model, refusals, changed = copy.deepcopy(models[0]), [], []
        for number in sorted(releases):
            old = [model.state(name, number) for name in naive.NAMES]
            refusals.append(model.apply(kind, number, releases[number], update))
            new = [model.state(name, number) for name in naive.NAMES]
            changed.append(sum(a != b for a, b in zip(old, new, strict=True)))
        assert (reports is None) == any(refusals)
        naive.check(archive, repo, models[0] if reports is None else model)
        if reports:
            assert [report.counts.resources for report in reports] == changed
            assert [r.resources for r in reports] == [len(releases[n]) for n in sorted(releases)]
            stored.append(bool(meanwhile))

    with Archive(replace(settings, max_chain=naive.MAX_CHAIN)) as archive:
        run()
    assert sum(stored) > 10


def test_a_later_release_builds_on_the_dictionary_that_the_same_import_trains(archive, repo):
    texts = {1: MANY, 2: MANY + ":r1 :q 0 ."}
    with Import(archive, repo, Options()) as run:
        for number, text in texts.items():
            run.add(document(PREFIXES + text, "trig"), day(number))
        run.store()

    assert [lines(export(archive, repo, day(n))) for n in texts] == [
        set(trig(text)) for text in texts.values()
    ]


def test_a_push_that_changes_nothing_meanwhile_is_still_honoured(archive, repo):
    push(archive, repo, ":s :p 1 .", day(1))
    with Import(archive, repo, Options()) as run:
        run.add(document(PREFIXES + ":s :p 2 .", "trig"), day(2))
        run.store(once_planned(lambda: push(archive, repo, ":s :p 1 .", day(3))))

    assert lines(export(archive, repo, times.END)) == set(trig(":s :p 1 ."))


def test_only_the_keys_written_meanwhile_are_planned_again(archive, repo, monkeypatch):
    again, among = [], plan_rows.Planner.among
    monkeypatch.setattr(
        plan_rows.Planner, "among", lambda *given: again.extend(given[2]) or among(*given)
    )
    with Import(archive, repo, Options()) as run:
        run.add(document(PREFIXES + MANY, "trig"), day(2))
        (report,) = run.store(
            once_planned(lambda: push(archive, repo, ":r7 :p 0 .", day(1), f"{EX}r7"))
        )

    assert (len(again), report.counts.created, report.counts.changed) == (1, 149, 1)
    assert problems(archive, repo) == []


def test_an_import_that_others_keep_overtaking_ends_under_the_lock(archive, repo):
    load(archive, repo, MANY, day(1))

    def take_down():
        with writing(archive, repo) as writer:
            purge_key.purge(writer, f"{EX}r1")

    text = MANY.replace("item", "thing")
    with Import(archive, repo, Options()) as run:
        run.add(document(PREFIXES + text, "trig"), day(2))
        run.store(once_planned(take_down, lambda: load(archive, repo, MANY, day(3))))

    assert lines(export(archive, repo, day(2))) == set(trig(text))
    assert lines(export(archive, repo, day(3))) == set(trig(MANY))
    assert problems(archive, repo) == []


def test_access_can_be_changed_while_an_import_is_planned(archive, repo, owner, token):
    """In the import's own thread, so a lock that it held would never come free."""

    def change_access():
        users.set_password(archive.database, owner, "long enough")
        assert users.with_password(archive.database, owner.name, "long enough")
        tokens.revoke(archive.database, owner, tokens.of(archive.database, owner)[0].id)
        repos.update(archive.database, repo, private=True)

    with Import(archive, repo, Options()) as run:
        run.add(document(PREFIXES + ":s :p 1 .", "trig"), day(1))
        assert run.store(once_planned(change_access))[0].counts.created == 1
    assert tokens.authenticate(archive.database, token) is None
    assert repos.get(archive.database, str(repo)).private


def test_planning_and_a_dry_run_do_not_wait_for_the_lock(archive, repo):
    planned = threading.Event()
    with Import(archive, repo, Options()) as run, ThreadPoolExecutor(1) as pool:
        run.add(document(PREFIXES + MANY, "trig"), day(1))
        with writing(archive, repo):
            stored = pool.submit(run.store, once_planned(planned.set))
            assert planned.wait(60)
            assert load(archive, repo, MANY, day(1), dry_run=True).counts.created == 150
        assert stored.result()[0].counts.created == 150


@pytest.fixture
def small_is_large(monkeypatch):
    monkeypatch.setattr(parse_parallel, "_SIZE", 2000)
    monkeypatch.setattr(commit_plan, "_SIDE_BY_SIDE_FROM", 0)
    monkeypatch.setattr(external_sort, "_MAX_RUNS", 5)
    monkeypatch.setattr(parallel, "cores", lambda: 2)


def in_a_thread(work, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


def ntriples(edition=0):
    """Blank nodes and subjects whose statements lie in different slices, and some twice."""
    return "".join(
        f'<{EX}r{n % 90}> <{EX}p> "{n + edition * (n % 7 == 0)}"@EN .\n'
        f"<{EX}r{n % 90}> <{EX}q> _:b{n % 30} . # a comment\n_:b{n % 30} <{EX}v> <{EX}{n % 60}> .\n"
        for n in range(300)
    ).encode()


@pytest.mark.slow
@pytest.mark.parametrize("syntax", ["nt", None])
def test_one_file_is_read_and_planned_by_other_processes(archive, repo, small_is_large, syntax):
    def store(number):
        shares = []
        with Import(archive, repo, Options()) as run:
            run.add(document(ntriples(number), syntax, progress=shares.append), day(number))
            return len(shares), run.store()[0]

    for number in (2, 1):
        parts, report = in_a_thread(store, number)  # as in a server, which cannot fork
        assert (parts > 10, report.resources) == (True, 90)
    for number in (1, 2):
        exported = export(archive, repo, day(number))
        assert canonical(exported) == canonical(nquads.join(read(ntriples(number))))
        assert len(lines(exported)) == exported.count(b"\n")
    assert problems(archive, repo) == []


@pytest.mark.slow
@sqlite_only
def test_what_is_not_plain_lines_is_read_whole(archive, repo, small_is_large):
    def store(text, **reading):
        with Import(archive, repo, Options(update=True)) as run:
            run.add(document(text, **reading), day(1))
            return run.store()[0]

    with pytest.raises(BadDocument, match="Line 901"):
        in_a_thread(store, ntriples() + b"<a:s> <a:p> .\n" + ntriples())
    quoted = b'<a:s> <a:p> """\n' + ntriples().replace(b'"', b"") + b'""" .\n'
    assert in_a_thread(store, ntriples() * 2 + quoted).resources == 91
    report = in_a_thread(lambda: store(ntriples() + b"<a:s> <a:p> <a:100%> .\n", lenient=True))
    assert "100%" in report.warnings[0]


@pytest.mark.slow
@sqlite_only
def test_an_error_comes_back_from_another_process_as_it_was(settings, repo, small_is_large):
    def store():
        with Import(archive, repo, Options()) as run:
            text = "".join(f'<a:s> <a:p> "{n}" .\n' for n in range(2000))
            run.add(document(text, "nt"), day(1))
            run.store()

    tight = replace(settings, max_description=5000)
    with Archive(tight) as archive, pytest.raises(TooLarge, match="a:s is larger than the limit"):
        load(archive, repo, MANY, day(2))  # or the dictionary's training would notice it first
        in_a_thread(store)


@pytest.mark.slow
def test_a_large_file_by_command_amid_pushes(settings, archive, repo, tmp_path):
    text = "".join(f'<{EX}r{n}> <{EX}p> "{f"{n:x} " * 120}" .\n' for n in range(30_000))
    (path := tmp_path / "2020-01-02.nt").write_text(text)
    command = [services.EVERWAS, "import", repo, path]
    pushed = 0
    with services.running(command, env=os.environ | services.variables(settings)) as process:
        while process.poll() is None and pushed < 5000:
            key = f"{EX}r{pushed * 7}"
            push(archive, repo, f"<{key}> :p 0 .", day(1 + pushed % 2 * 2), key)
            pushed += 1
        assert process.wait(120) == 0

    assert lines(export(archive, repo, day(2))) == lines(text.encode())
    assert export(archive, repo, day(3)).count(b'"0"^^') == pushed // 2
    assert problems(archive, repo) == []
