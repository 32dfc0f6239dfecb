"""A deleted repository is gone from every answer, and comes back whole."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import sqlalchemy as sa

from app.accounts import access, users
from app.agenda.tables import job
from app.archive.corrections import trash
from app.archive.repositories import renames, repos, transfer_offers
from app.archive.repositories.repos import NoSuchRepository
from app.archive.storage.archive import Archive
from app.archive.storage.tables import HISTORY, blob, deletion
from app.archive.storage.tables import repo as repo_table
from app.archive.write.writer import writing
from app.derived_files import QUERY_STORES
from app.feeds import deliveries
from app.jobs import worker
from app.monitor import archived_copies
from app.upkeep import status, takedown
from tests import services
from tests.archive.repositories.conftest import bearer, whole
from tests.support import KEY, Api, day, export, load, push, run_due_jobs, sqlite_only
from tests.upkeep.test_backups import contents

MANY = " ".join(f":r{n} :p {n} ." for n in range(50))


def delete(api, **query):
    return api.send("DELETE", "/settings", confirm="owner/data", **query)


def restore(api, repo, **fields):
    return api.client.post(f"/api/-/deleted/{repo.id}/restore", json=fields, headers=api.auth)


def rows(archive, table):
    with archive.database.read() as connection:
        return connection.execute(sa.select(table)).all()


@pytest.mark.slow
def test_it_vanishes_from_every_answer_and_comes_back_as_it_was(
    api, archive, owner, repo, heir, index, me, everwas
):
    client = api.client
    repo = renames.rename(archive.database, renames.rename(archive.database, repo, "old"), "data")
    access.share(archive.database, repo, heir, "write")
    guest, limited = bearer(archive, heir), bearer(archive, owner, repo_id=repo.id)
    index.put(':s rdfs:label "Hush" .', day(1))
    index.update()
    cursor = api.get("/changes").json["cursor"]

    def answers():
        paths = ["/settings", "/log", "/dump", f"/changes?after={cursor}", "/sparql?query=ASK{}"]
        urls = [f"/api/owner/{name}{path}" for name in ("data", "old") for path in paths]
        urls += ["/api/owner", "/api/-/search?q=hush", f"/api/-/lookup?uri={KEY}"]
        urls += [f"/api/-/entity?uri={KEY}", "/api/-/user"]
        found = [client.get(url, headers=one) for url in urls for one in ({}, guest, limited)]
        listed = api.client.get("/api/-/tokens", headers=api.auth).json["tokens"]
        return [(one.status_code, one.text) for one in found], [t["repository"] for t in listed]

    before = answers()
    assert delete(api).status_code == 204
    gone, named = answers()

    assert [text for code, text in gone if code < 400 and ("data" in text or "Hush" in text)] == []
    assert {code for code, _ in gone[:30]} == {404}
    assert named == [None]
    assert "owner/data" not in me.text("/") + me.text("/-/account") + everwas("repo", "list").stdout
    assert "owner/data" not in str(status.of(archive))
    assert archived_copies.last_copy(archive, KEY, None) is None
    assert client.get(f"/api/owner/~{repo.id}/log", headers=api.auth).status_code == 404
    takedown.sweep(archive)
    assert QUERY_STORES.owners(archive.settings) == set()

    index.update()
    assert restore(api, repo).json["private"] is False
    index.update()
    assert answers() == before
    assert client.put(f"{api.base}?key=k", headers=limited).status_code == 200
    everwas("verify")


def test_only_its_owner_can_see_restore_or_purge_it(api, archive, owner, repo, heir):
    repos.update(archive.database, repo, private=True)
    access.share(archive.database, repo, heir, "write")
    other = bearer(archive, owner, repo_id=repos.add(archive.database, owner, "other").id)
    admin = bearer(archive, users.add(archive.database, "admin", admin=True))
    client, url = api.client, f"/api/-/deleted/{repo.id}"
    hidden = whole(client.get(api.base))
    delete(api)

    assert whole(client.get(api.base)) == hidden
    for headers, code in (({}, 401), (other, 403), (bearer(archive, heir), 404), (admin, 404)):
        assert "data" not in client.get("/api/-/deleted", headers=headers).text
        assert client.post(f"{url}/restore", headers=headers).status_code == code
        assert client.delete(f"{url}?confirm=owner/data", headers=headers).status_code == code
    assert client.post(f"{url}{'9' * 30}/restore", headers=api.auth).status_code == 404
    assert client.delete(url, headers=api.auth).status_code == 400
    assert restore(api, repo).json["private"] is True


@pytest.mark.parametrize("later", [False, True])
def test_purging_leaves_no_row(api, archive, repo, later):
    api.dump(MANY, "2020-01-01")
    delete(api, purge=str(not later))
    if later:
        api.client.delete(f"/api/-/deleted/{repo.id}?confirm=owner/data", headers=api.auth)

    assert not any(rows(archive, table) for table in (*HISTORY, deletion, repo_table))
    assert restore(api, repo).status_code == 404


def test_several_under_one_name(everwas, archive, owner):
    made = []
    for n in range(3):
        made.append(repos.add(archive.database, owner, "data"))
        push(archive, made[-1], f":s :p {n} .")
        everwas("repo", "delete", "owner/data", "--yes")
    listed = json.loads(everwas("repo", "list", "--deleted", "--json").stdout)

    assert [one["id"] for one in listed] == [one.id for one in reversed(made)]
    assert "--id" in everwas("repo", "delete", "owner/data", "--purge", "--yes", status=1).stderr
    everwas("repo", "restore", "owner/DATA")
    assert '"2"' in everwas("export", "owner/data").stdout
    assert "--as" in everwas("repo", "restore", "owner/data", status=1).stderr
    everwas("repo", "restore", "owner/data", "--id", made[0].id, "--as", "first")
    assert '"0"' in everwas("export", "owner/first").stdout
    everwas("repo", "purge", "owner/data", stdin="n\n", status=1)
    everwas("repo", "purge", "owner/data", "--yes")
    assert [one.name for one in repos.every(archive.database)] == ["data", "first"]
    assert "no deleted" in everwas("repo", "restore", "owner/data", status=1).stderr


def test_restored_under_another_name_its_own_redirects_if_it_is_free(api, repo):
    delete(api)
    restore(api, repo, name="back")

    assert api.get("/log").location.endswith("/api/owner/back/log")


def test_name_quota_and_count_are_free_at_once_and_hold_on_restoring(
    api, archive, settings, repo, token, make_client
):
    api.dump(MANY, "2020-01-01")
    size = trash.delete(archive, repo).size
    tight = Api(make_client(replace(settings, user_quota=size + 9, max_repositories=1)), token)

    assert (
        tight.client.post("/api/owner", json={"name": "data"}, headers=api.auth).status_code == 201
    )
    assert restore(tight, repo).status_code == 409
    assert restore(tight, repo, name="back").status_code == 403
    assert tight.dump(MANY, "2020-01-01").status_code == 200
    assert restore(tight, repo, name="back").status_code == 413
    assert delete(tight).status_code == 204
    assert restore(tight, repo).status_code == 200


def test_the_trash_is_bounded(api, archive, settings, repo, token, make_client, monkeypatch):
    api.dump(MANY, "2020-01-01")
    size = trash.delete(archive, repo).size
    tight = Api(make_client(replace(settings, user_quota=size + 9)), token)

    def fill_and_delete():
        tight.client.post("/api/owner", json={"name": "data"}, headers=api.auth)
        tight.dump(MANY, "2020-01-01")
        return delete(tight).status_code

    assert [fill_and_delete() for _ in range(3)] == [204, 204, 409]
    monkeypatch.setattr(trash, "_LEAST_COUNT", 3)
    few = Api(make_client(replace(settings, max_repositories=2)), token)
    assert "3 deleted repositories" in delete(few).json["error"]["message"]
    assert delete(tight, purge="true").status_code == 204
    assert len(trash.listed(archive.database)) == 3


def test_restoring_is_no_way_around_the_limit_on_profiles(
    api, archive, settings, owner, repo, token, make_client, everwas, web
):
    tight, site = Api(make_client(replace(settings, max_profiles=1)), token), web.site()
    for path in "ab":
        everwas("profile", "add", repo, f"{site.url}/{path}")
    delete(api)
    assert restore(tight, repo).status_code == 200  # the operator granted them

    delete(api)
    everwas("profile", "add", repos.add(archive.database, owner, "other"), f"{site.url}/c")
    assert "more than 1 profiles" in restore(tight, repo).json["error"]["message"]
    everwas("repo", "restore", repo)


def test_after_thirty_days_it_cannot_be_restored(api, archive, repo, wait, everwas):
    delete(api)
    wait(29.9)
    assert trash.purge_expired(archive.database) == []
    everwas("repo", "restore", repo)
    wait(-29.9)
    delete(api)
    wait(30.1)

    assert restore(api, repo).status_code == 404
    assert "over 30 days" in everwas("repo", "restore", repo, status=1).stderr


@pytest.mark.slow
def test_a_worker_purges_what_has_expired_and_nothing_else(archive, settings, owner, repo):
    recent = repos.add(archive.database, owner, "recent")
    for one in (repo, recent):
        push(archive, one, ":s :p 1 .")
        deleted = trash.delete(archive, one)
    with archive.database.write() as connection:
        aged = sa.update(repo_table).values(deleted=deleted.time - trash.KEPT)
        connection.execute(aged.filter_by(id=repo.id))

    with services.working(settings):
        services.eventually(lambda: len(trash.listed(archive.database)) == 1)
    assert {row.repo_id for row in rows(archive, blob)} == {recent.id}


def test_scheduled_work_waits_and_resumes(api, archive, repo, everwas, web, subscriber, work):
    subscriber.request()
    work()
    api.push(":s :p 1 .", m="before")
    deliveries.watch(archive)
    everwas("profile", "add", repo, uri := web.site().serve("/a", "<> <p> 1 ."))
    delete(api)
    waiting = rows(archive, job)
    run_due_jobs(archive)
    for row in waiting:  # as if they were on the queue already
        worker.run_job(archive, row.id)

    assert (rows(archive, job), subscriber.received) == (waiting, [])
    restore(api, repo)
    work()
    assert subscriber.messages[0] == "before"
    assert api.get(key=uri).status_code == 200


def test_whoever_found_it_earlier_can_neither_write_nor_publish_it(archive, repo):
    deleted = trash.delete(archive, repo)
    for change in (
        lambda: push(archive, repo, ":s :p 1 ."),
        lambda: renames.rename(archive.database, repo, "new"),
        lambda: trash.delete(archive, repo),
    ):
        with pytest.raises(NoSuchRepository):
            change()
    with pytest.raises(Exception, match="has been deleted"):
        repos.update(archive.database, repo, private=False)
    assert rows(archive, repo_table)[0].private

    trash.restore(archive, deleted)
    with pytest.raises(NoSuchRepository):
        repos.delete(archive.database, deleted.repo)
    assert repos.every(archive.database) == [repo]


@pytest.mark.parametrize("backend", ["mariadb"])
def test_a_writer_that_waits_behind_the_deletion_is_refused(archive, settings, repo):
    waiting = sa.text(
        "SELECT COUNT(*) FROM information_schema.processlist WHERE db = DATABASE() "
        "AND id != CONNECTION_ID() AND info LIKE '%FOR UPDATE%' AND time_ms > 50"
    )
    with ThreadPoolExecutor(2) as pool, Archive(settings) as other_host:
        with writing(other_host, repo):
            deleting = pool.submit(trash.delete, archive, repo)
            services.eventually(lambda: archive.database.run(lambda c: c.scalar(waiting)) == 1)
            pushing = pool.submit(push, archive, repo, ":s :p 1 .")
            services.eventually(lambda: archive.database.run(lambda c: c.scalar(waiting)) == 2)
        deleting.result()
        with pytest.raises(NoSuchRepository):
            pushing.result()
    assert rows(archive, blob) == []


@pytest.mark.slow
def test_many_users_at_once(archive, heir):
    database, start = archive.database, threading.Barrier(6)

    def live(number):
        user = users.add(database, f"user{number}")
        start.wait()
        for turn in range(5):
            repo = repos.add(database, user, "data")
            bearer(archive, user, repo_id=repo.id)
            push(archive, repo, f":s :p {number} .")
            for name in ("new", "data"):
                repo = renames.rename(database, repo, name)
            repo = trash.restore(archive, trash.delete(archive, repo))
            transfer_offers.make(database, repo, heir)
            repo = transfer_offers.accept(archive, heir, repo.id, f"gift{number}-{turn}")
            if turn % 2:
                repos.delete(database, trash.delete(archive, repo).repo)
            else:
                repos.update(database, repo, private=True)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(live, range(6)))
    assert [one.owner for one in repos.every(database)] == ["heir"] * 18


@pytest.mark.slow
def test_a_backup_carries_deleted_repositories_redirects_and_offers(
    archive, settings, backend, owner, repo, heir, everwas, empty, make_client, tmp_path
):
    load(archive, repo, MANY, day(1))
    state, limited = export(archive, repo, day(1)), bearer(archive, owner, repo_id=repo.id)
    trash.delete(archive, renames.rename(archive.database, repo, "new"))
    transfer_offers.make(archive.database, repos.add(archive.database, owner, "other"), heir)
    target = empty({"sqlite": "mariadb", "mariadb": "sqlite"}[backend])
    everwas("backup", tmp_path / "backup.gz")
    everwas("restore", tmp_path / "backup.gz", on=target)
    assert contents(target) == contents(settings)

    everwas("token", "add", "heir", on=target)  # which may get the number of the limited one
    everwas("verify", on=target)
    everwas("repo", "restore", "owner/new", on=target)
    client = make_client(target)
    assert client.get("/api/owner/data/dump?format=nq", follow_redirects=True).data == state
    assert client.put("/api/owner/new?key=k", headers=limited).status_code == 200


@sqlite_only
def test_verify_finds_damage_in_a_deleted_repository(archive, repo, everwas):
    push(archive, repo, ":s :p 1 .")
    trash.delete(archive, repo)
    with archive.database.write() as connection:
        connection.execute(sa.update(blob).values(data=b"damaged"))

    assert f"deleted repository {repo.id} has problems" in everwas("verify", status=1).stdout
