"""The Graph Store Protocol."""

import gzip
import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from tests.support import EX, PREFIXES, Api, canonical, lines, sqlite_only, trig

G, H = f"{EX}g", f"{EX}h"


def send(api, method, text=None, headers=(), **query):
    body = None if text is None else PREFIXES + text
    return api.send(method, "/store", body, headers, **query)


def held(api, **query):
    answer = api.get("/store", "application/n-triples", **query)
    assert answer.status_code == 200, answer.text
    return canonical(answer.data)


def said(text):
    return canonical(b"\n".join(trig(text)))


def test_a_graph_is_created_replaced_merged_and_deleted_with_its_past_kept(api):
    assert api.get("/store", graph=G).status_code == 404
    created = send(api, "PUT", ":s :p 0 .", graph=G, datetime="2020-01-01")
    replaced = send(api, "PUT", ":s :p 1 .", graph=G, datetime="2020-01-02")
    merged = send(api, "POST", ":s :p 1, 2 .", graph=G)

    assert [one.status_code for one in (created, replaced, merged)] == [201, 200, 200]
    assert (merged.json["tripleCount"], merged.json["added"]) == (2, 1)
    assert api.client.get(created.location).mimetype == "text/turtle"
    assert held(api, graph=G) == said(":s :p 1, 2 .")
    assert api.send("HEAD", "/store", graph=G).status_code == 200
    assert [send(api, "DELETE", graph=G).status_code for _ in range(2)] == [204, 404]
    assert api.send("HEAD", "/store", graph=G).status_code == 404
    assert held(api, graph=G, datetime="2020-01-01") == said(":s :p 0 .")
    assert api.get("/store", graph=G, datetime="2019-01-01").status_code == 404
    assert send(api, "POST", ":s :p 3 .", graph=G).status_code == 201
    assert held(api, graph=G) == said(":s :p 3 .")


@sqlite_only
def test_graphs_are_stored_as_an_import_by_graph_stores_them(api):
    text = ":d :p [ :q 1 ] . :g { :s :p [ :q 2 ], 3 } :h { :s :p 3 }"
    api.dump(text, "2020-01-01", by="graph", name="v1")
    again = [
        send(api, "PUT", ":d :p [ :q 1 ] .", default=""),
        send(api, "PUT", ":s :p [ :q 2 ], 3 .", graph=G),
        send(api, "PUT", ":h { :s :p 3 }", graph=H),
    ]

    assert [(one.status_code, one.json["changed"]) for one in again] == [(200, False)] * 3
    assert canonical(api.get("/store").data) == said(text)
    assert held(api, graph="default", datetime="@v1") == said(":d :p [ :q 1 ] .")
    union = api.get("/store", graph="union", format="nq").data
    assert len(union.splitlines()) == 5
    assert canonical(union) == said(":d :p [ :q 1 ] . :s :p [ :q 2 ], 3 .")


@sqlite_only
def test_the_default_graph_always_exists(api):
    api.dump(":s :p 1 .", "2020-01-01")
    empty = api.client.get(f"{api.base}/store?default")

    assert (empty.status_code, empty.data) == (200, b"")
    assert "/dump" in empty.headers["Everwas-Warning"]
    assert send(api, "DELETE", default="").status_code == 204
    assert send(api, "POST", ":t :p 1 .", default="").status_code == 200
    assert send(api, "DELETE", default="").status_code == 204
    assert held(api, default="") == set()


@sqlite_only
def test_a_merge_keeps_blank_nodes_apart_even_under_the_labels_that_were_given_out(api):
    send(api, "PUT", ":s :p [ :q 1 ] .", graph=G)
    api.send("POST", "/store", api.get("/store", graph=G, format="nt").data, graph=G)

    assert held(api, graph=G) == said(":s :p [ :q 1 ], [ :q 1 ] .")
    assert api.send("POST", "/store", "", graph=H).status_code == 204
    assert api.get("/store", graph=H).status_code == 404


def test_a_post_to_the_dataset_adds_to_each_graph(api):
    send(api, "PUT", ":s :p 1 .", graph=G)
    answer = send(api, "POST", ":d :p 1 . :g { :s :p 2 } :h { :s :p [] }")

    assert (answer.status_code, answer.json["quadCount"], answer.json["added"]) == (200, 2, 3)
    assert canonical(api.get("/store").data) == said(":d :p 1 . :g { :s :p 1, 2 } :h { :s :p [] }")
    assert held(api, graph=G) == said(":s :p 1, 2 .")


