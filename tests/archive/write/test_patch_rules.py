"""Which keys a patch's rows go to, under each rule and under none."""

import re

import pytest

from app.archive.patterns import find_keys
from app.archive.split.rules import DEFAULT_GRAPH_KEY, By
from app.archive.write import refiling
from tests.archive.write.conftest import descriptions, send
from tests.archive.write.filed import block, expect, filed, said
from tests.support import EX, PREFIXES, sqlite_only

JAN, FEB = "2020-01-01", "2020-02-01"
SPOT = f"<{EX}a#spot>"
SOURCE = "<http://www.w3.org/2002/07/owl#annotatedSource>"


@pytest.fixture
def state(archive, repo):
    return lambda by: refiling.set_rule(archive, repo, by and By(by))


def store(api, method, text=None, **query):
    answer = api.send(method, "/store", text and PREFIXES + text, **query)
    assert answer.status_code < 300, answer.text


def node(api, key):
    return re.search(r"_:\w+", api.get(key=key, format="nq").text)[0]


@pytest.mark.parametrize(
    ("by", "keys"),
    [("subject", {"a", "a#spot"}), ("document", {"a"}), ("graph", {"g", DEFAULT_GRAPH_KEY})],
)
def test_rows_go_by_the_stated_rule_so_that_a_dump_changes_nothing(api, state, by, keys):
    state(by)
    store(api, "PUT", ":a :in 1 .", graph=f"{EX}g")
    send(api, f"A :a :at {SPOT} . A {SPOT} :depth 1 . A {SPOT} :p _:x :g . A _:x :q 1 :g .")
    send(api, f"D {SPOT} :depth 1 . A {SPOT} :depth 2 . A _:y {SOURCE} :a .")
    before = descriptions(api)

    text = f":a :at {SPOT} . {SPOT} :depth 2 . [] {SOURCE} :a . "
    text += f":g {{ :a :in 1 . {SPOT} :p [ :q 1 ] }}"
    assert api.send("PUT", "/dump", PREFIXES + text, by=by).status_code == 200

    assert filed(api).keys() == keys
    assert descriptions(api) == before


@sqlite_only
def test_a_stated_rule_needs_no_search(api, state, monkeypatch):
    state("document")
    send(api, f"A {SPOT} :depth 1 .")
    monkeypatch.setattr(find_keys, "_ask", lambda *_: pytest.fail("The index was asked."))

    assert send(api, f"D {SPOT} :depth 1 . D :b :p 1 .")["unmatched"] == 1
    assert filed(api) == {}


def test_a_patch_cannot_choose_against_the_repository(api, state):
    for by in ("document", "file"):
        assert f'"by": "{by}"' in send(api, "A :a :p 1 .", status=409, by=by)["message"]
    state("document")

    assert "`document`" in send(api, "A :a :p 1 .", status=409, by="graph")["message"]
    assert f"belong to {EX}b" in send(api, "A :b :p 1 .", status=409, key=f"{EX}a")["message"]
    assert filed(api) == {}
    assert send(api, f"A {SPOT} :p 1 .", by="document", key=f"{EX}a")["created"] == 1


def test_a_back_dated_patch_follows_the_rule_of_its_time(api, state):
    api.dump(f":a :p 1 . {SPOT} :depth 1 .", JAN)
    state("document")

    answer = send(api, f"D {SPOT} :depth 1 . A {SPOT} :depth 2 .", FEB, by="document")
    send(api, f"A {SPOT} :depth 3 .")

    assert answer["changed"] == 1
    assert filed(api, FEB) == expect({"a": ":a :p 1 .", "a#spot": f"{SPOT} :depth 2 ."})
    assert filed(api) == expect({"a": f":a :p 1 . {SPOT} :depth 2, 3 ."})


@pytest.mark.parametrize("by", [None, "subject", "document", "file"])
def test_a_patch_that_adds_to_a_blocked_key_stores_nothing(api, archive, repo, state, by):
    state(by)
    block(archive, repo, f"{EX}z")

    assert "blocked" in send(api, "A :a :p 1 . A :z :p 1 .", status=409)["message"]
    assert filed(api) == {}


def test_a_record_that_speaks_of_what_was_taken_down_gets_a_warning(api, archive, repo):
    block(archive, repo, f"{EX}z")

    assert "taken down" in send(api, "A :z :p 1 .", key="doc")["warnings"][0]


