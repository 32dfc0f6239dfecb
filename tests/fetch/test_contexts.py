import json

from tests.support import EX, KEY, lines, sqlite_only, trig

JSON = {"content_type": "application/ld+json"}


def context(site, path, value):
    return site.answer(path, 200, json.dumps({"@context": value}), **JSON)


def test_a_context_behind_an_html_page_is_fetched_once_and_never_needed_for_reading(api, web):
    site = web.site()
    context(site, "/docs/context.jsonld", {"@vocab": EX})
    link = '</docs/context.jsonld>; rel="alternate"; type="application/ld+json"'
    url = site.answer("/", 200, "<html>Welcome</html>", content_type="text/html", link=link)

    api.put(json.dumps({"@context": url, "@id": "", "p": 1}))
    site.close()
    assert api.put(json.dumps({"@context": url, "@id": "", "p": 2})).json["changed"]
    assert lines(api.get(key=KEY).data) == set(trig(":s :p 2 ."))
    assert site.paths == ["/", "/docs/context.jsonld"]
    assert api.get("/observations", url=url).json["observations"][0]["purpose"] == "context"


@sqlite_only
def test_nested_imported_and_scoped_contexts_mean_what_they_would_in_place(api, web):
    site = web.site()
    context(site, "/c/base", {"@vocab": EX, "@base": "http://elsewhere.test/", "n": f"{EX}old"})
    context(site, "/c/scoped", {"inner": f"{EX}deep"})
    json_term = {"@id": f"{EX}raw", "@type": "@json"}
    own = {"@import": "base", "n": f"{EX}n", "part": {"@context": "scoped"}, "raw": json_term}
    url = context(site, "/c/main", ["base", own])
    text = '{"@context": "%s", "@id": "", "n": 12345678901234567890,'
    text += ' "part": {"@id": "o", "inner": "é"}}'

    assert api.put(text % url).status_code == 200
    assert lines(api.get(key=KEY).data) == set(
        trig(':s :n 12345678901234567890 ; :part :o . :o :deep "é" .')
    )


@sqlite_only
def test_a_context_that_cannot_be_had_is_a_clear_400(api, web):
    site, outside = web.site(), web.site("127.0.0.1")
    for url, cause in [
        (site.url + "/missing", "answered 404"),
        (
            site.answer("/html", 200, "<html></html>", content_type="text/html"),
            "not JSON with an @context",
        ),
        (context(site, "/self", "/self"), "includes itself"),
        (context(outside, "/c", {}), "not a public address"),
    ]:
        response = api.put(json.dumps({"@context": url, "p": 1}))
        assert response.status_code == 400
        assert cause in response.json["error"]["message"]
    assert outside.requests == []


def test_imported_files_may_have_remote_contexts(everwas, repo, web, tmp_path):
    url = context(web.site(), "/c", {"@vocab": EX})
    for n in (1, 2):
        (tmp_path / f"2020-01-0{n}.jsonld").write_text(
            json.dumps({"@context": url, "@id": KEY, "p": n})
        )
    everwas("import", repo, *tmp_path.glob("*.jsonld"))

    assert lines(everwas("export", repo).stdout_bytes) == set(trig(":s :p 2 ."))
