import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from app import times
from app.archive.repositories import repos
from app.archive.split.rules import By
from app.archive.write import refiling
from app.batches import scratch
from app.fetch import contexts
from app.upkeep import takedown
from tests.batches.conftest import NDJSON, body, gone, keys, numbered, put, send, state, stored
from tests.support import EX, PREFIXES, Api, push, sqlite_only


@pytest.fixture(autouse=True)
def _small_groups(monkeypatch):
    monkeypatch.setattr(scratch, "_LINES_AT_ONCE", 2)


def test_a_batch_stores_what_single_pushes_store(api, archive, owner, client, token, everwas):
    repos.add(archive.database, owner, "single")
    single = Api(client, token)
    single.base = "/api/owner/single"
    writes = [("a", 1, "2020-01-03"), ("b", "[ :q 1 ]", "2020-01-03"), ("a", 2, "2020-01-01")]
    writes += [("a", 2, "2020-01-02"), ("b", None, "2020-01-05"), ("a", "<#x>", "2020-01-06")]
    lines = [put(n, v, datetime=t) if v else gone(n, datetime=t) for n, v, t in writes]

    answer = stored(api, *lines)

    for number, (line, receipt) in enumerate(zip(lines, answer["receipts"], strict=True), 1):
        method, query = "PUT" if "text" in line else "DELETE", {"datetime": line["datetime"]}
        expected = single.send(method, "", line.get("text"), key=line["key"], **query).json
        expected["memento"] = expected["memento"].replace("/single/", "/data/")
        own = {"line": number, "key": line["key"], "etag": receipt["etag"], "warnings": []}
        assert receipt == expected | own
    assert api.get("/log").json == single.get("/log").json
    assert state(api, "a") == state(single, "a") == f"<{EX}a> <{EX}p> <{EX}a#x> .\n"
    totals = {name: answer[name] for name in ("lines", "changed", "deleted", "unchanged")}
    assert totals == {"lines": 6, "changed": 1, "deleted": 1, "unchanged": 1}
    everwas("verify")


def test_undated_lines_share_an_instant_and_a_repeated_key_keeps_its_order(api):
    answer = stored(api, put("a", 1), put("b"), put("a", 2), gone("a"), put("a", 3), put("c"))

    start = times.parse_time(answer["datetime"])
    ticks = [
        (times.parse_time(one["datetime"]) - start) // times.TICK for one in answer["receipts"]
    ]
    assert ticks == [0, 0, 1, 2, 3, 0]
    assert len(api.times(EX + "a")) == 4
    assert '"3"' in state(api, "a")


@pytest.mark.parametrize(("fields", "latest"), [({}, '"2"'), ({"if_match": "*"}, '"1"')])
def test_an_overtaken_batch_is_dated_as_a_push_is(api, archive, repo, monkeypatch, fields, latest):
    real = scratch.parsing

    def overtaken(*arguments):
        with ThreadPoolExecutor() as pool:  # outside the request
            pool.submit(push, archive, repo, ":a :p 2 .", key=EX + "a").result()
        return real(*arguments)

    monkeypatch.setattr(scratch, "parsing", overtaken)
    first, second = stored(api, put("a", 1, **fields), put("b"))["receipts"]

    assert latest in state(api, "a")
    assert ["stays the latest" in one for one in first["warnings"]] == [True] * (not fields)
    assert second["warnings"] == []


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("{", 400, "JSON cannot be read"),
        ("[]", 400, "must be a JSON object"),
        ('{"key": "a", "key": "b", "delete": true}', 400, "a field twice"),
        (put("x", auhtor="Ada"), 400, "no field 'auhtor'"),
        ({"@id": EX}, 400, 'in the field "jsonld"'),
        (put("x", delete=True), 400, "exactly one of"),
        ({"key": EX, "delete": False}, 400, "exactly one of"),
        (put("x", if_match=None), 400, "`if_match` must be text"),
        (put("x", if_match=""), 400, "must be * or ETags"),
        (put("x", message="\ud800"), 400, "not text"),
        (put("x", format="csv"), 400, "no format"),
        (gone("old", format="ttl"), 400, "`format`"),
        (put("x", datetime="2999-01-01"), 400, "in the future"),
        (put("x", datetime="@none"), 404, "no release"),
        ({"delete": True}, 400, "needs a `key`"),
        ({"key": EX, "text": "\n\n<a:b> <a:c> ."}, 400, "At line 3 of its text"),
        ({"key": EX, "jsonld": {"name": "x"}}, 400, "no RDF"),
        (gone("never"), 404, "never"),
        (put("old", 2, datetime="2020-01-01"), 409, "use `update=true`"),
        (put("old", if_match='"20200101000000-00-nq"'), 412, "If-Match"),
        (put("old", if_none_match="*"), 412, "If-None-Match"),
    ],
)
def test_a_bad_line_is_named_and_nothing_is_stored(api, line, status, words):
    api.push("<> :p 1 .", "2020-01-01", key=EX + "old")

    response = send(api, put("a"), put("b"), "", put("c"), line, put("d"))

    error = response.json["error"]
    assert (response.status_code, error["line"]) == (status, 5)
    assert error["message"].startswith("Line 5: ")
    assert words in error["message"]
    assert keys(api) == ["old"]


