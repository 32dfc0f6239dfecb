import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import flask
import pytest

from app.accounts import tokens, users
from app.archive.read.history import History
from app.archive.write import patch_targets, patches
from app.rdf import nquads
from app.rdf.parsers import rdf_patch
from app.web.load import queue_sizes
from tests.archive.write.conftest import descriptions, send, spelt
from tests.support import EX, KEY, Api, Replica, canonical, document, lines, push, sqlite_only, trig

JAN, FEB, MAR = "2020-01-01", "2020-02-01", "2020-03-01"


def holds(api, text, **query):
    return lines(api.get("/dump", format="nq", **query).data) == set(trig(text))


def test_a_patch_is_one_write_to_all_its_resources(api):
    api.dump(":a :p 1, 2 . :b :p 1 . :c :p 1 . :d :p 1 .", JAN)
    replica = Replica(api)

    answer = send(api, "D :a :p 1 . A :a :p 3 :g . D :b :p 1 . A :e :p 1 .", FEB, m="Tidy")

    counts = {"created": 1, "changed": 1, "deleted": 1, "added": 2, "removed": 2}
    assert answer == {"datetime": f"{FEB}T00:00:00Z", **counts, "unmatched": 0, "warnings": []}
    assert holds(api, ":a :p 2 . :g { :a :p 3 } :c :p 1 . :d :p 1 . :e :p 1 .")
    assert api.get(key=f"{EX}b").status_code == 404
    entry = api.get("/log").json["log"][0]
    assert entry.items() >= {**counts, "message": "Tidy", "author": "owner", "dump": None}.items()
    assert {key for key, time in replica.follow() if FEB in time} == {EX + one for one in "abe"}


def test_pushes_at_one_instant_do_not_pass_for_one_patch_in_the_log(api):
    api.push(":a :p 1 .", JAN, key=f"{EX}a", m="One")
    api.push(":b :p 1 .", JAN, key=f"{EX}b", m="Another")

    assert api.get("/log").json["log"][0]["message"] is None


@sqlite_only
def test_a_deletion_that_matches_nothing_is_reported_or_refused(api):
    api.dump(":s :p 1 . :t :p 1 .", JAN)
    rows = "A :s :p 2 .\nD :s :p 01 .\nD :nobody :p 1 .\nD :s :p 1 :g .\nD _:b :p 1 ."

    assert "Line 2: There is no" in send(api, rows, status=409, strict="true")["message"]
    assert holds(api, ":s :p 1 . :t :p 1 .")

    answer = send(api, rows)
    assert (answer["added"], answer["removed"], answer["unmatched"]) == (1, 0, 4)
    assert [one[:6] for one in answer["warnings"]] == [f"Line {n}" for n in (2, 3, 4, 5)]
    assert api.get("/stats").json["keys"] == 2

    many = send(api, "".join(f"D :s :q {n} .\n" for n in range(30)))
    assert (many["unmatched"], many["warnings"][20:]) == (30, ["And 10 more like that."])


def test_a_back_dated_patch_changes_what_held_then_and_nothing_later(api):
    api.dump(":s :p 1 .", JAN)
    api.dump(":s :p 9 .", MAR)

    answer = send(api, "D :s :p 1 . A :s :p 2 . A :t :p 2 .", FEB)

    assert answer["unmatched"] == 0
    assert "dated later" in answer["warnings"][0]
    assert holds(api, ":s :p 2 . :t :p 2 .", datetime=FEB)
    assert holds(api, ":s :p 9 .")


def test_a_taken_instant_refuses_the_whole_patch_unless_it_updates(api):
    api.push(":z :p 1 .", JAN, key=f"{EX}z")
    rows = "".join(f"A :s{n} :p 1 .\n" for n in range(patch_targets.KEYS_AT_ONCE)) + "A :z :p 2 ."

    assert "update=true" in send(api, rows, JAN, status=409)["message"]
    assert holds(api, ":z :p 1 .")

    assert send(api, rows, JAN, update="true")["added"] == patch_targets.KEYS_AT_ONCE + 1
    assert send(api, rows, JAN)["added"] == 0  # as after an answer that was lost


