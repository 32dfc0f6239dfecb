import io
import os
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta

import pytest

from app.agenda import jobs
from app.archive.storage.archive import Archive
from app.crawl import control, crawls, seeds, workers
from app.crawl.crawls import Options
from app.errors import BadDocument
from app.jobs import worker
from tests import services
from tests.local_web import gaps, respond
from tests.rdf.test_parse import EXPECTED, SAMPLES
from tests.services import eventually
from tests.support import Api, lines, sqlite_only, trig

QUICK = {"EVERWAS_JOB_LEASE": "2"}


def linking(*urls):
    """Turtle with these links and no others: a predicate would be one too."""
    return "".join(f"<> <urn:link> <{url}> ." for url in urls)


def start(archive, repo, urls, **options):
    return control.add(archive, repo, seeds.of_lines(urls), Options(**options))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_lists_as_people_save_them(encoding, line_end):
    text = [
        "# My list",
        "",
        " http://a.test/ü ",
        "<http://b.test/#me>  # a note",
        '"http://c.test/",',
    ]
    found = seeds.read(io.BytesIO(line_end.join(text).encode(encoding)))

    assert [one.url for one in found] == ["http://a.test/ü", "http://b.test/", "http://c.test/"]


@pytest.mark.parametrize("line", ["www.a.test", "ftp://a.test/", "http://a.test/ http://b.test/"])
def test_a_line_that_is_no_uri_is_named(line):
    with pytest.raises(BadDocument, match="Line 2"):
        list(seeds.of_lines(["http://a.test/", line]))


def test_one_round_fetches_just_the_list_and_archives_under_the_final_url(crawl, web, api):
    site = web.site()
    final = site.serve("/new", "<#me> :p <other> .")
    old = site.redirect("/old", final, 301)
    run = crawl([old, f"{old}#again", site.url + "/missing"])

    assert (run["state"], run["visited"], run["documents"]) == ("done", 2, 1)
    assert sorted(site.paths) == ["/missing", "/new", "/old"]
    assert api.get(index="true").text == f"{final}\n"
    assert lines(api.get(key=final).data) == set(trig(f"<{final}#me> :p <{site.url}/other> ."))


@sqlite_only
def test_every_syntax_is_crawled(crawl, web, api):
    site = web.site()
    urls = [
        site.answer(f"/a.{'html' if name == 'rdfa' else name}", 200, text)
        for name, text in SAMPLES.items()
    ]
    crawl([site.serve("/start", linking(*urls))], "--rounds", 2)

    assert all(lines(api.get(key=url).data) == set(EXPECTED) for url in urls)


def test_404_and_410_are_deletions_and_an_outage_is_not(crawl, web, api):
    site = web.site()
    urls = {status: site.serve(f"/{status}", "<> :p 1 .") for status in (404, 410, 500, 403, 200)}
    crawl(urls.values())
    for status in urls:
        site.answer(f"/{status}", status, "<html>Sorry</html>", content_type="text/html")
    crawl(urls.values())

    assert [status for status, url in urls.items() if api.get(key=url).status_code == 404] == [
        404,
        410,
    ]
    assert [len(api.times(url)) for url in urls.values()] == [2, 2, 1, 1, 1]


def test_further_rounds_go_breadth_first_by_inlinks_under_a_cap_and_skip_what_holds_no_rdf(
    crawl, web
):
    home, site = web.site(), web.site()
    a, b, c, deep = (site.serve(f"/{name}", "") for name in ("a", "b", "c", "deep"))
    site.serve("/b", linking(deep, "/picture.JPG", "/report.pdf?x=1", "mailto:x@ex.test"))
    listed = [
        home.serve("/1", linking(a, b, c)),
        home.serve("/2", linking(b, c)),
        home.serve("/3", linking(b, "1")),
    ]

    assert crawl(listed, "--rounds", 2, "--per-domain", 2)["visited"] == 5
    assert site.paths == ["/b", "/c"]
    site.requests.clear()
    assert crawl(listed, "--rounds", 9, "--per-domain", 2)["round"] == 3
    assert (site.paths[:2], sorted(site.paths[2:])) == (["/b", "/c"], ["/a", "/deep"])


@pytest.mark.slow
@sqlite_only
def test_a_domain_that_yields_no_rdf_is_asked_less(crawl, web):
    useful, useless = web.site(), web.site()
    urls = [useful.serve(f"/{n}", "") for n in range(60)]
    urls += [useless.answer(f"/{n}", 200, "<html>Hello</html>") for n in range(60)]
    crawl([web.site().serve("/start", linking(*urls))], "--rounds", 2, "--per-domain", 50)

    assert (len(useful.paths), len(useless.paths)) == (50, 24)


@pytest.mark.slow
@sqlite_only
def test_domains_are_polled_in_turn_when_there_are_more_than_threads(settings, repo, web):
    sites = [web.site() for _ in range(3)]
    urls = [site.serve(f"/{n}", "") for site in sites for n in range(30)]
    with Archive(replace(settings, crawl_threads=1)) as archive:
        run = workers.run_here(archive, repo, start(archive, repo, urls), lambda run: None)
    order = sorted((request.time, n) for n, site in enumerate(sites) for request in site.requests)

    assert run.documents == 90
    assert len({n for _, n in order[:63]}) == 3


@sqlite_only
def test_a_redirects_target_is_not_fetched_again_and_a_budget_ends_a_run(crawl, web):
    site = web.site()
    site.serve("/doc", linking("doc", *range(10)))
    site.serve("/0", linking("doc"))
    listed = [site.redirect("/id", "/doc", 303)]

    assert crawl(listed, "--rounds", 3)["visited"] == 11
    assert site.paths.count("/doc") == 1
    assert crawl(listed, "--rounds", 3, "--max-documents", 4)["visited"] == 4


