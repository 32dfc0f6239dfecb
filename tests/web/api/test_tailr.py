"""The query forms, as TailR's clients use them."""

from app.web.api import resources
from tests.support import EX, KEY, links, trig


def rows(sign, text):
    return "".join(f"{sign} {statement.decode()}\n" for statement in trig(text))


def test_the_timemap_is_newest_first_and_json_for_any_type(api):
    api.push(":s :p 1 .", "2020-01-01")
    api.push(":s :p 2 .", "2020-01-02")
    data = api.get(key=KEY, timemap="true", accept="*/*").json

    assert data["original_uri"] == KEY
    assert [memento["datetime"][:10] for memento in data["mementos"]["list"]] == [
        "2020-01-02",
        "2020-01-01",
    ]
    assert api.client.get(data["timemap_uri"]).content_type == "application/link-format"
    assert api.get(key=KEY, timemap="True").content_type == "application/n-quads"
    assert api.get(key="unknown", timemap="true").status_code == 404


def test_index_pages_are_full_until_the_last_and_link_to_the_next(api, monkeypatch):
    monkeypatch.setattr(resources, "INDEX_PAGE_SIZE", 2)
    api.dump("".join(f":{name} :p 1 ." for name in "abcdefg"), "2020-01-01")
    api.dump("".join(f":{name} :p 1 ." for name in "adeg"), "2020-01-02")
    api.dump(":z :p 1 .", "2020-01-03")
    then = {"Accept-Datetime": "Thu, 02 Jan 2020 12:00:00 GMT"}

    first = api.get(index="true", headers=then)
    second = api.client.get(links(first.headers["Link"])["next"]["url"])

    assert first.text == f"{EX}a\n{EX}d\n"
    assert second.text == api.get(index="true", page=2, headers=then).text == f"{EX}e\n{EX}g\n"
    assert "Link" not in second.headers
    assert api.get(index="true", page=3, headers=then).text == ""
    assert api.get(index="true", accept="*/*").json == {
        "username": "owner",
        "repository": "data",
        "keys": {
            "list": [
                {"key": f"{EX}z", "uri": "http://localhost/owner/data?key=http%3A%2F%2Fex.test%2Fz"}
            ]
        },
        "next": None,
    }


def test_requests_that_make_no_sense_are_400(api):
    for query in (
        {},
        {"timemap": "true"},
        {"index": "true", "key": KEY},
        {"index": "true", "timemap": "true"},
        {"index": "true", "page": "-1"},
        {"index": "true", "page": "9" * 30},
        {"key": KEY, "delta": "false"},
        {"key": KEY, "datetime": "yesterday"},
    ):
        assert api.get(**query).status_code == 400


def test_deltas(api):
    api.push(":s :p 1 .", "2020-01-01")
    api.push(":s :p 2 .", "2020-01-02")
    api.send("DELETE", key=KEY, datetime="2020-01-03")
    change = rows("A", ":s :p 2 .") + rows("D", ":s :p 1 .")

    assert api.get(key=KEY, delta="true", datetime="2020-01-01").text == rows("A", ":s :p 1 .")
    assert api.get(key=KEY, delta="true", datetime="2020-01-02-12:00:00").text == change
    assert api.get(key=KEY, delta="2020-01-02", datetime="2020-01-01").text == change
    assert api.get(key=KEY, delta="2020-01-01", datetime="2020-01-02").text == change
    assert api.get(key="unknown", delta="true").text == ""
    last = api.get(key=KEY, delta="true", accept="application/json").json
    assert (last["added"], last["deleted"]) == ([], [trig(":s :p 2 .")[0].decode()])


def test_what_tailr_lets_pass_works(api):
    api.push(":s :p 1 .", "2016-1-2-13:5:0")
    undated = api.put("<> <p> 2 .", datetime="").json

    assert api.times() == ["2016-01-02T13:05:00Z", undated["datetime"]]
    assert "dated now" in undated["warnings"][0]
    assert api.get(key=KEY, datetime="").data == api.get(key=KEY).data != b""
    assert api.get(index="true", page=0, datetime="").text == f"{KEY}\n"
    assert api.get(key=KEY, delta="true", accept="text/turtle").text.startswith("A ")
    assert api.dump(":s :p 3 .", "").status_code == 400


def test_a_key_with_spaces_at_its_ends_gets_a_warning(api):
    stored = api.client.put(f"{api.base}?key=C++", headers=api.auth).json

    assert "'C  ' has spaces at its ends" in stored["warnings"][0]
    assert "space at one end" in api.client.get(f"{api.base}?key=D++").text
