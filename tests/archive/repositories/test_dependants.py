"""What else refers to a repository that is renamed or deleted."""

from dataclasses import replace

from app.archive.corrections import trash
from app.archive.repositories import renames, repos
from app.upkeep import status
from tests.support import Api, sqlite_only


@sqlite_only
def test_a_query_and_a_topic_may_have_a_former_name(api, archive, owner, repo, web):
    api.dump(":s :p 1 .", "2020-01-01")
    repos.add(archive.database, owner, "other")
    renames.rename(archive.database, repo, "new")
    api.base = "/api/owner/new"

    def statuses(name):
        old = f"http://localhost/api/owner/{name}"
        query = f"ASK FROM <{old}/dump?datetime=2020-01-01> {{ ?s ?p 1 }}"
        form = {"mode": "subscribe", "topic": f"{old}/ldes", "callback": web.site().serve("/", "")}
        hub = api.send("POST", "/hub", {f"hub.{field}": value for field, value in form.items()})
        return api.get("/sparql", query=query).status_code, hub.status_code

    assert (statuses("data"), statuses("other")) == ((200, 202), (400, 400))


def test_a_deleted_repositorys_work_uses_no_quota_and_alarms_nobody(
    archive, settings, owner, repo, token, make_client, web, wait
):
    api = Api(make_client(replace(settings, max_profiles=1, max_crawls=1)), token)
    uri = web.site().serve("/a", "<> <p> 1 .")

    def add():
        bodies = {"/profiles": {"uri": uri}, "/crawls": {"seeds": [uri]}}
        return [api.client.post(api.base + p, json=b, headers=api.auth) for p, b in bodies.items()]

    api.push(":s :p 1 .")
    add()
    trash.delete(archive, repo)
    wait(5)
    found = status.of(archive)
    assert (found.overdue, found.longest_wait) == (0, 0)
    assert found.repositories[0].repository.startswith("deleted") and found.blob_bytes > 0

    repos.add(archive.database, owner, "data")
    assert all(response.status_code in (201, 202) for response in add())
