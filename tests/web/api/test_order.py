"""Undated writes take effect as they arrived, and conditional ones only in the state they name."""

import io
import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
import requests

from app import times
from app.accounts import access, tokens, users
from app.archive.write import pushes, write_time
from app.archive.write.pushes import Sender
from app.archive.write.writer import writing
from app.web.load import admission
from tests import services
from tests.support import EX, KEY, PREFIXES, Api, lines, sqlite_only, trig

YEAR = 365


def latest(api, key=KEY):
    return lines(api.get(key=key).data)


def ahead(receipt):
    return times.parse_time(receipt["datetime"]) - times.now()


class SlowBody(io.BytesIO):
    """Something else happens while the server is reading it."""

    def __init__(self, text, meanwhile):
        super().__init__((PREFIXES + text).encode())
        self.meanwhile = [meanwhile]

    def readinto(self, buffer):
        while self.meanwhile:
            with ThreadPoolExecutor(1) as pool:
                pool.submit(self.meanwhile.pop()).result()
        return super().readinto(buffer)


def upload(api, path, text, meanwhile):
    body = SlowBody(text, meanwhile)
    return api.client.put(api.base + path, input_stream=body, headers=api.auth).json


@pytest.mark.parametrize("before", ["0", "1", "2"])
def test_a_push_that_is_overtaken_goes_in_before_the_other(api, before):
    api.push(f":s :p {before} .")
    old = upload(api, f"?key={KEY}", ":s :p 1 .", lambda: api.push(":s :p 2 ."))

    assert latest(api) == set(trig(":s :p 2 ."))
    assert lines(api.get(key=KEY, datetime=old["datetime"]).data) == set(trig(":s :p 1 ."))
    assert "arrived after this" in old["warnings"][0]


def test_an_undated_dump_does_not_revert_a_push_made_during_its_upload(api):
    def meanwhile():
        api.push(":s :p 2 .")
        api.push(":new :p 1 .", key=f"{EX}new")

    upload(api, "/dump", ":s :p 1 . :t :p 1 .", meanwhile)
    assert lines(api.get("/dump").data) == set(trig(":s :p 2 . :t :p 1 . :new :p 1 ."))


@pytest.mark.slow
def test_retries_that_wait_for_the_lock_in_two_processes_end_as_sent(settings, archive, repo, api):
    keys = [f"{EX}k{n}" for n in range(8)]
    with services.serving(settings) as address, ThreadPoolExecutor(len(keys)) as pool:

        def put(key, value, timeout):
            url, body = address + api.base, f"<> <p> {value} ."
            return requests.put(url, body, params={"key": key}, headers=api.auth, timeout=timeout)

        put("warm", 0, 60)
        with writing(archive, repo):
            for attempt in [pool.submit(put, key, 1, 2) for key in keys]:
                assert isinstance(attempt.exception(), requests.Timeout)
            retries = [pool.submit(put, key, 2, 60) for key in keys]
        assert {retry.result().status_code for retry in retries} == {200}
        services.eventually(lambda: all(len(api.times(key)) == 2 for key in keys))

    assert all(b'"2"' in api.get(key=key).data for key in keys)


def test_writes_that_arrive_in_the_same_microsecond_are_both_kept(api, archive, repo):
    sender = Sender(arrival=write_time.arrive(archive, repo))
    for value in (1, 2):
        pushes.push(archive, repo, KEY, trig(f":s :p {value} ."), sender=sender)

    assert len(api.times()) == 2


@pytest.mark.parametrize("first", ["push", "dump"])
def test_a_correction_follows_what_was_dated_minutes_ahead(api, first):
    getattr(api, first)(":s :p 1 .", times.iso(times.now() + timedelta(minutes=4)))

    assert "warnings" not in api.push(":s :p 2 .")
    assert latest(api) == set(trig(":s :p 2 ."))
    assert api.send("PUT", "/dump", PREFIXES + ":s :p 3 .").json["warnings"] == []
    assert latest(api) == set(trig(":s :p 3 ."))
    assert api.send("DELETE", key=KEY).json["changed"]
    assert api.get(key=KEY).status_code == 404


def test_what_was_dated_ahead_moves_no_other_key_and_no_retry_past_its_successor(api):
    api.push(":s :p 1 .", times.iso(times.now() + timedelta(minutes=4)))
    assert ahead(api.push(":t :p 1 .", key=f"{EX}t")) <= timedelta()

    old = upload(api, f"?key={KEY}", ":s :p 2 .", lambda: api.push(":s :p 3 ."))
    assert latest(api) == set(trig(":s :p 3 ."))
    assert "stays the latest" in old["warnings"][0]


def test_pushes_are_dated_rightly_again_after_a_clock_was_a_year_ahead(api, archive, wait, caplog):
    admin = tokens.add(archive.database, users.add(archive.database, "boss", admin=True))[1]
    as_admin = {"Authorization": f"token {admin}"}
    api.push(":s :p 1 .")
    cursor = api.get("/changes").json["cursor"]
    wait(YEAR)
    wrong = api.push(":s :p 2 .")["datetime"]
    wait(-YEAR)

    assert ahead(api.push(":t :p 1 .", key=f"{EX}t")) <= timedelta()
    assert "The clock was ahead" in caplog.text
    assert ahead(again := api.push(":s :p 3 .")) <= timedelta()
    assert "clock was wrong" in again["warnings"][0]
    assert len(api.get("/changes", cursor=cursor).json["changes"]) == 3
    assert api.client.get("/api/-/status", headers=as_admin).json["dated_ahead"][0]["time"] == wrong
    assert "everwas_dated_ahead 1.0" in api.client.get("/-/metrics", headers=as_admin).text

    api.send("DELETE", key=KEY, datetime=wrong, update="true")
    assert latest(api) == set(trig(":s :p 3 ."))
    assert api.client.get("/api/-/status", headers=as_admin).json["dated_ahead"] == []


