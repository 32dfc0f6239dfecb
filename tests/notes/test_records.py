"""Notes under the rules `document` and `file`."""

import json
import re
from itertools import count, permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app import times
from app.archive.read import history
from app.archive.reports import exports
from app.archive.repositories import repos
from app.archive.split.rules import ALL_RULES, By
from app.archive.write import pushes, refiling
from app.notes import archived, markdown
from app.notes.compare import Comparison
from app.notes.summary_cache import Summaries
from tests.notes.conftest import KNOWN, json_of, told
from tests.notes.test_partition import PIECES, text
from tests.support import EX, PREFIXES, day, load, push, sqlite_only

both_rules = pytest.mark.parametrize("by", [By.DOCUMENT, By.FILE])


def place(name, label=None, lat=1, street="Old Street", more=""):
    return f"""
        <{EX}{name}> dct:modified "{lat}" .
        <{EX}{name}#this> a :Place ; rdfs:label "{label or name}" ; :geo <{EX}{name}#geo> ;
            :address [ :street "{street}" ] .
        <{EX}{name}#geo> :lat {lat} . {more}
    """


def stub(name, label=None):
    return f'<{EX}{name}#this> rdfs:label "{label or name}" . '


class Records:
    def __init__(self, archive, repo):
        self.archive, self.repo = archive, repo

    def rule(self, by):
        done = refiling.set_rule(self.archive, self.repo, by)
        self.repo = done.repo
        return done.time

    def put(self, number, **texts):
        for name, said in texts.items():
            time = number and day(number)
            if said is None:
                pushes.delete(self.archive, self.repo, EX + name, time, None)
            else:
                push(self.archive, self.repo, KNOWN + said, time, EX + name)

    def notes(self, start=1, end=times.END, key=None, shown=json_of):
        start = day(start) if isinstance(start, int) else start
        with (
            history.reading(self.archive, self.repo) as past,
            archived.between(past, start, end, key) as notes,
        ):
            return shown(notes)


@pytest.fixture
def records(archive, repo):
    return Records(archive, repo)


@both_rules
def test_a_record_counts_once(records, by):
    records.rule(by)
    records.put(1, a=place("a"), b=place("b"), kept=place("kept"))
    records.put(2, a=place("a", "Aachen", 2, "New Street"), b=None, c=place("c"))

    found = records.notes()

    assert found["counts"] == {"deleted": 1, "other": 1, "added": 1}
    assert told(found) == {
        ("deleted", ":b#this", "breaking"),
        ("other", ":a#this", "notable"),
        ("added", ":c#this", "additive"),
    }
    changed = found["changes"][1]
    assert (changed["label"], changed["class"]) == ("Aachen", ":Place")
    assert [one["property"].split("#")[-1] for one in changed["edits"]] == [
        ":address",
        "label",
        ":lat",
    ]
    assert ":a#geo" in changed["edits"][2]["new"]
    assert len(found["stamps"]) == 1
    assert found["statements"] == {"removed": 7 + 5, "added": 7 + 5}
    assert records.notes(times.BEGINNING, day(1))["counts"] == {"added": 3}
    assert records.notes(key=f"{EX}a#geo")["counts"] == {"other": 1}


@sqlite_only
@both_rules
def test_a_new_part_changes_its_record(records, by):
    records.rule(by)
    records.put(1, a=place("a"))
    records.put(2, a=place("a", more=f"<{EX}a#door> :width 2 ."))

    assert told(records.notes()) == {("other", ":a#this", "notable")}


@sqlite_only
@both_rules
def test_a_record_with_a_new_key_is_relocated_once(records, by):
    records.rule(by)
    records.put(1, a=place("a", "Aachen"))
    records.put(2, a=None, z=place("z", "Aachen"))

    found = records.notes()

    assert found["counts"] == {"relocated": 1}
    assert found["changes"][0]["new"] == [":z#this"]


