"""`EVERWAS_USER_DISK` bounds all that a user makes the database hold."""

import json
import math
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import pytest
import sqlalchemy as sa

from app.accounts import tokens, users
from app.archive.repositories import disk_use, owned_rows, repos
from app.archive.storage.archive import Archive
from app.archive.write import pushes
from app.db import dialects
from app.db.schema import metadata
from app.discover import index_jobs
from app.discover.index import tables as index_tables
from app.errors import Forbidden
from app.fetch.tables import observation
from config import MB
from tests.archive.repositories.conftest import bearer
from tests.batches.conftest import gone, send
from tests.support import EX, KEY, Api, read, run_due_jobs, sqlite_only
from tests.uploads.conftest import ASYNC, many

LIMIT = 400 << 10


@pytest.fixture
def settings(settings):
    return replace(settings, user_disk=LIMIT)


@pytest.fixture
def limited(settings, make_client, token, repo):
    return lambda limit: Api(make_client(replace(settings, user_disk=limit)), token)


def usage(api):
    return api.client.get("/api/-/usage", headers=api.auth).json


def noise(chance, size):
    return chance.randbytes(size // 2).hex()


def fill(api):
    """Push until even a small push is refused."""
    chance = random.Random(1)
    for size in (100_000, 5000, 10):
        for _ in range(200):
            key = EX + noise(chance, 12)
            if (
                answer := api.put(f'<> <a:p> "{noise(chance, size)}" .', key=key)
            ).status_code != 200:
                break
        assert answer.status_code == 413, answer.text
    return answer


class RandomWriter:
    """Writes in every way, with inputs that take far more room than their compressed text."""

    def __init__(self, api, seed):
        self.api, self.chance, self.days, self.keys = api, random.Random(seed), 0, [KEY]

    def key(self, length=10):
        self.keys.append(EX + "k" * length + noise(self.chance, 10))
        return self.keys[-1]

    def date(self):
        self.days += 1
        return f"{1000 + self.days}-01-01"

    def triples(self, count, length=0):
        return "".join(f"<{self.key(length)}> <a:p> <a:o> .\n" for _ in range(count))

    def long_keys(self):
        length = self.chance.choice([950, 1100, 2000])
        return self.api.dump(self.triples(100, length), self.date(), partial="true")

    def long_message(self):
        rows = "".join(f"A {line}\n" for line in self.triples(150).splitlines())
        message, kind = "é" * self.chance.choice([520, 2000]), "application/rdf-patch"
        return self.api.send("PATCH", "", rows, {"Content-Type": kind}, m=message)

    def import_and_remove(self):
        answer = self.api.dump(self.triples(1000), date := self.date(), partial="true")
        if answer.status_code == 200:
            assert self.api.send("DELETE", "/dump", datetime=date).status_code == 200
        return answer

    def incompressible(self):
        sizes = [self.chance.choice([4000, 17_000, 70_000]) for _ in range(20)]
        lines = [
            {"key": self.key(), "text": f'<> <a:p> "{noise(self.chance, n)}" .'} for n in sizes
        ]
        return send(self.api, *lines, headers={"Idempotency-Key": self.key()})

    def many_subjects(self):
        return self.api.put(self.triples(self.chance.choice([90, 3000])), key=self.key())

    def upload(self):
        body = f'<a:s> <a:p> "{noise(self.chance, 600_000)}" .'
        return self.api.send("PUT", "/dump", body, ASYNC, partial="true", datetime=self.date())

    def deletions(self):
        keys = self.chance.sample(self.keys, min(5, len(self.keys)))
        return [self.api.send("DELETE", key=key, m="x" * 150) for key in keys][-1]

    def trash(self):
        client, auth, name = self.api.client, self.api.auth, noise(self.chance, 10)
        client.post("/api/owner", json={"name": name}, headers=auth)
        answer = client.put(f"/api/owner/{name}/dump", data=self.triples(800), headers=auth)
        assert (
            client.delete(
                f"/api/owner/{name}/settings?confirm=owner/{name}", headers=auth
            ).status_code
            == 204
        )
        return answer


WAYS = [
    *("long_keys", "long_message", "import_and_remove", "incompressible"),
    *("many_subjects", "upload", "trash"),
]


def database_size(archive):
    with archive.database.read() as connection:
        if archive.database.is_sqlite:
            return dialects.size(connection)
    with archive.database.engine.connect() as connection:
        connection.exec_driver_sql(f"ANALYZE TABLE `{'`, `'.join(metadata.tables)}`").all()
        return dialects.size(connection)


def growth(settings, make_client, ways, *, private=False, seed=1):
    """Write until twenty writes are refused. Returns the growth, as a multiple of the limit."""
    with Archive(settings) as archive:
        owner = users.add(archive.database, "owner")
        repos.add(archive.database, owner, "data", private=private)
        api = Api(make_client(settings), tokens.add(archive.database, owner)[1])
        writer, before, refused = RandomWriter(api, seed), database_size(archive), 0
        for _ in range(2000):
            answer = getattr(writer, writer.chance.choice(ways))()
            assert answer.status_code in (200, 202, 404, 413, 429), answer.text
            if (refused := refused + (answer.status_code in (413, 429))) == 20:
                break
        assert refused == 20
        index_jobs.run_now(archive)
        return (database_size(archive) - before) / settings.user_disk


@pytest.mark.slow
@pytest.mark.parametrize("private", [False, True])
def test_random_writes_grow_the_database_by_at_most_twice_the_limit(
    backend, empty, make_client, private
):
    settings = replace(empty(backend), user_disk=10 * MB)
    assert 0.5 < growth(settings, make_client, [*WAYS, "deletions"], private=private) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_no_single_way_of_writing_gets_around_the_limit(empty, make_client, way):
    settings = replace(empty("sqlite"), user_disk=3 * MB)
    assert 0.25 < growth(settings, make_client, [way], private=way != "many_subjects") <= 2


def test_every_table_belongs_to_someone_or_is_known_not_to():
    of_the_index = {one for one in vars(index_tables).values() if isinstance(one, sa.Table)}
    unowned = {one for one in metadata.tables.values() if owned_rows.owner_column(one) is None}
    assert {one.name for one in unowned - of_the_index} == {
        *("user", "throttle", "domain", "cached", "heartbeat", "adopted"),
        *("subscription", "withdrawal", "disk_use"),
    }


def test_a_refusal_says_how_much_is_used_and_stores_nothing(api):
    message = fill(api).json["error"]["message"]
    before = usage(api)

    assert "the limit is 400 KB" in message and "GET /api/-/usage" in message
    assert 0.98 * LIMIT < before["disk"] <= before["disk_limit"] == LIMIT
    assert before["disk"] == sum(before["parts"].values()) > before["history"] > 0
    assert api.dump(many(50), "2020-01-01").status_code == 413
    assert api.send("PUT", "/dump", many(50), ASYNC).status_code == 413
    assert usage(api)["parts"]["repositories"] == before["parts"]["repositories"]


def test_taking_things_back_passes_far_over_the_limit(api, limited, repo):
    api.dump(":a :p 1 . :b :p 1 . :c :p 1 . :d :p 1 . :e :p 1 .", "2020-01-01")
    api.dump(":f :p 1 .", "2020-02-01", partial="true")
    api.push(":s :p 1 .", "2020-03-01")
    api.push(":s :p 2 .", "2020-04-01")
    upload = api.send("PUT", "/dump", many(5), ASYNC).location.partition(api.base)[2]
    tight = limited(100)
    own = partial(tight.client.open, headers=api.auth)

    assert tight.put("<> <a:p> 3 .").status_code == 413
    answers = [
        tight.send("DELETE", upload),
        tight.send("DELETE", key=EX + "a", m="Withdrawn at the author's request"),
        send(tight, gone("b"), gone("c"), headers={"Idempotency-Key": "k"}),
        tight.send("DELETE", key=KEY, datetime="2020-03-01", update="true"),
        tight.send("DELETE", "/dump", datetime="2020-02-01"),
        tight.send("POST", "/takedown", key=EX + "d", block="true"),
        own(f"{api.base}/settings", method="PATCH", json={"private": True}),
        own(f"{api.base}/settings?confirm=owner/data", method="DELETE"),
        own(f"/api/-/deleted/{repo.id}/restore", method="POST"),
        own(f"{api.base}/settings?confirm=owner/data&purge=true", method="DELETE"),
    ]
    assert [one.text for one in answers if one.status_code >= 300] == []
    assert usage(tight)["parts"]["repositories"] == 0


def test_deleting_cannot_be_used_to_store_without_end(api, limited):
    api.push(":s :p 1 .", "2020-01-01")
    api.push(":t :p 1 .", "2020-01-01", EX + "t")
    tight = limited(usage(api)["disk"])

    assert tight.send("DELETE", key=KEY, m="x" * 2000).status_code == 413
    assert tight.dump("", "2021-01-01", allow_empty="true", format="ttl").status_code == 413
    assert tight.send("DELETE", key=EX + "t").status_code == 200
    assert tight.send("DELETE", key=EX + "t").status_code == 413
    undone = []
    for _ in range(20):
        tight.send("DELETE", key=KEY, datetime="2021-01-01")
        undone.append(
            tight.send("DELETE", key=KEY, datetime="2021-01-01", update="true").status_code
        )
    assert (undone[0], undone[-1]) == (200, 413)


def test_room_that_is_given_back_can_be_used_at_once(api):
    upload = api.send("PUT", "/dump", many(2600), ASYNC).location.partition(api.base)[2]
    push = partial(api.put, f'<> <a:p> "{noise(random.Random(1), 400_000)}" .')

    assert usage(api)["parts"]["uploads"] > LIMIT / 2
    assert push().status_code == 413
    api.send("DELETE", upload)
    assert push().status_code == 200


def test_the_trash_counts_until_it_is_purged(api, repo):
    fill(api)
    api.send("DELETE", "/settings", confirm="owner/data")
    api.client.post("/api/owner", json={"name": "data"}, headers=api.auth)

    assert usage(api)["parts"]["trash"] > 0.9 * LIMIT and usage(api)["history"] == 0
    assert api.dump(many(50), "2020-01-01").status_code == 413
    api.client.delete(f"/api/-/deleted/{repo.id}?confirm=owner/data", headers=api.auth)
    assert api.dump(many(50), "2020-01-01").status_code == 200


def test_entering_the_search_index_needs_room(api):
    def edit(**changes):
        return api.client.patch(f"{api.base}/settings", json=changes, headers=api.auth).status_code

    links = "".join(f":s :p :o{number} ." for number in range(5000))
    assert api.dump(links, "2020-01-01").status_code == 413
    assert edit(private=True) == api.dump(links, "2020-01-01").status_code == 200
    assert edit(private=False) == 413
    assert api.client.get(f"{api.base}/dump").status_code == 404
    assert edit(private=False, discoverable=False) == 200
    assert edit(discoverable=True) == 413


def test_a_transfer_needs_room_and_frees_it(api, archive, repo, heir):
    theirs = bearer(archive, heir)
    api.client.post("/api/heir", json={"name": "own"}, headers=theirs)
    api.client.put("/api/heir/own/dump", data=many(250), headers=theirs)
    api.dump(many(250), "2020-01-01")
    api.client.put(f"{api.base}/offer", json={"to": "heir"}, headers=api.auth)
    accept = partial(api.client.post, f"/api/-/offers/{repo.id}/accept", headers=theirs)

    assert accept().status_code == 413
    api.client.delete("/api/heir/own/settings?confirm=heir/own&purge=true", headers=theirs)
    assert accept().status_code == 200
    assert usage(api)["parts"]["repositories"] == 0


def test_what_was_written_without_the_limit_is_counted(api, limited, wait):
    api.push(":s :p 1 .")
    assert limited(None).dump(many(1000), "2020-01-01").status_code == 200
    assert usage(limited(None))["disk"] is None
    wait(1.1)
    assert api.put("<> <a:p> 2 .").status_code == 413


@pytest.mark.slow
def test_writers_to_many_repositories_cannot_overshoot_together(archive, owner):
    def push(number):
        target = repos.add(archive.database, owner, f"r{number}")
        statements = read(f'<a:s> <a:p> "{noise(random.Random(number), 150_000)}" .')
        try:
            return bool(pushes.push(archive, target, "a:s", statements, None))
        except disk_use.DiskFull:
            return False

    with ThreadPoolExecutor(16) as pool:
        assert 3 <= sum(pool.map(push, range(32))) <= 5
    assert disk_use.usage(archive.database, owner.id).disk <= 1.05 * LIMIT


def test_jobs_of_a_user_without_room_fetch_nothing_and_say_why(
    api, archive, settings, repo, web, everwas
):
    site = web.site()
    uri = site.serve("/a", '<> rdfs:label "fetched" .')
    everwas("watch", "add", repo, uri)
    everwas("profile", "add", repo, uri)
    api.client.post(f"{api.base}/crawls", json={"seeds": [uri]}, headers=api.auth)
    with Archive(replace(settings, user_disk=100)) as tight:
        for _ in range(3):
            run_due_jobs(tight)

    for path in ("/watches", "/profiles", "/crawls"):
        assert "the limit is 1 KB" in json.dumps(api.get(path).json), path
    assert not archive.database.rows(sa.select(observation))


def test_what_strangers_add_to_a_repository_is_theirs(api, archive, heir, web):
    before = usage(api)["disk"]
    target = {"target": web.site().url + "/hook"}
    added = api.client.post(f"{api.base}/notifications", json=target, headers=bearer(archive, heir))

    assert added.status_code == 201
    assert usage(api)["disk"] < before + 300  # the repository's own job for announcing
    assert disk_use.usage(archive.database, heir.id).parts["account"] > 300


@sqlite_only
def test_tokens_are_limited_by_number(archive, owner, monkeypatch):
    monkeypatch.setattr(tokens, "_MAX_TOKENS", 1)
    tokens.add(archive.database, owner)
    with pytest.raises(Forbidden, match="Revoke one"):
        tokens.add(archive.database, owner)


@sqlite_only
def test_the_page_and_the_command_show_the_same_share(api, me, everwas, monkeypatch):
    api.dump(many(100), "2020-01-01")
    monkeypatch.setenv("EVERWAS_USER_DISK", "400KB")
    page, (listed,) = me.text("/-/account"), json.loads(everwas("user", "usage", "--json").stdout)

    assert f"{math.ceil(listed['disk'] / 1024)} KB of the 400 KB" in page
    assert listed["disk"] == usage(api)["disk"]
    assert f"{listed['parts']['search_index']:,}" in everwas("user", "usage", "owner").stdout


def test_a_dry_run_warns_of_a_dump_that_would_not_fit(api):
    assert api.dump(many(50), "2020-01-01", dry_run="true").json["warnings"] == []
    (warning,) = api.dump(many(2000), "2020-01-01", dry_run="true").json["warnings"]

    assert "the limit is 400 KB" in warning
    assert api.dump(many(2000), "2020-01-01").status_code == 413
