"""The client and the command, against a live server."""

import json
from datetime import date
from pathlib import Path

import pytest
from rdflib import Graph, Literal, URIRef

import everwas
from everwas import Repository, connection
from tests.batches.conftest import gone, put
from tests.batches.test_command import write_records
from tests.cli.backends.conftest import _no_local_database, site  # noqa: F401
from tests.cli.backends.support import proxy_for
from tests.support import EX

pytestmark = pytest.mark.slow


@pytest.fixture
def server(request):
    return request.getfixturevalue("site")


@pytest.fixture
def remote(server):
    with Repository(f"{server.url}/{server.add()}", server.token) as repo:
        yield repo


@pytest.mark.parametrize("background", [False, True])
def test_a_batch_takes_any_iterable(remote, background):
    graph = Graph().add((URIRef(EX + "a"), URIRef(EX + "p"), Literal("x")))
    lines = [{"text": graph, "datetime": date(2020, 1, 1), "author": "Ada"}, put("b"), gone("b")]

    done = remote.batch(iter(lines), background=background, idempotency_key="k")

    assert (done.created, done.deleted, done.repeated) == (2, 1, False)
    assert [one.key for one in done.receipts] == [EX + "a", EX + "b", EX + "b"]
    (entry,) = remote.history(EX + "a")
    assert (entry.time.year, entry.author, entry.pushed_by) == (2020, "Ada", "acme")
    assert remote.batch(lines, background=background, idempotency_key="k").repeated
    remote.batch([put("a", if_match=done.receipts[0].etag)])
    with pytest.raises(everwas.PreconditionFailed) as failure:
        remote.batch([put("c"), put("a", 2, if_match=done.receipts[0].etag)], background=background)
    assert failure.value.line == 2


def test_a_batch_whose_answer_is_lost_is_stored_once(server, monkeypatch):
    monkeypatch.setattr(connection, "sleep", lambda seconds: None)
    with proxy_for(server.url, "lose", "cut") as proxy:
        repo = Repository(f"{proxy.url}/{server.add()}", server.token)

        done = repo.batch([put("a", 1), put("a", 2)])

        assert (done.created, done.changed, done.repeated) == (1, 1, True)
        assert len(list(repo.history(EX + "a"))) == 2


def test_the_client_pushes_files_and_names_a_bad_one(remote):
    write_records()
    Path("z.ttl").write_text("<a:b> <a:c> .")
    with pytest.raises(everwas.Invalid, match=r"^z\.ttl: At line 1"):
        remote.push_files(["records", Path("z.ttl")])

    done = remote.push_files("records")

    assert [one.key.removeprefix(EX) for one in done.receipts] == ["a", "b", "c", "d"]
    assert done.receipts[3].file == "records/lines.ndjson, line 3"
    assert "README.md" in done.warnings[0]
    assert '"é"' in remote.get_text(EX + "a")


def test_the_client_names_authors_and_rules(remote):
    remote.publish(f"<{EX}a> <a:p> 1 . <{EX}a#b> <a:p> 2 .", "2020-01-01", by="document")
    remote.publish(f"<{EX}a> <a:p> 1 . <{EX}a#b> <a:p> 3 .", "2020-01-02")
    assert len(remote.get(EX + "a")) == 2

    remote.push(EX + "a", "<> <a:p> 1 .", author="Ada")
    remote.delete(EX + "a", author="Bob")

    assert [one.author for one in remote.history(EX + "a")][:2] == ["Bob", "Ada"]


def test_the_command_prints_the_same_on_a_server(server):
    write_records()
    Path("z.ttl").write_text("<a:b> <a:c> <a:d e> .")
    name, url = server.add(), f"{server.url}/{server.add()}"
    options = "--datetime", "2020-01-01", "--author", "Ada", "--json", "--files", "records"

    for more, status in (["z.ttl"], 1), (["z.ttl", "--lenient", "--dry-run"], 0), ([], 0):
        here = server.locally("push", name, *options, *more)
        there = server.remotely("push", url, *options, *more)
        assert (here.exit_code, there.exit_code) == (status, status), there.output
        assert (here.stdout, here.stderr) == (there.stdout, there.stderr)
    assert json.loads(there.stdout)["created"] == 4
    assert "Ada, pushed by acme" in server.remotely("log", url).stdout
