import json
from datetime import timedelta

import pytest

from app import times
from app.accounts import tokens, users
from app.archive.repositories import repos
from app.feeds import deliveries
from tests.feeds.test_hub import Subscriber
from tests.support import Api, run_due_jobs, sqlite_only


@pytest.fixture
def expiring(client, repo, everwas):
    return Api(client, everwas("token", "add", "owner", "--expires", "2d").stdout.strip())


def mint(api, **fields):
    return api.client.post("/api/-/tokens", json=fields, headers=api.auth)


def test_a_token_works_until_it_expires_and_is_then_listed_as_expired(api, expiring, everwas, wait):
    wait(1)
    expiring.push(":s :p 1 .")
    wait(1)

    assert expiring.put("").status_code == 401
    listed = api.client.get("/api/-/tokens", headers=api.auth).json["tokens"]
    assert [(bool(one["expires"]), one["expired"]) for one in listed] == [
        (False, False),
        (True, True),
    ]
    assert json.loads(everwas("token", "list", "owner", "--json").stdout) == listed


def test_an_expired_token_learns_nothing_of_a_private_repository(archive, repo, expiring, wait):
    repos.update(archive.database, repo, private=True)
    wait(2)
    stranger = expiring.client.get(f"{expiring.base}/log")

    for response in (expiring.get("/log"), expiring.put("")):
        assert (response.status_code, response.json) == (404, stranger.json)


def test_a_token_cannot_make_one_that_outlives_it(expiring):
    (own,) = expiring.client.get("/api/-/tokens", headers=expiring.auth).json["tokens"]

    assert mint(expiring, expires="3d").status_code == 403
    assert mint(expiring).json["expires"] == own["expires"]
    assert mint(expiring, expires=own["expires"]).json["expires"] == own["expires"]
    assert mint(expiring, expires="1d").json["expires"] < own["expires"]


def test_nor_can_an_administrators_by_making_a_user(archive, client, wait):
    admin = users.add(archive.database, "boss", admin=True)
    token, value = tokens.add(archive.database, admin, expires=tokens.parse_expiry("1d"))
    made = client.post("/api/-/users", json={"name": "heir"}, headers=Api(client, value).auth).json

    assert made["expires"] == times.iso(token.expires)
    wait(1)
    assert tokens.authenticate(archive.database, made["token"]) is None


@sqlite_only
def test_expiry_is_a_lifetime_or_a_time(api):
    for given in ("2090-12-31", "20901231"):
        assert mint(api, expires=given).json["expires"] == "2090-12-31T00:00:00Z"
    for given in ("90d", 90 * 86400):
        before = times.now()
        start = times.parse_time(mint(api, expires=given).json["expires"]) - timedelta(days=90)
        assert before <= start <= times.now()


@sqlite_only
def test_an_expiry_that_makes_no_sense_makes_no_token(archive, owner, api, everwas):
    for given in ("", "soon", "0", "-1d", "2001-01-01", "999999999d", "9999-12-31", True, 1.5):
        response = mint(api, expires=given)
        assert response.status_code == 400, given
        assert "expire" in response.json["error"]["message"]
        everwas("token", "add", "owner", "--expires", given if given != 1.5 else "1 eon", status=2)

    assert len(tokens.of(archive.database, owner)) == 1


def test_a_subscription_ends_with_its_token(archive, repo, api, expiring, web, wait):
    def work():
        for _ in range(2):
            deliveries.watch(archive)
            run_due_jobs(archive)

    repos.update(archive.database, repo, private=True)
    subscriber = Subscriber(web.site(), api)
    assert subscriber.request(headers=expiring.auth) == 202
    api.push(":s :p 1 .", m="allowed")
    work()
    wait(2)
    api.push(":s :p 2 .", m="secret")
    work()

    assert (subscriber.messages, subscriber.asked[-1]["hub.mode"]) == (["allowed"], "denied")
    assert api.get("/hub").json["subscriptions"] == []
