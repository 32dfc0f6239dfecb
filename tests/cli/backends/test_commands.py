"""Each command is run on the database and against the server, and must do the same."""

import gzip
import io
import json
import random
import re
import zipfile
from pathlib import Path

import pytest
import requests

from tests.cli.backends.support import commit, git, proxy_for, vocabulary
from tests.cli.test_starting import loaded
from tests.services import ROOT

pytestmark = pytest.mark.slow

SOLAR = ROOT / "examples" / "solar-system"
KEY = "http://example.org/cup"
ODD = "http://example.org/a b+c?d=é#%2F"


@pytest.fixture(scope="module")
def filled(site):
    name = site.add()
    for day, terms in enumerate([("cup", "pot", "lid"), ("cup", "pot", "jug")], 1):
        arguments = "--datetime", f"2020-01-0{day}", "--name", f"v{day}", "-m", "Größe"
        assert not site.locally("import", name, "-", *arguments, stdin=vocabulary(*terms)).exit_code
    for more in ([], ["--update"]):
        text = f'<a:s> <a:p> [ <a:q> "0{len(more)}"^^<http://www.w3.org/2001/XMLSchema#int> ] .'
        arguments = ODD, "-", "--datetime", "2020-01-03T00:00:00.5Z", *more
        assert not site.locally("push", name, *arguments, stdin=text).exit_code
    return name


def outcome(result):
    return result.exit_code, result.stdout, result.stderr


@pytest.mark.parametrize(
    ("status", "command"),
    [
        (0, ["get", KEY]),
        (0, ["get", ODD, "--format", "ttl"]),
        (0, ["get", "http://example.org/lid", "--datetime", "@v1", "--format", "jsonld"]),
        (1, ["get", "http://example.org/lid"]),
        (1, ["get", KEY, "--datetime", "2019-01-01"]),
        (1, ["get", "http://example.org/none"]),
        (1, ["get", KEY, "--datetime", "@v3"]),
        (2, ["get", KEY, "--datetime", "soon"]),
        (0, ["export"]),
        (0, ["export", "--datetime", "2020-01-01", "--format", "rdf"]),
        (0, ["export", "--datetime", "2000-01-01"]),
        (0, ["diff", "--from", "@v1"]),
        (0, ["diff", ODD, "--from", "@v1", "--to", "2020-01-03", "--json"]),
        (0, ["log"]),
        (0, ["log", "--limit", "2", "--json"]),
        (0, ["log", ODD, "--unchanged"]),
        (0, ["releases"]),
        (0, ["releases", "--json"]),
        (0, ["notes"]),
        (1, ["notes", "--fail-on", "breaking"]),
        (1, ["notes", "--from", "@v2", "--to", "@v1", "--json", "--fail-on", "additive"]),
        (0, ["notes", "--from", "@v1", "--key", KEY, "--limit", "1", "--fail-on", "editorial"]),
        (1, ["notes", "--against", "next.ttl", "--fail-on", "breaking"]),
        (0, ["notes", "--against", "next.ttl", "--from", "@v2", "--fail-on", "breaking"]),
        (0, ["notes", "--against", "next.ttl", "--from", "2020-01-01", "--json"]),
        (0, ["notes", "--against", "next.ttl", "--from", "2000-01-01"]),
        (0, ["query", "SELECT * { ?s ?p ?o } ORDER BY ?s ?p ?o", "--datetime", "@v1"]),
        (0, ["query", "ASK { ?s ?p 'jug'@en }"]),
        (0, ["query", "ASK { ?s ?p 'jug'@en }", "--json"]),
        (0, ["query", "CONSTRUCT WHERE { ?s ?p 'jug'@en }"]),
        (1, ["query", "SELECT { nonsense"]),
    ],
    ids=str,
)
def test_reading_gives_the_same(site, filled, status, command):
    Path("next.ttl").write_text(vocabulary("cup", "pot", "jug", "mug"))
    local = site.locally(command[0], filled, *command[1:])
    remote = site.remotely(command[0], f"{site.url}/{filled}", *command[1:], token="")

    assert outcome(remote) == outcome(local)
    assert remote.exit_code == status


@pytest.mark.parametrize("command", [["export"], ["query", "ASK { ?s ?p ?o }"]])
def test_reading_a_time_with_nothing_is_warned_of(site, filled, command):
    for run, place in [(site.locally, filled), (site.remotely, f"{site.url}/{filled}")]:
        early, held = (
            run(command[0], place, *command[1:], "--datetime", time)
            for time in ("2002-01-01", "2020-01-01")
        )
        assert (early.exit_code, held.stderr) == (0, "")
        assert early.stderr == f"Warning: {filled} has nothing at that time.\n"


