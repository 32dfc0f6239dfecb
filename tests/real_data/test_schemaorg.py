"""All 52 releases of schema.org (the Schema.org community, CC BY-SA 3.0)."""

import csv
import json
import lzma
import os
import random
import re
from collections import defaultdict
from functools import cache
from itertools import pairwise

import bagit
import pyoxigraph as ox
import pytest

from app.archive.read import history
from app.archive.read.scan_revisions import walk
from app.archive.repositories import repos
from app.discover.fulltext import search
from tests import services
from tests.support import lines, sqlite_only

TAILR_BYTES = 1_645_242


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return services.unpack("schemaorg.tar.xz", tmp_path_factory.mktemp("releases")) / "schemaorg"


@cache
def statements(path):
    return lines(ox.serialize(ox.parse(path=path), format=ox.RdfFormat.N_QUADS))


@pytest.mark.parametrize("order", ["dated", "shuffled"])
def test_every_release_comes_back_exactly(everwas, api, repo, folder, order):
    with (folder / "releases.tsv").open() as table:
        releases = list(csv.DictReader(table, delimiter="\t"))
    files = [folder / release["file"] for release in releases]
    shuffler = random.Random(52)
    if order == "dated":
        everwas("import", repo, *files)
    else:
        for path in shuffler.sample(files, len(files)):
            everwas("import", repo, path)

    stats = json.loads(everwas("stats", repo, "--json").stdout)
    assert (stats["snapshots"] + stats["deltas"], stats["deletes"]) == (7646, 488)
    assert stats["blob_bytes"] <= 0.35 * TAILR_BYTES

    log = reversed(api.get("/log").json["log"])
    for release, path, entry in zip(releases, files, log, strict=True):
        assert lines(api.get("/dump", datetime=release["date"]).data) == statements(path)
        columns = ("created", "changed", "deleted", "triples_added", "triples_removed")
        assert [entry[c.removeprefix("triples_")] for c in columns] == [
            int(release[c]) for c in columns
        ]
        by_key = defaultdict(set)
        for statement in statements(path):
            by_key[statement[1 : statement.index(b">")].decode()].add(statement)
        for key in shuffler.sample(sorted(by_key), 10):
            assert lines(api.get(key=key, datetime=release["date"]).data) == by_key[key]


@sqlite_only
def test_removing_a_release_is_like_never_importing_it(everwas, archive, api, repo, folder):
    """The first, a middle and the last one, or with EVERWAS_TEST_FUZZ above 1 each of them."""
    files = sorted(folder.glob("*.nt"))
    everwas("import", repo, *files)

    def seen(name, left_out):
        api.base, at = f"/api/{name}", files.index(left_out)
        around = files[max(0, at - 1) : at + 2] + files[-1:]
        dumps = [api.get("/dump", datetime=path.name[:10]).data for path in around]
        stats = api.get("/stats").json
        figures = [stats[n] for n in ("resources", "statements", "keys", "dumps", "deletes")]
        with history.reading(archive, repos.get(archive.database, str(name))) as past:
            revisions = [(step.key, step.revision.time, step.state) for step in walk(past)]
        return [hash(repr(part)) for part in (dumps, api.get("/log").json, figures, revisions)]

    is_thorough = int(os.environ.get("EVERWAS_TEST_FUZZ", 1)) > 1
    for number, left_out in enumerate(files if is_thorough else (files[0], files[20], files[-1])):
        everwas("repo", "add", never := f"owner/never-{number}")
        everwas("import", never, *(path for path in files if path != left_out))
        everwas("release", "remove", repo, f"@{left_out.name}", "--yes")
        assert seen(repo, left_out) == seen(never, left_out), left_out.name
        everwas("import", repo, left_out)
    everwas("verify", repo)