def test_pausing_resuming_and_cancelling(archive, repo, api, web):
    site = web.site()
    urls = [site.url + f"/{n}" for n in range(8)]
    made = api.client.post(
        f"{api.base}/crawls", json={"seeds": urls, "every": "7d"}, headers=api.auth
    )
    path, actions = f"/crawls/{made.json['id']}", {3: "pause", 6: "cancel"}

    def steer(request):
        if action := actions.get(len(site.paths)):
            control.act(archive, repo, made.json["id"], action)
        respond(request, 200, "<a:s> <a:p> 1 .")

    def work():
        workers.run_here(
            archive, repo, crawls.get(archive.database, repo, made.json["id"]), lambda run: None
        )
        state = api.get(path).json
        return state["state"], state["latest"]["visited"], bool(state["next_run"])

    site.routes |= {f"/{n}": steer for n in range(8)}
    assert work() == work() == ("paused", 3, True)
    api.send("POST", f"{path}/resume")
    assert work() == ("cancelled", 5, False)
    assert api.get("/dynamics").json["statuses"] == []
    assert api.send("POST", f"{path}/pause").status_code == 409
    api.send("POST", f"{path}/run")
    assert work() == ("scheduled", 8, True)
    assert api.send("DELETE", path).status_code == 204
    assert len(api.get("/dynamics").json["statuses"]) == 1


def test_a_schedule_starts_the_next_run(archive, repo, web, api):
    made = start(archive, repo, [web.site().serve("/a", "")], every=timedelta(seconds=1))

    def snapshots():
        for job_id in jobs.take_due(archive.database, timedelta()):
            worker.run_job(archive, job_id)
        return [run["state"] for run in api.get(f"/crawls/{made.id}").json["snapshots"]]

    eventually(lambda: snapshots()[-2:] == ["done", "done"])


@pytest.mark.slow
def test_a_crawl_killed_half_way_resumes_without_losing_a_document(
    settings, repo, api, web, tmp_path
):
    sites = [web.site() for _ in range(3)]
    urls = [
        site.serve(f"/{n}", linking(site.serve(f"/more/{n}", f"<> <urn:p> {n} .")))
        for site in sites
        for n in range(15)
    ]
    (tmp_path / "list.txt").write_text("\n".join(urls))
    command = [services.EVERWAS, "crawl", repo, tmp_path / "list.txt", "--rounds", 2]
    environment = os.environ | services.variables(
        settings, EVERWAS_FETCH_DELAY="0.03", EVERWAS_FETCH_TIMEOUT="2", **QUICK
    )

    for killed_at in (20, 60):
        with services.running(command, env=environment) as process:
            eventually(lambda n=killed_at: sum(len(site.paths) for site in sites) >= n)
            process.kill()
    with services.running(command, env=environment) as process:
        assert process.wait(120) == 0

    ((run,),) = [
        api.get(f"/crawls/{one['id']}").json["snapshots"]
        for one in api.get("/crawls").json["crawls"]
    ]
    assert (run["visited"], run["documents"], api.get("/stats").json["snapshots"]) == (90, 90, 90)
    assert sum(len(site.paths) for site in sites) <= 90 + 2 * 3


@pytest.mark.parametrize("backend", ["mariadb"])
def test_a_crawl_spreads_over_workers_and_stays_polite(settings, archive, repo, api, web, tmp_path):
    sites = [web.site() for _ in range(6)]
    urls = [site.serve(f"/{n}", f"<> :p {n} .") for site in sites for n in range(20)]
    with services.redis_server(services.free_port()) as queue, ExitStack() as stack:
        options = {
            "EVERWAS_QUEUE_URL": queue,
            "EVERWAS_CRAWL_THREADS": "2",
            "EVERWAS_FETCH_DELAY": "0.1",
        }
        for name in ("one", "two"):
            log = stack.enter_context((tmp_path / name).open("w"))
            stack.enter_context(services.working(settings, "--threads", 1, log=log, **options))
            eventually(lambda name=name: "Working" in (tmp_path / name).read_text())
        made = start(archive, repo, urls)
        eventually(lambda: api.get(f"/crawls/{made.id}").json["state"] == "done")
        eventually(
            lambda: all("is done" in (tmp_path / name).read_text() for name in ("one", "two"))
        )

    assert {count for site in sites for count in Counter(site.paths).values()} == {1}
    assert api.get("/stats").json["resources"] == 120
    assert min(min(gaps(site)) for site in sites) >= 0.1


@sqlite_only
def test_users_are_held_to_limits_and_mistakes_are_explained(settings, make_client, repo, token):
    api = Api(make_client(replace(settings, crawl_documents=2, max_crawls=1)), token)
    one, three = "http://a.test/\r\n", "\n".join(f"http://a.test/{n}" for n in range(3))
    for response, status, cause in [
        (api.send("POST", "/crawls", three), 400, "2 URIs at most"),
        (api.send("POST", "/crawls", "# nothing"), 400, "no URIs"),
        (api.send("POST", "/crawls", one + "oops"), 400, "Line 2"),
        (api.send("POST", "/crawls", one, every="1m"), 400, "1h or longer"),
        (api.send("POST", "/crawls", one, rounds=101), 400, "1 to 100 rounds"),
        (api.send("POST", "/crawls", '{"seeds": "http://a.test/"}'), 400, "must be a list"),
        (api.send("POST", "/crawls", one, rounds=3), 201, '"max_documents":2'),
        (api.send("POST", "/crawls", one), 403, "1 crawls"),
        (api.send("POST", "/crawls/1/explode"), 400, "pause"),
    ]:
        assert (response.status_code, cause in response.text) == (status, True), response.text
