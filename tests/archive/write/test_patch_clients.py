"""The examples of docs/reference/patches.md, run as they are written against a live server."""

import json
import os
import re
import subprocess

import pytest
import rdflib

from tests import services
from tests.archive.write.conftest import descriptions
from tests.support import canonical, sqlite_only

pytestmark = sqlite_only

RELEASES = {
    "2020-01-01": ":a :p [ :q 01 ], ( 1 2 ), [ :q 'kept' ] . :g { :b :p [ :q 1 ] }",
    "2020-02-01": ":a :p [ :q 02 ], ( 1 2 3 ), [ :q 'kept' ] . :g { :b :p [ :q 2 ] }",
    "2020-03-01": ":a :p [ :q 'kept' ] .",
}


def examples(language, source, target):
    manual = (services.ROOT / "docs/reference/patches.md").read_text()
    manual = manual.replace("https://old.example/api/acme/catalogue", source)
    manual = manual.replace("https://archive.example/api/acme/catalogue", target)
    return re.findall(rf"```{language}\n(.*?)```", manual, re.DOTALL)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_manuals_examples(api, other, settings, token, tmp_path, monkeypatch):
    services.program("curl")
    monkeypatch.setattr(rdflib, "NORMALIZE_LITERALS", True)  # to be put back afterwards
    for time, text in RELEASES.items():
        other.dump(text, time)

    def shell(script):
        options = {"env": os.environ | {"TOKEN": token}, "cwd": tmp_path, "capture_output": True}
        return subprocess.run(["sh", "-c", script], check=True, **options).stdout

    with services.serving(settings) as server:
        first, replay = examples("sh", server + other.base, server + api.base)
        shell(replay)
        for time in RELEASES:
            assert descriptions(api, time) == descriptions(other, time)

        (recipe,) = examples("python", "", server + api.base)
        exec(recipe, names := {})
        patched = names["data"].serialize(format="nquads").encode()
        assert canonical(patched) == canonical(other.get("/dump", datetime="2020-02-01").data)

        pluto = "http://example.org/pluto"
        api.push(f"<{pluto}> <http://example.org/kind> 'planet' .", "1930-02-18", key=pluto)
        answer, (shown,) = json.loads(shell(first)), map(json.loads, examples("json", "", ""))
        assert answer | {"warnings": []} == shown  # here there are later writes to warn of


def test_a_diff_with_the_labels_that_jena_keeps(api):
    api.dump(":a :p [ :q '_:text', <<( _:x :p 1 )>> ] .", "2020-01-01")

    plain, jena = (api.get("/diff", from_="2019-01-01", labels=one) for one in ("plain", "jena"))

    assert jena.text == re.sub(r"_:b\w+", r"<\g<0>>", plain.text) != plain.text
    assert jena.headers["ETag"] != plain.headers["ETag"]
    assert api.get("/diff", from_="2019-01-01", labels="other").status_code == 400


def test_a_diff_is_still_no_answer_to_a_request_for_one_rdf_syntax(api):
    assert api.get("/diff", "text/turtle", from_="2019-01-01").status_code == 406
