import gzip
from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from app import times
from tests.rdf.test_parse import EXPECTED, SAMPLES
from tests.support import EX, KEY, PREFIXES, Api, lines, sqlite_only, trig

TYPES = {
    "nt": "application/n-triples",
    "nq": "application/n-quads",
    "ttl": "text/turtle",
    "trig": "application/trig",
    "n3": "text/n3",
    "rdf": "application/rdf+xml",
    "jsonld": "application/ld+json",
    "rdfa": "text/html",
    "rj": "application/rdf+json",
}


def test_a_push_answers_with_what_it_did(api):
    api.push(":s :p 1, 2 .", "2020-01-01")

    assert api.push(":s :p 2, 3, 4 .", "2020-01-02-09:30:00") == {
        "changed": True,
        "datetime": "2020-01-02T09:30:00Z",
        "memento": f"http://localhost{api.base}/memento/20200102093000/{KEY}",
        "added": 2,
        "removed": 1,
    }


def test_every_syntax_gives_the_same_revision(api):
    for syntax, media_type in TYPES.items():
        body = gzip.compress(SAMPLES[syntax].encode("latin-1"))
        headers = {"Content-Type": f"{media_type}; charset=ISO-8859-1", "Content-Encoding": "gzip"}
        assert api.send("PUT", "", body, headers, key=KEY).json["changed"] == (syntax == "nt")

    assert lines(api.get(key=KEY).data) == set(EXPECTED)


@sqlite_only
@pytest.mark.parametrize(
    "media_type",
    ["", "text/plain", "application/octet-stream", "application/x-www-form-urlencoded"],
)
def test_turtle_is_recognised_under_a_vague_type(api, media_type):
    api.put(PREFIXES + ':s :p "a+b=c&d" .', media_type)
    assert lines(api.get(key=KEY).data) == set(trig(':s :p "a+b=c&d" .'))


def test_relative_iris_resolve_against_the_key(api):
    api.push("<> <p> <#me> .")
    assert api.get(key=KEY).text == f"<{KEY}> <{EX}p> <{KEY}#me> .\n"


def test_an_empty_body_is_a_living_revision_and_a_key_need_not_be_an_iri(api):
    assert api.put("", key="any text").json["changed"]

    response = api.get(key="any text")
    assert (response.status_code, response.data) == (200, b"")


def test_relabelled_blank_nodes_are_no_revision_and_one_more_adds_two_statements(api):
    api.push("".join(f':s :addr [ :city "c{n}" ] .' for n in range(20)))
    same = "".join(f'_:n{n} :city "c{n}" . :s :addr _:n{n} .' for n in reversed(range(20)))

    assert api.push(same)["changed"] is False
    more = api.push(same + ':s :addr [ :city "new" ] .')
    assert (more["added"], more["removed"]) == (2, 0)


def test_other_content_at_a_revisions_time_needs_update(api):
    api.push(":s :p 1 .", "2020-01-01")

    assert api.push(":s :p 1 .", "2020-01-01")["changed"] is False
    assert api.put(PREFIXES + ":s :p 2 .", datetime="2020-01-01").status_code == 409
    assert api.send("DELETE", key=KEY, datetime="2020-01-01").status_code == 409
    assert api.push(":s :p 2 .", "2020-01-01", update="true")["removed"] == 1
    assert lines(api.get(key=KEY).data) == set(trig(":s :p 2 ."))


def test_delete_keeps_history_and_erase_removes_one_revision(api):
    assert api.send("DELETE", key=KEY).status_code == 404
    api.push(":s :p 1 .", "2020-01-01")
    api.push(":s :p 2 .", "2020-01-02T00:00:00.5Z")

    assert api.send("DELETE", key=KEY, datetime="2020-01-03").json["removed"] == 1
    assert api.send("DELETE", key=KEY, datetime="2020-01-04").json["changed"] is False
    assert api.send("DELETE", key=KEY, datetime="2020-01-05", update="true").status_code == 400
    assert api.send("DELETE", key=KEY, update="true").status_code == 400
    assert api.send("DELETE", key=KEY, datetime="2020-01-02", update="true").status_code == 200
    assert api.times() == ["2020-01-01T00:00:00Z", "2020-01-03T00:00:00Z"]


def test_erasing_never_guesses_between_two_revisions_in_one_second(api):
    api.push(":s :p 1 .", "2020-01-01T00:00:00.2Z")
    api.push(":s :p 2 .", "2020-01-01T00:00:00.7Z")

    assert api.send("DELETE", key=KEY, datetime="2020-01-01", update="true").status_code == 400
    assert len(api.times()) == 2


