"""Notes by command, route and feed."""

import json
import random

import feedparser
import pytest
import rdflib
from markdown_it import MarkdownIt

from app.archive.read import history
from app.derived_files import NOTE_SUMMARIES
from app.notes import archived, markdown
from app.upkeep.takedown import take_down
from tests.notes.conftest import KNOWN
from tests.support import EX, PREFIXES, day, load, push, sqlite_only, statements_run

V1 = ":A a owl:Class ; rdfs:label 'kidney' . :B a owl:Class ; rdfs:label 'liver' ."
V2 = ":A a owl:Class ; rdfs:label 'ren' . :B a owl:Class ; rdfs:label 'liver' . :C a owl:Class ."
V3 = ":A a owl:Class ; rdfs:label 'ren' . :C a owl:Class ."


@pytest.fixture
def released(archive, repo):
    for number, text in enumerate((V1, V2, V3), 1):
        load(archive, repo, KNOWN + text, day(2 * number), name=f"v{number}")


@pytest.fixture
def file(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(PREFIXES + KNOWN + text)
        return tmp_path / name

    return write


def test_without_times_they_are_the_latest_releases(released, api, everwas, repo):
    found = api.get("/notes").json

    assert (found["from"]["release"], found["to"]["release"]) == ("v2", "v3")
    assert [(c["kind"], c["uri"], c["label"]) for c in found["changes"]] == [
        ("deleted", f"{EX}B", "liver")
    ]
    assert json.loads(everwas("notes", repo, "--format", "json").stdout) == found
    assert everwas("notes", repo).stdout == api.get("/notes", format="md").text
    assert everwas("notes", repo).stdout.startswith(
        "# owner/data: v2 to v3\n\n**Breaking:** 1 deleted."
    )


@sqlite_only
def test_any_two_times_in_either_order(released, api):
    assert api.get("/notes", to="@v1").json["counts"] == {"added": 2}
    assert api.get("/notes", from_="@v1", to="@v2").json["counts"] == {"added": 1, "relabelled": 1}
    assert api.get("/notes", from_="@v3", to="@v2").json["counts"] == {"added": 1}
    assert api.get("/notes", to="@v3", key=f"{EX}A").json["counts"] == {}
    assert api.get("/notes", from_="@v1", key=f"{EX}A").json["counts"] == {"relabelled": 1}


@sqlite_only
def test_what_is_left_out_is_counted(released, api):
    assert api.get("/notes", to="@v1", limit=1).json["omitted"] == {"added": 1}
    found = api.get("/notes", to="@v2", kind="added").json
    assert (len(found["changes"]), found["omitted"]) == (1, {"relabelled": 1})


@sqlite_only
def test_mistakes_are_named(api, everwas, repo, file):
    assert "no release or change" in api.get("/notes").json["error"]["message"]
    assert "md" in api.get("/notes", format="pdf").json["error"]["message"]
    assert "`kind`" in api.get("/notes", kind="renamed").json["error"]["message"]
    good, bad = file("good.ttl", V1), file("bad.ttl", "\n:a :b .")
    assert "bad.ttl: Line 2" in everwas("notes", "--files", good, bad, status=1).output
    assert "OLD and NEW" in everwas("notes", "--files", good, status=2).output
    assert "--files" in everwas("notes", good, good, status=2).output


def test_what_changed_back_is_only_counted(archive, repo, api):
    for number, label in enumerate("aba", 1):
        push(archive, repo, f":s :label '{label}' .", day(number))
    found = api.get("/notes", from_="2020-01-01").json

    assert (found["severity"], found["changes"], found["reverted"]) == ("none", [], 1)


@sqlite_only
def test_files_need_no_database_and_create_none(everwas, empty, file):
    nowhere = empty("sqlite")

    text = everwas("notes", "--files", file("1.ttl", V1), file("2.ttl", V2), on=nowhere).stdout

    assert "“kidney” → “ren”" in text
    assert list(nowhere.data_dir.iterdir()) == []


@sqlite_only
@pytest.mark.parametrize("syntax", ["xml", "nt", "json-ld"])
def test_another_serialisation_is_no_news(everwas, archive, repo, file, tmp_path, syntax):
    text = (
        V1
        + """:A rdfs:subClassOf [ owl:onProperty :p ; owl:someValuesFrom [ owl:unionOf (:B :C) ] ] .
        [] a owl:AllDisjointClasses ; owl:members (:A :B) . [] :p 1 ."""
    )
    original, copy = file("1.ttl", text), tmp_path / "copy"
    rdflib.Graph().parse(original).serialize(copy, format=syntax, encoding="utf-8")
    load(archive, repo, KNOWN + text, day(1), key="whole")

    for arguments in (("--files", original, copy), (repo, "--against", copy)):
        found = everwas("notes", *arguments, "--json", "--fail-on", "editorial").stdout
        assert json.loads(found)["severity"] == "none"


def test_a_gate_fails_on_breaking_changes_and_stores_nothing(released, everwas, repo, api, file):
    gate = "notes", repo, "--fail-on", "breaking", "--against"

    assert "1 added" in everwas(*gate, file("more.ttl", V2)).stdout
    failed = everwas(*gate, file("less.ttl", ":C a owl:Class ."), status=1)

    assert "**ren**" in failed.stdout
    assert "breaking: 1 deleted" in failed.stderr
    assert len(api.get("/releases").json["releases"]) == 3


def test_a_label_changed_apart_from_its_concept_is_still_the_concepts(archive, repo, api):
    for number, label in enumerate("ab", 1):
        text = f":A a skos:Concept ; skosxl:prefLabel :l . :l skosxl:literalForm '{label}' ."
        load(archive, repo, KNOWN + text, day(number))

    (change,) = api.get("/notes").json["changes"]
    assert (change["kind"], change["uri"], change["label"]) == ("relabelled", f"{EX}A", "b")


@sqlite_only
def test_only_what_changed_is_read(archive, repo):
    terms = "".join(f":T{n} rdfs:subClassOf :T{n // 2} . " for n in range(1, 3000))
    load(archive, repo, KNOWN + terms, day(1))
    load(
        archive,
        repo,
        KNOWN + terms.replace(":T8 rdfs:subClassOf :T4", ":T8 rdfs:subClassOf :T5"),
        day(2),
    )

    with (
        statements_run(archive) as run,
        history.reading(archive, repo) as past,
        archived.between(past, day(1), day(2)) as notes,
    ):
        assert str(notes.summary) == "breaking: 1 moved"
    assert len(run) < 30


def test_the_feed_has_each_release_with_its_notes(released, api, archive, repo, settings):
    def feed():
        return feedparser.parse(api.get("/releases", format="atom").data)

    assert not feed().bozo
    assert [one.title for one in feed().entries] == [
        "v3 (breaking: 1 deleted)",
        "v2 (additive: 1 added, 1 relabelled)",
        "v1 (additive: 2 added)",
    ]
    assert "<strong>liver</strong>" in feed().entries[0].content[0].value

    push(archive, repo, KNOWN + ":D a owl:Class .", day(6), key=f"{EX}D", update=True)
    assert feed().entries[0].title == "v3 (breaking: 1 deleted, 1 added)"
    take_down(archive, repo, f"{EX}B")
    assert NOTE_SUMMARIES.owners(settings) == set()
    assert "liver" not in api.get("/releases", format="atom").text


@pytest.mark.parametrize("seed", range(20))
def test_users_text_stays_text_in_markdown(seed):
    parts = [
        "*",
        "_",
        "`",
        "[a](http://b)",
        "![",
        "<b>",
        "&amp;",
        "\\",
        "~~",
        "|",
        "#",
        "a",
        " ",
        "\n\n",
    ]
    text = "".join(random.Random(seed).choices(parts, k=25))
    parser = MarkdownIt("commonmark").enable(["strikethrough", "table"])

    (inline,) = (one for one in parser.parse(f"- x {markdown.escaped(text)} x") if one.children)

    assert [(one.type, one.content) for one in inline.children] == [
        ("text", f"x {' '.join(text.split())} x")
    ]


def test_a_label_notifies_nobody_on_github():
    assert markdown.escaped("@all #12 a@b.test") == "@\u2060all \\#\u206012 a@b.test"


def test_markdown_stays_short_however_much_changed(in_markdown):
    terms = "".join(f":T{n} a owl:Class ; rdfs:label '{'word ' * 500}{n}' ." for n in range(300))

    text = in_markdown(":old a owl:Class .", terms)

    assert len(text) < 10_000
    assert text.endswith(" more\n")


def test_a_profiles_report_has_the_same_summary(everwas, repo, web, api):
    site = web.site()
    uri = site.serve("/o", KNOWN + V2)
    everwas("profile", "add", repo, uri)
    everwas("profile", "update", repo, uri)
    site.serve("/o", KNOWN + V3)

    assert "Breaking: 1 deleted.\n" in everwas("profile", "update", repo, uri).stdout
    path = f"/profiles/{api.get('/profiles').json['profiles'][0]['id']}/reports"
    assert api.get(f"{path}/latest").json["notes"] == {
        "severity": "breaking",
        "counts": {"deleted": 1},
    }
    site.close()
    assert json.loads(everwas("profile", "update", repo, uri, "--json").stdout)["notes"] is None
