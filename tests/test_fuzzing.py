"""Whatever comes in, the answer is a result or a clear error. Seeded and quick.

For a longer run, set EVERWAS_TEST_FUZZ to a factor.
"""

import gzip
import io
import json
import os
import random
from contextlib import suppress
from unittest import SkipTest

import pyoxigraph as ox
import pytest
import schemathesis
from hypothesis import given, seed
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance

from app import times
from app.archive.read.change_log import Cursor
from app.errors import Invalid
from app.query import dataset
from app.rdf import blank, nquads, serialize
from app.rdf.patch import Patch
from app.rdf.pattern import Pattern
from app.rdf.syntax import TRIG
from app.upkeep import backup_format, backups
from tests.crawl import test_ldspider as ldspider
from tests.support import KEY, read, sqlite_only

FACTOR = int(os.environ.get("EVERWAS_TEST_FUZZ", "1"))
PIECES = [
    *'0189-+:.TZ "<>\\{}[],_@^#%\0\n\r\u2028٣é',
    "\\u",
    "\\ud800",
    "9" * 30,
    "null",
    "http://",
]
VALUES = [None, "", "x", -1, 1 << 70, 1.5, True, [], {}, "\ud800", "0000-01-01", "00"]


def mutants(samples, count):
    chance = random.Random(count)
    for _ in range(count * FACTOR):
        text = chance.choice(samples)
        for _ in range(chance.randint(1, 4)):
            start = chance.randint(0, len(text))
            piece = chance.choice([*PIECES, "", text[chance.randint(0, start) : start][:40]])
            text = text[:start] + piece + text[start + chance.choice([0, 1, 1, 5]) :]
        yield text


def test_times_read_back_as_they_are_written():
    samples = ["2020-01-04-09:30:00", "0001-01-01T00:00:00.5+01:00", "99991231235959", "7d", "1.5h"]
    parsed = 0
    for text in mutants([*samples, "Sat, 04 Jan 2020 09:30:00 GMT"], 5000):
        with suppress(Invalid):
            times.parse_duration(text)
        with suppress(Invalid):
            times.time_in_name(text)
            time, parsed = times.parse_read_time(text), parsed + 1
            assert times.parse_read_time(times.iso_exact(time)) == time
    assert parsed > 20


def test_rdf_json_gives_statements_that_can_be_read_again():
    values = [
        {"type": "literal", "value": "a", "lang": "en"},
        {"type": "literal", "value": "1", "datatype": KEY},
        {"type": "bnode", "value": "_:b"},
        {"type": "uri", "value": KEY},
    ]
    parsed = 0
    for text in mutants([json.dumps({KEY: {KEY: [one]}}) for one in values], 3000):
        with suppress(Invalid):
            statements, parsed = read(text, "rj", lenient=True), parsed + 1
            assert len(list(nquads.quads(nquads.join(statements)))) == len(statements)
    assert parsed > 50


@pytest.mark.slow
def test_triple_terms_are_taken_apart_as_the_parser_does():
    samples = [
        '<a:s> <a:p> <<( _:a <a:q> <<( <a:t> <a:r> "a )>> _:b"@en--rtl )>> )>> <a:g> .',
        '<a:g> { _:a <a:p> "<<(" ~ <a:r> {| <a:q> << _:a <a:p> <<( [] a 01 )>> >> |} }',
    ]
    parsed = 0
    for text in mutants(samples, 3000):
        with suppress(Invalid):
            state = blank.normalise(KEY, read(text.encode(errors="replace"), lenient=True))
            parsed += nquads.has_triple_term(state)
            for statement, quad in zip(nquads.lines(state), nquads.quads(state), strict=True):
                assert nquads.statement(*nquads.tokens(statement)) == statement
                assert nquads.is_triple(nquads.terms(statement)[2]) == isinstance(
                    quad.object, ox.Triple
                )
                assert bool(nquads.terms(statement)[3]) != (quad.graph_name == ox.DefaultGraph())
            written = serialize.to_bytes(state, TRIG)
            assert blank.normalise(KEY, read(written, "trig", lenient=True)) == state
    assert parsed > 200


