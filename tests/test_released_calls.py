"""Calls as a program written against an earlier release makes them."""

import inspect
import io

import pyoxigraph as ox
import pytest

from app.archive import dictionaries
from app.archive.chains import Encoder
from app.archive.sorting import scratch_space
from app.archive.timeline import Timeline
from app.cli import accounts, repositories
from app.errors import BadDocument
from app.query import engine
from app.rdf import rdfxml
from tests.support import KEY, day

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


def test_a_store_is_loaded_from_a_path(tmp_path):
    (tmp_path / "all.nq").write_bytes(STATE)
    engine.load(str(tmp_path / "store"), str(tmp_path / "all.nq"))

    assert len(ox.Store(tmp_path / "store")) == 1


def test_xml_without_rdf_is_simplified_only_if_declared():
    rdfxml.simplify(io.BytesIO(b"<a/>"), copy := io.BytesIO(), declared=True)
    assert copy.read() == b"<a></a>"
    with pytest.raises(BadDocument, match="never mentions"):
        rdfxml.simplify(io.BytesIO(b"<a/>"), io.BytesIO(), declared=False)
