"""Calls as a program written against an earlier release makes them."""

import inspect
import io
from pathlib import Path

import pyoxigraph as ox
import pytest

from app.archive.read import history
from app.archive.split.splitter import By, Splitter
from app.archive.storage import dictionaries
from app.archive.storage.chains import Encoder
from app.archive.storage.timeline import Timeline
from app.archive.write import releases
from app.archive.write.writer import writing
from app.cli import accounts, repositories
from app.errors import BadDocument
from app.external_sort import scratch_space
from app.query import engine, runner
from app.rdf.parsers import jsonld_contexts, rdfa, rdfxml
from tests.support import KEY, day, document

STATE = b"<a:s> <a:p> <a:o> .\n"


@pytest.mark.parametrize(
    "name", ["repo", "add_repo", "list_repos", "edit_repo", "share_repo", "delete_repo"]
)
def test_the_commands_for_repositories_are_still_among_those_for_accounts(name):
    assert getattr(accounts, name) is getattr(repositories, name)


def test_a_cset_takes_a_plain_message():
    assert Encoder(2, 10, None, None).cset(KEY, day(1), "why", None, STATE).message == "why"


def test_a_claim_takes_a_message_and_a_query_process_its_memory():
    inspect.signature(Timeline.claim).bind(None, STATE, message="why", replace=False, implied=False)
    inspect.signature(engine.serve).bind(memory=1 << 30)


def test_training_stores_the_dictionary(archive, repo):
    descriptions = [(f"{KEY}{n}", b'<a:s> <a:p> "%d" .\n' % n**5 * 40) for n in range(500)]
    with archive.database.write() as connection:
        number = dictionaries.train(connection, repo.id, descriptions)
        assert archive.dictionaries.get(connection, repo.id, number)


def test_scratch_takes_records():
    with scratch_space() as scratch:
        assert scratch.get(scratch.put(records=[(b"a",)])) == [(b"a",)]


@pytest.mark.parametrize(("load", "path"), [(engine.load, str), (runner.load, Path)])
def test_a_store_is_loaded_from_a_path(tmp_path, load, path):
    (tmp_path / "all.nq").write_bytes(STATE)
    load(path(tmp_path / "store"), path(tmp_path / "all.nq"))

    assert len(ox.Store(tmp_path / "store")) == 1


def test_xml_without_rdf_is_simplified_only_if_declared():
    rdfxml.simplify(io.BytesIO(b"<a/>"), copy := io.BytesIO(), declared=True)
    assert copy.read() == b"<a></a>"
    with pytest.raises(BadDocument, match="never mentions"):
        rdfxml.simplify(io.BytesIO(b"<a/>"), io.BytesIO(), declared=False)


def test_a_dump_is_split_recorded_and_noted_by_hand(archive, repo):
    with scratch_space() as scratch:
        splitter = Splitter(scratch, By.SUBJECT, 1000)
        parts = [splitter.split(document(text, "nt")) for text in (STATE, b"<a:s> <a:p> _:b .")]
        ((_, key, state),) = splitter.descriptions(parts)
    with writing(archive, repo) as writer:
        writer.record(day(1), [(key, state)])
        writer.record_dump(day(1), "one", "why", complete=True)

    assert (key, state.count(b"\n")) == ("a:s", 2)
    with history.reading(archive, repo) as past:
        assert [(one.name, one.counts.added) for one in releases.listed(past)] == [("one", 2)]


def test_rdfa_and_json_ld_are_prepared_from_text():
    warnings = []
    turtle = rdfa.rdfa_as_turtle(b'<p property="a:p">x</p>', None, warnings.append)
    text, has_data = jsonld_contexts.prepare(
        b'{"@context": "a:c", "p": 1}', None, lambda url: (url, b'{"@context": {"p": "a:p"}}')
    )

    assert (turtle, len(warnings)) == (b'<urn:everwas:page> <a:p> "x" .\n', 1)
    assert has_data and b'"a:p"' in text
    assert jsonld_contexts.prepare(b'{"@graph": []}', None, None) == (b'{"@graph": []}', False)