def test_a_line_that_breaks_the_rule_is_named(api, archive, repo):
    refiling.set_rule(archive, repo, By.DOCUMENT)

    response = send(api, put("a"), put("b", "1 . :c :p 2"))

    assert (response.status_code, response.json["error"]["line"]) == (409, 2)
    assert f"belong to {EX}c" in response.json["error"]["message"]


def test_a_blocked_key_is_refused_and_deleting_it_does_nothing(api, archive, repo):
    stored(api, put("a"), put("b"))
    takedown.take_down(archive, repo, EX + "a", block=True)

    error = send(api, put("c"), put("a")).json["error"]

    assert (error["code"], error["line"]) == (409, 2)
    assert stored(api, gone("a"))["unchanged"] == 1
    assert keys(api) == ["b"]


def test_a_receipts_etag_is_the_mementos_and_holds_once(api):
    stored(api, put("a"))
    (receipt,) = stored(api, put("a"))["receipts"]
    etag = receipt["etag"]
    assert etag == api.get(key=EX + "a", format="nq").headers["ETag"]

    assert stored(api, put("a", 2, if_match=etag.strip('"')))["changed"] == 1
    assert send(api, put("a", 3, if_match=etag)).status_code == 412
    assert stored(api, gone("a"), put("a", 4, if_none_match="*"))["created"] == 1


def test_the_requests_own_precondition_is_about_the_repository(api):
    condition = {"If-Match": api.get("/dump").headers["ETag"]}

    stored(api, put("a"), headers=condition)

    assert send(api, put("b"), headers=condition).status_code == 412


def test_update_replaces_and_lines_override_the_parameters(api):
    options = {"datetime": "2020-01-01", "m": "All", "author": "Ada"}
    stored(api, put("a"), **options)

    own = put("b", datetime="2020-01-02", message="Own", author="Bob")
    stored(api, put("a", 2, author=None), own, update="true", **options)

    log = [(e["datetime"][:10], e["message"], e["author"], e["pushed_by"]) for e in _log(api)]
    assert log == [("2020-01-02", "Own", "Bob", "owner"), ("2020-01-01", "All", "Ada", "owner")]
    assert '"2"' in state(api, "a")


def _log(api):
    return api.get("/log").json["log"]


