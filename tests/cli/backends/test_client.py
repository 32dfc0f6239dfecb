"""The Python client, against a live server and through a proxy that fails."""

import gzip
import io
import json
import random
import socket
import sqlite3
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path

import pytest
import rdflib
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st
from rdflib import Graph, Literal, URIRef

import everwas
from app.errors import Unavailable
from everwas import Repository, connection, graphs
from everwas.address import is_same_server
from tests import services
from tests.cli.backends.support import proxy_for, vocabulary

pytestmark = pytest.mark.slow

KEY = "http://example.org/cup"
S, P = URIRef(KEY), URIRef("http://example.org/p")


@pytest.fixture
def name(site):
    return site.add()


@pytest.fixture
def remote(site, name):
    with Repository(f"{site.url}/{name}", site.token) as repo:
        yield repo


@pytest.fixture
def pauses(monkeypatch):
    monkeypatch.setattr(connection, "sleep", (taken := []).append)
    return taken


def test_lexical_forms_survive_both_ways_and_rdflib_is_left_as_it_was(remote, monkeypatch):
    monkeypatch.setattr(rdflib, "NORMALIZE_LITERALS", True)  # the server's RDFa reader unsets it
    forms = {
        "01": rdflib.XSD.integer,
        "1": rdflib.XSD.integer,
        "1.50": rdflib.XSD.decimal,
        " a  b ": rdflib.XSD.token,
    }
    remote.push(KEY, "".join(f'<> <{P}> "{text}"^^<{kind}> .' for text, kind in forms.items()))
    graph = remote.get(KEY)

    assert {str(one): one.datatype for one in graph.objects()} == forms
    assert not remote.push(KEY, graph).changed
    assert set(remote.export()) == set(remote.diff("2000-01-01").added) == set(graph)
    assert rdflib.NORMALIZE_LITERALS


@given(st.text(st.sampled_from('ab"\\\n\r\t\x00 <>.@^é\u2028😀un0')))
def test_any_text_is_read_as_it_was_written(text):
    graph = Graph().add((S, P, Literal(text, lang="en"))).add((S, P, Literal(text)))
    assert set(graphs.parsed(map(str.encode, graphs.rows(graph)))) == set(graph)


def test_named_graphs_and_blank_nodes_survive(remote):
    remote.push(KEY, '<a:g> { <a:s> <a:p> [ <a:q> "x\\u0001\\t" ] } <a:s> <a:p> 1 .')
    graph = remote.get(KEY)

    assert len(graph.graph(URIRef("a:g"))) == 2
    assert not remote.push(KEY, graph).changed


@pytest.mark.parametrize("term", ["<<( <a:s> <a:p> <a:o> )>>", '"x"@ar--rtl'])
def test_what_rdflib_cannot_hold_is_an_error_and_comes_as_text(remote, term):
    remote.push(KEY, f"<a:s> <a:p> {term} .")
    with pytest.raises(everwas.Unrepresentable):
        remote.get(KEY)
    with pytest.raises(everwas.Unrepresentable):
        remote.query("SELECT * { ?s ?p ?o }")
    assert term in remote.get_text(KEY)


def test_releases_are_published_compared_and_replayed(site, remote):
    remote.publish(vocabulary("cup", "lid"), date(2020, 1, 1), name="v1")
    (second,) = remote.publish(vocabulary("cup", "pot"), "2020-01-02", name="v2", background=True)
    copy = Repository(f"{site.url}/{site.add()}", site.token)
    copy.publish(remote.export("@v1"), "2020-01-01")

    assert (second.time, second.created, second.deleted) == (datetime(2020, 1, 2, tzinfo=UTC), 1, 1)
    assert [one.name for one in remote.releases()] == ["v2", "v1"]
    assert [one.deleted for one in remote.history("http://example.org/lid")] == [1, 0]
    assert remote.notes()["severity"] == "breaking"
    assert copy.patch(remote.diff("@v1", "@v2")).changed
    assert set(copy.export()) == set(remote.export())
    assert copy.patch("D <a:s> <a:p> <a:o> .").unmatched == 1
    assert remote.query("ASK { ?s ?p 'lid'@en }", at="@v1").askAnswer
    assert len(remote.query("CONSTRUCT WHERE { ?s ?p ?o }").graph) == 4
    assert [row.s for row in remote.query("SELECT ?s { ?s ?p 'cup'@en }")] == [S]
    assert len([*remote.connection.listed("log", {"limit": 1})]) == 2


