"""The graph store sees every named graph, however it came in, and writes by the rule."""

import random

import pytest
import sqlalchemy as sa

from app.archive.patterns import find_keys
from app.archive.split.rules import DEFAULT_GRAPH_KEY, By
from app.archive.storage.tables import ledger
from app.archive.write import refiling
from app.rdf import nquads
from tests.archive.write.conftest import descriptions
from tests.archive.write.filed import block, expect, filed, said
from tests.support import EX, canonical, sqlite_only, trig
from tests.web.api.test_graph_store import G, H, held, send

JAN, FEB = "2020-01-01", "2020-02-01"
TEA = ":g { :sencha :grams 40 ; :name 'sencha' } :h { :sencha :grams 40 . :assam :grams 25 }"
RULES = [None, "subject", "document", "graph", "file"]
SPOT = f"<{EX}a#spot>"


@pytest.fixture
def imported(api, archive, repo):
    """Imports by subject with no rule, and then states one."""

    def run(text, by=None):
        assert api.dump(text, JAN).status_code == 200
        refiling.set_rule(archive, repo, by and By(by))

    return run


def exported(api, **query):
    return canonical(api.get("/dump", format="nq", **query).data)


def assert_fits(api, by):
    """A dump of exactly what is stored makes no revision."""
    if by in ("subject", "document", "graph"):
        before, body = descriptions(api), api.get("/dump", format="nq").data
        assert api.send("PUT", "/dump", body, by=by, allow_empty="true").status_code == 200
        assert descriptions(api) == before


@pytest.mark.parametrize("by", RULES)
def test_a_graph_from_a_dump_by_subject_is_read_replaced_and_deleted(api, imported, everwas, by):
    imported(TEA, by)
    other = " :h { :sencha :grams 40 . :assam :grams 25 }"
    assert held(api, graph=G) == said(":sencha :grams 40 ; :name 'sencha' .")

    merged = send(api, "POST", ":sencha :grams 40, 41 .", graph=G)
    assert (merged.status_code, merged.json["added"]) == (200, 1)

    assert send(api, "PUT", f":sencha :grams [ :n 50 ] . {SPOT} :p 1 .", graph=G).status_code == 200
    assert exported(api) == said(f":g {{ :sencha :grams [ :n 50 ] . {SPOT} :p 1 }}" + other)
    homes = {"subject": {"a#spot"}, "document": {"a"}}.get(by, {"g"})
    assert filed(api).keys() - {"sencha", "assam", "h"} == homes
    assert_fits(api, by)

    assert [send(api, "DELETE", graph=G).status_code for _ in range(2)] == [204, 404]
    assert api.get("/store", graph=G).status_code == 404
    assert exported(api) == said(other)
    assert held(api, graph=G, datetime=JAN) == said(":sencha :grams 40 ; :name 'sencha' .")
    assert send(api, "PUT", ":s :p 1 .", graph=G).status_code == 201
    everwas("verify")


@pytest.mark.parametrize("by", RULES)
def test_a_structure_that_spans_graphs_loses_only_its_part(api, imported, by):
    imported(":g { :a :p _:x } :h { :b :p _:x . _:x :n 1 } _:x :m 2 .", by)
    assert held(api, graph=H) == said(":b :p [ :n 1 ] .")
    if by:
        assert held(api, default="") == said("[] :m 2 .")

    assert send(api, "DELETE", graph=G).status_code == 204

    home = {"graph": "h", "file": "a"}.get(by, "b")
    assert filed(api) == expect({home: ":h { :b :p _:x . _:x :n 1 } _:x :m 2 ."})
    assert_fits(api, by)


@pytest.mark.parametrize("by", [None, "subject", "file"])
def test_a_write_can_depend_on_a_graph_that_is_under_many_keys(api, imported, by):
    imported(TEA, by)
    tag = api.get("/store", graph=G).headers["ETag"]
    send(api, "POST", ":assam :grams 1 .", graph=H)

    assert api.get("/store", headers={"If-None-Match": tag}, graph=G).status_code == 304
    assert send(api, "PUT", ":s :p 1 .", {"If-None-Match": "*"}, graph=G).status_code == 412
    assert send(api, "POST", ":s :p 1 .", {"If-Match": tag}, graph=G).status_code == 200
    assert send(api, "DELETE", None, {"If-Match": tag}, graph=G).status_code == 412
    assert send(api, "PUT", ":s :p 1 .", {"If-Match": "*"}, graph=f"{EX}i").status_code == 412
    assert send(api, "DELETE", None, {"If-Match": "*"}, graph=G).status_code == 204


