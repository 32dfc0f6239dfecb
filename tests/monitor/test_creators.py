"""Scheduled work stops with its creator's right to write, and goes on when that comes back."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.accounts import access, tokens, users
from app.agenda import creators, jobs, leases
from app.agenda.tables import job
from app.archive.storage.archive import Archive
from app.archive.storage.tables import cset
from app.crawl import crawls, workers
from app.discover import pings
from app.errors import Unavailable
from app.jobs import worker
from app.monitor import profiles
from app.upkeep import status
from tests.local_web import PREFIXES, respond
from tests.support import Api, run_due_jobs

LONG = timedelta(minutes=1)
WAYS = {
    "none": "It belongs to guest, who is no longer a collaborator.",
    "read": "It belongs to guest, who may now only read this repository.",
    "disable": "It belongs to guest, whose account is disabled.",
}
every_way = pytest.mark.parametrize("way", WAYS)


class Guest(Api):
    """A collaborator who may write, until `lose` ends that."""

    def __init__(self, client, database, repo):
        self.database, self.repo, self.user = database, repo, users.add(database, "guest")
        super().__init__(client, tokens.add(database, self.user)[1])
        self.regain()

    def lose(self, way="none"):
        if way == "disable":
            users.set_disabled(self.database, self.user, True)
        else:
            access.share(self.database, self.repo, self.user, way)

    def regain(self):
        users.set_disabled(self.database, self.user, False)
        access.share(self.database, self.repo, self.user, "write")

    def add(self, kind, **fields):
        response = self.send("POST", f"/{kind}", json.dumps(fields))
        assert response.status_code == 201, response.text
        return f"/{kind}/{response.json['id']}"

    def losing_at(self, site, path, way="none"):
        """A document whose first request ends the right before it is answered."""

        def answer(request):
            site.serve(path, ":s :p 1 .")
            self.lose(way)
            respond(request, 200, PREFIXES + ":s :p 1 .", content_type="text/turtle")

        site.routes[path] = answer
        return site.url + path


@pytest.fixture
def guest(client, archive, repo):
    return Guest(client, archive.database, repo)


@pytest.fixture
def site(web):
    return web.site()


def authors(archive):
    with archive.database.read() as connection:
        return list(connection.scalars(sa.select(cset.c.author).order_by(cset.c.time)))


def job_ids(archive):
    with archive.database.read() as connection:
        return list(connection.scalars(sa.select(job.c.id)))


def work(archive):
    """As if the queue had a message for every job."""
    for job_id in job_ids(archive):
        worker.run_job(archive, job_id)


@every_way
def test_a_profile_stops_and_the_owner_sees_whose_it_was(archive, api, guest, site, everwas, way):
    path = guest.add("profiles", uri=(uri := site.serve("/a", ":s :p 1 .")))
    work(archive)
    site.serve("/a", ":s :p 2 .")
    guest.send("POST", f"{path}/update")
    guest.lose(way)
    work(archive)

    shown = api.get(path).json
    assert (shown["creator"], shown["stopped"]) == ("guest", WAYS[way])
    assert (shown["job"]["state"], shown["job"]["error"]) == ("stopped", None)
    assert WAYS[way] in everwas("profile", "list", "owner/data").stdout
    assert WAYS[way] in everwas("profile", "update", "owner/data", uri, status=1).stderr
    assert api.send("POST", f"{path}/update").status_code == 409
    assert (site.paths, authors(archive)) == (["/a"], ["guest"])

    guest.regain()
    run_due_jobs(archive)
    assert (api.get(path).json["stopped"], authors(archive)) == (None, ["guest", "guest"])


@every_way
def test_an_update_under_way_stores_nothing_and_is_no_failure(archive, api, guest, site, way):
    path = guest.add("profiles", uri=guest.losing_at(site, "/a", way))
    work(archive)

    assert (site.paths, authors(archive)) == (["/a"], [])
    assert api.get(f"{path}/reports").json["reports"] == []
    assert api.get(path).json["job"]["error"] is None
    guest.regain()
    run_due_jobs(archive)
    assert authors(archive) == ["guest"]


@every_way
def test_a_crawl_under_way_stops_and_later_misses_nothing(archive, api, guest, site, everwas, way):
    seeds = [guest.losing_at(site, "/a", way), *(site.serve(f"/{n}", ":s :p 1 .") for n in "bcd")]
    path = guest.add("crawls", seeds=seeds)
    work(archive)
    work(archive)

    shown = api.get(path).json
    assert (shown["state"], shown["stopped"], shown["error"]) == ("stopped", WAYS[way], None)
    assert site.paths[-1] == "/a"
    assert len(authors(archive)) == len(site.paths) - 1
    assert WAYS[way] in everwas("crawls", "list", "owner/data").stdout

    guest.regain()
    run_due_jobs(archive)
    assert (api.get(path).json["state"], authors(archive)) == ("done", ["guest"] * 4)


def test_a_scheduled_crawl_starts_no_run_until_it_is_taken_over(archive, repo, api, guest, site):
    path = guest.add("crawls", seeds=[site.serve("/a", ":s :p 1 .")], every="1d")
    for _ in range(2):
        work(archive)
    site.serve("/a", ":s :p 2 .")
    with archive.database.write() as connection:
        (target,) = crawls.matching(connection)
        jobs.schedule(connection, target.job.id, target.created)
    guest.lose()
    work(archive)

    assert len(api.get(path).json["snapshots"]) == 1
    assert api.send("POST", f"{path}/run").status_code == 409
    assert api.send("POST", f"{path}/take-over").json["creator"] == "owner"
    for _ in range(2):
        run_due_jobs(archive)
    assert authors(archive) == ["guest", "owner"]


@pytest.mark.parametrize("by", ["route", "command"])
def test_work_that_is_taken_over_goes_on_in_the_owners_name(archive, api, guest, site, everwas, by):
    profile = guest.add("profiles", uri=(uri := site.serve("/a", ":s :p 1 .")))
    crawl = guest.add("crawls", seeds=[site.serve("/b", ":s :p 1 .")])
    guest.lose("read")

    for path in (profile, crawl):
        assert guest.send("POST", f"{path}/take-over").status_code == 403
        if by == "route":
            assert api.send("POST", f"{path}/take-over").json["stopped"] is None
    if by == "command":
        everwas("profile", "take-over", "owner/data", uri)
        everwas("crawls", "tell", "owner/data", crawl.rpartition("/")[2], "take-over")
    run_due_jobs(archive)
    assert authors(archive) == ["owner", "owner"]


def test_taking_over_is_held_to_the_quotas(settings, make_client, token, guest, site):
    api = Api(make_client(replace(settings, max_profiles=1, max_crawls=1)), token)
    urls = [f"{site.url}/a", f"{site.url}/b"]
    for first, second in (
        [guest.add("profiles", uri=url) for url in urls],
        [guest.add("crawls", seeds=[url]) for url in urls],
    ):
        taken = [api.send("POST", f"{path}/take-over") for path in (first, first, second)]
        assert [response.status_code for response in taken] == [200, 200, 403]


def test_asking_again_for_a_stopped_crawl_takes_it_over(archive, api, guest, site):
    guest.add("crawls", seeds=(seeds := [site.serve("/a", ":s :p 1 .")]))
    guest.lose()
    api.send("POST", "/crawls", json.dumps({"seeds": seeds}))
    run_due_jobs(archive)

    assert (len(api.get("/crawls").json["crawls"]), authors(archive)) == (1, ["owner"])


def test_removing_stopped_work_leaves_no_job(archive, api, guest, site):
    paths = [guest.add("profiles", uri=site.url), guest.add("crawls", seeds=[site.url])]
    guest.lose()

    assert [api.send("DELETE", path).status_code for path in paths] == [204, 204]
    assert job_ids(archive) == []


def test_strangers_are_not_told_what_became_of_an_account(client, guest, site):
    paths = [guest.add("profiles", uri=site.url), guest.add("crawls", seeds=[site.url])]
    guest.lose("disable")

    for path in paths:
        told = client.get(guest.base + path).json["stopped"]
        assert told == "It belongs to guest, who may no longer write here."
        assert told in (page := client.get(f"/owner/data{path}").text)
        assert "disabled" not in page


def test_a_stopped_profile_is_not_overdue(archive, guest, site, wait):
    guest.add("profiles", uri=site.url)
    wait(3)
    assert status.of(archive).overdue == 1
    guest.lose()
    assert status.of(archive).overdue == 0


def test_stopped_work_alarms_no_administrator(archive, guest, site):
    guest.add("profiles", uri=site.url)
    guest.add("crawls", seeds=[site.url])
    guest.lose()

    assert (status.of(archive).longest_wait, status.of(archive).failed_jobs) == (0, [])


def test_jobs_that_name_no_user_stop_too_after_a_restore(
    archive, guest, site, everwas, empty, backend, tmp_path
):
    guest.add("profiles", uri=site.url)
    guest.add("crawls", seeds=[site.url], every="1d")
    with archive.database.write() as connection:  # as schema 0007 has them
        connection.execute(sa.update(job).values(user_id=None))
    guest.lose()
    everwas("backup", tmp_path / "backup.gz")
    everwas("restore", tmp_path / "backup.gz", on=(target := empty(backend)))

    with Archive(target) as restored:
        for one in (archive, restored):
            claims = [leases.claim(one.database, n, LONG, early=True) for n in job_ids(one)]
            assert claims == [None] * 3
        access.share(restored.database, guest.repo, guest.user, "write")
        claims = [leases.claim(restored.database, n, LONG, early=True) for n in job_ids(restored)]
        assert [lease.author for lease in claims] == ["guest"] * 3


def test_any_kind_of_job_needs_only_to_be_assigned(archive, repo, guest):
    with archive.database.write() as connection:
        job_id = jobs.add(connection, "other", repo.id)
        creators.assign(connection, job_id, guest.user.id)
    lease = leases.claim(archive.database, job_id, timedelta())
    guest.lose()

    with pytest.raises(creators.Stopped), archive.database.write() as connection:
        lease.finish(connection, None)
    assert leases.claim(archive.database, job_id, LONG) is None


@pytest.mark.slow
@every_way
def test_a_right_cannot_end_between_the_check_and_the_commit(
    settings, archive, repo, guest, site, way
):
    guest.add("profiles", uri=site.url)
    lease = leases.claim(archive.database, job_ids(archive)[0], LONG)

    with Archive(replace(settings, lock_timeout=timedelta(seconds=1))) as other:
        guest.database = other.database
        with archive.database.write() as connection:
            lease.confirm(connection)
            with pytest.raises(Unavailable):
                guest.lose(way)


def test_what_the_operator_adds_is_the_owners(archive, repo, owner, site, everwas):
    everwas("profile", "add", repo, site.serve("/a", ":s :p 1 ."))
    everwas("crawl", repo, "-", "--detach", stdin=site.url)
    users.set_disabled(archive.database, owner, True)
    work(archive)

    assert (site.paths, profiles.of(archive.database, repo)[0].state) == ([], "stopped")
    for command in (["profile", "add", repo, f"{site.url}/b"], ["crawl", repo, "-"]):
        refused = everwas(*command, stdin=f"{site.url}/b", status=1)
        assert "everwas user enable owner" in refused.stderr
    with pytest.raises(creators.Stopped):
        workers.run_here(archive, repo, crawls.of(archive.database, repo)[0], lambda run: None)


def test_the_services_own_work_goes_on(archive, site, everwas):
    target, _ = pings.submit(archive, site.serve("/a", ":s :p 1 ."), "anyone")
    everwas("profile", "add", target, site.serve("/b", ":s :p 1 ."))
    run_due_jobs(archive)

    assert authors(archive) == ["everwas", "everwas"]
