# ruff: noqa: F811

import json

import pytest

from tests.copies.conftest import files_of
from tests.support import EX, read, sqlite_only
from tests.web.pages.conftest import me, visible, visit_as  # noqa: F401

HEADER = """
@prefix dct: <http://purl.org/dc/terms/> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
@prefix foaf: <http://xmlns.com/foaf/0.1/> .
:o a owl:Ontology ; dct:title "Vögel"@de, "Birds"@en ; dct:license <https://ex.test/by> ;
    dct:creator :club, "Doe, J." ; dct:publisher [ foaf:name "The museum" ] ;
    dct:identifier "birds", "https://doi.org/10.1234/birds" ; foaf:homepage <https://ex.test/> ;
    owl:imports :borrowed .
:borrowed a owl:Ontology ; dct:title "Another" .
:club foaf:name "The bird club" .
"""
DERIVED = {
    "title": "Birds",
    "license": "https://ex.test/by",
    "publisher": "The museum",
    "creators": ["Doe, J.", "The bird club"],
    "homepage": "https://ex.test/",
    "doi": "10.1234/birds",
}


def described(api):
    return {name: api.get("/settings").json[name] for name in DERIVED}


def test_the_header_describes_it_unless_the_owner_does(api, everwas):
    api.dump(HEADER, "2020-01-01")
    assert described(api) == DERIVED

    everwas("repo", "edit", "owner/data", "--title", "Mine", "--creator", "Me")
    assert described(api) == DERIVED | {"title": "Mine", "creators": ["Me"]}

    api.send("PATCH", "/settings", json.dumps({"title": "", "creators": []}))
    assert described(api) == DERIVED


@sqlite_only
def test_it_appears_in_void_dcat_the_package_and_citations(api):
    api.dump(HEADER, "2020-01-01", name="v1")
    api.dump(HEADER.replace("Birds", "Fowl"), "2020-02-01")
    in_package = b"\n".join(read(files_of(api.get("/package").data)["data/dataset.ttl"], "ttl"))

    for text in (api.get("/void").data, in_package):
        for part in (b'"Fowl"', b"<https://ex.test/by>", b"doi.org/10.1234/birds", b"dcat#Dataset"):
            assert part in text
    assert api.get("/cite", datetime="@v1").json["title"] == "Birds"


@sqlite_only
def test_a_takedown_reaches_it(api):
    api.dump(HEADER, "2020-01-01")
    described(api)
    api.send("POST", "/takedown", key=f"{EX}club")
    assert "The bird club" not in described(api)["creators"]


@sqlite_only
def test_of_two_headers_none_is_guessed(api):
    api.dump(HEADER.replace("owl:imports", ":sees"), "2020-01-01")
    assert described(api)["title"] is None


@sqlite_only
@pytest.mark.parametrize(
    "wrong",
    [{"doi": "birds"}, {"homepage": "javascript:1"}, {"creators": [1]}, {"title": "x" * 501}],
)
def test_a_wrong_value_changes_nothing(wrong, api):
    answer = api.send("PATCH", "/settings", json.dumps({"name": "new", "license": "CC0", **wrong}))
    assert answer.status_code == 400
    assert described(api)["license"] is None


@sqlite_only
def test_the_owner_sets_it_on_the_page(api, me):
    api.dump(HEADER, "2020-01-01")
    assert "The header says: Birds" in me.text("/owner/data/settings")

    me.post("/owner/data/settings", action="dataset", title="Mine", creators="A\r\n\r\nB")

    assert described(api) == DERIVED | {"title": "Mine", "creators": ["A", "B"]}