def test_nested_nodes_of_a_file_are_its_parts(records):
    def nested(year):
        return f"<{EX}a/birth> :year {year} . <urn:x:{year}> :p 1 . [] :about <{EX}a> ; :n {year} ."

    records.rule(By.FILE)
    for number in (1, 2):
        records.put(number, a=place("a", more=nested(number)))

    assert records.notes(times.BEGINNING, day(1))["counts"] == {"added": 1}
    assert told(records.notes()) == {("other", ":a#this", "notable")}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"c": place("c", more=stub("b"))}, set()),
        ({"a": place("a")}, set()),
        ({"c": place("c", more=stub("unknown"))}, {("other", ":c#this")}),
        ({"c": place("c", more=":k a skos:Concept .")}, {("other", ":c#this")}),
        ({"c": place("c", more=stub("b", "B"))}, {("other", ":c#this")}),
        ({"b": None}, {("deleted", ":b#this")}),
        ({"a": None}, {("deleted", ":a#this")}),
        ({"x": stub("x")}, {("added", ":x#this")}),
        (
            {name: place(name, more=stub("b", "B") + stub("x")) for name in "ad"}
            | {"b": place("b", "B")},
            {("relabelled", ":b#this")},
        ),
        (
            {name: place(name, more=stub("b") + stub("x", "X")) for name in "ad"},
            {("relabelled", ":x#this")},
        ),
    ],
)
@sqlite_only
def test_stubs(records, changes, expected):
    records.rule(By.FILE)
    records.put(1, **{name: place(name, more=stub("b") + stub("x")) for name in "ad"})
    records.put(1, b=place("b"), c=place("c"))
    records.put(2, **changes)

    found = records.notes()

    assert sorted((one["kind"], one["uri"]) for one in found["changes"]) == sorted(expected)


@sqlite_only
@pytest.mark.parametrize(("by", "space"), [(By.DOCUMENT, "o#"), (By.FILE, "o#"), (By.FILE, "")])
def test_a_vocabulary_is_reported_by_term(records, compare, by, space):
    start = f"@prefix o: <{EX}{space}> . :o a owl:Ontology . o:Top a owl:Class . "
    old = start + "o:A rdfs:subClassOf o:Top ; rdfs:label 'a' . o:p a rdf:Property . o:i :p 1 ."
    new = start + "o:A a owl:Class ; rdfs:label 'A' . o:B a owl:Class . o:i :p 2 ; :q 1 ."
    records.rule(by)
    records.put(1, o=old)
    records.put(2, o=new)

    found = records.notes()

    assert found == compare(old, new)
    assert found["counts"].keys() == {"deleted", "moved", "other", "added", "relabelled"}


@sqlite_only
def test_a_concept_with_parts_keeps_its_kinds(records):
    def concept(parent, lat):
        return f"<{EX}c#it> a skos:Concept ; skos:broader :{parent} . <{EX}c#geo> :lat {lat} ."

    records.rule(By.DOCUMENT)
    records.put(1, c=concept("x", 1))
    records.put(2, c=concept("y", 2))

    assert records.notes(times.BEGINNING, day(1))["counts"] == {"added": 1}
    assert told(records.notes()) == {
        ("moved", ":c#it", "breaking"),
        ("other", ":c#it", "editorial"),
    }


MIXED = f"""
    @prefix o: <{EX}o#> .
    :o a owl:Ontology . o:A a owl:Class ; rdfs:subClassOf [ owl:onProperty o:p ; owl:hasValue 1 ] ;
        owl:unionOf (o:B o:C) ; :shares _:x . :z :shares _:x . _:x :p 1 .
    [] owl:annotatedSource o:A ; owl:annotatedProperty rdf:type ; owl:annotatedTarget owl:Class ;
        rdfs:comment "why" .
    [] a owl:AllDisjointClasses ; owl:members (o:B o:C) .
    _:r :next _:s . _:s :next _:r .
    :g {{ <{EX}a#this> :in [ :p (1 2) ] ; :q 1 }}
"""
LOOSE = "[] :p 1 . [] a owl:AllDifferent ; owl:members (:m :n) . "


@pytest.mark.slow
@pytest.mark.parametrize(("old", "new"), [*permutations([None, *By], 2)])
def test_a_change_of_rule_has_no_notes(records, old, new):
    records.put(1, o=MIXED, a=place("a", more=stub("b") + LOOSE), own=":own :p 1 . " + LOOSE)
    records.rule(old or By.FILE)
    records.rule(old)
    before = times.now()
    changed = records.rule(new)

    for start, end in ((times.just_before(changed), times.END), (times.END, before), (1, changed)):
        found = records.notes(start, end)
        assert (found["counts"], found["statements"]) == ({}, {"removed": 0, "added": 0})


