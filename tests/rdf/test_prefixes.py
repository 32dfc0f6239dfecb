import io

import pytest

from app.rdf import parse, prefixes, serialize, syntax

OBO = "http://purl.obolibrary.org/obo/"


@pytest.mark.parametrize(
    ("local", "name"),
    [
        ("RO_0002131", "RO:0002131"),
        ("NCBITaxon_9606", "NCBITaxon:9606"),
        ("NCIT_C25190", "NCIT:C25190"),
        ("APOLLO_SV_00000008", "APOLLO_SV:00000008"),
        ("ro.owl", "obo:ro.owl"),
        ("valid_for_gocam", "obo:valid_for_gocam"),
        ("oboInOwl_1", "obo:oboInOwl_1"),
        ("ro/subsets#RO_1", None),
    ],
)
def test_obo_identifiers_are_abbreviated_as_obo_writes_them(local, name):
    assert prefixes.abbreviate(OBO + local) == name


@pytest.mark.parametrize("form", [syntax.TURTLE, syntax.TRIG])
def test_obo_identifiers_survive_being_written_as_turtle(form):
    statement = f"<{OBO}RO_0002131> <{OBO}IAO_0000115> <{OBO}ro.owl> .".encode()
    output = io.BytesIO()
    serialize.write([statement + b"\n"], form, output)
    output.seek(0)

    assert parse.read(parse.Document(output, form), 1000).statements == [statement]
