import gzip
import io
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa

from app import times
from app.accounts import access, tokens, users
from app.agenda import jobs, leases
from app.agenda.tables import job
from app.archive.dumps import imports
from app.archive.repositories import repos
from app.errors import Unavailable
from app.jobs import worker
from app.upkeep import takedown
from app.uploads import cleanup
from app.uploads.tables import upload, upload_part
from tests import services
from tests.services import eventually
from tests.support import KEY, PREFIXES, Api, run_due_jobs, sqlite_only
from tests.uploads.conftest import ASYNC, hand_over, many, parts


def releases(api):
    return api.get("/releases").json["releases"]


def outcome(api, archive, text, headers=(), **query):
    path = hand_over(api, text, headers, **query)
    run_due_jobs(archive)
    return api.get(path).json


def change(archive, table, **values):
    archive.database.execute(sa.update(table).values(values))


@pytest.fixture
def guest(archive, repo, client):
    user = users.add(archive.database, "guest")
    access.share(archive.database, repo, user, "write")
    return user, Api(client, tokens.add(archive.database, user)[1])


@pytest.fixture
def during_the_import(monkeypatch):
    """Calls something once the body has been read, before anything is stored."""

    def arrange(action):
        real = imports.Import.store

        def store(*arguments):
            action()
            return real(*arguments)

        monkeypatch.setattr(imports.Import, "store", store)

    return arrange


@pytest.mark.slow
@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_the_result_is_the_usual_one_and_the_body_goes(api, archive, pack):
    query = {"datetime": "2020-01-01", "name": "v1", "m": "first", "author": "Ann", "format": "nt"}
    body = pack(many(30_000).encode())
    usual = api.send("PUT", "/dump", body, dry_run="true", **query).json
    accepted = api.send("PUT", "/dump", body, {"Prefer": "wait=5, Respond-Async"}, **query)

    assert (accepted.status_code, accepted.json["state"]) == (202, "waiting")
    assert accepted.headers["Preference-Applied"] == "respond-async"
    assert "No worker is running" in accepted.json["notice"]
    assert parts(archive) > 16 and releases(api) == []
    run_due_jobs(archive)

    done = api.client.get(accepted.location, headers=api.auth).json
    assert done.items() >= (usual | {"state": "done", "progress": 1, "bytes": len(body)}).items()
    assert set(api.get("/dump", format="nt").text.splitlines()) == set(many(30_000).splitlines())
    (release,) = releases(api)
    assert (release["name"], release["message"], release["author"]) == ("v1", "first", "Ann")
    assert parts(archive) == 0


@sqlite_only
def test_other_preferences_change_nothing(api):
    headers = {"Prefer": 'return=minimal; note="a, respond-async"'}
    assert api.send("PUT", "/dump", PREFIXES + ":s :p 1 .", headers).json["created"] == 1


def test_an_undated_upload_is_dated_at_its_arrival(api, archive, guest):
    path = hand_over(guest[1], ":s :p 1 . :t :p 1 .")
    accepted = times.now()
    api.push(":s :p 2 .")
    run_due_jobs(archive)

    assert times.parse_time(api.get(path).json["datetime"]) < accepted
    assert '"2"' in api.get(key=KEY).text
    assert releases(api)[0]["author"] == "guest"


def test_bad_input_fails_for_good_with_the_usual_error(api, archive):
    text = ":s :p 1 .\n:s :p ."
    failed = outcome(api, archive, text, datetime="2020-01-01")

    assert failed["state"] == "failed"
    assert failed["error"] == api.dump(text, "2020-01-01").json["error"]
    assert failed["error"]["line"] == 2
    with archive.database.read() as connection:
        assert connection.execute(sa.select(job)).all() == []
    assert parts(archive) == 0


@sqlite_only
@pytest.mark.parametrize("query", [{"datetime": "2999"}, {"m": "m" * 9999}, {"format": "doc"}])
def test_what_needs_no_body_is_refused_at_once(api, query):
    assert api.send("PUT", "/dump", "", ASYNC, **query).status_code == 400
    assert api.get("/uploads").json["uploads"] == []


def test_preconditions_the_guard_and_dry_runs_carry_over(api, archive, repo):
    api.dump(":a :p 1 . :b :p 1 . :c :p 1 .", "2020-01-01")
    tag = {"If-Match": api.get("/dump").headers["ETag"]}
    path = hand_over(api, ":a :p 2 .", tag, partial="true")
    api.push(":s :p 1 .")
    run_due_jobs(archive)
    assert api.get(path).json["error"]["code"] == 412

    path = hand_over(api, ":a :p 2 .")
    repos.update(archive.database, repo, guard=True)
    run_due_jobs(archive)
    assert api.get(path).json["error"]["code"] == 409
    dry = outcome(api, archive, ":a :p 2 .", dry_run="true")
    assert (dry["state"], dry["deleted"], len(releases(api))) == ("done", 3, 1)
    tag = {"If-Match": api.get("/dump").headers["ETag"]}
    assert outcome(api, archive, ":a :p 2 .", tag, force="true")["deleted"] == 3


