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


def test_a_tag_that_deletes_most_waits_with_those_after_it(project, web, watch, everwas, repo):
    watched = watch(serve(web.site(), project)[0], "--tags", "v*")
    watched.run()
    for number, text in enumerate((MANY.format(3), ":a :p 4 .", ":a :p 5 ."), 3):
        project.commit({"o.ttl": text}, tag=f"v{number}")
    watched.run()
    assert (watched.names[-1], watched.state["held"]["name"], watched.run()) == ("v3", "v4", "held")

    everwas("watch", "accept", repo)

    assert (watched.names[2:], watched.state["held"]) == (["v3", "v4", "v5"], None)


def test_a_slip_that_was_undone_is_history(project, web, watch):
    watched = watch(serve(web.site(), project)[0])
    watched.run()
    project.commit({"o.ttl": ":a :p 1 ."})
    assert watched.run() == "held"
    project.commit({"o.ttl": MANY.format(3)})

    assert (watched.run(), len(watched.names), watched.state["held"]) == ("released", 4, None)
