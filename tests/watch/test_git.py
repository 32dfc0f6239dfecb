import pytest

from tests.sources.gits import Project, serve
from tests.support import sqlite_only

pytestmark = sqlite_only
MANY = ":a :p {} . :b :p 1 . :c :p 1 . "


@pytest.fixture
def project(tmp_path):
    made = Project(tmp_path / "project")
    made.commit({"o.ttl": MANY.format(1)}, tag="v1")
    made.commit({"o.ttl": MANY.format(2)}, tag="v2")
    return made


def test_it_is_recognised_and_begins_with_its_past(project, web, watch):
    url, answers = serve(site := web.site(), project)
    watched = watch(url, "--token", "s3cret")

    assert (watched.run(), watched.names, watched.state["kind"]) == (
        "released",
        ["v1", "v2"],
        "git",
    )
    assert site.requests[-1].headers["Authorization"].startswith("Basic ")
    answers.clear()
    assert watched.run() == "unchanged"
    assert not any(b"PACK" in one for one in answers)


@pytest.mark.slow
def test_a_commit_without_news_or_that_does_not_parse_is_no_release(
    project, web, watch, everwas, repo
):
    watched = watch(serve(web.site(), project)[0], "--ignore", "http://ex.test/built")
    project.commit({"o.ttl": MANY.format(2) + ":a :built 1 ."})
    project.commit({"o.ttl": MANY.format(2) + ":a :b"})
    project.commit({"o.ttl": MANY.format(3)}, tag="v3")
    assert "Skipped" in watched.check()["warnings"][0]

    everwas("release", "remove", repo, "@v3", "--yes")
    project.commit({"o.ttl": MANY.format(4)}, tag="v4")
    watched.run()

    assert watched.names == ["v1", "v2", "v4"]


@pytest.mark.slow
def test_a_tag_that_deletes_most_waits_with_those_after_it(project, web, watch, everwas, repo):
    watched = watch(serve(web.site(), project)[0], "--tags", "v*")
    watched.run()
    for number, text in enumerate((MANY.format(3), ":a :p 4 .", ":a :p 5 ."), 3):
        project.commit({"o.ttl": text}, tag=f"v{number}")
    watched.run()
    assert (watched.names[-1], watched.state["held"]["name"], watched.run()) == ("v3", "v4", "held")

    everwas("watch", "accept", repo)

    assert (watched.names[2:], watched.state["held"]) == (["v3", "v4", "v5"], None)


def test_a_slip_that_was_held_stays_out_when_it_is_undone(project, web, watch):
    watched = watch(serve(web.site(), project)[0])
    watched.run()
    project.commit({"o.ttl": ":a :p 1 ."})
    assert watched.run() == "held"
    project.commit({"o.ttl": MANY.format(3)})

    assert (watched.run(), len(watched.names), watched.state["held"]) == ("released", 3, None)


@pytest.mark.parametrize("options", [["--tags", "v*"], []])
def test_a_moved_tag_gets_a_number(project, web, watch, alerted, options):
    watched = watch(serve(web.site(), project)[0], *options)
    watched.run()
    project.commit({"o.ttl": MANY.format(3)})
    if not options:
        watched.run()
    project.git("tag", "-f", "v2")
    watched.run()

    assert watched.names == ["v1", "v2", "v2 (2)"]
    assert alerted == ["The source's history was rewritten"] * bool(options)


@pytest.mark.slow
def test_rewritten_history_is_told_once_and_shown_until_settled(
    project, web, watch, alerted, everwas, repo
):
    watched = watch(serve(web.site(), project)[0])
    watched.run()
    project.git("reset", "--hard", "v1")
    for number in (3, 4):
        project.commit({"o.ttl": MANY.format(number)})
        assert [watched.run(), watched.run()] == ["released", "unchanged"]
        assert "rewritten" in watched.state["warnings"][0]
    assert alerted == ["The source's history was rewritten"]

    everwas("release", "remove", repo, "@v2", "--yes")

    assert watched.check()["warnings"] == []


def test_a_broken_newest_version_is_a_problem_until_a_good_one_follows(
    project, web, watch, alerted
):
    watched = watch(serve(web.site(), project)[0], "--tags", "v*")
    project.commit({"o.ttl": ":a :b"}, tag="v3")

    assert [watched.run(), watched.run()] == ["released", "failed"]
    assert "v3" in watched.state["problem"] and watched.state["state"] == "failed"
    assert alerted == ["The newest version cannot be read"]
    project.commit({"o.ttl": MANY.format(4)}, tag="v4")
    assert (watched.run(), watched.state["problem"]) == ("released", None)
    assert "Skipped v3" in watched.check()["warnings"][0]


@pytest.mark.slow
def test_it_keeps_to_its_file_when_others_appear(project, web, watch):
    watched = watch(serve(web.site(), project)[0])
    watched.run()
    project.commit({"o.ttl": MANY.format(3), "example.ttl": ":x :p 1 ."})
    assert "follows o.ttl, and leaves out example.ttl" in watched.check()["warnings"][0]
    project.commit({"o.ttl": None, "src/o.ttl": MANY.format(4)})
    assert watched.run() == "released"
    project.commit({"src/o.ttl": None})

    assert "none of the files" in watched.check()["message"]
    assert watched.has(MANY.format(4))


def test_the_recovery_from_a_slip_is_not_held_in_its_turn(project, web, watch):
    watched = watch(serve(web.site(), project)[0])
    watched.run()
    project.commit({"o.ttl": MANY.format(3)})
    project.commit({"o.ttl": ":error :p 1 ."})
    watched.run()
    assert watched.state["held"]["examples"]["created"] == ["http://ex.test/error"]
    project.commit({"o.ttl": MANY.format(4)})

    assert (watched.run(), watched.state["held"]) == ("released", None)


def test_with_several_files_the_page_knows_the_kind_and_names_its_field(
    project, web, watch, client, repo
):
    project.commit({"other.ttl": ":x :p 1 ."})
    watched = watch(serve(web.site(), project)[0])

    assert "--path" in watched.check()["message"] and watched.state["kind"] == "git"
    assert "Say in “Files in git” which" in client.get(f"/{repo}/watches").text