@sqlite_only
def test_queries_count_and_compare_all_releases(everwas, api, repo, folder):
    with (folder / "releases.tsv").open() as table:
        releases = list(csv.DictReader(table, delimiter="\t"))
    everwas("import", repo, *(folder / release["file"] for release in releases))

    before = "2000-01-01"
    for release in releases:
        old, new = (f"<dump?datetime={date}>" for date in (before, release["date"]))
        then = f"GRAPH {old} {{ ?s ?p ?o }}"
        query = f"""SELECT * FROM {new} FROM NAMED {old} {{
            {{ SELECT (COUNT(*) AS ?triples) (COUNT(DISTINCT ?s) AS ?resources) {{ ?s ?p ?o }} }}
            {{ SELECT (COUNT(*) AS ?triples_added) {{ ?s ?p ?o MINUS {{ {then} }} }} }}
            {{ SELECT (COUNT(*) AS ?triples_removed) {{ {then} MINUS {{ ?s ?p ?o }} }} }}
        }}"""
        (row,) = csv.DictReader(api.get("/sparql", query=query, format="csv").text.split())
        assert (len(row), row.items() <= release.items()) == (4, True), release["date"]
        patch = api.get("/diff", from_=before, to=release["date"], format="json").json
        assert [str(len(patch[side])) for side in patch] == [
            release[f"triples_{side}"] for side in patch
        ]
        before = release["date"]


@sqlite_only
def test_a_release_is_the_same_in_other_syntaxes(everwas, repo, folder):
    expected = statements(folder / "2026-03-19_30.0.nt")
    for path in sorted(folder.glob("other-formats/schemaorg-*")):
        everwas("import", repo, path)
        assert lines(everwas("export", repo, "--format", "nt").stdout_bytes) == expected, path.name


@sqlite_only
def test_the_rdfa_page(everwas, repo, folder):
    everwas("import", repo, folder / "other-formats" / "3.4-core.rdfa")
    assert b'"Person"' in everwas("get", repo, "http://schema.org/Person").stdout_bytes


@sqlite_only
def test_the_words_of_a_label_find_its_term_first(everwas, archive, repo, folder):
    latest = max(folder.glob("*.nt"))
    everwas("import", repo, latest)
    everwas("index")
    labels = [
        (quad.subject.value, re.sub("(?<=[a-z])(?=[A-Z])", " ", quad.object.value).lower())
        for quad in ox.parse(path=latest)
        if quad.predicate.value.endswith("#label")
    ]

    first = [search.search(archive, words)[0][0].uri == uri for uri, words in labels]
    print(f"{sum(first)} of {len(first)}")
    assert sum(first) >= 0.95 * len(first) > 2000


@pytest.mark.parametrize("backend", ["mariadb"])
def test_from_a_real_tailr_through_backups_into_sqlite_and_back(
    everwas, folder, empty, settings, make_client, tmp_path
):
    source = empty("mariadb").database_url
    services.load_sql(source, lzma.decompress(services.data_file("tailr-2015.sql.xz").read_bytes()))
    counts = json.loads(everwas("import-tailr", source, "--json").stdout)
    assert counts["revisions"] == 7646 + 488
    copies = [settings, empty("sqlite"), empty("mariadb")]
    for one, other in pairwise(copies):
        everwas("backup", tmp_path / "backup", on=one)
        everwas("restore", tmp_path / "backup", on=other)

    again = everwas("import-tailr", source, "--json", on=copies[1])
    assert (json.loads(again.stdout), again.stderr) == (counts, "")

    clients = [make_client(one) for one in copies]
    for path in sorted(folder.glob("*.nt")):
        url = f"/api/alice/schema/dump?datetime={path.name[:10]}"
        assert lines(clients[2].get(url).data) == statements(path)
    for path in ("/log", "/stats", "/changes", "/dump", "/timemap/json/http://schema.org/Person"):
        assert len({client.get(f"/api/alice/schema{path}").data for client in clients}) == 1
    everwas("verify", on=copies[2])
    assert (
        clients[2].get("/api/-/user", headers={"Authorization": "token tok"}).json["name"]
        == "alice"
    )


@sqlite_only
def test_a_package_goes_to_mariadb_and_back(everwas, empty, folder, tmp_path, backend):
    places = [empty(kind) for kind in ("sqlite", "mariadb", "sqlite")]
    for place in places:
        everwas("user", "add", "w3c", on=place)
    everwas("repo", "add", "w3c/schema", on=places[0])
    everwas("import", "w3c/schema", *sorted(folder.glob("*.nt")), on=places[0])

    for number, (source, target) in enumerate(pairwise(places)):
        everwas("repo", "export", "w3c/schema", bag := tmp_path / f"bag{number}", on=source)
        bagit.Bag(str(bag)).validate()
        everwas("repo", "import", "w3c/schema", bag, on=target)

    for command in ("releases", "log"):
        first, *others = (everwas(command, "w3c/schema", "--json", on=one).stdout for one in places)
        assert len(json.loads(first)) == 52
        assert others == [first, first]
    everwas("verify", on=places[-1])