def test_changes_go_on_from_their_cursor(remote):
    remote.publish(vocabulary("cup", "pot", "lid"), "2020-01-02")
    changes, news = remote.changes(), remote.changes("now", states=True)
    first = next(changes)
    rest = [*remote.changes(changes.cursor)]

    assert len({one.key for one in (first, *rest)}) == 3
    assert [*changes] == rest
    remote.push(KEY, "<> <a:p> 1 .", "2020-01-03")
    remote.delete(KEY)
    assert [one.change for one in changes] == ["changed", "deleted"]
    assert [one.graph and len(one.graph) for one in news] == [1, None]


def test_failures_have_their_kinds(site, remote):
    remote.push(KEY, "<> <a:p> 1 .", "2020-01-01")
    for kind, call in [
        (everwas.NotFound, lambda: remote.get(KEY, "2019-01-01")),
        (everwas.Conflict, lambda: remote.push(KEY, "<> <a:p> 2 .", "2020-01-01")),
        (everwas.Unauthenticated, lambda: Repository(remote.url).delete(KEY)),
        (everwas.Invalid, lambda: remote.get(KEY, datetime.fromisoformat("2020-01-01"))),
        (everwas.Invalid, lambda: remote.delete(KEY, "")),
        (everwas.Invalid, lambda: remote.publish("<a:s> .", background=True)),
        (everwas.Invalid, lambda: Repository("https://me:secret@archive.example/a/b")),
    ]:
        with pytest.raises(kind):
            call()
    with pytest.raises(everwas.Invalid) as caught:
        remote.push(KEY, "<a:s> <a:p> 1 .\n<a:s> .")
    assert (caught.value.status, caught.value.line) == (400, 2)


def test_a_refusal_that_comes_during_a_large_upload_is_heard(remote):
    large = b"\x1f\x8b" + random.Random(1).randbytes(30 << 20)
    with pytest.raises(everwas.Unauthenticated):
        Repository(remote.url, "wrong").publish(large)


LINE = b"<a:s> <a:p> <a:o> .\n"
OK = b"HTTP/1.1 200 OK\r\nConnection: close\r\n"


@pytest.mark.parametrize(
    "fault",
    [
        "cut",
        "lose",
        OK + b"Transfer-Encoding: chunked\r\n\r\n14\r\n" + LINE + b"\r\n",
        OK + b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(LINE)[:-8],
        OK + b"\r\n" + LINE,
    ],
    ids=["length", "nothing", "chunks", "gzip", "unframed"],
)
def test_a_download_that_is_cut_off_is_repeated_or_fails(site, name, remote, pauses, fault):
    remote.publish(vocabulary("cup"))
    with proxy_for(site.url, fault, fault, fault) as proxy:
        repo = Repository(f"{proxy.url}/{name}", retries=1)
        with pytest.raises(everwas.Unavailable):
            repo.download("dump.nq")
        assert not Path("dump.nq").exists()
        assert set(repo.export()) == set(remote.export())


def test_a_write_is_repeated_only_where_that_is_safe(site, name, remote, pauses):
    busy = b'{"error": {"code": 503, "message": "Busy."}}'
    refusal = b"HTTP/1.0 503 Busy\r\nRetry-After: 7\r\nContent-Length: %d\r\n\r\n" % len(busy)
    timeout = b"HTTP/1.0 504 Timeout\r\n\r\n"
    with proxy_for(site.url, refusal + busy, None, "lose", timeout, "lose") as proxy:
        repo = Repository(f"{proxy.url}/{name}", site.token)
        assert repo.push(KEY, "<> <a:p> 1 .").changed
        assert pauses == [7]
        with pytest.raises(everwas.OutcomeUnknown):
            repo.push(KEY, "<> <a:p> 2 .")
        with pytest.raises(everwas.OutcomeUnknown):
            repo.patch("A <a:s> <a:p> <a:o> .", "2020-01-01")
        assert "was lost" in repo.push(KEY, "<> <a:p> 3 .", "2020-01-01").warnings[-1]
    assert len(proxy.seen) == 6


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_patch_is_taken_in_the_forms_that_other_data_is(remote, encoding):
    rows = [f'A <a:s> <a:p> "é{number}" .'.encode(encoding) for number in range(3)]
    (path := Path("step.rdfp")).write_bytes(rows[0])

    assert [remote.patch(one).added for one in (path, rows[1], io.BytesIO(rows[2]))] == [1, 1, 1]
    assert {str(one) for one in remote.export().objects()} == {"é0", "é1", "é2"}


