import io
import json
from contextlib import contextmanager

import pytest

from app.notes import archived, as_json, markdown
from app.rdf import blank
from app.rdf.prefixes import PREFIXES
from tests.support import EX, trig

KNOWN = "".join(f"@prefix {name}: <{iri}> . " for name, iri in PREFIXES.items() if name != "xsd")


@contextmanager
def notes_of(old, new):
    """As if each were one document."""
    sides = ([("document", blank.normalise("document", trig(KNOWN + one)))] for one in (old, new))
    with archived.of_states(*sides) as notes:
        yield notes


def json_of(notes):
    as_json.write(notes, output := io.BytesIO(), {})
    return json.loads(output.getvalue().replace(EX.encode(), b":"))


def told(data):
    return {(one["kind"], one["uri"], one["severity"]) for one in data["changes"]}


@pytest.fixture
def compare():
    def run(old, new):
        with notes_of(old, new) as notes:
            return json_of(notes)

    return run


@pytest.fixture
def in_markdown():
    def run(old, new):
        with notes_of(old, new) as notes:
            return markdown.body(notes)

    return run
