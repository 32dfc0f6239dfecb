from urllib.parse import quote, urlencode

import flask
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.archive.repositories import repos
from app.errors import Invalid
from app.web.inputs import params
from app.web.routes import Route, unknown_parameters
from tests import declarations
from tests.declarations import requests_for_all_routes, unknown_in_links
from tests.support import KEY, sqlite_only

pytestmark = sqlite_only

IGNORED = "The parameter 'zebra' was ignored."
STRICT = {
    *("PUT /dump", "DELETE /dump", "PATCH /releases", "POST /imports", "PATCH ", "POST /takedown"),
    *("PUT /store", "POST /store", "DELETE /store", "POST /batch", "DELETE /takedown"),
    *("POST /crawls", "POST /notifications", "POST /watches/1/accept", "POST /watches/1/reject"),
    "PUT /package",
}


def warnings(response):
    return response.headers.getlist("Everwas-Warning")


def test_every_route_warns_of_an_unknown_parameter_or_refuses_it(api):
    api.push(":s :p 1 .", "2020-01-01")
    refused, warned = set(), 0
    for _, method, path in requests_for_all_routes(api.client.application):
        with api.client.open(f"{path}?zebra=1", method=method, headers=api.auth) as response:
            if response.status_code == 400 and b"There is no parameter 'zebra'" in response.data:
                refused.add(f"{method} {path.removeprefix(api.base)}")
            else:
                assert IGNORED in warnings(response), (method, path)
                warned += 1

    assert refused == STRICT
    assert warned > 140


def test_no_declared_parameter_is_warned_of(api):
    for rule, method, path in requests_for_all_routes(api.client.application):
        query = dict.fromkeys([*rule.route.takes, *rule.route.unlisted], "1")
        with api.client.open(path, method=method, query_string=query) as response:
            assert not [one for one in warnings(response) if "'datetime' was" not in one], path


def test_a_view_that_reads_an_undeclared_parameter_is_caught(client):
    def view():
        query = flask.request.args
        return str([query.get("a"), "b" in query, query.to_dict().get("c"), query.get("known")])

    client.application.add_url_rule("/-/sloppy", view_func=view, route=Route(("known",)))
    client.get("/-/sloppy")
    found = declarations.undeclared.copy()
    declarations.undeclared.clear()

    assert found == {f"GET /-/sloppy reads `{name}`" for name in "abc"}


def test_no_page_leads_to_a_warning(api):
    api.dump(":s :p 1 .", "2019-01-01")
    api.dump(":s :p 2 .", "2020-01-01")
    app, seen = api.client.application, 0
    usual = {"key": KEY, "uri": KEY, "datetime": "2020-01-01"}
    for rule, method, path in requests_for_all_routes(app):
        if method == "GET" and rule.endpoint.startswith("pages."):
            for query in {"", urlencode({n: v for n, v in usual.items() if n in rule.route.takes})}:
                page = api.client.get(f"{path}?{query}", headers=api.auth)
                assert not unknown_in_links(app, page.request.url, page.text), path
                seen += page.status_code == 200

    assert seen > 20
    assert unknown_in_links(app, "http://localhost/", '<a href="/owner?zebra=1">')


def test_the_near_match_is_suggested(api):
    api.push(":s :p 1 .")
    for path, typed, meant in [
        ("/diff", "form", "from"),
        ("/log", "limt", "limit"),
        ("/log", "Key", "key"),
        ("/log", "amp;until", "until"),
        ("/dump", "date_time", "datetime"),
        ("/observations", "uri", "url"),
        ("/diff", "too", "to"),
        ("/dump", "date", "datetime"),
        ("/dump", "x", None),
        ("/log", "page", None),
    ]:
        advice = f" Did you mean '{meant}'?" if meant else ""
        expected = [f"The parameter '{typed}' was ignored.{advice}"]
        assert warnings(api.get(path, **{typed: "1"})) == expected

    misplaced = api.send("PATCH", "/settings", private="true")
    assert warnings(misplaced)[0].endswith("It belongs in the JSON body.")


def test_a_strict_route_asks_for_a_token_first_and_then_stores_nothing(api):
    url, body = f"{api.base}/dump?partail=true", "<a:s> <a:p> 1 ."

    assert api.client.put(url, data=body).status_code == 401
    refusal = api.client.put(url, data=body, headers=api.auth).json["error"]["message"]
    assert refusal.startswith("There is no parameter 'partail'. Did you mean 'partial'? Use ")
    assert api.get("/log").json["log"] == []


def test_json_that_has_warnings_has_it_too(api):
    api.push(":s :p 1 .", "2020-01-01")
    diff = {"from": "2019-01-01", "format": "json"}
    watch = api.client.post(
        f"{api.base}/watches?zebra", json={"url": "http://127.0.1.1/a.ttl"}, headers=api.auth
    )
    for response in (
        watch,
        api.put("<a:s> <a:p> 1 .", zebra=1),
        api.send("DELETE", key=KEY, zebra=1),
        api.get("/statements", zebra=1),
        api.get("/diff", **diff, zebra=1),
        api.client.get("/api/-/search?q=s&zebra"),
    ):
        assert response.json["warnings"] == warnings(response) == [IGNORED], response.request.url

    both = api.get("/diff", **diff, zebra=1, p="odd:p")
    assert both.json["warnings"] == warnings(both)
    assert len(warnings(both)) == 2
    assert api.get("/diff", **diff).get_etag() != api.get("/diff", **diff, zebra=1).get_etag()


