"""Every route and method, tried by people who must not see a private repository."""

from itertools import product

import pytest

from app.accounts import access, tokens, users
from app.archive.repositories import repos
from tests.support import EX, day, load, sqlite_only

KEY = f"{EX}k"
VALUES = {"owner": "owner", "name": "vault", "uri": KEY, "stamp": "20200101000000", "form": "link"}
QUERIES = ["", f"?key={KEY}&from=2019-01-01", f"?index=true&q=hush&uri={KEY}"]


@pytest.mark.slow
@sqlite_only
def test_strangers_readers_of_other_repositories_and_other_users_find_nothing(
    archive, owner, repo, client, stranger, visit_as, everwas, web
):
    database = archive.database
    vault = repos.add(database, owner, "vault", description="hush hush", private=True)
    load(archive, vault, ':k :p "hush hush" .', day(1), message="hush hush")
    everwas("profile", "add", vault, uri := web.site().serve("/a", '<> <p> "hush hush" .'))
    everwas("profile", "update", vault, uri)
    everwas("crawl", vault, "-", stdin=uri)
    load(archive, repo, ":public :p :k .", day(1))
    everwas("index")
    reader, former = (users.add(database, name) for name in ("reader", "former"))
    other = users.add(database, "other", admin=True)
    access.share(database, repo, reader, "read")
    access.share(database, vault, former, "write")
    left_over = tokens.add(database, former)[1]
    visitors = [stranger, visit_as(reader), visit_as(other), visit_as(former)]
    assert "hush hush" in visitors[-1].text(f"/owner/vault?key={KEY}")
    access.share(database, vault, former, "none")

    limited = tokens.add(database, owner, repo_id=repo.id)[1]
    callers = [
        (visitor.client, {"Accept": "text/html"}, visitor.csrf_token()) for visitor in visitors
    ]
    callers += [(client, {"Authorization": f"token {value}"}, "") for value in (left_over, limited)]
    routes = client.application.url_map
    tried = 0
    for rule in routes.iter_rules():
        url = routes.bind("").build(rule.endpoint, {n: VALUES.get(n, "1") for n in rule.arguments})
        methods = set() if url == "/-/sign-out" else rule.methods
        for method, query, (caller, headers, csrf) in product(methods, QUERIES, callers):
            response = caller.open(
                url + query, method=method, headers=headers, data={"csrf_token": csrf}
            )
            assert "hush hush" not in response.text, (method, url)
            if "name" in rule.arguments:
                assert response.status_code == 404, (method, url)
                tried += 1
            else:
                assert "vault" not in response.text + str(response.headers), (method, url)
    assert tried > 1000
    assert all(visitor.is_signed_in for visitor in visitors[1:])


def test_what_collaborators_may_do(archive, repo, me, visit_as, api):
    guest = users.add(archive.database, "guest")
    visitor = visit_as(guest)
    bearer = {"Authorization": f"token {tokens.add(archive.database, guest)[1]}"}
    me.post("/owner/data/settings", action="edit", private="on")

    def statuses():
        pages = [visitor.get(f"/owner/data{path}") for path in ("", "/upload", "/settings")]
        calls = [
            visitor.get(f"{api.base}/dump?format=nq"),
            api.client.put(f"{api.base}?key=k", headers=bearer),
        ]
        return [response.status_code for response in pages + calls]

    assert statuses() == [404] * 5
    me.post("/owner/data/settings", action="share", guest="guest", right="read")
    assert statuses() == [200, 403, 403, 200, 403]
    assert "owner/data" in visitor.text("/")
    api.client.put(f"{api.base}/collaborators/guest", json={"right": "write"}, headers=api.auth)
    assert statuses() == [200, 200, 403, 200, 200]
    assert api.get("/collaborators").json == {
        "collaborators": [{"name": "guest", "right": "write"}]
    }
    assert (
        visitor.post("/owner/data/settings", action="delete", confirm="owner/data").status_code
        == 403
    )
    api.send("DELETE", "/collaborators/guest")
    assert statuses() == [404] * 5