@sqlite_only
def test_with_a_key_all_rows_are_that_descriptions(api):
    api.push(":a :p 1 .", key="doc")
    api.push(":a :p 1 .", key="copy")

    send(api, "D :a :p 1 . A :b :p 2 .", key="doc")

    expected = {"doc": trig(":b :p 2 ."), "copy": trig(":a :p 1 .")}
    assert {k: text.encode().splitlines() for k, text in descriptions(api).items()} == expected


def test_a_deletion_reaches_every_key_that_holds_the_statement(api):
    for key in ("doc", "copy", f"{EX}a"):
        api.push(":a :p 1, 2 .", key=key)

    assert send(api, "D :a :p 1 .", strict="true")["changed"] == 3
    assert holds(api, ":a :p 2 .")


@sqlite_only
def test_a_repository_that_is_split_by_graph_stays_so(api, other):
    api.dump(":g { :a :p 1 } :a :p 1 .", JAN, by="graph")
    other.dump(":g { :a :p 1 } :a :p 1 .", JAN)

    for one in (api, other):
        send(one, "A :b :p 2 :g . A :b :p 2 :h . A :b :p 2 . D :a :p 1 .", strict="true")

    assert descriptions(api).keys() == {f"{EX}g", f"{EX}h", "urn:everwas:default-graph"}
    assert descriptions(other).keys() == {f"{EX}a", f"{EX}b"}


def test_preconditions(api):
    send(api, "A :s :p 1 .", status=412, headers={"If-Match": "*"})
    send(api, "A :s :p 1 .", headers={"If-None-Match": "*"})
    send(api, "A :s :p 2 .", status=412, headers={"If-None-Match": "*"})

    for number, (path, query) in enumerate([("/dump", {}), ("", {"key": KEY})]):
        seen = {"If-Match": api.get(path, **query).headers["ETag"]}
        answer = api.send("PATCH", "", spelt(f"A :s :q {number} ."), seen, **query)
        send(api, "A :s :lost 1 .", status=412, headers=seen, **query)
        send(api, f"A :s :r {number} .", headers={"If-Match": answer.headers["ETag"]}, **query)

    assert holds(api, ":s :p 1 ; :q 0, 1 ; :r 0, 1 .")


@sqlite_only
def test_the_guard_keeps_a_patch_from_deleting_most_resources(api):
    api.dump(":a :p 1 . :b :p 1 . :c :p 1 .", JAN)
    api.send("PATCH", "/settings", '{"guard": true}')
    rows = "D :a :p 1 . D :b :p 1 ."

    assert "2 of the 3 resources" in send(api, rows, status=409)["message"]
    assert len(descriptions(api)) == 3
    assert "2 of the 3 resources" in send(api, rows, force="true")["warnings"][0]


@sqlite_only
def test_mistakes_in_the_request_store_nothing(api, archive):
    row = "A :s :p 1 .\n"
    stranger = Api(api.client, tokens.add(archive.database, users.add(archive.database, "eve"))[1])

    send(stranger, row, status=403)
    assert api.client.patch(api.base, data=spelt(row)).status_code == 401
    assert send(api, f"{row}A :s :p .", status=400)["line"] == 2
    assert send(api, f"{row}A :{'s' * 3000} :p 1 .", status=400)["line"] == 2
    assert send(api, f"{row}A :{'s' * 3000} :p _:b .", status=400)["line"] == 2
    for wrong in ({"by": "object"}, {"dry_run": "true"}, {"datetime": "2999-01-01"}, {"key": ""}):
        send(api, row, status=400, **wrong)
    refusal = api.send("PATCH", "", "INSERT DATA {}", {"Content-Type": "application/sparql-update"})
    assert (refusal.status_code, refusal.headers["Accept-Patch"]) == (415, "application/rdf-patch")
    assert send(api, "")["warnings"] == ["The patch is empty."]
    assert api.get("/log").json["log"] == []