def test_uploads_are_stored_in_order_whichever_job_comes_first(api, archive, idle_worker):
    paths = [hand_over(api, f":s :p {n} .", datetime="2020-01-01", update="true") for n in range(3)]
    assert "waits for 2 earlier uploads" in api.get(paths[2]).json["notice"]
    for _ in paths:
        for job_id in sorted(jobs.take_due(archive.database, timedelta()), reverse=True):
            worker.run_job(archive, job_id)

    assert [api.get(path).json["state"] for path in paths] == ["done"] * 3
    assert '"2"' in api.get(key=KEY).text


def test_one_whose_sender_may_no_longer_write_stops_and_holds_up_nobody(api, archive, repo, guest):
    path = hand_over(guest[1], ":s :p 1 .", datetime="2020-01-01")
    access.share(archive.database, repo, guest[0], "read")

    assert outcome(api, archive, ":s :p 2 .", datetime="2020-01-02")["state"] == "done"
    assert "belongs to guest" in api.get(path).json["notice"]
    for method, where in (("GET", path), ("DELETE", path), ("GET", "/uploads")):
        assert guest[1].send(method, where).status_code == 403
        assert api.client.open(api.base + where, method=method).status_code == 401
    access.share(archive.database, repo, guest[0], "write")
    run_due_jobs(archive)
    assert guest[1].get(path).json["state"] == "done"


@sqlite_only
def test_listing_pages_and_other_repositories(api, archive, owner):
    paths = [hand_over(api, ":s :p 1 .") for _ in range(3)]
    first = api.get("/uploads", limit=2).json
    rest = api.client.get(first["next"], headers=api.auth).json
    repos.add(archive.database, owner, "other")

    assert [f"/uploads/{one['id']}" for one in first["uploads"] + rest["uploads"]] == paths[::-1]
    assert rest["next"] is None
    assert api.client.delete(f"/api/owner/other{paths[0]}", headers=api.auth).status_code == 404
    assert api.get(f"/uploads/{10**30}").status_code == 404


def test_cancelling_before_during_and_after(api, archive, during_the_import):
    done = outcome(api, archive, ":s :p 1 .")
    assert api.send("DELETE", f"/uploads/{done['id']}").status_code == 409
    assert api.send("DELETE", hand_over(api, ":s :p 2 .")).json["state"] == "cancelled"
    assert parts(archive) == 0

    path = hand_over(api, ":s :p 3 .")
    during_the_import(lambda: api.send("DELETE", path))
    run_due_jobs(archive)
    assert "owner cancelled" in api.get(path).json["error"]["message"]
    assert (len(releases(api)), parts(archive)) == (1, 0)


def test_a_worker_that_was_thought_dead_stores_nothing(api, archive, during_the_import):
    path = hand_over(api, ":s :p 1 .")
    during_the_import(lambda: change(archive, job, lease=1))
    run_due_jobs(archive)

    assert (api.get(path).json["state"], releases(api)) == ("waiting", [])


def test_a_database_that_is_away_is_tried_again_but_not_for_ever(
    api, archive, during_the_import, idle_worker
):
    failures = [Unavailable("The database is away.")] * 7

    def fail():
        if failures:
            raise failures.pop()

    during_the_import(fail)
    hopeless, lucky = (hand_over(api, f":s :p {n} .") for n in (1, 2))
    run_due_jobs(archive)
    assert "tried again. The database is away." in api.get(hopeless).json["notice"]
    for _ in range(9):
        change(archive, job, due=times.BEGINNING)
        run_due_jobs(archive)

    assert api.get(hopeless).json["error"]["code"] == 503
    assert api.get(lucky).json["state"] == "done"


def test_progress_and_the_lease_outlast_a_held_lock(api, archive, repo, during_the_import):
    path, locked, claims = hand_over(api, ":s :p 1 ."), threading.Event(), []
    during_the_import(locked.wait)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(run_due_jobs, archive)
        eventually(lambda: api.get(path).json["state"] == "running")
        if archive.database.is_sqlite:  # as when its renewal has waited for the lock
            change(archive, job, leased_until=times.BEGINNING)
        with archive.database.read() as connection:
            job_id, token = connection.execute(sa.select(job.c.id, job.c.lease)).one()
        pool.submit(worker.run_job, archive, job_id).result(30)
        with archive.database.write() as connection:
            repos.lock(connection, repo, users_too=False)
            claims.append(connection.scalar(sa.select(job.c.lease)))
            locked.set()
            eventually(lambda: api.get(path).json["phase"] == "storing")
            assert 0.5 < api.get(path).json["progress"] < 1
        first.result()

    assert claims == [token]
    assert (api.get(path).json["state"], len(releases(api))) == ("done", 1)
    assert leases.claim(archive.database, job_id, timedelta(1), early=True) is None


