import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from app import external_sort, times
from app.archive.dumps.imports import Import, Options
from app.archive.read import history
from app.archive.reports import exports
from app.archive.repositories import repos
from app.archive.split.splitter import DEFAULT_GRAPH_KEY, UNATTACHED_KEY_PREFIX, By
from app.errors import Conflict, Invalid
from app.rdf import nquads, parse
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
    sqlite_only,
    trig,
)


def descriptions(archive, repo):
    with history.reading(archive, repo) as past:
        return {key: state.count(b"\n") for key, state in past.descriptions()}


def numbers(report):
    return report.counts.created, report.counts.changed, report.counts.deleted, report.unchanged


def test_a_dump_creates_changes_and_deletes_and_can_be_repeated(archive, repo):
    load(archive, repo, ":a :p 1 . :b :p 1 . :c :p 1 .", day(1))
    second = ":a :p 1 . :b :p 2 . :d :p [ :q 1 ] ."

    assert numbers(load(archive, repo, second, day(2))) == (1, 1, 1, 1)
    assert numbers(load(archive, repo, second, day(2))) == (0, 0, 0, 3)


def test_a_partial_dump_deletes_nothing(archive, repo):
    load(archive, repo, ":a :p 1 . :b :p 1 .", day(1))
    load(archive, repo, ":b :p 2 .", day(2), partial=True)

    assert lines(export(archive, repo, day(2))) == set(trig(":a :p 1 . :b :p 2 ."))


def test_an_empty_dump_is_refused_unless_the_user_insists(archive, repo):
    load(archive, repo, ":a :p 1 .", day(1))
    with pytest.raises(Invalid, match="empty"):
        load(archive, repo, "", day(2))

    assert numbers(load(archive, repo, "", day(2), allow_empty=True)) == (0, 0, 1, 0)


def test_a_dry_run_reports_and_stores_nothing(archive, repo):
    assert numbers(load(archive, repo, ":a :p 1 .", day(1), dry_run=True)) == (1, 0, 0, 0)
    assert descriptions(archive, repo) == {}


def test_a_conflict_in_the_last_release_undoes_all_of_them(archive, repo):
    load(archive, repo, ":a :p 1 .", day(2))
    with Import(archive, repo, Options()) as run:
        run.add(document(PREFIXES + ":b :p 1 ."), day(1))
        run.add(document(PREFIXES + ":a :p 2 ."), day(2))
        with pytest.raises(Conflict):
            run.store()

    assert export(archive, repo, day(1)) == b""


def test_files_with_one_time_are_one_release_with_separate_blank_nodes(archive, repo):
    with Import(archive, repo, Options()) as run:
        run.add(document(PREFIXES + ":a :p _:x . _:x :q 1 ."), day(1))
        run.add(document(PREFIXES + ":b :p _:x . :a :r 1 ."), day(1))
        run.store()

    assert descriptions(archive, repo) == {f"{EX}a": 3, f"{EX}b": 1}


def test_a_structure_goes_whole_to_the_first_subject_that_refers_to_it(archive, repo):
    load(archive, repo, ":b :p _:x ; :q 1 . :a :p _:x . _:x :v ( 1 ) . [] :about :a .")
    found = descriptions(archive, repo)

    assert (found.pop(f"{EX}a"), found.pop(f"{EX}b")) == (5, 1)
    assert [key.startswith(UNATTACHED_KEY_PREFIX) for key in found] == [True]


def test_splitting_by_graph(archive, repo):
    load(archive, repo, ":g { :a :p 1 . :b :p [] } :h { :a :p 1 } :c :p 1 .", by=By.GRAPH)
    assert descriptions(archive, repo) == {f"{EX}g": 2, f"{EX}h": 1, DEFAULT_GRAPH_KEY: 1}


def test_a_push_of_what_a_dump_holds_is_no_change(archive, repo):
    text = ":s :p [ :v 1 ], [ :v 1 ], ( 1 2 ) ."
    load(archive, repo, text, day(1))

    assert push(archive, repo, text, day(2)).change is None


@pytest.mark.slow
@sqlite_only
def test_any_dump_exports_isomorphic_even_if_it_spills_to_disk(archive, owner, monkeypatch):
    monkeypatch.setattr(external_sort, "_RUN_SIZE", 600)
    monkeypatch.setattr(parse, "_BLOCK", 1)
    nodes = st.sampled_from(["_:a", "_:b", "_:c", "_:d", "[]", ":a", ":b", ":a-"])
    graphs = st.sampled_from(["", "", ":g", ":a", "_:a"])
    padding = "".join(f":a :padding {n} ." for n in range(200))  # past pyoxigraph's buffer

    @hypothesis_settings(max_examples=80)
    @given(st.lists(st.tuples(graphs, nodes, nodes), min_size=1, max_size=10), st.sampled_from(By))
    def run(rows, by):
        repo = repos.add(archive.database, owner, "any")
        parts = [f"{graph} {{ {subject} :p {value} }}" for graph, subject, value in rows]
        text = parts[0] + padding + "".join(parts[1:])
        load(archive, repo, text, day(1), by=by)
        again = load(archive, repo, "".join(reversed(parts)) + padding, day(2), by=by)
        exported = export(archive, repo, times.END)
        repos.delete(archive.database, repo)

        assert canonical(exported) == canonical(nquads.join(trig(text)))
        assert exported.count(b"\n") == len(lines(exported))
        assert again.counts.resources == 0

    run()


def test_a_statement_that_two_keys_hold_is_exported_once_and_outlives_one_of_them(archive, repo):
    push(archive, repo, ":x :p 1, 2 .", day(1), key="one")
    push(archive, repo, ":x :p 1 .", day(1), key="other")
    push(archive, repo, ":x :p 3 .", day(2), key="one")

    assert export(archive, repo, day(1)) == nquads.join(trig(":x :p 1, 2 ."))
    with history.reading(archive, repo) as past:
        (patch,) = exports.diff(past, day(1), day(2))
    assert (patch.removed, patch.added) == (trig(":x :p 2 ."), trig(":x :p 3 ."))


@pytest.mark.slow
def test_more_keys_than_one_batch_or_page_holds(archive, repo):
    first, second = ("".join(f":r{n} :p {n % k} ." for n in range(k * 100, 6000)) for k in (7, 9))
    load(archive, repo, second, day(2))
    load(archive, repo, first, day(1))

    assert lines(export(archive, repo, day(1))) == set(trig(first))
    assert lines(export(archive, repo, day(2))) == set(trig(second))
