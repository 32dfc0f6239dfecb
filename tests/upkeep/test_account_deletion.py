# ruff: noqa: F811

import pytest

from app.accounts import access, tokens, users
from app.archive.corrections import trash
from app.archive.repositories import repos
from app.errors import Conflict
from app.watch import watches
from tests.copies.conftest import answers, fill
from tests.support import Api, sqlite_only
from tests.web.pages.conftest import PASSWORD, me, visible, visit_as  # noqa: F401


def test_a_user_leaves_and_others_keep_what_is_theirs(api, archive, owner, everwas):
    database = archive.database
    fill(api)
    trash.delete(archive, repos.add(database, owner, "trashed"))
    other = users.add(database, "other")
    access.share(database, theirs := repos.add(database, other, "data"), owner, "write")
    shared = Api(api.client, tokens.add(database, other)[1])
    shared.base = api.base = "/api/other/data"
    api.push(":s :p 1 .")
    api.send("POST", "/watches", '{"url": "http://127.0.1.9/a.ttl", "token": "secret"}')
    assert api.client.delete("/api/-/user", headers=api.auth).status_code == 400

    assert api.client.delete("/api/-/user?confirm=owner", headers=api.auth).status_code == 204

    assert api.client.get("/api/-/user", headers=api.auth).status_code == 401
    assert api.client.get("/api/owner").status_code == 404
    assert (repos.every(database), trash.listed(database)) == ([theirs], [])
    assert shared.get("/log").json["log"][0]["author"] == "owner"
    assert shared.get("/collaborators").json["collaborators"] == []
    assert not watches.of(database, theirs).address.has_secret
    with pytest.raises(Conflict, match="has left"):
        users.add(database, "Owner")
    everwas("verify")


def test_the_operator_exports_first_and_can_give_the_name_again(api, archive, everwas, tmp_path):
    fill(api)
    before = answers(api)
    everwas("user", "delete", "owner", stdin="n", status=1)

    everwas("user", "delete", "owner", "--export", tmp_path / "left", "--yes")

    assert api.client.get("/api/owner/data/log").status_code == 404
    everwas("user", "add", "owner")
    assert api.client.get("/api/-/user", headers=api.auth).status_code == 401
    everwas("repo", "import", "owner/data", tmp_path / "left/data.zip")
    assert answers(Api(api.client, everwas("token", "add", "owner").stdout.strip())) == before


@sqlite_only
def test_the_page_offers_the_packages_and_wants_the_password(api, me):
    assert "/api/owner/data/package" in me.get("/-/account").text
    for name, password in (("owner", "a guess"), ("other", PASSWORD)):
        assert me.post("/-/account/delete", confirm=name, last_password=password).status_code >= 400
        assert me.is_signed_in

    assert me.post("/-/account/delete", confirm="owner", last_password=PASSWORD).status_code == 303

    assert not me.is_signed_in
    assert me.sign_in("owner").status_code >= 400