def test_a_body_that_is_cut_off_leaves_no_part(api, archive):
    body = os.urandom(5 << 20)
    response = api.client.put(
        f"{api.base}/dump",
        input_stream=io.BytesIO(body),
        environ_overrides={"CONTENT_LENGTH": str(len(body) + 1)},
        headers=api.auth | ASYNC,
    )
    assert (response.status_code, parts(archive)) == (400, 0)
    assert api.get("/uploads").json["uploads"][0]["state"] == "failed"


@pytest.mark.parametrize(
    "damage", [sa.delete(upload_part), sa.update(upload_part).values(data=b"x")]
)
def test_a_damaged_body_is_never_taken_for_a_shorter_dump(api, archive, damage):
    path = hand_over(api, many(5000))
    archive.database.execute(damage.filter_by(number=2))
    run_due_jobs(archive)

    assert "damaged while it waited" in api.get(path).json["error"]["message"]
    assert releases(api) == []


def test_each_user_has_limits(settings, make_client, archive, token, guest):
    client = make_client(replace(settings, max_uploads=3, upload_space=1 << 20))
    api = Api(client, token)

    def status(size):
        return api.send("PUT", "/dump", os.urandom(size), ASYNC).status_code

    assert [status(size) for size in (2 << 20, 700_000, 700_000)] == [413, 202, 429]
    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(status, [10] * 8)) == [202] * 2 + [429] * 6
    hand_over(Api(client, guest[1].auth["Authorization"].split()[1]), os.urandom(700_000))
    run_due_jobs(archive)
    assert status(700_000) == 202


def test_results_and_uploads_that_never_ran_expire(api, archive):
    done, waiting = outcome(api, archive, ":s :p 1 ."), hand_over(api, ":s :p 2 .")
    cleanup.sweep(archive)
    assert [one["state"] for one in api.get("/uploads").json["uploads"]] == ["waiting", "done"]
    long_ago = times.now() - timedelta(days=8)
    change(archive, upload, received=long_ago)
    archive.database.execute(sa.update(upload).filter_by(id=done["id"]).values(finished=long_ago))
    cleanup.sweep(archive)

    assert api.get(f"/uploads/{done['id']}").status_code == 404
    assert "within 7 days" in api.get(waiting).json["error"]["message"]
    assert parts(archive) == 0


@pytest.mark.parametrize("first", [cleanup.sweep, run_due_jobs])
def test_no_upload_brings_back_or_quotes_what_was_taken_down(api, archive, repo, first):
    quoting = outcome(api, archive, ":s :p <http://ex.test/a secret> .", lenient="true")
    assert "secret" in str(quoting)
    path = hand_over(api, ":s :p 1 .")
    takedown.take_down(archive, repo, KEY)
    first(archive)
    cleanup.sweep(archive)

    assert "taken down" in api.get(path).json["error"]["message"]
    assert "secret" not in api.get("/uploads").text
    assert (api.get(key=KEY).status_code, parts(archive)) == (404, 0)


@pytest.mark.parametrize("purge", ["false", "true"])
def test_bodies_go_with_their_repository(api, archive, purge):
    hand_over(api, ":s :p 1 .")
    assert api.send("DELETE", "/settings", confirm="owner/data", purge=purge).status_code == 204
    cleanup.sweep(archive)
    assert parts(archive) == 0


@pytest.mark.slow
def test_a_restored_backup_goes_on_with_what_was_waiting(
    api, archive, backend, token, everwas, empty, make_client, tmp_path
):
    done, waiting = outcome(api, archive, ":s :p 1 ."), hand_over(api, many(3000))
    everwas("backup", tmp_path / "backup.gz")
    target = empty({"sqlite": "mariadb", "mariadb": "sqlite"}[backend])
    everwas("restore", tmp_path / "backup.gz", on=target)
    restored = Api(make_client(target), token)
    run_due_jobs(restored.client.application.extensions["everwas"])

    assert restored.get(f"/uploads/{done['id']}").json == done
    assert restored.get(waiting).json["created"] == 3000


@pytest.mark.slow
@sqlite_only
def test_a_body_may_be_far_larger_than_a_packet(settings, make_client, tmp_path):
    server = services.OwnMariaDB(tmp_path / "mariadb", "--max-allowed-packet=4M")
    server.start()
    try:
        client = make_client(replace(settings, database_url=server.url))
        archive = client.application.extensions["everwas"]
        repos.add(archive.database, owner := users.add(archive.database, "owner"), "data")
        api = Api(client, tokens.add(archive.database, owner)[1])
        comments = "".join(f"# {os.urandom(500).hex()}\n" for _ in range(20_000))
        assert outcome(api, archive, comments + ":s :p 1 .")["created"] == 1
        archive.close()
    finally:
        server.kill()