@pytest.mark.parametrize("days_back", [0.04, YEAR])
def test_a_clock_that_falls_behind_rewrites_no_history(api, wait, caplog, days_back):
    for month in range(15):
        wait(30)
        api.push(f":s :p {month} .")
    wait(-days_back)
    api.push(':s :p "last" .')

    assert latest(api) == set(trig(':s :p "last" .'))
    assert "Check the clock" in caplog.text


@pytest.mark.parametrize("backend", ["mariadb"])
def test_a_host_with_a_wrong_clock_dates_by_the_databases(settings, api, repo):
    library = services.faketime_library()
    environment = {"LD_PRELOAD": library, "FAKETIME": "+300d", "DONT_FAKE_MONOTONIC": "1"}
    subprocess.run(
        [services.EVERWAS, "import", str(repo), "-"],
        input=(PREFIXES + ":s :p 1 .").encode(),
        env=os.environ | services.variables(settings) | environment,
        check=True,
    )

    assert abs(ahead(api.get("/releases").json["releases"][0])) < timedelta(hours=1)


@pytest.mark.parametrize("syntax", ["nq", "ttl", "jsonld"])
def test_if_match_takes_the_etag_of_any_syntax(api, syntax):
    api.push(":s :p 1 .")
    tag = api.get(key=KEY, format=syntax).headers["ETag"]

    def send(method, value, text=""):
        return api.send(method, "", PREFIXES + text, {"If-Match": value}, key=KEY).status_code

    assert send("PUT", f'"other", W/{tag}', ":s :p 2 .") == 200
    assert (send("PUT", tag, ":s :p 3 ."), send("DELETE", tag)) == (412, 412)
    assert (send("PUT", "", ":s :p 3 ."), send("PUT", '"cut', ":s :p 3 .")) == (400, 400)
    assert (latest(api), len(api.times())) == (set(trig(":s :p 2 .")), 2)
    assert send("DELETE", api.get(key=KEY, format=syntax).headers["ETag"]) == 200
    assert send("PUT", "*", ":s :p 4 .") == 412


def test_if_none_match_creates_and_never_overwrites(api):
    def create(method="PUT"):
        return api.send(method, "", "<> <p> 1 .", {"If-None-Match": "*"}, key=KEY).status_code

    assert [create(), create(), create("DELETE")] == [200, 412, 412]
    api.send("DELETE", key=KEY)
    assert create() == 200


def test_a_dated_write_is_checked_against_the_revision_of_that_time(api):
    api.push(":s :p 1 .", "2020-01-01")
    api.push(":s :p 2 .", "2020-01-02")
    old, new = (api.get(key=KEY, datetime=f"2020-01-0{n}").headers["ETag"] for n in (1, 2))

    def send(method, tag):
        query = {"key": KEY, "datetime": "2020-01-01", "update": "true"}
        return api.send(method, "", "<> <p> 3 .", {"If-Match": tag}, **query).status_code

    assert [send("PUT", new), send("DELETE", new), send("PUT", old)] == [412, 412, 200]
    assert send("DELETE", old) == 412


def test_of_many_who_read_the_same_state_one_writes(api):
    api.push(":s :p 0 .")
    headers, start = {"If-Match": api.get(key=KEY).headers["ETag"]}, threading.Barrier(8)

    def put(value):
        start.wait()
        return api.send("PUT", "", f"<> <q> {value} .", headers, key=KEY).status_code

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(put, range(8))) == [200] + [412] * 7


def test_dumps_take_preconditions_too(api):
    def send(method, header, value):
        body = PREFIXES + ":s :p 1 ."
        return api.send(method, "/dump", body, {header: value}, datetime="2020-01-01").status_code

    assert [send("PUT", "If-None-Match", "*") for _ in range(2)] == [200, 412]
    tag = api.get("/dump", format="ttl").headers["ETag"]
    api.push(":s :p 2 .")
    assert [send(method, "If-Match", tag) for method in ("PUT", "DELETE")] == [412, 412]
    assert send("DELETE", "If-Match", api.get("/dump").headers["ETag"]) == 200


@sqlite_only
def test_a_failed_precondition_says_what_holds(api):
    time = api.push(":s :p 1 .")["datetime"]
    error = api.send("PUT", "", "", {"If-Match": '"x"'}, key=KEY).json["error"]

    assert (error["code"], time in error["message"]) == (412, True)


@pytest.mark.parametrize("path", [f"?key={KEY}", "/dump"])
@pytest.mark.parametrize(("ending", "status"), [("token", 401), ("share", 403)])
def test_a_write_whose_right_ends_during_its_upload_is_refused(
    api, archive, repo, monkeypatch, path, ending, status
):
    monkeypatch.setattr(admission, "_TRUSTED", 0)
    database, guest = archive.database, users.add(archive.database, "guest")
    access.share(database, repo, guest, "write")
    token, value = tokens.add(database, guest)

    def end():
        if ending == "token":
            tokens.revoke(database, guest, token.id)
        else:
            access.share(database, repo, guest, "read")

    assert upload(Api(api.client, value), path, ":s :p 1 .", end)["error"]["code"] == status
    assert api.get("/log").json["log"] == []
