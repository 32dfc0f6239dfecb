"""Requests as some clients happen to make them."""

from urllib.parse import quote

from tests.support import EX, KEY, lines, sqlite_only, trig

pytestmark = sqlite_only


def test_a_bare_question_mark_is_dropped_unless_a_key_ends_so(api):
    memento = api.push(":s :p 1 .", "2020-01-01")["memento"]
    others = [f"{api.base}/timegate/{KEY}", f"{api.base}/timemap/link/{KEY}"]

    def get(url):
        return api.client.get(url, environ_overrides={"RAW_URI": f"{url}?"})

    assert [get(url).status_code for url in (memento, *others)] == [200, 302, 200]
    assert lines(get(memento).data) == set(trig(":s :p 1 ."))
    api.push(":s :p 2 .", "2020-01-01", key=f"{KEY}?")
    assert lines(get(memento).data) == set(trig(":s :p 2 ."))


def test_a_dump_of_one_graph_has_its_statements_whichever_keys_hold_them(api):
    api.dump(f':s :p "<{EX}g>", :g . :g {{ :s :p 1 . :t :p 2 }} :h {{ :s :p 3 }}', "2020-01-01")

    def dump(**query):
        return lines(api.get("/dump", **query).data)

    assert dump(graph=f"{EX}g") == set(trig(":g { :s :p 1 . :t :p 2 }"))
    assert dump(graph=f"{EX}g", s=KEY) == set(trig(":g { :s :p 1 }"))
    assert dump(graph="default") == set(trig(f':s :p "<{EX}g>", :g .'))
    assert dump(graph=f"{EX}none") == set()
    assert api.get("/dump", graph="g").status_code == 400
    assert api.get("/dump", graph=f"{EX}g").get_etag() != api.get("/dump").get_etag()


def test_a_search_at_a_time_is_warned_of(client):
    answer = client.get("/api/-/search?q=a&datetime=2020-01-01")

    assert "'datetime' was ignored" in answer.headers["Everwas-Warning"]
    assert answer.json["warnings"] == [answer.headers["Everwas-Warning"]]
    assert "warnings" not in client.get("/api/-/search?q=a").json


def test_an_endpoint_for_each_time(api):
    api.dump(":s :p 1 .", "2020-01-01", name="release/1 é")
    api.dump(":s :p 2 .", "2020-02-01")
    named = "/at/@release%2F1%20%C3%A9/sparql"

    def values(path, clause=""):
        query = f"SELECT ?o {clause} {{ ?s ?p ?o }}"
        return api.get(path, query=query, format="csv").text.split()[1:]

    assert values("/at/2020-01-15/sparql") == values(named) == ["1"]
    assert values(named, "FROM <dump?datetime=2020-02-01>") == ["2"]
    assert "#endpoint> <http://localhost/api/owner/data/at/2020-01-15/sparql>" in (
        api.get("/at/2020-01-15/sparql").text
    )
    assert api.get("/at/@none/sparql").status_code == 404
    assert api.get("/at/soon/sparql").status_code == 400
    assert api.get(named, datetime="2020-02-01").status_code == 400
    doubled = api.client.get(f"{api.base}/sparql?datetime=2020-01-15?query={quote('ASK {}')}")
    assert doubled.status_code == 400
    assert doubled.json["error"]["message"].endswith(f"{api.base}/at/2020-01-15/sparql")