def test_concurrent_merges_lose_nothing_and_only_one_creates(api, token, make_client, settings):
    apps = [api.client.application, make_client(settings).application]

    def post(number):
        own = Api(apps[number % 2].test_client(), token)
        return send(own, "POST", f":s :p {number} .", graph=G).status_code

    with ThreadPoolExecutor(6) as pool:
        statuses = sorted(pool.map(post, range(18)))

    assert statuses == [200] * 17 + [201]
    assert len(held(api, graph=G)) == 18


@sqlite_only
def test_the_files_of_a_form_are_stored_together_or_not_at_all(api):
    def post(*files, **fields):
        parts = [(io.BytesIO(data), *details) for data, *details in files]
        form = {"file": parts, **fields}
        return api.client.post(f"{api.base}/store?graph={G}", data=form, headers=api.auth)

    turtle = (PREFIXES + ":s :p _:a .").encode(), "a.ttl", "application/x-unheard-of"
    packed = gzip.compress(f"<{EX}t> <{EX}p> _:a .\n".encode()), "b.nt.gz", "application/gzip"
    broken = post(turtle, (b"\n<a:s> <a:p> .", "bad.nt", "text/plain"))

    assert (broken.status_code, broken.json["error"]["line"]) == (400, 2)
    assert "bad.nt" in broken.json["error"]["message"]
    assert post(turtle, graph=H).status_code == 400
    assert post(turtle, packed).status_code == 201
    assert held(api, graph=G) == said(":s :p [] . :t :p [] .")

    cut = '--b\r\nContent-Disposition: form-data; name="f"; filename="a"\r\n\r\n<a:s> <a:p> 1 .\n'
    for kind in ("multipart/form-data; boundary=b", "multipart/form-data"):
        assert api.send("PUT", "/store", cut, {"Content-Type": kind}, graph=G).status_code == 400


@sqlite_only
def test_a_write_can_depend_on_what_was_read(api):
    send(api, "PUT", ":s :p 1 .", graph=G)
    condition = {"If-Match": api.get("/store", graph=G).headers["ETag"]}

    assert send(api, "PUT", ":s :p 2 .", {"If-None-Match": "*"}, graph=G).status_code == 412
    assert send(api, "POST", ":s :p 2 .", condition, graph=G).status_code == 200
    assert send(api, "DELETE", None, condition, graph=G).status_code == 412


@sqlite_only
@pytest.mark.parametrize(
    ("method", "text", "query", "cause"),
    [
        ("PUT", ":s :p 1 .", {}, "graph="),
        ("DELETE", None, {}, "graph="),
        ("POST", ":s :p 1 .", {"graf": G}, "graf"),
        ("PUT", ":s :p 1 .", {"graph": "relative"}, "absolute IRI"),
        ("PUT", ":s :p 1 .", {"graph": G, "default": ""}, "one graph"),
        ("PUT", ":s :p 1 .", {"graph": "union"}, "only be read"),
        ("PUT", ":h { :s :p 1 }", {"graph": G}, "another graph"),
        ("POST", ":g { :s :p 1 } _:x { :s :p 1 }", {}, "blank node"),
        ("PUT", ":s :p 1 .", {"graph": G, "datetime": "2999-01-01"}, "future"),
    ],
)
def test_mistakes_are_named_and_store_nothing(api, method, text, query, cause):
    answer = send(api, method, text, **query)

    assert answer.status_code == 400
    assert cause in answer.json["error"]["message"]
    assert api.get("/changes").json["changes"] == []


@sqlite_only
def test_a_merge_past_the_limit_of_a_description_stores_nothing(repo, token, make_client, settings):
    api = Api(make_client(replace(settings, max_description=600)), token)
    send(api, "PUT", ":s :p 1, 2, 3, 4 .", graph=H)
    before = api.get("/dump").data

    assert send(api, "POST", ":g { :s :p 1 } :h { :s :p 5, 6, 7 }").status_code == 413
    assert len(lines(before)) == 4
    assert api.get("/dump").data == before
