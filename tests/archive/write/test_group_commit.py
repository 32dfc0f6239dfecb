import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from app.accounts import access, tokens, users
from app.archive.read import history
from app.archive.write import group_commit, lock_queue
from app.archive.write.writer import Writer
from app.errors import Unavailable
from tests.services import eventually
from tests.support import EX, Api


@pytest.fixture
def together(client, repo):
    """Sends requests that all wait for the lock, in order. Returns the answers and the commits."""

    def send(*requests, app=client.application, meanwhile=lambda: None):
        archive = app.extensions["everwas"]
        queue = lock_queue.queue_of(archive)

        def writes():
            with history.reading(archive, repo) as past:
                return past.ledger().writes

        before, sent = writes(), []
        with ThreadPoolExecutor(len(requests)) as pool, lock_queue.slot(archive, repo):
            for request in requests:
                sent.append(pool.submit(request))
                eventually(lambda: queue._waiting == len(sent))
            meanwhile()
        assert group_commit._waiting == {}
        return [one.result() for one in sent], writes() - before

    return send


def put(api, name, value=1, headers=(), **query):
    own = Api(api.client.application.test_client(), "")
    own.auth = api.auth
    text = f"<{EX}{name}> <{EX}p> {value} ."
    return lambda: own.send("PUT", "", text, headers, key=EX + name, **query)


@pytest.fixture
def guest(api, archive, repo):
    access.share(archive.database, repo, user := users.add(archive.database, "guest"), "write")
    return Api(api.client, tokens.add(archive.database, user)[1])


def test_each_keeps_its_own_time_author_precondition_and_receipt(api, guest, together):
    put(api, "old")()
    new = {"If-None-Match": "*"}

    answers, commits = together(
        put(api, "a", m="first"),
        put(guest, "b", author="The office"),
        put(guest, "old", 2, new),
        put(api, "c", 1, new),
        put(guest, "d", 1, new),
        put(api, "e", datetime="2020-01-01"),
    )

    assert ([one.status_code for one in answers], commits) == ([200, 200, 412, 200, 200, 200], 1)
    log = {one["datetime"]: one for one in api.get("/log").json["log"]}
    entries = [log[one.json["datetime"]] for one in answers if one.status_code == 200]
    assert [(one["key"][-1], one["author"], one["message"]) for one in entries] == [
        ("a", "owner", "first"),
        ("b", "The office", None),
        ("c", "owner", None),
        ("d", "guest", None),
        ("e", "owner", None),
    ]
    assert len(api.get("/changes", cursor="start").json["changes"]) == 6


def test_pushes_of_one_key_keep_their_order(api, together):
    answers, commits = together(put(api, "a", 1), put(api, "a", 2), put(api, "b"), put(api, "a", 3))

    assert commits == 3
    assert api.times(f"{EX}a") == [answers[n].json["datetime"] for n in (0, 1, 3)]
    assert '"3"' in api.get(key=f"{EX}a").text


def test_one_that_amends_a_release_is_recorded_under_its_own_name(api, guest, together):
    api.dump(":z :p 1 .", "2020-02-01", partial="true")

    answers, commits = together(
        put(api, "a"), put(guest, "b", datetime="2020-01-01"), put(api, "c")
    )

    assert ({one.status_code for one in answers}, commits) == ({200}, 2)
    assert [one["author"] for one in api.get("/amendments").json["amendments"]] == ["guest"]


def test_one_that_is_past_the_quota_spoils_no_other(api, together, make_client, settings, token):
    limited = Api(make_client(replace(settings, user_quota=400)), token)
    large = json.dumps("".join(f"{n * n * 7919:x}" for n in range(400)))
    requests = put(limited, "a"), put(limited, "b", large), put(limited, "c")

    answers, _ = together(*requests, app=limited.client.application)

    assert [one.status_code for one in answers] == [200, 413, 200]
    assert api.get("/stats").json["resources"] == 2


@pytest.mark.parametrize("is_first", [True, False])
def test_one_whose_right_ended_meanwhile_spoils_no_other(
    is_first, api, guest, together, archive, repo, monkeypatch
):
    monkeypatch.setattr("app.web.load.admission._TRUSTED", 0)
    requests = [put(guest, "a"), put(api, "b"), put(api, "c")][:: 1 if is_first else -1]

    def revoke():
        access.share(archive.database, repo, users.get(archive.database, "guest"), "none")

    answers, commits = together(*requests, meanwhile=revoke)

    assert (sorted(one.status_code for one in answers), commits) == ([200, 200, 403], 1)
    assert api.get(key=f"{EX}a").status_code == 404


def test_none_is_acknowledged_or_tried_again_if_the_commit_fails(api, together, monkeypatch):
    finish, calls = Writer.finish, []

    def failing(writer):
        finish(writer)
        calls.append(writer)
        raise Unavailable("The database is unavailable.")

    monkeypatch.setattr(Writer, "finish", failing)

    answers, commits = together(put(api, "a"), put(api, "b"), put(api, "c"))

    assert ({one.status_code for one in answers}, commits, len(calls)) == ({503}, 0, 1)
