import rdflib

from app.rdf import syntax as syntaxes
from tests.support import EX, KEY, lines, read, trig

FIRST, SECOND = ":a :p 1 . :b :p 1 .", ":a :p 2 . :c :p 1 ."


def test_a_dump_goes_in_and_comes_out_in_every_syntax(api):
    api.dump(FIRST, "2020-01-01")
    report = api.dump(SECOND, "2020-01-02").json

    assert [report[name] for name in ("created", "changed", "deleted")] == [1, 1, 1]
    for syntax in syntaxes.WRITABLE:
        response = api.get("/dump", syntax.media_type, datetime="2020-01-01")
        assert read(response.data, syntax.name) == trig(FIRST)
    assert lines(api.get("/dump").data) == set(trig(SECOND))


def test_a_misspelt_or_unclear_option_deletes_nothing(api):
    api.dump(FIRST, "2020-01-01")

    for query in ({"partal": "true"}, {"partial": ""}, {"by": "predicate"}):
        assert api.dump(SECOND, "2020-01-02", **query).status_code == 400
    assert api.dump("", "2020-01-02").status_code == 400
    assert api.dump(SECOND, "2020-01-02", partial="True").json["deleted"] == 0


def test_the_diff_is_a_patch_that_another_library_applies(api):
    api.dump(FIRST, "2020-01-01")
    api.dump(SECOND, "2020-01-02")
    response = api.get("/diff", from_="2020-01-01", to="2020-01-02")

    dataset = rdflib.Dataset()
    dataset.parse(data=api.get("/dump", datetime="2020-01-01").data, format="nquads")
    dataset.parse(data=response.data, format="patch")
    assert response.mimetype == "application/rdf-patch"
    assert set(read(dataset.serialize(format="nquads"), "nq")) == set(trig(SECOND))


def test_the_diff_as_json_for_one_key_and_backwards(api):
    api.dump(FIRST, "2020-01-01")
    api.dump(SECOND, "2020-01-02")
    old, new = ([s.decode() for s in trig(text)] for text in (FIRST, SECOND))

    assert api.get("/diff", "application/json", from_="2020-01-01").json == {
        "added": new,
        "removed": old,
    }
    assert (
        api.get("/diff", from_="2020-01-02", to="2020-01-01", key=f"{EX}b").text == f"A {old[1]}\n"
    )
    assert api.get("/diff", from_="2020-01-01", key="unknown").status_code == 404
    assert api.get("/diff").status_code == 400


def test_the_log_has_dumps_and_pushes_with_their_messages_and_is_paged(api):
    api.dump(FIRST, "2020-01-01", name="v1", m="First 😀")
    api.dump(FIRST, "2020-01-02")
    api.push(":s :p 1 .", "2020-01-03", m="one\r\ntwo")
    first = api.get("/log", limit=2).json
    entries = first["log"] + api.client.get(first["next"]).json["log"]

    assert [(e["created"], e["key"], e["dump"], e["name"], e["message"]) for e in entries] == [
        (1, KEY, None, None, "one. two"),
        (0, None, "complete", None, None),
        (2, None, "complete", "v1", "First 😀"),
    ]
    assert [entry["message"] for entry in api.get("/log", key=f"{EX}a").json["log"]] == ["First 😀"]


def test_stats_and_health(api):
    api.dump(FIRST, "2020-01-01")
    api.dump(SECOND, "2020-01-02")
    stats = api.get("/stats").json

    assert (stats["resources"], stats["keys"], stats["deletes"]) == (2, 3, 1)
    assert stats["snapshots"] + stats["deltas"] == 4
    assert api.client.get("/-/health").json["status"] == "ok"