def test_a_syntax_error_is_400_with_the_line_and_the_last_revision_stands(api):
    api.push(":s :p 1 .")
    body = f"<{KEY}> <{EX}p> <{EX}o> .\n<{KEY}> <{EX}p> <{EX}100%> .\n"
    error = api.put(body, "application/n-triples").json["error"]

    assert (error["code"], error["line"]) == (400, 2)
    assert "lenient" in error["message"]
    assert lines(api.get(key=KEY).data) == set(trig(":s :p 1 ."))

    assert f"{EX}100%" in api.put(body, lenient="true").json["warnings"][0]
    assert f"<{EX}100%>" in api.get(key=KEY, format="ttl").text


@sqlite_only
@pytest.mark.parametrize("media_type", TYPES.values())
@pytest.mark.parametrize(
    "body",
    [
        "<html><body><h1>Back soon</h1></body></html>",
        '<html xmlns="http://www.w3.org/1999/xhtml"><body/></html>',
        '{"error": "busy"}',
        SAMPLES["rdf"].replace("</rdf:RDF>", ""),
    ],
)
def test_an_error_notice_is_never_taken_for_an_empty_description(api, body, media_type):
    assert api.put(body, media_type).status_code == 400


@sqlite_only
def test_bad_requests_name_their_cause(api):
    soon = times.iso(times.now() + timedelta(minutes=6))
    for response, status, cause in [
        (api.send("PUT"), 400, "key="),
        (api.put("", key=""), 400, "empty"),
        (api.put("", key="a\nb"), 400, "control character"),
        (api.put("", key="é" * 1025), 400, "limit is 2,048"),
        (api.put("", datetime="04/01/2020"), 400, "ambiguous"),
        (api.put("", datetime=soon), 400, "future"),
        (api.put("", update="perhaps"), 400, "true or false"),
        (api.put("", m="x" * 2001), 400, "limit is 2,000"),
        (api.put("", "image/png"), 415, "text/turtle"),
        (api.send("PUT", headers={"Content-Encoding": "br"}, key=KEY), 415, "gzip"),
        (api.put('{"@context": "urn:ex:context"}'), 400, "remote"),
        (api.send("POST"), 405, "method"),
    ]:
        assert response.status_code == response.json["error"]["code"] == status
        assert cause in response.json["error"]["message"]


@sqlite_only
def test_a_body_past_the_limit_is_413_before_and_after_decompression(
    settings, repo, token, make_client
):
    api = Api(make_client(replace(settings, max_body=1000)), token)

    assert api.put(b" " * 1000).status_code == 200
    assert api.put(b" " * 1001).status_code == 413
    assert api.put(gzip.compress(b" " * 1001)).status_code == 413


@pytest.mark.slow
@sqlite_only
def test_no_mangled_document_gives_a_server_error(api):
    @hypothesis_settings(max_examples=500)
    @given(
        st.sampled_from(list(SAMPLES)),
        st.integers(0, 250),
        st.integers(0, 12),
        st.binary(max_size=3) | st.sampled_from([bytes([byte]) for byte in b'"<>\\{}[]:@%&_ \n']),
        st.booleans(),
    )
    def run(syntax, start, length, insertion, lenient):
        sample = SAMPLES[syntax].encode()
        body = sample[:start] + insertion + sample[start + length :]
        assert api.put(body, TYPES[syntax], lenient=lenient).status_code in (200, 400)
        for name in ("ttl", "rdf", "jsonld"):
            assert api.get(key=KEY, format=name).status_code in (200, 404, 406)

    run()


@sqlite_only
def test_an_unknown_parameter_is_ignored_with_a_warning_but_a_dry_run_is_refused(api):
    assert api.put("", dry_run="true").status_code == 400
    assert api.put("", date="2015-01-01").json["warnings"] == ["The parameter 'date' was ignored."]


@sqlite_only
@pytest.mark.parametrize(
    ("body", "doubt"),
    [("", "is empty"), ('<fault xmlns="urn:api:"><text>Busy</text></fault>', "error notice")],
)
def test_a_body_that_may_be_a_failure_replaces_a_description_with_a_warning(api, body, doubt):
    api.push(":s :p 1 .")
    (warning,) = api.put(body, "application/rdf+xml").json["warnings"]
    assert doubt in warning
