"""Calls as a program written against an earlier release makes them, old names included."""

import io
import json
import subprocess
import sys
from pathlib import Path

import pyoxigraph as ox
import pytest
from app.archive.chains import Decoder, Encoder
from app.archive.imports import DumpFile, Import, Options
from app.archive.queues import Busy, Queue, Seats
from app.archive.sorting import scratch_space
from app.archive.splitting import By, Splitter
from app.archive.timeline import Surroundings, Timeline
from app.archive.writer import writing
from app.web.api.routing import repository_blueprint

from app.archive import dictionaries, history, releases
from app.cli import accounts, repositories
from app.errors import BadDocument
from app.query import engine, runner
from app.rdf import jsonld, rdfa, rdfxml
from app.watch import advice
from app.web import openapi
from app.web.api import tailr
from tests.support import KEY, day, document, push, sqlite_only

STATE = b"<a:s> <a:p> <a:o> .\n"


@pytest.mark.parametrize(
    "name", ["repo", "add_repo", "list_repos", "edit_repo", "share_repo", "delete_repo"]
)
def test_the_commands_for_repositories_are_still_among_those_for_accounts(name):
    assert getattr(accounts, name) is getattr(repositories, name)


def test_a_cset_takes_a_plain_message():
    assert Encoder(2, 10, None, None).cset(KEY, day(1), "why", None, STATE).message == "why"


def test_a_claim_takes_a_message():
    timeline = Timeline(Surroundings(KEY, day(1)), Decoder(None), Encoder(2, 10, None, None))
    outcome = timeline.claim(STATE, message="why", replace=False, implied=False)

    assert (outcome.change, outcome.added) == ("created", 1)
    assert [cset.message for cset in timeline.edit.new_csets] == ["why"]


def test_a_query_process_takes_its_memory(tmp_path):
    (tmp_path / "all.nq").write_bytes(STATE)
    runner.load(tmp_path / "store", tmp_path / "all.nq")
    query = runner.Query("SELECT ?o { ?s ?p ?o }", "a:", "text/csv")
    task = json.dumps({"store": str(tmp_path / "store"), "seconds": 10, **vars(query)})
    script = "from app.query import engine; engine.serve(memory=1 << 30)"

    assert b"o\r\na:o\r\n" in subprocess.check_output(
        [sys.executable, "-c", script], input=task.encode()
    )


def test_renamed_classes_members_and_keywords():
    queue = Queue("dumps", places=4, seats=Seats(1, 1, 1, 1), patience=0.01)
    with queue.join("a") as first, queue.join("b") as second:
        assert first.sit() and first.is_seated
        with pytest.raises(Busy):
            second.sit()
        first.stand()
        assert second.sit()
    assert (queue.places, queue.patience, queue.seats.total) == (4, 0.01, 1)


def test_a_renamed_function(archive, repo):
    push(archive, repo, ":s :p 1 .", day(1))
    assert history.glance(archive, repo, KEY, day(2)).revision.time == day(1)


def test_the_description_of_the_api_needs_no_application():
    assert "/api/{user}/{repo}/dump" in openapi.description("http://localhost")["paths"]


@sqlite_only
def test_a_program_adds_a_blueprint_of_its_own(client, repo):
    own = repository_blueprint("own")
    own.get("/whose")(lambda repo: repo.owner)
    client.application.register_blueprint(own)

    assert client.get(f"/api/{repo}/whose").text == "owner"
    assert client.get("/api/owner/missing/whose").status_code == 404
    assert client.application.blueprints["tailr"] is tailr.blueprint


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
    text, has_data = jsonld.prepare(
        b'{"@context": "a:c", "p": 1}', None, lambda url: (url, b'{"@context": {"p": "a:p"}}')
    )

    assert (turtle, len(warnings)) == (b'<urn:everwas:page> <a:p> "x" .\n', 1)
    assert has_data and b'"a:p"' in text
    assert jsonld.prepare(b'{"@graph": []}', None, None) == (b'{"@graph": []}', False)


def test_an_import_takes_a_list_of_files(archive, repo, tmp_path):
    (tmp_path / "one.nt").write_bytes(STATE)
    with Import(archive, repo, Options()) as run:
        run.add_files([DumpFile(tmp_path / "one.nt", day(1), document(b""))])
        assert [report.counts.created for report in run.store()] == [1]


def test_advice_is_reworded_as_text():
    assert advice.usable("It is empty. If you mean it, use --allow-empty.") == "It is empty."
    assert advice.for_a_page("Name one with --path.") == "Name one in “Files in git”."


@pytest.mark.parametrize("by", By)
def test_every_way_in_a_loop_over_by_splits_a_whole_dump(archive, repo, by):
    with Import(archive, repo, Options(by=by)) as run:
        run.add(document(b"<a:one> <a:p> <a:o> . <a:two> <a:p> <a:o> .", "turtle"), day(1))
        assert [report.counts.added for report in run.store()] == [2]
