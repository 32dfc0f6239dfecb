"""What any release has stored opens whole. Each folder here is one released schema."""

import json
import lzma
from pathlib import Path

import pytest

from app.accounts import users
from app.citing import bundles
from app.copies import history_format
from app.db import migrate
from tests import services

KEPT = sorted(Path(__file__).parent.glob("[0-9]*"))


def covers(new, old):
    """An answer may have gained fields."""
    if isinstance(old, dict):
        return all(name in new and covers(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(covers, new, old))
    return new == old


def test_todays_schema_is_kept():
    assert KEPT[-1].name == migrate.revisions()[-1], "run python -m tests.upgrades.keep"


@pytest.mark.slow
@pytest.mark.parametrize("source", ["database", "backup"])
@pytest.mark.parametrize("folder", KEPT, ids=lambda folder: folder.name)
def test_it_opens_whole(folder, source, backend, empty, everwas, make_client):
    def unpacked(name):
        return lzma.decompress((folder / f"{name}.xz").read_bytes())

    target = empty(backend)
    if source == "backup":
        everwas("restore", folder / "backup.jsonl.gz", on=target)
    elif backend == "sqlite":
        target.data_path("everwas.db").write_bytes(unpacked("everwas.db"))
    else:
        services.load_sql(target.database_url, unpacked("mariadb.sql"))
    kept, client = json.loads(unpacked("answers.json")), make_client(target)

    for path, answer in kept["answers"].items():
        response = client.get(path, headers=kept["headers"])
        assert covers(response.json or response.text, answer), path
    assert users.with_password(
        client.application.extensions["everwas"].database, "demo", "fixture only"
    )
    assert client.get("/api/demo/vault/log").status_code == 404
    assert client.put("/api/demo/vault?key=k", headers=kept["headers"]).json["changed"]
    cursor = kept["answers"]["/api/demo/solar/changes?states=true"]["cursor"]
    for written in range(2):
        news = client.get(f"/api/demo/solar/changes?cursor={cursor}").json["changes"]
        assert len(news) == written
        client.put("/api/demo/solar?key=k", headers=kept["headers"])
    everwas("release", "remove", "demo/solar", "@2019-10-07.ttl", "--yes", on=target)
    then, before = (client.get(f"/api/demo/solar/dump?datetime={y}-06-01") for y in (2020, 2007))
    assert then.text == before.text != kept["answers"]["/api/demo/solar/dump?datetime=2020-06-01"]
    if "/api/demo/places/settings" in kept["answers"]:
        for key, said in (("b", "is blocked"), ("c", "belong to")):
            url, text = f"/api/demo/places?key=http://ex.test/{key}", "<b> <p> 1 ."
            assert said in client.put(url, data=text, headers=kept["headers"]).text
    everwas("verify", on=target)
    everwas("index", on=target)
    assert client.get("/api/-/search?q=pluto").json["results"][0]["label"] == "Pluto"


def test_a_kept_package_imports_and_the_kept_bundles_hold_in_it(everwas, owner, client):
    bags = Path(__file__).with_name("bags")
    assert (bags / f"package-{history_format.VERSION}.zip").exists()
    assert (bags / f"bundle-{bundles.VERSION}-query.zip").exists()
    for package in bags.glob("package-*.zip"):
        everwas("repo", "import", name := f"owner/{package.stem}", package)

        settings = client.get(f"/api/{name}/settings").json
        assert (settings["title"], settings["by"]) == ("Places", "document")
        assert "The survey office" in everwas("log", name).stdout
        amended = client.get(f"/api/{name}/amendments").json["amendments"]
        assert [one["change"] for one in amended] == ["renamed", "purged"]
        for bundle in bags.glob("bundle-*.zip"):
            everwas("cite", name, "--check", bundle)
