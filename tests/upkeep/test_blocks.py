"""A takedown says what is left, and with a block no kind of write brings the resource back."""

# ruff: noqa: F811

import io
import json

import pytest

from app.upkeep import backups
from tests.sources.gits import Project
from tests.support import EX, PREFIXES, Api, lines, trig
from tests.watch.conftest import watch  # noqa: F401
from tests.web.pages.conftest import me, visible, visit_as  # noqa: F401

A, BIRTH = EX + "a", EX + "a#birth"
PERSON = f':a :born <{BIRTH}> . <{BIRTH}> :date "secret" . '
OTHERS = ":b :knows :a . :c :p 1 . "


def take_down(api, key=A, **query):
    return api.send("POST", "/takedown", key=key, **query)


def test_the_answer_lists_what_is_left_and_later_writes_warn(api):
    api.dump(PERSON + OTHERS + ":d :knew :a .", "2020-01-01")
    api.dump(PERSON + OTHERS, "2020-01-02")

    answer = take_down(api).json
    assert answer["mentioned_in"] == [BIRTH, EX + "b", EX + "d"]
    assert f"statements about it: {BIRTH}." in answer["warnings"][0]

    stub = api.push(':c :knows :a . :a :name "A" .', "2020-01-03", EX + "c")
    assert f"statements about {A}, which was taken down" in stub["warnings"][0]
    again = api.dump(PERSON + OTHERS, "2020-01-04").json["warnings"]
    assert any("publishes it again" in one and "`block=true`" in one for one in again)
    take_down(api)
    assert "publishes it again" in api.push(":a :p 1 .", key=A)["warnings"][0]
    assert "warnings" not in api.push(":a :p 2 .", key=A)


def test_under_document_the_fragments_go_too_and_stay_out_under_any_rule(api):
    api.dump(PERSON + OTHERS, "2020-01-01")
    api.send("PATCH", "/settings", '{"by": "document"}')
    assert f"part of {A}" in take_down(api, A + "#other").json["error"]["message"]

    answer = take_down(api, block="true").json
    assert (answer["keys"], answer["mentioned_in"]) == ([A, BIRTH], [EX + "b"])
    api.dump(PERSON + OTHERS, "2020-01-02")  # which is split by subject

    for time in ("2020-01-01", "2020-01-02"):
        assert lines(api.get("/dump", datetime=time).data) == set(trig(OTHERS))
    assert f"part of {A}" in api.send("DELETE", "/takedown", key=BIRTH).json["error"]["message"]


def test_a_node_within_records_is_no_key_and_the_error_names_them(api):
    api.push(':b :knows :a . :a :name "A" .', key=EX + "b")
    refused = take_down(api)
    assert refused.status_code == 404
    assert f"statements about it: {EX}b" in refused.json["error"]["message"]


@pytest.mark.slow
def test_no_kind_of_write_brings_back_a_blocked_key(api, everwas, repo, me, web, watch, tmp_path):
    site = web.site()
    key = site.serve("/a", '<> :name "secret" .')
    own, text = f'<{key}> <{EX}name> "secret" .', f'<{key}> :name "secret" . {OTHERS}'
    api.dump(text, "2020-01-01")
    assert take_down(api, key, block="true").json["blocked"]
    (file := tmp_path / "a.nt").write_text(own)
    (project := Project(tmp_path / "git")).commit({"o.ttl": text}, time="2020-01-03T00:00:00Z")

    for refused in (
        api.put(own, key=key),
        api.send("PATCH", "", f"A {own}"),
        api.send("PUT", "/store", own, graph=key),
        api.send("POST", "/batch", json.dumps({"key": key, "text": own})),
        api.send("POST", "/profiles", json.dumps({"uri": key})),
    ):
        assert refused.status_code == 409
        assert "is blocked" in refused.json["error"]["message"]
    assert "--lift" in everwas("import", repo, file, "--key", key, status=1).stderr
    assert api.dump(text, "2020-01-02").json["warnings"] == ["Left out 1 blocked resource."]
    assert "1 blocked" in everwas("import-git", repo, project).stderr
    upload = [(io.BytesIO((PREFIXES + text).encode()), "o.ttl")]
    assert "1 blocked" in visible(me.post("/owner/data/upload", files=upload))
    watch(site.serve("/all.ttl", text + ":new :p 1 .")).run()
    everwas("crawl", repo, "-", stdin=site.redirect("/old", key))

    assert api.get(key=EX + "new").status_code == 200
    assert api.get(key=key, timemap="true").status_code == 404
    assert b"secret" not in api.get("/dump").data