def test_stats_are_the_same_but_for_the_disk(site, filled):
    local = json.loads(site.locally("stats", filled, "--json").stdout)
    del local["disk"]

    assert json.loads(site.remotely("stats", f"{site.url}/{filled}", "--json").stdout) == local
    table = site.locally("stats", filled).stdout.partition("\n\n")[0] + "\n"
    assert site.remotely("stats", f"{site.url}/{filled}").stdout == table


@pytest.fixture
def both(site):
    """Runs a command on twin repositories, and compares its output and what it leaves."""
    here, there = site.add(), site.add()

    def run(command, *arguments, stdin=None, status=0):
        def seen(name, result):
            kept = [site.locally(one, name, "--json").stdout for one in ("log", "releases")]
            kept.append(site.locally("export", name, "--format", "trig").stdout)
            text = "\n".join([result.stdout, result.stderr, *kept]).replace(name, "REPO")
            return result.exit_code, re.sub("the operator|acme", "USER", text)

        local = site.locally(command, here, *arguments, stdin=stdin)
        remote = site.remotely(command, f"{site.url}/{there}", *arguments, stdin=stdin)
        assert seen(there, remote) == seen(here, local)
        assert remote.exit_code == status, remote.stderr
        return remote

    return run


def test_importing_does_the_same(both):
    Path("2030-bad.ttl").write_text("<a:s> <a:p> .")
    Path("lines.nt").write_text('<a:s> <a:p> "1" .\nnonsense\n')
    Path("latin.ttl.gz").write_bytes(gzip.compress('<s> <a:p> "é" .'.encode("latin-1")))
    with zipfile.ZipFile("all.zip", "w") as packed:
        packed.writestr("2025-06-01/a.ttl", vocabulary("cup"))
        packed.writestr("2025-06-01/b.ttl", vocabulary("pot"))
        packed.writestr("README.txt", "Not RDF")
    at = "--datetime", "2025-07-01"

    both("import", SOLAR, "--dry-run", "--json")
    both("import", *sorted(SOLAR.iterdir()), "2030-bad.ttl", status=2)
    both("import", SOLAR, "--name", "one", status=2)
    assert "2019-10-07.ttl" in both("import", SOLAR, "-m", "All").stdout
    both("import", SOLAR)
    assert "README.txt" in both("import", "all.zip", "--json").stderr
    both("import", "lines.nt", *at, status=1)
    both("import", "lines.nt", *at, "--skip-bad", "--partial", "--name", "v9", "--author", "Team")
    both("import", "-", "--datetime", "@v9", stdin="<a:s> <a:p> 2 .", status=1)
    both("import", "-", "--datetime", "2025-07-02", "--name", "v9", stdin=vocabulary("a"), status=1)
    both("import", "-", "--datetime", "2025-07-03", stdin="", status=1)
    both("import", "-", "--datetime", "2025-07-03", "--allow-empty", "--force", stdin="")
    reading = "--encoding", "latin-1", "--base", "http://example.org/"
    both("import", "latin.ttl.gz", "--datetime", "2025-07-04", "--key", ODD, *reading)
    both("import", "-", "--datetime", "2025-07-05", "--by", "graph", stdin="<a:g> {<a:s> <a:p> 1}")


def test_pushing_does_the_same(both):
    Path("cup.ttl").write_bytes('<> <a:p> "é" .'.encode("latin-1"))
    at = "--datetime", "2020-01-01"

    stored = both("push", KEY, "cup.ttl", *at, "--encoding", "latin-1", "-m", "First").stdout
    assert stored == "Stored at 2020-01-01T00:00:00Z: 1 added, 0 removed.\n"
    both("push", KEY, "-", *at, stdin="<> <a:p> 2 .", status=1)
    both("push", KEY, "-", "--datetime", "2020-01-02", "--json", stdin='<> <a:p> "é" .')
    both("push", KEY, "-", stdin="<> <a:p> .", status=1)


def test_importing_from_git_does_the_same(both, tmp_path):
    folder = tmp_path / "git"
    commit(folder, 1, vocabulary("cup"), "v1")
    commit(folder, 2, "broken <")
    commit(folder, 3, vocabulary("cup", "pot"))

    both("import-git", folder, "--strict", status=1)
    assert "2 new, 0 there already, 1 skipped" in both("import-git", folder).stdout
    git(folder, "tag", "v2")
    commit(folder, 4, vocabulary("cup", "pot", "jug"), "v3")
    assert json.loads(both("import-git", folder, "--json").stdout)["known"] == 2
    both("import-git", folder, "--tags", "v*")
    assert "0 new, 3 there already" in both("import-git", folder, "--tags", "v*").stdout