@pytest.mark.parametrize("wrong", [None, io.StringIO("<a:s> <a:p> 1 .")])
def test_what_cannot_be_sent_is_named(remote, wrong):
    for send in (remote.patch, remote.publish, lambda data: remote.push(KEY, data)):
        with pytest.raises(TypeError, match="opened with 'rb'"):
            send(wrong)


def test_each_option_that_a_refusal_advises_can_be_given(site, name, remote):
    site.locally("repo", "edit", name, "--guard")
    invalid = "<a:s> <a:p> <a:^> ."
    for option, write in [
        ("lenient", partial(remote.publish, invalid, "2020-01-01", format="nt")),
        ("lenient", partial(remote.patch, "A <a:s> <a:q> <a:^> .", "2020-01-02")),
        ("update", partial(remote.patch, "A <a:s> <a:p> 1 .", "2020-01-02")),
        ("allow_empty", partial(remote.publish, "", "2020-01-03", force=True)),
    ]:
        with pytest.raises(everwas.Error, match=option):
            write()
        assert write(**{option: True})
    remote.publish(vocabulary(*range(200)), "2020-01-04")
    undoing = remote.diff("2020-01-04", "2020-01-03")
    with pytest.raises(everwas.Conflict, match="force"):
        remote.patch(undoing)
    assert remote.patch(undoing, force=True).removed == 400


def test_a_download_is_in_the_syntax_of_its_name(remote):
    remote.publish(vocabulary("cup"))
    for file, syntax in [("a.OWL", "xml"), ("a.jsonld", "json-ld"), ("a.txt", "nt")]:
        remote.download(file)
        assert set(Graph().parse(file, format=syntax)) == set(remote.export())
    remote.download("a.rdf", format="nt")
    assert len(Graph().parse("a.rdf", format="nt")) == 2


def test_a_write_that_got_no_further_than_the_handshake_is_not_in_doubt(site, name, pauses):
    url = f"{site.url.replace('http:', 'https:')}/{name}"
    with pytest.raises(everwas.Unavailable, match="begin its URL with http://"):
        Repository(url, site.token, timeout=0.2, retries=1).push(KEY, "<> <a:p> 1 .")
    assert len(pauses) == 1


def test_a_repository_that_is_not_found_comes_with_the_likely_cause(site):
    hidden = site.add(private=True)
    for path, cause in [(hidden, "needs a token"), (f"api/{hidden}/sparql", "Its URL ends as")]:
        with pytest.raises(everwas.NotFound, match=cause):
            Repository(f"{site.url}/{path}").releases()


def test_a_database_lost_during_a_write_leaves_its_outcome_unknown(site, name):
    with pytest.raises(Unavailable) as caught, site.archive.database.write():
        raise sa.exc.OperationalError("COMMIT", None, sqlite3.OperationalError("disk I/O error"))
    body = json.dumps({"error": {"code": 503, "message": str(caught.value)}}).encode()
    answer = b"HTTP/1.0 503 Away\r\n\r\n" + body
    with proxy_for(site.url, answer) as proxy, pytest.raises(everwas.OutcomeUnknown):
        Repository(f"{proxy.url}/{name}", site.token).push(KEY, "")


def test_a_server_that_is_away_or_silent_is_unavailable(pauses):
    with pytest.raises(everwas.Unavailable, match="refused"):
        Repository(f"http://127.0.0.1:{services.free_port()}/a/b").push(KEY, "")
    assert len(pauses) == 4
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/a/b"
        with pytest.raises(everwas.Unavailable, match="timed out"):
            Repository(url, timeout=0.05, retries=0).get(KEY)


def test_nothing_follows_a_redirect_to_another_server(site, name):
    with proxy_for(site.url) as other:
        redirect = f"HTTP/1.0 307 Moved\r\nLocation: {other.url}/api/{name}\r\n\r\n".encode()
        with proxy_for(site.url, redirect) as proxy, pytest.raises(everwas.Error, match="another"):
            Repository(f"{proxy.url}/{name}", site.token).push(KEY, "")
    assert other.seen == []
    assert is_same_server("http://a.example/x", "https://a.example/x")
    assert not is_same_server("https://a.example/x", "http://a.example/x")