@pytest.mark.parametrize("by", [None, "subject", "file"])
def test_what_is_said_about_a_graph_is_neither_shown_nor_destroyed(api, imported, by):
    imported(":g :title 'G' . :g { :a :p 1 } :z :p 1 .", by)
    assert held(api, graph=G) == said(":a :p 1 .")

    assert "warnings" not in send(api, "PUT", ":a :p 2 .", graph=G).json
    assert held(api, graph=G) == said(":a :p 2 .")
    deleted = send(api, "DELETE", graph=G)

    assert exported(api) == said(":g :title 'G' . :z :p 1 .")
    assert deleted.status_code == 204
    assert [send(api, method, graph=G).status_code for method in ("GET", "DELETE")] == [404, 404]


@pytest.mark.parametrize(
    ("method", "warning", "left"),
    [
        ("PUT", "are removed", ":g { :a :p 2 }"),
        ("DELETE", "are removed", ""),
        ("POST", "no longer shows", ":a :p 1 . :g { :a :p 2 }"),
    ],
)
def test_with_no_rule_a_description_stands_in_for_a_missing_graph(api, method, warning, left):
    api.push(":a :p 1 .", key=G)
    assert held(api, graph=G) == said(":a :p 1 .")

    answer = send(api, method, None if method == "DELETE" else ":a :p 2 .", graph=G)

    assert warning in (answer.headers.get("Everwas-Warning") or answer.json["warnings"][0])
    assert exported(api) == said(left)


@pytest.mark.slow
@pytest.mark.parametrize("by", ["subject", "document"])
def test_the_default_graph_is_all_triples_and_the_guard_watches_it(api, imported, by):
    rest = "".join(f":r{n} :p {n} . " for n in range(600))  # more than one batch
    imported(rest + ":a :p [ :n 1 ] . :g { :a :p 2 }", by)
    api.send("PATCH", "/settings", '{"guard": true}')
    assert held(api, default="") == said(rest + ":a :p [ :n 1 ] .")
    seen = {"If-Match": api.get("/store", default="").headers["ETag"]}

    refused = send(api, "PUT", ":b :p 1 .", default="")
    assert (refused.status_code, "force=true" in refused.text) == (409, True)
    forced = send(api, "PUT", ":b :p 1 .", seen, default="", force="true")

    assert "600 of the 601" in forced.json["warnings"][0]
    assert filed(api) == expect({"a": ":g { :a :p 2 }", "b": ":b :p 1 ."})
    assert send(api, "DELETE", default="").status_code == 204
    assert held(api, default="") == set()


def test_under_file_the_default_graph_can_only_be_read(api, archive, repo):
    refiling.set_rule(archive, repo, By.FILE)
    for key in "ab":
        api.push(f":{key} :p 1 . :shared :p 1 . :g {{ :shared :p 2 }}", key=EX + key)
    before = filed(api)

    refusals = [send(api, one, ":c :p 1 .", default="") for one in ("PUT", "POST", "DELETE")]
    refusals.append(send(api, "POST", ":c :p 1 . :g { :c :p 1 }"))

    assert [(one.status_code, "`key=`" in one.text) for one in refusals] == [(409, True)] * 4
    assert filed(api) == before
    assert api.get("/store", default="", format="nt").text.count("\n") == 3
    assert api.get("/store", graph=G, format="nt").text.count("\n") == 1


@pytest.mark.parametrize("by", RULES)
def test_an_empty_graph_exists_where_graphs_have_keys(api, imported, by):
    imported(TEA, by)

    answer = api.send("PUT", "/store", "", {"Content-Type": "text/turtle"}, graph=G)

    is_kept = by not in ("subject", "document")
    assert answer.status_code == 200
    assert ("only while it has statements" in answer.text) != is_kept
    assert api.get("/store", graph=G).status_code == (200 if is_kept else 404)


def test_an_empty_graph_that_another_key_has_filled_is_deleted_whole(api):
    api.send("PUT", "/store", "", {"Content-Type": "text/turtle"}, graph=G)
    api.push(":g { :s :p 1 }")

    assert [send(api, "DELETE", graph=G).status_code for _ in range(2)] == [204, 404]


def test_a_back_dated_write_follows_the_rule_of_its_time(api, imported):
    imported(":g { :a :p 1 } :z :p 1 .", "document")

    earlier = send(api, "PUT", f"{SPOT} :p 2 .", graph=G, datetime=FEB)
    send(api, "POST", f"{SPOT} :p 3 .", graph=G)

    assert earlier.json["changed"]
    assert filed(api, FEB) == expect({"g": f":g {{ {SPOT} :p 2 }}", "z": ":z :p 1 ."})
    assert filed(api) == expect({"a": f":g {{ {SPOT} :p 2, 3 }}", "z": ":z :p 1 ."})


