"""RO's releases, published one after another by a server that has its bad days."""

import csv
from itertools import cycle

import pytest

from app.archive.repositories import repos
from app.notify import notifications
from app.notify.notifications import Options
from tests import services
from tests.local_web import respond
from tests.notify.conftest import Hook, work
from tests.sources.gits import Project, serve
from tests.support import Api, lines, sqlite_only
from tests.watch.conftest import Watched


@sqlite_only
@pytest.mark.parametrize("kind", ["file", "git"])
def test_a_watch_gives_what_importing_gives(
    kind, everwas, archive, api, repo, owner, web, tmp_path
):
    folder = services.unpack("ro.tar.xz", tmp_path) / "ro"
    with (folder / "tags.tsv").open() as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    project, site, hook = Project(tmp_path / "project"), web.site(), Hook(web.site())
    url = serve(site, project)[0] if kind == "git" else f"{site.url}/ro.owl"
    path = "/project/info/refs" if kind == "git" else "/ro.owl"
    watched = Watched(everwas, repo, api).add(url, *["--tags", "v*"] * (kind == "git"))
    notifications.add(archive, repo, Options(hook.url, "any", ()), None)
    troubles = cycle(
        [
            lambda request: respond(request, 503),
            lambda request: respond(request, 200, "<html><p>Back soon", content_type="text/html"),
            lambda request: respond(request, 200, data[:9999], content_length=len(data)),
            lambda request: respond(request, 200, data[: len(data) * 9 // 10]),
        ]
    )

    for row in rows:
        data = (folder / row["file"]).read_bytes()
        project.commit({"ro.owl": data}, time=row["committed"], tag=row["tag"])
        usual = site.routes[path] if kind == "git" else lambda r, data=data: respond(r, 200, data)
        site.routes[path] = next(troubles)
        assert watched.run() == "failed"
        site.routes[path] = usual
        watched.run()
        work(archive)

    other = Api(api.client, api.auth["Authorization"].split()[1])
    other.base = f"/api/{repos.add(archive.database, owner, 'imported')}"
    everwas("import-git", "owner/imported", project, "--tags", "v*", "--lenient")
    ours, theirs = (one.get("/releases").json["releases"][::-1] for one in (api, other))
    if kind == "file":
        theirs = [one for one in theirs if one["added"] or one["removed"]]
    else:
        assert [one["name"] for one in ours] == [one["name"] for one in theirs]
    for own, imported in zip(ours, theirs, strict=True):
        dumps = (
            api.get("/dump", datetime=own["datetime"]),
            other.get("/dump", datetime=imported["datetime"]),
        )
        assert lines(dumps[0].data) == lines(dumps[1].data)
    moments = [f"@{one['name']}" if kind == "git" else one["datetime"] for one in ours]
    severities = [api.get("/notes", to=one, limit=1).json["severity"] for one in moments]
    assert [one["severity"] for one in hook.messages] == [
        one for one in severities if one != "none"
    ]
