"""Batches that are sent with `Prefer: respond-async`."""

import sqlalchemy as sa

from app.agenda.tables import job
from app.errors import Unavailable
from app.times import BEGINNING
from app.upkeep import takedown
from app.uploads.submissions import Submission
from app.uploads.tables import upload
from tests.batches.conftest import gone, keys, put, send, stored
from tests.support import EX, run_due_jobs, sqlite_only
from tests.uploads.conftest import ASYNC, hand_over, parts
from tests.web.pages.conftest import link

ONCE = {"Idempotency-Key": "night-1"}


def queue(api, *lines, headers=(), **query):
    response = send(api, *lines, headers=ASYNC | dict(headers), **query)
    assert response.status_code == 202, response.text
    return response.location.partition(api.base)[2]


def receipts(api, path):
    return api.get(api.get(path).json["receipts"].partition(api.base)[2]).json


def test_a_worker_gives_the_answer_that_the_route_gives(api, archive):
    lines, options = [put("a"), "", put("b", author="Ada")], {"datetime": "2020-01-01", "m": "Hi"}
    expected = stored(api, *lines, **options, dry_run="true") | {"dry_run": False}
    path = queue(api, *lines, **options)
    assert keys(api) == []
    assert api.get(f"{path}/receipts").status_code == 409

    run_due_jobs(archive)

    found = api.get(path).json
    assert (found["kind"], found["state"], found["created"]) == ("batch", "done", 2)
    assert receipts(api, path) == expected
    (entry,) = api.get("/log", key=EX + "b").json["log"]
    assert (entry["author"], entry["pushed_by"], entry["message"]) == ("Ada", "owner", "Hi")
    assert parts(archive) == 0


def test_a_dry_run_has_receipts_too(api, archive):
    path = queue(api, put("a"), dry_run="true")
    run_due_jobs(archive)

    assert receipts(api, path)["receipts"][0]["changed"]
    assert keys(api) == []


def test_a_bad_line_fails_the_upload(api, archive):
    path = queue(api, put("a"), put("b", if_match="*"))
    run_due_jobs(archive)

    error = api.get(path).json["error"]
    assert (error["code"], error["line"]) == (412, 2)
    assert keys(api) == []


def test_a_failure_before_the_commit_leaves_nothing_and_the_next_run_stores_it(
    api, archive, monkeypatch
):
    path = queue(api, put("a", 1), put("a", 2))

    def fail(*_):
        raise Unavailable("The database is away.")

    with monkeypatch.context() as patch:
        patch.setattr("app.archive.write.writer.Writer.finish", fail)
        run_due_jobs(archive)
    assert (keys(api), api.get(path).json["state"]) == ([], "waiting")

    archive.database.execute(sa.update(job).values(due=BEGINNING))
    run_due_jobs(archive)
    assert len(api.times(EX + "a")) == len(receipts(api, path)["receipts"]) == 2


def test_a_key_that_is_queued_twice_is_stored_once(api, archive):
    lines = put("a"), gone("a")
    paths = [queue(api, *lines, headers=ONCE) for _ in range(2)]
    run_due_jobs(archive)
    run_due_jobs(archive)

    assert [api.get(path).json["repeated"] for path in paths] == [False, True]
    third = send(api, *lines, headers=ONCE | ASYNC)
    assert receipts(api, paths[0]) == receipts(api, paths[1]) == third.json
    assert len(api.times(EX + "a")) == 2


def test_a_batch_that_waited_through_a_takedown_fails(api, archive, repo):
    stored(api, put("a"))
    path = queue(api, put("a", 2))
    takedown.take_down(archive, repo, EX + "a")
    run_due_jobs(archive)

    assert (api.get(path).json["state"], keys(api)) == ("failed", [])


@sqlite_only
def test_only_a_writer_reads_receipts_and_a_dump_has_none(api, archive, client):
    path, of_dump = queue(api, put("a")), hand_over(api, ":a :p 1 .")
    run_due_jobs(archive)

    assert client.get(f"{api.base}{path}/receipts").status_code == 401
    assert api.get(f"{of_dump}/receipts").status_code == 404


@sqlite_only
def test_an_upload_of_an_earlier_release_loads(api, archive):
    hand_over(api, ":a :p 1 .", by="graph")
    earlier = archive.database.scalar(sa.select(upload.c.submission))
    del earlier["batch"]

    assert Submission.from_stored(earlier).batch is None


@sqlite_only
def test_the_pages_show_a_batch(api, archive, me):
    page = "/owner/data" + queue(api, put("a"), put("b ", text="<a:s> <a:p> 1 ."))
    assert "Storing your batch" in me.text(page)
    assert "A batch of records" in me.text("/owner/data/upload")

    run_due_jobs(archive)

    text = me.text(page)
    assert "A batch of 2 lines" in text
    assert "2 created" in text
    assert "warnings for 1 line" in text
    assert "Undo" not in text
    assert me.get(link(me.get(page), "Receipts")).json["lines"] == 2
