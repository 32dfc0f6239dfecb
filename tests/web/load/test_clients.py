"""Limits cannot be escaped by another address of one network, or by a repository's name."""

import gzip
import io
from dataclasses import replace

import pytest

from app import times
from app.archive.repositories import repos
from tests.support import EX, KEY, Api


@pytest.fixture
def backend():
    return "sqlite"


@pytest.fixture(autouse=True)
def _one_minute(monkeypatch):
    now = times.now()
    monkeypatch.setattr(times, "now", lambda: now)


def test_an_ipv6_network_is_one_client_for_reads(api, settings, make_client):
    api.push(":s :p 1 .", "2020-01-01")
    client = make_client(replace(settings, reads_per_minute=3))

    def read(address):
        return client.get(
            f"{api.base}?key={KEY}", environ_base={"REMOTE_ADDR": address}
        ).status_code

    assert [read(f"2001:db8::{n}") for n in range(1, 6)] == [200, 200, 200, 429, 429]
    assert read("2001:db8:0:1::1") == 200


def test_an_ipv6_network_is_one_client_for_wrong_passwords(client, owner):
    token = (
        client.get("/-/sign-in").text.partition('name="csrf_token" value="')[2].partition('"')[0]
    )
    form = {"csrf_token": token, "name": "owner", "password": "wrong"}
    answers = [
        client.post("/-/sign-in", data=form, environ_base={"REMOTE_ADDR": f"2001:db8::{n}"})
        for n in range(1, 8)
    ]

    assert answers[0].status_code != 429 == answers[-1].status_code


def test_a_repository_named_sparql_is_written_to_like_any_other(
    archive, owner, token, settings, make_client
):
    api = Api(make_client(replace(settings, writes_per_minute=1)), token)
    api.base = f"/api/{repos.add(archive.database, owner, 'sparql')}"

    first, second = (api.put("<a:s> <a:p> 1 .") for _ in range(2))

    assert (first.status_code, second.status_code) == (200, 429)
    assert first.headers["Cache-Control"] == "no-store"
    assert api.send("POST", "/sparql", {"query": "ASK {}"}).status_code == 200


def test_the_files_of_a_graph_store_form_share_one_limit(repo, token, settings, make_client):
    api = Api(make_client(replace(settings, max_body=10_000)), token)
    packed = gzip.compress(b"<a:s> <a:p> 1 ." + b" " * 6000)

    def send(count):
        files = [(io.BytesIO(packed), f"{n}.ttl.gz") for n in range(count)]
        return api.send("POST", "/store", {"file": files}, graph=EX + "g").status_code

    assert (send(1), send(2)) == (201, 413)
