import pytest
import sqlalchemy as sa

from app.accounts import tables, tokens, users
from app.archive.repositories import repos
from tests.support import KEY, Api


def bearer(value):
    return {"Authorization": f"Bearer {value}"}


@pytest.fixture
def admin(archive):
    return tokens.add(archive.database, users.add(archive.database, "admin", admin=True))[1]


def test_writing_needs_the_owners_token(api, admin):
    url = f"{api.base}?key={KEY}"

    assert api.client.put(url).status_code == 401
    assert "revoked" in api.client.put(url, headers=bearer("wrong")).json["error"]["message"]
    assert api.client.put(url, headers=bearer(admin)).status_code == 403
    assert api.client.put(f"{api.base}/dump", headers=bearer(admin)).status_code == 403
    assert api.client.put(url, headers=api.auth).status_code == 200
    assert api.client.delete(url, headers=bearer(admin)).status_code == 403


@pytest.mark.slow
def test_a_private_repository_is_like_a_missing_one_on_every_route_and_method(
    api, archive, owner, repo, admin
):
    api.push(":s :p 1 .", "2020-01-01")
    elsewhere = repos.add(archive.database, owner, "other")
    limited = tokens.add(archive.database, owner, repo_id=elsewhere.id)[1]
    repos.update(archive.database, repo, private=True)
    app = api.client.application
    values = {
        "owner": "owner",
        "name": "data",
        "uri": "k",
        "stamp": "20200101000000",
        "form": "link",
        "guest": "admin",
        "profile_id": 1,
        "number": 1,
        "crawl_id": 1,
        "action": "run",
    }
    requests = [
        (
            method,
            app.url_map.bind("").build(rule.endpoint, {n: values[n] for n in rule.arguments}),
            headers,
        )
        for rule in app.url_map.iter_rules()
        if rule.rule.startswith("/api/<owner>/<name>")
        for method in rule.methods | {"POST"}
        for headers in ({}, bearer("wrong"), bearer(admin), bearer(limited))
    ]

    def answers():
        responses = (
            api.client.open(f"{url}?key={KEY}", method=m, headers=h) for m, url, h in requests
        )
        return [
            (response.status_code, dict(response.headers), response.data) for response in responses
        ]

    hidden = answers()
    own = api.get(key=KEY)
    listed = api.client.get("/api/owner", headers=bearer(admin)).json["repositories"]["list"]
    repos.delete(archive.database, repo)

    assert len(hidden) > 100
    assert {status for status, _, _ in hidden} == {404}
    assert hidden == answers()
    assert [entry["name"] for entry in listed] == ["other"]
    assert own.status_code == 200
    assert own.cache_control.private


def test_a_limited_token_writes_to_its_repository_and_does_nothing_else(api, archive, owner):
    repos.add(archive.database, owner, "other")
    made = api.client.post(
        "/api/-/tokens", json={"repository": "owner/data"}, headers=api.auth
    ).json
    headers = bearer(made["token"])

    assert made["repository"] == "owner/data"
    assert Api(api.client, made["token"]).push(":s :p 1 .")["changed"]
    assert api.client.put(f"/api/owner/other?key={KEY}", headers=headers).status_code == 403
    assert api.client.post("/api/owner", json={"name": "new"}, headers=headers).status_code == 403
    assert api.client.post("/api/-/tokens", headers=headers).status_code == 403
    assert api.client.patch(f"{api.base}/settings", json={}, headers=headers).status_code == 403


def test_a_limited_token_dies_with_its_repository(api, archive, owner, repo):
    limited = tokens.add(archive.database, owner, repo_id=repo.id)[1]

    assert api.send("DELETE", "/settings").status_code == 400
    assert api.send("DELETE", "/settings", confirm="owner/data").status_code == 204
    assert api.client.get("/api/-/user", headers=bearer(limited)).status_code == 401


def test_tokens_are_stored_hashed_and_can_be_revoked_by_their_owner_only(
    api, archive, token, admin
):
    (listed,) = api.client.get("/api/-/tokens", headers=api.auth).json["tokens"]
    with archive.database.read() as connection:
        assert token not in str(connection.execute(sa.select(tables.token)).all()) + str(listed)

    url = f"/api/-/tokens/{listed['id']}"
    assert api.client.delete(url, headers=bearer(admin)).status_code == 404
    assert api.client.delete(url, headers=api.auth).status_code == 204
    assert api.put("").status_code == 401


def test_an_administrator_adds_users_who_create_and_change_repositories(api, admin):
    client = api.client
    assert client.post("/api/-/users", json={"name": "next"}, headers=api.auth).status_code == 403
    headers = bearer(
        client.post("/api/-/users", json={"name": "next"}, headers=bearer(admin)).json["token"]
    )
    created = client.post("/api/next", json={"name": "r", "private": True}, headers=headers)

    assert created.status_code == 201
    assert client.get(created.location).status_code == 404
    client.patch(created.location, json={"private": False, "description": "Ł"}, headers=headers)
    assert client.get("/api/next").json["repositories"]["list"][0]["description"] == "Ł"
    assert len(client.get("/api/-/users", headers=bearer(admin)).json["users"]) == 3


def test_bad_requests_to_create_a_repository(api):
    for body, status in [
        ('{"name": "DATA"}', 409),
        ('{"name": "../x"}', 400),
        ('{"name": "x", "private": "yes"}', 400),
        ('{"name": "x", "trusted": true}', 400),
        ('{"name": "x", "description": "\\ud800"}', 400),
        ("[]", 400),
        ("{", 400),
    ]:
        assert api.client.post("/api/owner", data=body, headers=api.auth).status_code == status
    assert api.client.post("/api/other", json={"name": "x"}, headers=api.auth).status_code == 403
    assert (
        api.client.get("/api/nobody").status_code == api.client.get("/api/öwner").status_code == 404
    )
