"""Idempotency-Key, and what becomes of the receipts that are kept."""

import gzip
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from threading import Barrier

import pytest
import sqlalchemy as sa

from app import times
from app.accounts import access, tokens, users
from app.archive.repositories import repos
from app.batches import kept, receipts
from app.batches.options import Options
from app.batches.store import Batch
from app.batches.tables import batch, batch_part
from app.rdf import decode
from app.uploads import cleanup
from tests.batches.conftest import NDJSON, body, keys, numbered, put, send, state, stored
from tests.support import EX, Api

ONCE = {"Idempotency-Key": "night-1"}


def rows(archive):
    count = sa.select(sa.func.count())
    return [archive.database.scalar(count.select_from(table)) for table in (batch, batch_part)]


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(receipts, "_PART", 1)


def test_the_same_key_gives_the_first_receipts_and_stores_nothing(api):
    lines = numbered(40)
    first = send(api, *lines, headers=ONCE)
    stored(api, put("r0", 2))
    version = api.get("/dump").headers["ETag"]

    again = api.send("POST", "/batch", gzip.compress(body(lines)), NDJSON | ONCE)

    assert again.json == first.json
    assert "Idempotent-Replayed" not in first.headers
    assert again.headers["Idempotent-Replayed"] == "true"
    assert '"2"' in state(api, "r0")
    assert api.get("/dump").headers["ETag"] == version


def test_the_same_key_with_anything_else_is_a_conflict(api):
    stored(api, put("a"), headers=ONCE)

    assert send(api, put("b"), headers=ONCE).status_code == 409
    assert send(api, put("a"), headers=ONCE, m="Other").status_code == 409
    assert send(api, put("b"), headers={"Idempotency-Key": ""}).status_code == 400
    assert keys(api) == ["a"]


def test_a_dry_run_or_a_refusal_does_not_use_up_the_key(api):
    stored(api, put("a"), headers=ONCE, dry_run="true")
    assert send(api, put("a", if_match="*"), headers=ONCE).status_code == 412

    assert stored(api, put("a"), headers=ONCE)["created"] == 1


def test_a_key_belongs_to_one_sender_and_repository(api, archive, repo, owner, client, token):
    guest = users.add(archive.database, "guest")
    access.share(archive.database, repo, guest, "write")
    repos.add(archive.database, owner, "other")
    elsewhere = Api(client, token)
    elsewhere.base = "/api/owner/other"
    senders = api, Api(client, tokens.add(archive.database, guest)[1]), elsewhere

    assert [
        stored(one, put(f"r{n}"), headers=ONCE)["created"] for n, one in enumerate(senders)
    ] == [1] * 3


def test_a_hundred_at_once_are_stored_once(api, archive, repo):
    all_parsed = Barrier(100)

    def store(_):
        with decode.scratch_file() as text:
            text.write(
                b"\n" * 99 + body([put("a", 1), put("a", 2)])
            )  # progress is told at line 100
            with Batch(archive, repo, text, Options(idempotency_key="k")) as one:
                result = one.store(None, lambda share: all_parsed.wait(60))
                return result.is_repeated, list(result.receipts)

    with ThreadPoolExecutor(100) as pool:
        results = list(pool.map(store, range(100)))

    assert sum(is_repeated for is_repeated, _ in results) == 99
    assert all(found == results[0][1] for _, found in results)
    assert len(api.times(EX + "a")) == 2


def test_receipts_expire_after_a_week(api, archive):
    stored(api, *numbered(40), headers=ONCE)

    def age(days):
        archive.database.execute(sa.update(batch).values(created=times.now() - timedelta(days)))

    age(6.9)
    cleanup.sweep(archive)
    assert rows(archive) == [1, 40]
    age(7.1)
    assert stored(api, put("a"), headers=ONCE)["created"] == 1
    cleanup.sweep(archive)
    assert rows(archive) == [1, 1]


def test_receipts_go_with_their_repository(api, archive, repo):
    stored(api, put("a"), headers=ONCE)

    repos.delete(archive.database, repo)

    assert rows(archive) == [0, 0]


def test_receipts_are_in_a_backup(api, everwas, empty, make_client, token, tmp_path):
    first = stored(api, put("a"), put("b"), headers=ONCE)
    everwas("backup", tmp_path / "backup.gz")
    everwas("restore", tmp_path / "backup.gz", on=(restored := empty("sqlite")))

    assert stored(Api(make_client(restored), token), put("a"), put("b"), headers=ONCE) == first


def test_forgetting_a_key_erases_it_from_receipts_and_warnings(api, archive, repo):
    lines = put("secret"), put("other", "1 . :secret :p 2"), put("third ")
    first = stored(api, *lines[:2], lines[2] | {"text": "<a:s> <a:p> 1 ."}, headers=ONCE)
    assert "secret" in first["receipts"][1]["warnings"][0]

    archive.database.retrying(lambda connection: kept.forget(connection, repo.id, [EX + "secret"]))

    again = send(api, *lines[:2], lines[2] | {"text": "<a:s> <a:p> 1 ."}, headers=ONCE)
    assert "secret" not in again.text
    own, other, third = again.json["receipts"]
    assert own == first["receipts"][0] | {"key": None, "memento": None, "etag": None}
    assert other["warnings"] == ["A warning was erased by a later takedown."]
    assert third == first["receipts"][2]
    assert third["warnings"]