def test_a_large_import_is_compressed_and_left_to_the_worker(site):
    chance, name = random.Random(1), site.add()
    text = "".join(f'<a:s{n % 9}> <a:p> "{chance.randbytes(200).hex()}" .\n' for n in range(1500))
    with proxy_for(site.url) as proxy:
        done = site.remotely("import", f"{proxy.url}/{name}", "-", "--json", stdin=text)

    assert json.loads(done.stdout)["created"] == 9
    assert max(len(body) for *_, body in proxy.seen) < 0.7 * len(text)
    assert "/uploads/" in proxy.seen[-1][1]


def test_a_lost_answer_repeats_only_a_dated_import(site):
    name, text = site.add(), vocabulary("cup")
    with proxy_for(site.url, None, "lose", None, None, "lose") as proxy:
        url = f"{proxy.url}/{name}"
        dated = site.remotely("import", url, "-", "--datetime", "2020-01-01", stdin=text)
        undated = site.remotely("import", url, "-", stdin=text)

    assert (dated.exit_code, undated.exit_code) == (0, 1)
    assert "earlier attempt was lost" in dated.stderr
    assert "may have been stored" in undated.stderr
    assert len(json.loads(site.locally("releases", name, "--json").stdout)) == 2


def test_any_url_of_the_repository_will_do(site):
    name = site.add(private=True)
    site.locally("repo", "rename", name, f"{name}-new")
    with proxy_for(site.url, prefix="/lod/archive") as proxy:
        for day, tail in enumerate([f"{name}-new/", f"api/{name}-new", f"{name}?key=a", name], 1):
            arguments = "-", "--datetime", f"2020-01-0{day}"
            done = site.remotely("import", f"{proxy.url}/{tail}", *arguments, stdin=vocabulary(day))
            assert done.exit_code == 0, done.stderr

    assert f"{name} is now {name}-new." in done.stderr
    assert all(path.startswith("/lod/archive/api/") for _, path, *_ in proxy.seen)


def test_mistakes_are_named(site, filled):
    url = f"{site.url}/{filled}"
    for status, words, result in [
        (2, "only on the database", site.remotely("verify", url)),
        (2, "only on the database", site.remotely("release", "remove", url, "@v1")),
        (2, "not the URL of a repository", site.remotely("log", site.url)),
        (1, "No repository answers", site.remotely("log", f"{url}/releases")),
        (1, "encoding", site.remotely("push", url, KEY, "-", "--encoding", "€", stdin="# ")),
        (1, "EVERWAS_TOKEN", site.remotely("import", url, SOLAR, token="")),
        (1, "token", site.remotely("import", url, SOLAR, token="wrong")),
    ]:
        assert (result.exit_code, words in result.stderr) == (status, True), result.stderr


def test_reading_from_a_server_loads_no_database_library(site, filled):
    text, packages = loaded("get", f"{site.url}/{filled}", KEY)
    assert "cup" in text
    assert not packages & {"sqlalchemy", "flask"}


def bundle(text="<a:s> <a:p> 1 .", release=(), document=()):
    label = dict.fromkeys(("datetime", "name", "is_chosen", "message", "author", "source"))
    how = dict.fromkeys(("name", "format", "charset", "base", "lenient", "skip_bad"))
    manifest = {
        "releases": [label | {"warnings": []} | dict(release)],
        "documents": [how | {"member": "0", "spans": [[None, None]]} | dict(document)],
    }
    with zipfile.ZipFile(file := io.BytesIO(), "w") as packed:
        packed.writestr("0", text)
        packed.writestr("manifest.json", json.dumps(manifest))
    return file.getvalue()


def test_the_server_checks_a_bundle_itself(site):
    url, headers = f"{site.url}/api/{site.add()}", {"Authorization": f"token {site.token}"}
    bad = [b"", bundle()[:-9], bundle(""), bundle("<a:s> ."), bundle(release={"name": 1})]
    bad += [bundle(release={"datetime": "2020-01-01"}), bundle(release={"author": "x" * 9999})]
    bad += [bundle(document=one) for one in ({"member": "1"}, {"spans": []}, {"spans": 3})]

    statuses = [requests.post(f"{url}/imports", one, headers=headers).status_code for one in bad]
    assert statuses == [400] * len(bad)
    assert requests.post(f"{url}/imports", bundle()).status_code == 401
    assert requests.get(f"{url}/releases").json()["releases"] == []
    assert requests.post(f"{url}/imports", bundle(), headers=headers).status_code == 200