@pytest.mark.parametrize("by", RULES)
def test_a_write_to_a_blocked_key_removes_nothing_either(api, archive, repo, imported, by):
    imported(":h { :a :p 1 }", by)
    block(archive, repo, f"{EX}z")
    is_by_subject = by in ("subject", "document")

    answer = send(api, "PUT", ":z :p 1 .", graph=H if is_by_subject else f"{EX}z")

    assert (answer.status_code, "blocked" in answer.text) == (409, True)
    assert exported(api) == said(":h { :a :p 1 }")
    if not is_by_subject:
        assert "taken down" in send(api, "PUT", ":z :p 1 .", graph=H).json["warnings"][-1]


@pytest.mark.parametrize("has_index", [True, False])
def test_data_from_before_the_flag_for_blank_nodes_is_found_and_sound(
    api, archive, imported, everwas, monkeypatch, has_index
):
    imported(":g { :a :p [] } :h { :b :p [] } :c :p 1 .")
    archive.database.execute(sa.update(ledger).values(traits=0))
    if not has_index:
        monkeypatch.setattr(find_keys, "_ask", lambda *_: None)
    everwas("verify")

    assert held(api, graph=G) == said(":a :p [] .")
    assert send(api, "PUT", ":s :p 1 .", graph=f"{EX}i").status_code == 201
    assert send(api, "DELETE", graph=H).status_code == 204
    assert filed(api).keys() == {"a", "c", "i"}
    everwas("verify")


@sqlite_only
def test_where_each_graph_is_under_its_name_the_index_is_asked_once(api, monkeypatch):
    api.dump(":d :p [] . :d :q 1 . :g { :s :p [], 1 . :g :title 1 }", JAN, by="graph")
    asked, ask = [], find_keys._ask
    monkeypatch.setattr(find_keys, "_ask", lambda *given: asked.append(1) or ask(*given))

    assert (
        api.get("/store", graph=G).headers["ETag"] == api.get(key=G, format="ttl").headers["ETag"]
    )
    for method in ("POST", "PUT"):
        send(api, method, ":s :p 2 .", graph=G)
        send(api, method, ":s :p 2 .", default="")
    assert not asked

    send(api, "PUT", ":s :p 1 .", graph=H)
    asked.clear()
    assert send(api, "PUT", ":s :p 1 .", graph=f"{EX}i").status_code == 201
    assert api.get("/store", graph=f"{EX}j").status_code == 404
    assert not asked
    assert filed(api).keys() == {"g", "h", "i", DEFAULT_GRAPH_KEY}


@pytest.mark.slow
@pytest.mark.parametrize("by", RULES)
def test_random_writes_do_what_they_would_to_a_set_of_quads(api, imported, everwas, by):
    chance = random.Random(str(by))

    def triples(nodes):
        terms = [":a", SPOT, ":b", *nodes]
        count = chance.randint(1, 4)
        return " ".join(f"{chance.choice(terms)} :p {chance.choice(terms)} ." for _ in range(count))

    names = ["g", "h", "i"]
    text = " ".join(f":{name} {{ {triples(['_:x', '_:y', '_:z'])} }}" for name in names * 2)
    imported(text := f"{text} {triples(['_:x', '_:w'])}", by)
    model = set(trig(text))
    for step in range(25):
        name = chance.choice(names + [""] * (by not in (None, "file")))
        graph, term = (EX + name, f"<{EX}{name}>".encode()) if name else ("default", b"")
        old = {one for one in model if nquads.terms(one)[3] == term}
        if old:
            assert held(api, graph=graph) == canonical(nquads.join(map(nquads.triple, old)))
        method, body = chance.choice(["PUT", "POST", "DELETE"]), triples([f"_:n{step}"])

        answer = send(api, method, None if method == "DELETE" else body, graph=graph)

        statuses = (404, 204) if method == "DELETE" else (201, 200)
        assert answer.status_code == statuses[bool(old or not name)], answer.text
        model -= old if method != "POST" else set()
        if method != "DELETE":
            model |= {nquads.statement(*nquads.terms(one)[:3], term) for one in trig(body)}
        assert exported(api) == canonical(nquads.join(model))
        if step % 5 == 0:
            assert_fits(api, by)
    everwas("verify")


@sqlite_only
def test_a_graphs_name_at_the_end_of_a_triple_is_no_graph(api, imported):
    triples = f":a :p :g, 'x y'^^:g, 'x <{G}> .', <<( :a :p :g )>> ."
    imported(f"{triples} :g {{ :a :q :g }}", "subject")

    assert held(api, graph=G) == said(":a :q :g .")
    assert held(api, default="") == said(triples)