@sqlite_only
@pytest.mark.parametrize("limit", ["max_body", "max_description", "user_quota"])
def test_limits(make_client, settings, repo, token, limit):
    api = Api(make_client(replace(settings, **{limit: 200})), token)

    send(api, "".join(f"A :s{n % 9} :p {n**9} .\n" for n in range(90)), status=413)

    assert api.get("/log").json["log"] == []


@sqlite_only
def test_a_small_patch_queues_with_pushes_and_a_large_one_with_imports(api):
    def queue(size, query=""):
        with api.client.application.test_request_context(
            api.base + query, method="PATCH", data=b" " * size
        ):
            return queue_sizes.kind_of(flask.request)

    assert [queue(100), queue(1 << 20), queue(1 << 20, "?key=k")] == ["pushes", "imports", "pushes"]


@sqlite_only
def test_prefixes_are_kept_for_typing(api):
    send(api, f'PA "it" <{EX}> . A :s :p 1 .')
    assert holds(api, ":s :p 1 .", s="it:s")

    send(api, 'PD "it" .')
    assert holds(api, "", s="it:s")


def test_a_write_that_gets_in_before_the_lock_is_built_upon(api, archive, repo, monkeypatch):
    resolve = patch_targets.resolve

    def overtaken(*arguments):
        monkeypatch.setattr(patch_targets, "resolve", resolve)
        targets = resolve(*arguments)
        with ThreadPoolExecutor() as pool:
            pool.submit(push, archive, repo, ":s :p 1, 2 .").result()
        return targets

    monkeypatch.setattr(patch_targets, "resolve", overtaken)

    assert send(api, "D :s :p 1 .")["unmatched"] == 0
    assert holds(api, ":s :p 2 .")


def test_patches_to_one_resource_at_once_all_count(api, archive, repo):
    def add(number):
        changes = rdf_patch.read(document(spelt(f"A :s :p {number} .")))
        return patches.apply(archive, repo, changes, None, patches.Options()).time

    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(add, range(18)))) == 18

    assert holds(api, f":s :p {', '.join(map(str, range(18)))} .")


@sqlite_only
def test_only_the_resources_that_it_touches_are_read(api, other, monkeypatch):
    rest = "".join(f":r{n} :p [ :q {n} ] . " for n in range(50))
    for one in (api, other):
        one.dump(f"{rest} :s :p [ :q 'old' ] .", JAN)
    other.dump(f"{rest} :s :p [ :q 'new' ] . :t :p 1 .", FEB)
    diff = other.get("/diff", from_=JAN, to=FEB).data
    node = api.get(key=f"{EX}r7", format="nq").text.split()[2]
    states, read = History.states, set()
    monkeypatch.setattr(
        History, "states", lambda self, keys, time: read.update(keys) or states(self, keys, time)
    )

    send(api, diff, strict="true")
    send(api, f"A {node} :r 1 .", strict="true")

    assert {key for key in read if key.startswith(EX)} == {KEY, f"{EX}t", f"{EX}r7"}


def test_a_quoted_subject_is_refused_with_rows_that_say_the_same_as_turtle(api):
    message = send(api, 'A << :tea :name "sencha" >> :by "grower" .', status=400)["message"]
    terms = {"s": ":tea", "p": ":name", "o": '"sencha"', "q": ":by", "v": '"grower"'}
    rows = re.findall(r"`(A _:r .*?)`", message)
    send(api, "\n".join(" ".join(terms.get(one, one) for one in row.split()) for row in rows))

    as_turtle = nquads.join(trig('<< :tea :name "sencha" >> :by "grower" .'))
    assert canonical(api.get("/dump").data) == canonical(as_turtle)
