# ruff: noqa: F811

import json
import re
from hashlib import sha256
from html import unescape

import bagit
import bibtexparser
import pytest

from everwas import Repository
from tests.copies.conftest import bag_of, files_of, fill, mirror, origin, zip_of  # noqa: F401
from tests.support import EX, KEY, sqlite_only
from tests.web.pages.conftest import link, stranger  # noqa: F401

VALUES = f"SELECT ?s ?o {{ ?s <{EX}p> ?o FILTER isLiteral(?o) }}"
SUBJECTS = {"release": (), "resource": ("--key", KEY), "query": ("--query", VALUES)}


@pytest.fixture
def cite(everwas, tmp_path):
    def make(*options, repo="owner/data", name="bundle.zip"):
        path = tmp_path / name
        return json.loads(everwas("cite", repo, *options, "--bundle", path, "--json").stdout), path

    return make


@pytest.mark.slow
@pytest.mark.parametrize("kind", SUBJECTS)
def test_a_bundle_holds_until_a_write_changes_what_it_cites(kind, api, cite, everwas):
    fill(api)
    cited, bundle = cite("--datetime", "@v2", *SUBJECTS[kind])
    assert (cited["kind"], cited["datetime"]) == (kind, "2020-02-01T00:00:00Z")
    api.push(":s :p 5 .", m="Later")
    assert "still says the same" in everwas("cite", "owner/data", "--check", bundle).stdout

    api.push(":s :p 6 .", "2020-02-01", update="true", m="A correction")

    said = everwas("cite", "owner/data", "--check", bundle, status=1).stdout
    assert f"by owner, for 2020-02-01T00:00:00Z: A correction. Resources: {KEY}" in said
    assert "Later" not in said
    assert "intact" in everwas("cite", "--check", bundle).stdout


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize("kind", ["release", "resource"])
def test_the_url_gives_the_bytes_that_the_checksum_is_of(kind, api, cite, tmp_path):
    fill(api)
    api.push(":s :p 7 .", "2020-02-01T00:00:00.5Z")  # in the same second as the release
    cited, bundle = cite("--datetime", "@v2", *SUBJECTS[kind])

    content = api.client.get(cited["url"]).data

    assert sha256(content).hexdigest() == cited["sha256"]
    for name, data in files_of(bundle.read_bytes()).items():
        (path := tmp_path / "bag" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    bagit.Bag(str(tmp_path / "bag")).validate()
    assert (tmp_path / "bag/data/statements.nq").read_bytes() == content


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize("kind", SUBJECTS)
def test_a_mirror_vouches_for_it_and_names_the_write(kind, origin, mirror, cite, everwas):
    fill(origin)
    _, bundle = cite("--datetime", "@v2", *SUBJECTS[kind], repo=origin.url)
    (watched := mirror()).run()
    for repo in (origin.url, "owner/data"):
        everwas("cite", repo, "--check", bundle)

    origin.push(":s :p 6 .", "2020-02-01", update="true", m="A correction")
    watched.run()

    for repo in (origin.url, "owner/data"):
        found = json.loads(everwas("cite", repo, "--check", bundle, "--json", status=1).stdout)
        assert [one["message"] for one in found["writes"]] == ["A correction"]


@pytest.mark.slow
@sqlite_only
def test_a_takedown_is_named_without_a_checksum(api, cite, everwas):
    fill(api)
    cited, bundle = cite("--datetime", "@v1")
    api.push(":t :p 8 .", "2020-01-01", key=f"{EX}t", update="true")
    api.send("POST", "/takedown", key=KEY)

    said = everwas("cite", "owner/data", "--check", bundle, status=1).stdout

    assert "changed in a takedown" in said
    header = api.get("/dump", datetime="@v1").headers["Everwas-Amended"]
    assert header.startswith("purged;")
    assert "sha256" not in header
    assert cited["sha256"] not in api.get("/amendments").text + api.get("/mirror").text


@sqlite_only
def test_the_order_of_rows_counts_only_if_the_query_sets_it(api):
    api.dump(":a :p 1 . :b :p 2 . :c :p 2 .", "2020-01-01")

    def checksum(query):
        return api.get("/cite", query=query).json["sha256"]

    assert checksum("SELECT ?x { VALUES ?x { 1 2 } }") == checksum(
        "SELECT ?x { VALUES ?x { 2 1 } }"
    )
    assert checksum(f"{VALUES} ORDER BY ?o") != checksum(f"{VALUES} ORDER BY DESC(?o)")
    tied = "SELECT ?x ?y {{ VALUES (?x ?y) {{ {} }} }} ORDER BY ?x LIMIT 5"
    assert checksum(tied.format("(1 1) (1 2)")) == checksum(tied.format("(1 2) (1 1)"))
    assert checksum("CONSTRUCT { ?s ?p [] } { ?s ?p ?o }") == checksum(
        "CONSTRUCT { ?s ?p [] } {?s ?p ?o}"
    )
    assert (
        "LIMIT without ORDER BY" in api.get("/cite", query=f"{VALUES} LIMIT 1").json["warnings"][0]
    )


@pytest.mark.slow
@sqlite_only
def test_an_altered_bundle_fails(api, cite, everwas):
    fill(api)
    _, bundle = cite("--query", VALUES)
    files = files_of(bundle.read_bytes())
    cases = {
        "does not match its checksum": zip_of(files | {"data/result.tsv": b"?s\n"}),
        "not have the cited checksum": bag_of(files | {"data/result.tsv": b"?s\n"}),
        "not the one that was cited": bag_of(files | {"data/query.rq": b"ASK {}"}),
        "cannot be read": bag_of(files | {"data/citation.json": b"[]"}),
        "cut off": bundle.read_bytes()[:-50],
        "has no data/citation.json": api.get("/package").data,
    }
    for said, content in cases.items():
        bundle.write_bytes(content)
        assert said in everwas("cite", "--check", bundle, status=1).stderr


@sqlite_only
def test_users_text_stays_text_in_each_format(api, everwas):
    fill(api)
    title = "50% of {birds} & \\input{x} } <b>"
    names = "--creator", "Müller, Anna", "--creator", "Birds and Bees, Inc."
    everwas("repo", "edit", "owner/data", "--title", title, *names, "--doi", "doi:10.1234/a_b")

    def cited(form):
        return everwas("cite", "owner/data", "--datetime", "@v1", "--format", form).stdout

    (entry,) = bibtexparser.loads(cited("bibtex")).entries
    assert entry["author"] == "Müller, Anna and {Birds and Bees, Inc.}"
    assert "\\input" not in entry["title"]
    assert (entry["version"], entry["doi"]) == ("v1", "10.1234/a_b")
    (item,) = json.loads(cited("csl"))
    assert (item["title"], item["type"]) == (title, "dataset")
    assert item["author"] == [
        {"family": "Müller", "given": "Anna"},
        {"literal": "Birds and Bees, Inc."},
    ]
    assert cited("text").startswith(
        f"Müller, Anna; Birds and Bees, Inc. (2020). {title} (version v1)"
    )


@pytest.mark.slow
@sqlite_only
def test_each_page_leads_to_its_citation(api, stranger):
    fill(api)
    pages = {
        "/owner/data": "Cite this dataset",
        "/owner/data/releases/notes?datetime=@v1": "Cite this release",
        f"/owner/data?key={KEY}": "As text, BibTeX or a bundle",
        "/owner/data/query?query=ASK{}&datetime=@v1": "Cite this result",
    }
    for url, text in pages.items():
        page = stranger.get(link(stranger.get(url), text))
        action, form = re.search(r'action="(\S*/cite)">(.*?)</form>', page.text, re.S).groups()
        fields = {k: unescape(v) for k, v in re.findall(r'name="(\w+)" value="(.*?)"', form)}
        files = files_of(stranger.get(action, query_string=fields).data)
        assert json.loads(files["data/citation.json"])["sha256"] in page.text


@pytest.mark.slow
@sqlite_only
def test_what_cannot_be_cited_is_refused(api):
    assert "nothing to cite" in api.get("/cite").text
    fill(api)
    assert "that early" in api.get("/cite", datetime="2001-01-01").text
    assert "was deleted" in api.get("/cite", key=f"{EX}u").text
    assert "either" in api.get("/cite", key=KEY, query=VALUES).text
    assert api.get("/cite", query="SELECT").status_code == 400
    assert api.get("/cite/check", datetime="2020-01-01", sha256="x").status_code == 400


@pytest.mark.slow
@sqlite_only
def test_the_python_client_cites_and_downloads(origin, everwas, tmp_path):
    fill(origin)
    with Repository(origin.url) as remote:
        assert remote.releases()[1].sha256 in remote.cite("@v1", format="bibtex")
        remote.download_bundle(tmp_path / "bundle.zip", "@v1", query=VALUES)
        remote.download_package(tmp_path / "package.zip")

    everwas("user", "add", "reviewer")
    everwas("repo", "import", "reviewer/copy", tmp_path / "package.zip")
    everwas("cite", "reviewer/copy", "--check", tmp_path / "bundle.zip")


@pytest.mark.slow
@sqlite_only
def test_a_query_across_times_holds_on_a_mirror_until_one_of_them_changes(
    origin, mirror, cite, everwas
):
    fill(origin)
    dumps = f"<{origin.root}/api/owner/data/dump?datetime=2020-01-01>", "<dump?datetime=2020-02-01>"
    named = " ".join(f"FROM NAMED {one}" for one in dumps)
    query = f"SELECT ?g ?o {named} {{ GRAPH ?g {{ <{KEY}> ?p ?o }} }}"
    _, bundle = cite("--datetime", "@v1", "--query", query, repo=origin.url)
    (watched := mirror()).run()
    everwas("cite", "owner/data", "--check", bundle)

    origin.push(":s :p 6 .", "2020-02-01", update="true", m="A correction")
    watched.run()

    assert "A correction" in everwas("cite", "owner/data", "--check", bundle, status=1).stdout
    future = "ASK FROM <dump?datetime=2999-01-01> {}"
    assert "can change" in origin.get("/cite", query=future).json["warnings"][0]