@sqlite_only
@pytest.mark.parametrize(
    "encode",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_encodings_and_compression_are_recognised(api, encode):
    first = json.dumps(put("a", '"é"'), ensure_ascii=False)
    text = f"\n{first}\n \n{json.dumps(put('b'))}\n"

    answer = api.send("POST", "/batch", encode(text), NDJSON).json

    assert [one["line"] for one in answer["receipts"]] == [2, 4]
    assert '"é"' in state(api, "a")


@sqlite_only
def test_the_request_itself_is_checked(api, client):
    assert send(api, put("a"), dryrun="true").status_code == 400
    assert send(api, put("a"), key_template="no-stem").status_code == 400
    assert send(api, put("a"), headers={"Content-Type": "text/turtle"}).status_code == 415
    assert client.post(f"{api.base}/batch", data=body([put("a")])).status_code == 401
    assert stored(api)["warnings"] == ["The batch has no lines."]
    assert keys(api) == []


@sqlite_only
def test_the_limits_are_those_for_dumps(make_client, settings, repo, token):
    small = replace(settings, max_body=100, max_description=300, max_dump=2000)
    api = Api(make_client(small), token)

    assert stored(api, *numbered(5))["created"] == 5
    assert send(api, *numbered(50)).status_code == 413
    for value in (",".join(map(str, range(9))), f'"{"x" * 300}"'):
        error = send(api, put("a"), put("b", value)).json["error"]
        assert (error["code"], error["line"]) == (413, 2)


def test_a_dry_run_gives_the_true_receipts(api, archive, repo):
    api.push("<> :p 1 .", "2020-01-01", key=EX + "r0")
    lines, before = [*numbered(5), gone("r1", datetime="2020-02-02")], api.get("/dump").headers

    tried = stored(api, *lines, datetime="2020-02-01", dry_run="true")

    assert api.get("/dump").headers["ETag"] == before["ETag"]
    assert keys(api) == ["r0"]
    assert stored(api, *lines, datetime="2020-02-01") == tried | {"dry_run": False}


@sqlite_only
def test_a_dry_run_meets_the_quota(make_client, settings, repo, token):
    api = Api(make_client(replace(settings, user_quota=10)), token)

    assert send(api, *numbered(5), dry_run="true").status_code == 413


def test_the_guard_counts_the_resources_that_a_batch_leaves_deleted(api):
    stored(api, *numbered(3))
    assert api.send("PATCH", "/settings", json.dumps({"guard": True})).status_code == 200
    passing = [line for name in "abcd" for line in (put(name), gone(name))]
    assert stored(api, *passing, gone("r0"), gone("r1"), put("r1"))["warnings"] == []

    refusal = send(api, gone("r1"), gone("r2"))
    assert refusal.status_code == 409
    assert "batch would delete 2 of the 2" in refusal.json["error"]["message"]
    (warning,) = stored(api, gone("r1"), gone("r2"), force="true")["warnings"]
    assert "batch deleted 2 of the 2" in warning


@sqlite_only
def test_keys_come_from_a_template_or_the_main_subject(api):
    relative = {"@id": EX + "c", EX + "at": {"@id": "#spot", EX + "depth": 1}}
    lines = [{"file": "x/a.ttl", "text": "<> <a:p> 1 ."}, {"jsonld": relative}]

    answer = stored(api, *lines, key_template=EX + "{folder}/{stem}")

    assert [one["key"] for one in answer["receipts"]] == [EX + "x/a", EX + "c"]
    assert "not from the key template" in answer["warnings"][0]
    assert state(api, "x/a").startswith(f"<{EX}x/a> ")
    assert f"<{EX}c#spot> <{EX}depth>" in state(api, "c")
    deletion = {"file": "x/a.ttl", "delete": True}
    assert stored(api, deletion, key_template=EX + "{folder}/{stem}")["deleted"] == 1


@sqlite_only
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (":b :p 1 . :c :p 2 .", "ambiguous"),
        ("<> :author :bob . :bob :name 1 .", "relative IRI"),
        (":a :p 2 .", "one.ttl and two.ttl are both the record of"),
    ],
)
def test_a_key_is_not_guessed(api, text, words):
    first = {"file": "one.ttl", "text": PREFIXES + ":a :p 1 ."}

    error = send(api, first, {"file": "two.ttl", "text": PREFIXES + text}).json["error"]

    assert error["line"] == 2
    assert words in error["message"]


@sqlite_only
def test_jsonld_is_read_as_in_a_push_and_loads_a_context_once(api, web, monkeypatch):
    context = json.dumps({"@context": {"@vocab": EX}})
    url = web.site().answer("/context", 200, context, content_type="application/ld+json")
    real, loaded = contexts.load, []
    monkeypatch.setattr(contexts, "load", lambda *given: loaded.append(given[1]) or real(*given))
    record = f'{{"@context": "{url}", "@id": "", "p": 1.00000000000000000001, "p": 2}}'

    stored(api, *(f'{{"key": "{EX}{name}", "jsonld": {record}}}' for name in "abc"))

    assert loaded == [url]
    api.put(record, "application/ld+json", EX + "d")
    assert state(api, "c").replace(f"{EX}c", f"{EX}d") == state(api, "d")


def test_prefixes_are_declared(api):
    stored(api, {"key": EX + "a", "text": "@prefix own: <urn:own:> . <> own:p 1 ."})

    assert "<urn:own:p>" in api.get("/dump", p="own:p", format="nq").text


@sqlite_only
def test_a_lines_warnings_are_in_its_receipt(api):
    stored(api, put("a"))

    answer = stored(api, put("a", 1), {"key": EX + "a", "text": ""}, put("b", "<a b>"), lenient=1)

    none, emptied, invalid = (" ".join(one["warnings"]) for one in answer["receipts"])
    assert (none, answer["warned"]) == ("", 2)
    assert "replaced a description" in emptied
    assert "a b" in invalid or "a%20b" in invalid
