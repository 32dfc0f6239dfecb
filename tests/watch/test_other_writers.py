"""Watches, profiles and crawls leave alone what others have stored, and follow the rule."""

# ruff: noqa: F811

import pytest

from tests.crawl.conftest import crawl  # noqa: F401
from tests.monitor.conftest import monitor  # noqa: F401
from tests.sources.gits import Project, serve
from tests.support import EX, lines, trig

TERMS = ":a :p 1 . :b :p 1 . :c :p 1 . "


def index(api):
    return set(api.get(index="true").text.split())


@pytest.mark.slow
@pytest.mark.parametrize("options", [(), ("--ignore", EX + "modified")])
def test_a_watch_deletes_only_what_releases_stored(api, web, watch, monitor, crawl, options):
    site = web.site()
    api.dump(TERMS + ":old :p 1 .", "2020-01-01")
    watched = watch(site.serve("/o.ttl", TERMS + ":d :p 1 ."), *options)
    watched.run()
    monitor(profiled := site.serve("/me", "<> :p 1 .")).update()
    crawl([crawled := site.serve("/page", "<> :p 2 .")])
    api.push(":pushed :p 1 .", key=EX + "pushed")
    api.send("PUT", "/dump", f"<{EX}extra> <{EX}p> 1 .", partial="true")
    before = watched.names

    site.serve("/o.ttl", TERMS + ":d :p 1 . # saved again")
    watched.run()
    assert watched.names == before
    site.serve("/o.ttl", TERMS + f"<{profiled}> :p 3 .")
    watched.run()

    assert index(api) == {
        profiled,
        crawled,
        *(EX + name for name in ["a", "b", "c", "pushed", "extra"]),
    }
    assert api.get("/releases").json["releases"][0]["deleted"] == 1
    assert b'"3"' not in api.get(key=profiled).data


def test_a_watch_still_deletes_what_a_change_of_rule_has_moved(api, web, watch):
    site = web.site()
    watched = watch(site.serve("/o.ttl", TERMS + f"<{EX}d#x> :p 1 ."))
    watched.run()
    api.push(f"<{EX}e#x> :p 1 .", key=EX + "e#x")
    api.send("PATCH", "/settings", '{"by": "document"}')

    site.serve("/o.ttl", TERMS + f"<{EX}a#y> :p 1 .")
    watched.run()

    assert index(api) == {EX + name for name in "abce"}


@pytest.mark.slow
def test_a_watch_on_git_takes_all_records(api, web, watch, tmp_path):
    (project := Project(tmp_path / "git")).commit(
        {"a.ttl": "<#it> :p 1 .", "b.ttl": "<#it> :p 1 ."}
    )
    url, _ = serve(web.site(), project)
    watch(url, "--kind", "git", "--by", "file", "--key-template", EX + "{stem}").run()

    assert index(api) == {EX + "a", EX + "b"}
    assert api.get("/settings").json["by"] == "file"


@pytest.mark.slow
def test_a_crawl_or_a_profile_deletes_no_pushed_description(api, web, monitor, crawl):
    site = web.site()
    profile = monitor(site.serve("/me", "<> :p 1 ."), "--grace", "0s")
    profile.update()
    crawl([crawled := site.serve("/page", "<> :p 2 .")])
    for url in (profile.uri, crawled):
        api.push(":a :mine 1 .", key=url)
        site.answer(url.removeprefix(site.url), 410)

    profile.update()
    crawl([crawled])

    for url in (profile.uri, crawled):
        assert lines(api.get(key=url).data) == set(trig(":a :mine 1 ."))


def test_fetching_is_refused_where_it_would_undo_a_release_or_a_rule(api, everwas, repo, web):
    url = web.site().serve("/me", "<> :p 1 . :other :p 2 .")
    api.dump(f"<{url}> :p 0 .", "2020-01-01")

    for said in ("comes from a release", "keeps each document whole"):
        assert said in everwas("profile", "add", repo, url, status=1).stderr
        assert said in everwas("crawl", repo, "-", stdin=url, status=1).stderr
        api.send("PATCH", "/settings", '{"by": "subject"}')


def test_a_rule_that_would_take_fetched_documents_apart_is_refused(api, web, crawl):
    crawl([web.site().serve("/page", "<> :p 1 . :other :p 2 .")])

    assert "a crawl has stored" in api.send("PATCH", "/settings", '{"by": "subject"}').text
    assert api.send("PATCH", "/settings", '{"by": "file"}').status_code == 200