def test_notes_that_span_a_change_of_rule_have_only_the_edits(records):
    records.put(1, **{"a#this": stub("a") + f"<{EX}a#this> :geo <{EX}a#geo> ."})
    records.put(1, **{"a#geo": f"<{EX}a#geo> :lat 1 ."})
    records.rule(By.DOCUMENT)
    assert records.notes(key=f"{EX}a#geo")["counts"] == {}
    records.put(None, a=stub("a", "A") + f"<{EX}a#this> :geo <{EX}a#geo> . <{EX}a#geo> :lat 2 .")

    assert told(records.notes()) == {("other", ":a#this", "notable")}
    assert "**A**" in records.notes(shown=markdown.body)


def test_under_document_only_changed_keys_are_read(records, monkeypatch):
    records.rule(By.DOCUMENT)
    records.put(1, a=place("a"), b=place("b"))
    records.put(2, a=place("a", lat=2))
    read, states = [], history.History.states

    def recording(self, wanted, time):
        read.extend(wanted)
        return states(self, wanted, time)

    monkeypatch.setattr(history.History, "states", recording)

    assert records.notes()["counts"] == {"other": 1}
    assert f"{EX}b" not in read


def test_a_cached_summary_follows_the_rule(records, archive):
    def counts():
        with history.reading(records.archive, records.repo) as past:
            period = archived.period(past, times.BEGINNING)
            return Summaries(archive.settings, past).get(period).summary.counts

    records.put(1, a=place("a"))
    assert counts() == {"added": 2}
    records.rule(By.FILE)
    assert counts() == {"added": 1}


@pytest.mark.slow
@sqlite_only
def test_records_partition_the_diff_and_refiling_changes_nothing(archive, owner):
    numbers = count()

    def statements(pieces):
        return re.sub(r"(?<!\w):([AB])\b", rf"<{EX}d#\1>", text(pieces))

    @settings(max_examples=120)
    @given(PIECES, PIECES, PIECES, st.sampled_from(ALL_RULES), st.sampled_from(ALL_RULES))
    def check(kept, gone, come, by, following):
        records = Records(archive, repos.add(archive.database, owner, f"r{next(numbers)}"))
        records.rule(by)
        for number, pieces in ((1, kept + gone), (2, kept + come)):
            if by is By.FILE:
                records.put(number, d=statements(pieces), c=statements(pieces[1::2]))
            else:
                load(archive, records.repo, KNOWN + statements(pieces), day(number))
        with history.reading(archive, records.repo) as past:
            patches = list(exports.diff(past, day(1), day(2)))
            with archived.states_of(past, day(1), day(2)) as states:
                changes = [one for _, own in Comparison(states).changes() for one in own]
        for side in ("removed", "added"):
            assert sorted(s for one in changes for s in getattr(one, side)) == sorted(
                s for one in patches for s in getattr(one, side)
            )
        assert records.notes(shown=markdown.body)
        records.rule(following)
        assert records.notes(2)["statements"] == {"removed": 0, "added": 0}
        assert records.notes(2)["counts"] == {}

    check()


@both_rules
def test_notes_against_files_count_a_record_once_too(by, everwas, repo, tmp_path):
    def save(**records):
        for name, turtle in records.items():
            (tmp_path / "records" / f"{name}.ttl").write_text(PREFIXES + KNOWN + turtle)

    def counts():
        notes = everwas("notes", repo, "--against", tmp_path / "records", "--json").stdout
        return {kind: number for kind, number in json.loads(notes)["counts"].items() if number}

    (tmp_path / "records").mkdir()
    save(a=place("a"), b=place("b", more=stub("a") * (by is By.FILE)))
    everwas("import", repo, tmp_path / "records", "--by", by)
    assert counts() == {}

    save(c=place("c", more=stub("a") * (by is By.FILE)))
    assert list(counts().values()) == [1]
