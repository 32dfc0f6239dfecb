"""What is held stays out until it is accepted, and a watch reports what it did."""

import pytest
import sqlalchemy as sa

from app.upkeep import status
from app.watch.tables import watch as watch_table
from tests.sources.gits import Project, serve
from tests.sources.packing import turtle, zipped
from tests.support import EX, sqlite_only

MANY = ":a :p {} . :b :p 1 . :c :p 1 . "
OMN = f"Prefix: : <{EX}>\nOntology:\nClass: m\n".encode()


@pytest.fixture
def project(tmp_path):
    made = Project(tmp_path / "project")
    made.commit({"o.ttl": MANY.format(1)}, tag="v1")
    return made


@pytest.mark.parametrize("way", ["command", "route", "page"])
def test_a_rejected_state_stays_out(watch, web, everwas, repo, api, me, alerted, way):
    watched = watch((site := web.site()).serve("/o.ttl", MANY.format(1)))
    watched.run()
    site.serve("/o.ttl", ":a :p 1 .")
    assert watched.run() == "held"
    number, held = watched.state["id"], watched.state["held"]["id"]
    assert api.send("POST", f"/watches/{number}/reject", held="other").status_code == 409

    if way == "command":
        everwas("watch", "reject", repo)
    elif way == "route":
        api.send("POST", f"/watches/{number}/reject")
    else:
        me.post("/owner/data/watches", action="reject", held=held)
    everwas("watch", "edit", repo, "--every", "2d")

    assert "was rejected" in watched.check()["message"] and watched.has(MANY.format(1))
    assert (watched.state["held"], alerted) == (None, ["A release is held"])
    assert "Nothing is held" in everwas("watch", "reject", repo, status=1).stderr
    site.serve("/o.ttl", MANY.format(2))
    assert watched.run() == "released"


@sqlite_only
@pytest.mark.parametrize("is_rejected", [False, True])
def test_a_held_tag_stays_out_when_a_later_one_restores_the_data(
    project, watch, web, everwas, repo, is_rejected
):
    watched = watch(serve(web.site(), project)[0], "--tags", "v*")
    watched.run()
    project.commit({"o.ttl": ":a :p 1 ."}, tag="v2")
    assert watched.run() == "held"
    if is_rejected:
        everwas("watch", "reject", repo)
        assert watched.run() == "unchanged"

    for number in (3, 4):
        project.commit({"o.ttl": MANY.format(number)}, tag=f"v{number}")
        watched.run()

    assert (watched.names, watched.state["held"]) == (["v1", "v3", "v4"], None)


@sqlite_only
def test_other_tags_or_paths_apply_from_then_on(project, watch, web, everwas, repo, alerted):
    project.commit({"o.ttl": MANY.format(2), "more.nt": b"<a:s> <a:p> <a:o> ."})
    project.commit({"o.ttl": MANY.format(3)}, tag="v3")
    watched = watch(serve(web.site(), project)[0], "--path", "o.ttl")
    watched.run()
    before = watched.names

    everwas("watch", "edit", repo, "--tags", "v*", "--path", ".")
    done = watched.check()

    assert (done["outcome"], watched.names, alerted) == ("unchanged", before, [])
    assert "another choice of paths or tags" in done["warnings"][0]
    project.commit({}, tag="v4")
    assert "v4: 1 created" in watched.check()["message"]


@sqlite_only
def test_a_watch_of_git_follows_imports(project, watch, web):
    head = "@prefix owl: <http://www.w3.org/2002/07/owl#> . "
    root, part = f"{head} :o owl:imports :part .", f"{head} :part a owl:Ontology . {MANY.format(1)}"
    project.commit({"o.ttl": root, "p.ttl": part})
    watched = watch(serve(web.site(), project)[0], "--path", "o.ttl", "--imports")

    assert (watched.run(), watched.has(root + part)) == ("released", True)


@sqlite_only
def test_a_part_that_can_no_longer_be_read_is_held(watch, web):
    site, first = web.site(), {"a.ttl": turtle(MANY.format(1)), "other.hdt": b"$HDT"}
    watched = watch(site.answer("/o.zip", 200, zipped(first | {"d.ttl": turtle(":d :p 1 .")})))
    assert "other.hdt (HDT" in watched.check()["warnings"][0]
    assert "other.hdt" in watched.check()["warnings"][0]

    site.answer("/o.zip", 200, zipped(first | {"d.trix": b"<TriX/>"}))
    assert "d.trix (TriX" in watched.check()["message"] and watched.state["held"]
    site.answer("/o.zip", 200, zipped(first))
    assert watched.run() == "released"


@sqlite_only
def test_a_watch_that_an_earlier_release_began_keeps_its_files(watch, web, archive):
    site = web.site()
    watched = watch(site.answer("/o.zip", 200, zipped({"a.ttl": turtle(MANY.format(1))})))
    watched.run()
    archive.database.execute(sa.update(watch_table).values(memory={}))
    site.answer(
        "/o.zip", 200, zipped({"a.ttl": turtle(MANY.format(1) + ":d :p 1 ."), "m.omn": OMN})
    )

    assert "could now be read" in watched.check()["warnings"][0]
    assert watched.has(MANY.format(1) + ":d :p 1 .")


def test_a_failing_watch_shows_in_the_status(watch, web, archive):
    watch(web.site().url + "/gone.ttl").run()
    found = status.of(archive)

    assert found.jobs["watch"] == {"failed": 1} and "404" in found.failed_jobs[0].detail


@sqlite_only
def test_a_new_watch_reads_manchester_syntax_whether_or_not_its_kind_is_stated(watch, web):
    packed = zipped({"a.ttl": turtle(":a :p 1 ."), "m.omn": OMN})
    watched = watch(web.site().answer("/all.zip", 200, packed, content_type="application/zip"))

    assert watched.check()["warnings"] == [] and f"{EX}m>" in watched.api.get("/dump").text


@sqlite_only
def test_the_owner_can_accept_that_a_file_in_git_is_lost(project, watch, web, everwas, repo):
    project.commit({"b.ttl": ":z :p 1 ."}, tag="v2")
    watched = watch(serve(web.site(), project)[0], "--path", ".", "--tags", "v*")
    watched.run()
    project.commit({"b.ttl": None, "b.hdt": b"$HDT"}, tag="v3")
    assert watched.run() == "held" and "b.hdt" in watched.state["result"]

    everwas("watch", "accept", repo)
    project.commit({"o.ttl": MANY.format(2)}, tag="v4")

    assert watched.run() == "released" and watched.names == ["v1", "v2", "v3", "v4"]
    assert watched.has(MANY.format(2))


@sqlite_only
def test_a_takedown_says_that_it_has_dropped_the_held_state(watch, web, everwas, repo):
    watched = watch((site := web.site()).serve("/o.ttl", MANY.format(1) + ":d :p 1 ."))
    watched.run()
    site.serve("/o.ttl", ":a :p 1 .")
    assert watched.run() == "held"

    everwas("takedown", repo, f"{EX}d", "--yes")

    assert watched.state["held"] is None and "takedown has dropped" in watched.state["result"]