def test_patterns_cursors_and_dataset_clauses():
    samples = ['"a"@en', f'"1"^^<{KEY}>', f"<{KEY}>", "_:b", "AAAA" * 10 + "AAA"]
    samples.append('<<( _:b rdf:type <<( <a:s> ?p "a"@en )>> )>>')
    found = 0
    for text in mutants([*samples, "PREFIX a: <b> ASK FROM NAMED a:c FROM <//[d]> {}"], 3000):
        found += len(dataset.graphs_of(text, KEY)[1])
        for parse in (Cursor.parse, lambda text: Pattern.parse("", "", text)):
            with suppress(Invalid):
                parse(text)
    assert found > 50


@given(
    st.lists(
        st.sets(st.sampled_from(["A x", "D x", "", "\r", "\u2028", "é"]).map(str.encode)),
        min_size=2,
        max_size=2,
    ),
    st.binary(),
)
def test_patches(states, junk):
    before, after = (nquads.join(sorted(state)) for state in states)
    assert Patch.from_rows(Patch.between(before, after).rows()).apply(before) == after
    assert set(nquads.lines(Patch.from_rows(junk).apply(before))) <= {
        *states[0],
        *(row[2:] for row in junk.split(b"\n")),
    }


@pytest.mark.slow
@sqlite_only
def test_ldspider_files(everwas, repo, tmp_path):
    logs = [
        "".join(form.format(*one) for one in ldspider.ANSWERS) for form in ldspider.LOGS.values()
    ]
    groups = (logs, [ldspider.DATA], [ldspider.REDIRECTS], [ldspider.ERRORS])
    statuses = set()
    for number, texts in enumerate(zip(*(mutants(group, 60) for group in groups), strict=True)):
        for name, text in zip("abcd", texts, strict=True):
            (folder := tmp_path / "week").mkdir(exist_ok=True)
            (folder / name).write_text(text)
        time = times.iso(times.BEGINNING + number * times.TICK)
        statuses.add(
            everwas("import-ldspider", repo, folder, "--datetime", time, status=None).exit_code
        )
    assert statuses == {0, 1}


@pytest.mark.slow
def test_backups_with_a_right_checksum_and_wrong_records(api, everwas, backend, empty, tmp_path):
    api.push(":s :p 1, 2, 3, 4 .", "2020-01-01")
    api.push(":s :p 1, 2, 3 .", "2020-01-02")
    original = gzip.decompress(everwas("backup", "-").stdout_bytes)
    chance, target, refused = random.Random(1), empty(backend), 0
    for _ in range(40 * FACTOR):
        records = list(backup_format.read(io.BytesIO(original)))
        record = chance.choice(records)
        record[chance.choice(list(record))] = chance.choice(VALUES)
        backup_format.write(records, file := io.BytesIO())
        file.seek(0)
        try:
            backups.restore(target, file)
            target = empty(backend)
        except Invalid:
            refused += 1
    assert refused > 20


@pytest.mark.slow
@sqlite_only
def test_the_api_as_its_description_allows_and_forbids(api, everwas, archive):
    api.dump(":s :p 1 .", "2020-01-01")
    schema = schemathesis.openapi.from_wsgi("/-/openapi.json", api.client.application)
    schemathesis.serializer.alias("application/rdf-patch", "text/plain")
    schemathesis.serializer.alias("application/zip", "text/plain")
    schemathesis.serializer.alias("application/x-ndjson", "text/plain")
    schemathesis.serializer.alias("application/toml", "text/plain")
    schemathesis.serializer.alias("application/sparql-query", "text/plain")
    answered = set()
    for operation in (result.ok() for result in schema.get_all_operations()):
        for mode in schemathesis.GenerationMode:

            @seed(1)
            @hypothesis_settings(max_examples=4 * FACTOR)
            @given(operation.as_strategy(generation_mode=mode))
            def run(case):
                own = {"user": "owner", "repo": "data", "token_id": 99}
                path = case.path_parameters or {}
                case.path_parameters = {name: own.get(name, v) for name, v in path.items()}
                response = case.call(headers=api.auth | {"Accept-Encoding": "identity"})
                answered.add(response.status_code)
                case.validate_response(response, [not_a_server_error, response_schema_conformance])

            with suppress(Unsatisfiable, SkipTest):  # nothing about this operation can be wrong
                run()
    assert {200, 400, 404} <= answered