class TestUnderFile:
    @pytest.fixture(autouse=True)
    def _records(self, api, state):
        state("file")
        api.push(f":a :name 'A' ; :knows :b . {SPOT} :depth 1 . :b :name 'B' .", key=f"{EX}a")
        api.push(":b :name 'B' ; :age 1 . :shared :p 1 .", key=f"{EX}b")
        api.push(":c :knows :b . :b :age 1 . :shared :p 2 . :nested :p 1 .", key=f"{EX}c")

    def gains(self, api, rows):
        before = filed(api)
        send(api, rows, strict="true")
        return {key for key, now in filed(api).items() if now - before.get(key, set())}

    def test_a_replaced_value_is_replaced_in_each_record_that_had_it(self, api):
        assert self.gains(api, "D :b :name 'B' . A :b :name 'Bee' .") == {"a", "b"}
        assert '"B"' not in api.get("/dump").text
        assert self.gains(api, "D :shared :p 2 . A :shared :p 3 .") == {"c"}

    @pytest.mark.parametrize("has_index", [True, False])
    def test_an_addition_goes_to_the_record_of_its_subject(self, api, monkeypatch, has_index):
        if not has_index:
            monkeypatch.setattr(find_keys, "_ask", lambda *_: None)

        assert self.gains(api, "A :b :q 1 .") == {"b"}
        assert self.gains(api, f"A <{EX}a#other> :q 1 .") == {"a"}
        assert self.gains(api, "A :nested :q 1 .") == {"c"}
        assert self.gains(api, f"A :new :q 1 . A <{EX}new#it> :q 1 .") == {"new"}
        assert self.gains(api, "A :shared :p 1 .") == set()

    @pytest.mark.parametrize("row", ["A :shared :q 1 .", "A :shared :q _:x ."])
    def test_a_subject_of_several_records_needs_a_key(self, api, row):
        before = filed(api)

        message = send(api, f"A :a :q 1 .\n{row}", status=409)["message"]

        assert all(part in message for part in ("Line 2", f"{EX}b, {EX}c", "`key=`"))
        assert filed(api) == before
        assert send(api, row, key=f"{EX}c")["changed"] == 1

    def test_a_structure_is_stored_once_and_stays_in_its_record(self, api):
        send(api, "D :b :name 'B' . A :b :name _:x . A _:x :text 'B' .")
        send(api, "A :nested :r _:x . A _:x :n 1 .")
        label = node(api, f"{EX}c")
        send(api, f"D :nested :r {label} .", strict="true")
        label = node(api, f"{EX}c")
        send(api, f"D {label} :n 1 . A {label} :n 2 .", strict="true")

        assert filed(api) == expect(
            {
                "a": f":a :name 'A' ; :knows :b . {SPOT} :depth 1 .",
                "b": ":b :name [ :text 'B' ] ; :age 1 . :shared :p 1 .",
                "c": ":c :knows :b . :b :age 1 . :shared :p 2 . :nested :p 1 . [] :n 2 .",
            }
        )

    def test_its_own_diff_takes_a_change_back_in_each_record(self, api):
        def push(depth):
            for key in "xy":
                answer = api.push(f":{key} :p 1 . :lake :at [ :depth {depth} ] .", key=EX + key)
            return answer["datetime"]

        first, before = push(1), descriptions(api)
        diff = api.get("/diff", from_=push(2), to=first).data

        assert send(api, diff, strict="true")["warnings"] == []
        assert descriptions(api) == before


class TestWithNoRule:
    @pytest.mark.parametrize("graph", [f"{EX}g", "default"])
    @pytest.mark.parametrize("is_deleted", [True, False])
    def test_a_graph_store_write_leaves_labels_with_their_subjects(self, api, graph, is_deleted):
        api.dump(":a :label 'old' . :b :p [ :n 1 ] . [] :alone 1 .", JAN)
        (alone,) = (key for key in descriptions(api) if key.startswith("urn:"))
        store(api, "PUT", ":s :p 1 .", graph=graph)
        if is_deleted:
            store(api, "DELETE", graph=graph)

        rows = "D :a :label 'old' . A :a :label 'new' . A :a :p _:x . A :a :p 2 :h . A :new :p 1 ."
        rows += f" A {node(api, EX + 'b')} :n 2 . A {node(api, alone)} :alone 2 ."
        send(api, rows, strict="true")

        found = filed(api)
        assert found["a"] == said(":a :label 'new' ; :p [] . :h { :a :p 2 }")
        assert found["b"] == said(":b :p [ :n 1, 2 ] .")
        assert said("[] :alone 1, 2 .") in found.values()
        if graph == "default" and not is_deleted:
            assert found[DEFAULT_GRAPH_KEY] == said(":s :p 1 . :new :p 1 .")
        else:
            assert found["new"] == said(":new :p 1 .")
            assert DEFAULT_GRAPH_KEY not in found

    def test_graphs_that_speak_of_themselves_are_still_graphs(self, api):
        store(api, "PUT", ":g :title 1 . :s :p 1 .", graph=f"{EX}g")

        answer = send(api, "A :g :size 2 . A :g :size 3 :h . A :s :p 2 :g . A :t :p 1 .")

        assert answer["warnings"] == []
        assert filed(api) == expect(
            {
                "g": ":g { :g :title 1 . :s :p 1, 2 }",
                "h": ":h { :g :size 3 }",
                DEFAULT_GRAPH_KEY: ":g :size 2 . :t :p 1 .",
            }
        )

    def test_a_subject_that_a_graph_describes_too_is_patched_in_that_graph(self, api):
        api.dump(":a :p 1 .", JAN)
        store(api, "PUT", ":a :q 1 .", graph=f"{EX}g")

        send(api, "D :a :q 1 :g . A :a :q 2 :g .")

        assert filed(api) == expect({"a": ":a :p 1 .", "g": ":g { :a :q 2 }"})

    def test_keys_that_come_to_overlap_get_a_few_warnings(self, api):
        for n in range(7):
            api.push(f":r{n} :p 1 . <{EX}r{n}#it> :p 1 .", key=f"{EX}r{n}")

        found = send(api, "".join(f"A <{EX}r{n}#it> :p 2 .\n" for n in range(7)))["warnings"]

        assert f"{EX}r0 has statements about {EX}r0#it" in found[0]
        assert '"by": "document"' in found[0]
        assert found[5:] == ["More keys overlap like that."]
