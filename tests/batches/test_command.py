"""`everwas push --files`, on the database."""

import gzip
import json
from pathlib import Path

import pytest

from tests.batches.conftest import keys, state
from tests.support import EX, PREFIXES, sqlite_only


def node(name):
    return json.dumps({"@id": EX + name, EX + "p": {"@id": EX + "stub", EX + "q": 1}})


def write_records():
    """Makes the folder `records`, with the records a to d."""
    Path("records/inner").mkdir(parents=True)
    Path("records/a.ttl").write_bytes((PREFIXES + ':a :p "é" .').encode("utf-16"))
    Path("records/inner/b.nt.gz").write_bytes(gzip.compress(f"<{EX}b> <a:p> <a:o> .".encode()))
    Path("records/lines.ndjson").write_text(f"{node('c')}\n\n{node('d')}\n")
    Path("records/README.md").write_text("Not RDF")


@pytest.fixture(autouse=True)
def _records(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_records()


def test_files_folders_and_lines_are_records(everwas, api):
    tried = everwas("push", "owner/data", "--files", "records", "--dry-run")
    assert tried.stdout.startswith("Would store 4 records")
    assert keys(api) == []

    done = everwas("push", "owner/data", "--files", "records", "--json")

    places = {one["key"][-1]: one["file"] for one in json.loads(done.stdout)["receipts"]}
    assert places["b"] == "records/inner/b.nt.gz"
    assert places["d"] == "records/lines.ndjson, line 3"
    assert "README.md" in done.stderr
    assert keys(api) == ["a", "b", "c", "d"]
    assert '"é"' in state(api, "a")


@sqlite_only
def test_a_template_gives_the_key_and_the_base(everwas, api):
    Path("one.ttl").write_text("<> <a:p> <#x> .")

    everwas("push", "owner/data", "--files", "one.ttl", "--key-template", EX + "{stem}")

    assert state(api, "one") == f"<{EX}one> <a:p> <{EX}one#x> .\n"


@sqlite_only
def test_lines_are_recognised_under_any_name(everwas, api):
    everwas(
        "push",
        "owner/data",
        "--files",
        "-",
        "--format",
        "jsonld",
        stdin=f"{node('x')}\n{node('y')}",
    )

    assert keys(api) == ["x", "y"]


@sqlite_only
@pytest.mark.parametrize(
    ("name", "content", "start"),
    [
        ("z.ttl", b"\n<a:b> <a:c> .", "z.ttl: At line 2 of its text: "),
        ("z.ttl", b"\xe9", "z.ttl: Line 1: Byte 0xE9"),
        ("z.ndjson", node("z").encode() + b"\n\n{", "z.ndjson, line 3: "),
    ],
)
def test_an_error_names_the_file(everwas, api, name, content, start):
    Path(name).write_bytes(content)

    failed = everwas("push", "owner/data", "--files", "records", name, status=1)

    assert f"Error: {start}" in failed.stderr
    assert keys(api) == []


@sqlite_only
@pytest.mark.parametrize(
    "arguments",
    [["--files"], ["records/a.ttl"], [EX, "records/a.ttl", "--dry-run"], [EX, "missing.ttl"]],
)
def test_wrong_arguments_are_refused(everwas, api, arguments):
    everwas("push", "owner/data", *arguments, status=2)
