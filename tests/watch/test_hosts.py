"""The addresses that people paste: a forge's pages and downloads, and PURLs."""

import shlex
import ssl
from dataclasses import replace

import pytest
import trustme

from app import hints
from app.fetch import transport
from app.watch import forges
from tests.sources.gits import Project, serve
from tests.support import sqlite_only

pytestmark = sqlite_only
ROBOTS = "User-agent: *\nDisallow: /*/raw/\nDisallow: /*/download\nDisallow: /*/tree/"
DATA = ":a :p 1 ."


@pytest.fixture
def project(tmp_path):
    made = Project(tmp_path / "tea.git")
    made.commit({"src/o.ttl": DATA, "other.ttl": ":x :p 1 ."}, tag="v1.0")
    made.git("branch", "next/one")
    return made


@pytest.fixture
def forge(web, project, backend):
    serve(site := web.site(), project)
    for path in [*site.routes]:
        site.routes[f"/acme{path}"] = lambda request, serve=site.routes[path]: (
            setattr(request, "path", request.path.removeprefix("/acme")) or serve(request)
        )
    site.answer("/robots.txt", 200, ROBOTS)
    return site


@pytest.mark.parametrize(
    "page", ["blob/next/one/src/o.ttl", "-/blob/main/src/o.ttl", "tree/main/src"]
)
def test_a_page_becomes_a_watch_of_git(forge, watch, page):
    watched = watch(f"{forge.url}/acme/tea/{page}")

    assert (watched.run(), watched.run(), watched.has(DATA)) == ("released", "unchanged", True)
    assert watched.state["url"] == f"{forge.url}/acme/tea.git"


@pytest.mark.parametrize("path", ["raw/main/src/o.ttl", "releases/download/v1.0/other.ttl"])
def test_a_refused_url_is_named_with_a_way_on_that_works(forge, web, watch, everwas, path):
    refused = f"{forge.url}/acme/tea/{path}"
    watched = watch(web.site().redirect("/obo/tea.ttl", refused))
    said = watched.check()["message"]
    assert f"forbids {refused}." in said and "127.0.1.1 in EVERWAS_WATCH_DIRECT" in said

    everwas(*shlex.split(said.split("`")[1])[1:])

    assert watched.run() == "released"


def test_the_raw_host_of_github_is_offered(backend):
    advice = forges.place_of("https://github.com/acme/tea/raw/refs/heads/main/o.ttl").advice("a/b")

    wanted = "--url https://raw.githubusercontent.com/acme/tea/main/o.ttl`"
    assert wanted in hints.worded(advice, hints.COMMAND)


def test_the_operator_may_list_a_host_for_single_files_only(forge, everwas, repo, settings):
    listed = replace(settings, watch_direct=("127.0.1.1",))
    file = forge.serve("/acme/tea/raw/main/o.ttl", DATA)
    catalogue = forge.serve("/void.ttl", f":d <http://rdfs.org/ns/void#dataDump> <{file}> .")

    def said(url):
        everwas("watch", "add", repo, url)
        done = everwas("watch", "run", repo, on=listed).stdout
        everwas("watch", "remove", repo)
        return done

    assert "forbids" in said(catalogue) and "1 created" in said(file)
    assert "forbids" in everwas("expand", file, on=listed, status=1).output


def test_git_and_downloads_go_over_tls_to_a_second_host(web, project, everwas, repo, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.1.1", "127.0.1.2").configure_cert(context)
    first, second = web.site(tls=context), web.site(tls=context)
    refs = f"{serve(second, project)[0]}/info/refs?service=git-upload-pack"
    first.redirect("/tea.git/info/refs", refs, 301)
    file = first.redirect("/o.ttl", second.serve("/signed", ":a :p 2 ."))

    def said(*source):
        everwas("watch", "add", repo, *source, "--token", "s3cret")
        done = everwas("watch", "run", repo).stdout
        everwas("watch", "remove", repo)
        return done

    assert "certificate" in said(file)
    authority.configure_trust(trusting := ssl.create_default_context())
    monkeypatch.setattr(transport, "_tls", lambda: trusting)
    assert "1 created" in said(f"{first.url}/tea.git", "--path", "src") and "1 changed" in said(
        file
    )
    assert any("Authorization" in one.headers for one in first.requests)
    assert not any("Authorization" in one.headers for one in second.requests)