def test_lifting_a_block_lets_writes_and_the_watch_store_it(api, everwas, repo, web, watch):
    watched = watch(web.site().serve("/o.ttl", ":a :p 1 . " + OTHERS))
    watched.run()
    assert "It is blocked" in everwas("takedown", repo, A, "--block", "--yes").stderr

    everwas("takedown", repo, A, "--lift")
    watched.run()

    assert watched.has(":a :p 1 . " + OTHERS)
    assert "not blocked" in everwas("takedown", repo, A, "--lift", status=1).stderr


def test_a_key_can_be_blocked_after_its_takedown(api):
    api.push(":a :p 1 .", key=A)
    take_down(api)
    assert "blocked all the same" in take_down(api, block="true").json["warnings"][0]
    assert api.put(PREFIXES + ":a :p 1 .", key=A).status_code == 409


def test_a_new_rule_cannot_file_anything_under_a_blocked_key(api):
    api.dump(PERSON + OTHERS, "2020-01-01")
    take_down(api, block="true")
    refused = api.send("PATCH", "/settings", '{"by": "document"}')
    assert "which is blocked" in refused.json["error"]["message"]


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["sqlite"])
def test_rule_and_block_survive_a_restore(api, archive, empty, make_client, token):
    api.dump(PERSON + OTHERS, "2020-01-01")
    api.send("PATCH", "/settings", '{"by": "document"}')
    take_down(api, block="true")
    backups.back_up(archive, backup := io.BytesIO(), pytest.fail)
    backup.seek(0)
    backups.restore(settings := empty("sqlite"), backup)

    restored = Api(make_client(settings), token)
    assert "is blocked" in restored.put(PREFIXES + PERSON, key=A).text
    assert "belong to" in restored.put(PREFIXES + OTHERS, key=EX + "b").text


def test_the_page_offers_the_block_ticked_and_lists_what_is_left(api, me):
    api.dump(PERSON + OTHERS, "2020-01-01")
    form = me.get("/owner/data/settings").text
    assert " checked" in form.partition('name="block"')[2].partition(">")[0]

    done = me.post("/owner/data/settings", action="takedown", key=A, sure="on", block="on")
    assert "It is blocked" in visible(done)
    assert BIRTH in visible(done)
    me.post("/owner/data/settings", action="lift", blocked=A)
    api.push(":a :p 1 .", key=A)


def test_a_repeated_batch_neither_brings_it_back_nor_names_it(api):
    line, once = json.dumps({"key": A, "text": f"<> <{EX}p> 1 ."}), {"Idempotency-Key": "1"}
    assert api.send("POST", "/batch", line, once).json["receipts"][0]["key"] == A
    take_down(api)

    assert A not in api.send("POST", "/batch", line, once).text
    assert api.get(key=A).status_code == 404


def test_a_blocked_fragment_stays_out_of_its_document(api):
    api.dump(PERSON + OTHERS, "2020-01-01")
    take_down(api, BIRTH, block="true")
    api.send("PATCH", "/settings", '{"by": "document"}')

    for refused in (api.put(PREFIXES + PERSON, key=A), api.send("PUT", "/dump", PREFIXES + PERSON)):
        assert f"{BIRTH} was taken down, and is blocked" in refused.json["error"]["message"]


def test_under_document_an_earlier_block_covers_the_fragments_too(api):
    api.dump(":a :p 1 . " + OTHERS, "2020-01-01")
    take_down(api, block="true")
    api.send("PATCH", "/settings", '{"by": "document"}')

    assert api.dump(PERSON + OTHERS, "2020-01-02").json["warnings"] == [
        "Left out 2 blocked resources."
    ]


def test_without_a_block_a_back_dated_fragment_is_back_in_the_present_too(api):
    api.dump(f"<{BIRTH}> :p 1 . " + OTHERS, "2020-01-01")
    api.send("PATCH", "/settings", '{"by": "document"}')
    take_down(api)

    assert "publishes it again" in api.push(f"<{BIRTH}> :p 2 .", "2020-01-02", BIRTH)["warnings"][0]
    assert lines(api.get(key=A).data) == set(trig(f"<{BIRTH}> :p 2 ."))
