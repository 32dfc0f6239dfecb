import zlib
from dataclasses import replace

import pytest
import sqlalchemy as sa

from app import times
from app.accounts import access, tokens, users
from app.archive.storage.tables import dictionary, hmap
from app.db.schema import metadata
from app.discover import index_jobs
from app.upkeep import takedown
from tests.support import EX, Api, day, export, lines, load, run_due_jobs, sqlite_only
from tests.upkeep.conftest import MANY

KEY, SECRET = f"{EX}zzperson", "zzsecret"


def stored(archive):
    """All rows as text, with what is compressed unpacked."""
    with archive.database.read() as connection:
        rows = [row for t in metadata.tables.values() for row in connection.execute(sa.select(t))]
        texts = [zlib.decompress(data) for data in connection.scalars(sa.select(dictionary.c.data))]
    return repr((rows, texts))


def files_with(folder, text):
    return [p for p in folder.rglob("*") if p.is_file() and text.encode() in p.read_bytes()]


@pytest.mark.slow
def test_it_remains_in_no_table_dictionary_index_or_cache(
    archive, repo, api, settings, everwas, make_client, token, tmp_path, backend
):
    words = " ".join(f"{SECRET} item {n * 7919}" for n in range(150))
    load(archive, repo, f'{MANY} <{KEY}> :p "{words}" .', day(1))
    api.push(f'<{KEY}> :q "{SECRET}" .', "2020-01-02", KEY, m=SECRET)
    everwas("index")
    url = settings.database_url or f"sqlite:///{settings.data_path('everwas.db')}"
    other_host = Api(
        make_client(replace(settings, data_dir=tmp_path / "other", database_url=url)), token
    )
    for host in (api, other_host):
        assert SECRET in host.get("/sparql", query="SELECT * { ?s ?p ?o }").text
        assert KEY in host.client.get(f"/api/-/search?q={SECRET}").text
    with archive.database.read() as connection:
        assert SECRET.encode() in zlib.decompress(connection.scalar(sa.select(dictionary.c.data)))
    rest = {s for s in lines(export(archive, repo, times.END)) if b"zz" not in s}
    cursor = api.get("/changes", cursor="now").json["cursor"]

    assert api.send("POST", "/takedown", key=KEY).json == {"revisions": 2, "warnings": []}

    for host in (api, other_host):
        assert "zz" not in host.get("/sparql", query="SELECT * { ?s ?p ?o }", format="csv").text
        assert host.client.get(f"/api/-/search?q={SECRET}").json["results"] == []
    assert lines(export(archive, repo, times.END)) == rest
    assert [
        (c["change"], c["key"]) for c in api.get("/changes", cursor=cursor).json["changes"]
    ] == [("purged", None)]
    assert SECRET not in stored(archive) and KEY not in stored(archive)
    everwas("verify")

    for _ in range(3):
        index_jobs.watch(archive)
        run_due_jobs(archive)
    takedown.sweep(other_host.client.application.extensions["everwas"])
    archive.database.checkpoint()
    assert files_with(tmp_path, SECRET) == files_with(tmp_path, "zzperson") == []
    assert api.client.get("/api/-/search?q=item").json["results"]
    assert api.push(":s :p 1 .", "2020-01-02", KEY)["changed"]
    everwas("verify")


def test_damage_elsewhere_stays_repairable(filled, archive, everwas):
    def rename(old, new):
        with archive.database.write() as connection:
            connection.execute(sa.update(hmap).where(hmap.c.key == old).values(key=new))

    rename(f"{EX}r5", "garbled")
    assert "old compression" in everwas("takedown", "owner/data", f"{EX}r9", "--yes").stderr
    rename("garbled", f"{EX}r5")
    everwas("verify")


def test_its_profile_reports_and_observations_go_too(filled, archive, api, everwas):
    for name in ("owner/data", "everwas/pings"):
        everwas("takedown", name, filled, "--yes")

    assert filled not in stored(archive) and "fetched" not in stored(archive)
    for path in ("/observations", "/dynamics", "/crawls", "/ldes"):
        assert api.get(path).status_code == 200


@sqlite_only
@pytest.mark.parametrize(("who", "key", "status"), [("guest", KEY, 403), ("owner", "other", 404)])
def test_only_the_owner_and_only_a_known_key(archive, repo, api, who, key, status):
    api.push(":s :p 1 .", key=KEY)
    access.share(archive.database, repo, users.add(archive.database, "guest"), "write")
    caller = Api(api.client, tokens.add(archive.database, users.get(archive.database, who))[1])

    assert caller.send("POST", "/takedown", key=key).status_code == status
    assert api.get(key=KEY).status_code == 200