def test_many_or_huge_names_are_bounded_and_stay_text(api):
    names = ["a\r\nSet-Cookie: b", "😀" * 2000, "x" * 20_000, "\0" * 99, "%" * 99, "y"]
    response = api.client.get(
        f"{api.base}/log?" + urlencode([(n, 1) for n in [*names, *range(999)]])
    )

    assert response.status_code == 200
    assert warnings(response)[0] == r"The parameter 'a\r\nSet-Coo%E2%80%A6' was ignored."
    assert warnings(response)[5:] == ["Further parameters were ignored: 1,000."]


def test_any_names_fit_in_a_header_beside_a_mementos_links(client):
    @settings(max_examples=25)
    @given(st.lists(st.characters(codec="utf-8"), min_size=6, max_size=8, unique=True))
    def holds(letters):
        names = [letter * 50 for letter in letters]
        sent = "".join(warnings(client.get("/robots.txt", query_string=dict.fromkeys(names, ""))))
        assert 0 < len(sent) < 1000
        assert sent.isascii() and sent.isprintable()

    holds()


def test_kept_and_modelled_answers_have_their_own_warnings_and_no_others(api, monkeypatch):
    for key in ("a", "b", "c"):
        api.push(":s :p 1 .", "2020-01-01", key=key)
    checked, check = [], unknown_parameters.check
    monkeypatch.setattr(unknown_parameters, "check", lambda *given: checked.append(check(*given)))

    for start, mark in ((f"{api.base}?key=", "&"), (f"{api.base}/memento/20200101000000/", "?")):
        for key in ("a", "b", "c"):
            checked.clear()
            for _ in range(3):
                assert warnings(api.client.get(f"{start}{key}{mark}zebra=1")) == [IGNORED]
            assert len(checked) == 1  # the others were given before Flask
            assert warnings(api.client.get(f"{start}{key}")) == []
        assert len(checked) == 1


def test_a_raw_key_keeps_its_own_query(api):
    key = f"{KEY}?zebra=1&format=x"
    api.push(":s :p 1 .", "2020-01-01", key=key)
    for route in ("timegate", "memento/20200101000000", "timemap/link"):
        raw = api.client.get(f"{api.base}/{route}/{key}")
        encoded = api.client.get(f"{api.base}/{route}/{quote(key, safe='')}?zebra=1")

        assert raw.status_code == encoded.status_code < 400
        assert (warnings(raw), warnings(encoded)) == ([], [IGNORED])


def test_a_query_after_a_raw_key_is_named_as_the_cause_of_a_404(api):
    api.push(":s :p 1 .", "2020-01-01")
    for route in ("timegate", "memento/20200101000000", "timemap/link"):
        known, other = (
            api.client.get(f"{api.base}/{route}/{key}?fromat=ttl") for key in (KEY, f"{KEY}x")
        )

        assert known.status_code == other.status_code == 404
        assert "leave the query off" in known.text
        assert "leave the query off" not in other.text


def test_what_standard_clients_add_is_known_and_forms_are_checked_too(api):
    wrapper = dict.fromkeys(("format", "output", "results"), "json")
    url, hub = f"{api.base}/sparql", {"hub.mode": "subscribe", "hub.verify": "async"}
    hub |= {"hub.topic": f"http://localhost{api.base}/ldes", "hub.callback": "http://127.0.1.1/"}

    assert warnings(api.get("/sparql", **wrapper, **{"default-graph-uri": ""})) == []
    assert warnings(api.client.post(url, data=wrapper)) == []
    assert warnings(api.get("/sparql", output="csv"))[0].endswith("Did you mean 'format'?")
    assert warnings(api.client.post(url, data={"datetme": "2020"}))[0].endswith("'datetime'?")
    for place in ("data", "query_string"):
        subscribed = api.client.post(f"{api.base}/hub", **{place: hub})
        assert (subscribed.status_code, warnings(subscribed)) == (202, [])
        extended = api.client.post(f"{api.base}/hub", **{place: hub | {"zebra": 1}})
        assert (extended.status_code, warnings(extended)) == (202, [IGNORED])


def test_a_private_repository_answers_as_a_missing_one(api, archive, repo):
    def answers():
        responses = [
            api.client.open(f"{path}?zebra=1&kye=1", method=method)
            for rule, method, path in requests_for_all_routes(api.client.application)
            if "name" in rule.arguments
        ]
        return [(one.status_code, warnings(one), one.data) for one in responses]

    repos.update(archive.database, repo, private=True)
    hidden = answers()
    repos.delete(archive.database, repo)

    assert {status for status, _, _ in hidden} == {404}
    assert hidden == answers()


@pytest.mark.parametrize(("name", "is_shown"), [("datetme", True), ("utm_source", False)])
def test_a_page_shows_a_slip_and_leaves_the_rest_to_the_header(api, name, is_shown):
    page = api.client.get(f"/owner/data?{name}=2020")

    assert f"'{name}' was ignored" in warnings(page)[0]
    assert ("was ignored" in page.text) == is_shown


def test_a_view_without_a_declaration_can_name_what_it_takes(client):
    asked = client.application.test_request_context
    with asked("/-/no/such/route?a=1", method="POST", json={"n": 1}):
        params.only("a")
        assert params.fields(n=str | int) == {"n": 1}
        with pytest.raises(Invalid, match="There is no parameter 'a'"):
            params.only("b")
        with pytest.raises(Invalid, match="`n` must be a list"):
            params.fields_of(b'{"n": 1}', n=list)
