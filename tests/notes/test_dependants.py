"""For someone who depends on a vocabulary: what affects their files, and how to upgrade them."""

# ruff: noqa: E501, F811

import csv
import json
import random

import pyoxigraph as ox
import pytest
import yaml

from app.notes.upgrading import replacements
from app.notes.upgrading.replacements import Replacement
from app.rdf import nquads
from tests.notes.conftest import KNOWN
from tests.support import EX, PREFIXES, canonical, day, load, read, sqlite_only
from tests.web.pages.conftest import link, me, visit_as  # noqa: F401

pytestmark = sqlite_only

KEPT = f"""{PREFIXES}{KNOWN}
    :Vessel a owl:Class ; rdfs:label 'vessel' . :Yacht a owl:Class ; rdfs:subClassOf :Boat .
    :Port a owl:Class ; rdfs:label 'port' . :name a owl:DatatypeProperty .
"""
V1 = f"""{KEPT} :Boat a owl:Class ; rdfs:subClassOf :Vessel . :Kayak a owl:Class ; rdfs:subClassOf :Vessel .
    :berth a owl:ObjectProperty ; rdfs:label 'berth' ; skos:definition 'Where a boat is tied up.' .
    :Sloop a owl:Class ; rdfs:label 'sloop' . :Raft a owl:Class . :Dinghy a owl:Class .
"""
V2 = V1.replace(":berth", ":moors").replace("'sloop' .", "'sloop' ; dct:isReplacedBy :Cutter .")
V2 += ":Cutter a owl:Class ."
V3 = f"""{KEPT} :Boat a owl:Class ; rdfs:subClassOf :Vessel ; owl:disjointWith :Port . :Kayak a owl:Class .
    :mooredAt a owl:ObjectProperty ; rdfs:label 'moored at' ; skos:definition 'Where it lies.' ;
        dct:replaces :moors .
    :Cutter a owl:Class ; owl:deprecated true ; dct:isReplacedBy :Yacht .
    :Dinghy a owl:Class ; owl:deprecated true ; dct:isReplacedBy :Boat, :Kayak .
    :PortShape sh:targetClass :Port ; sh:property [ sh:path :name ; sh:minCount 1 ] .
"""
DATA = """@prefix b: <http://ex.test/> . @prefix : <http://mine.test/> .
# b:Raft is only in this comment,
:one a b:Sloop ; b:name "and b:Raft in this text", "01"^^<http://www.w3.org/2001/XMLSchema#int> ;
    b:berth [ a b:Dinghy ] .
:two a <http://ex.test/Sloop> .
"""


@pytest.fixture
def released(archive, repo):
    for number, text in enumerate((V1, V2, V3), 1):
        load(archive, repo, text, day(number), name=f"{number}.0")


@pytest.fixture
def affected(released, everwas, repo, tmp_path):
    def run(text, name="mine.ttl", *options, status=0):
        (tmp_path / name).write_text(text)
        asked = "--from", "@1.0", "--used-by", tmp_path / name, "--json", *options
        found = json.loads(everwas("notes", repo, *asked, status=status).stdout)
        return {one["uri"].removeprefix(EX): one for one in found["changes"]}

    return run


def test_only_what_touches_the_data_is_kept_with_its_file_lines_and_count(affected, tmp_path):
    found = affected(DATA, "mine.ttl", "--fail-on", "breaking", status=1)

    assert found.keys() == {"Sloop", "berth", "Dinghy"}
    assert found["Sloop"]["uses"] == [
        {"uri": EX + "Sloop", "file": str(tmp_path / "mine.ttl"), "lines": [3, 5], "count": 2}
    ]
    assert affected(f"<a:s> <{EX}name> 'x' .", "safe.ttl", "--fail-on", "editorial") == {}


def test_a_change_comes_through_an_ancestor_a_lost_ancestor_and_a_target(affected):
    assert affected(f"<a:s> a <{EX}Yacht> .")["Boat"]["affects"] == [EX + "Yacht"]
    assert "Kayak" not in affected(f"<a:s> a <{EX}Yacht> .")
    assert affected(f"ASK {{ ?s a/<a:sub>* <{EX}Vessel> }}", "q.rq").keys() == {"Kayak"}
    assert affected(f"<a:s> a <{EX}Port> .").keys() == {"Boat", "PortShape"}


def test_queries_and_updates_are_parsed(affected, everwas, repo, tmp_path):
    query = (
        "BASE <http://ex.test/x> PREFIX b: <http://ex.test/> PREFIX Raft: <http://ex.test/Raft>\n"
    )
    query += "SELECT * { # b:Raft\n ?s ^b:berth|!b:name 'b:Raft' . FILTER (?s<1 || ?s = <Sloop>) }"
    found = affected(query, "q.rq")

    assert (found.keys(), found["berth"]["uses"][0]["lines"]) == ({"berth", "Sloop"}, [3])
    assert affected(f"DELETE WHERE {{ ?s a <{EX}Raft> }}", "u.ru").keys() == {"Raft"}
    for text, problem in (("SELECT *\n{ ?s ?p", "Line 2"), ("ASK { ?s a b:Raft }", "b: is not")):
        (tmp_path / "bad.rq").write_text(text)
        error = everwas("notes", repo, "--used-by", tmp_path / "bad.rq", status=1).stderr
        assert "bad.rq" in error and problem in error


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.nt", f"<a:s> <a:p> <a:o> .\n<a:s> <{EX}berth> <a:o> .\n"),
        ("a.jsonld", f'{{"@context": {{"@vocab": "{EX}"}},\n"berth": {{"@id": "a:o"}}}}'),
        (
            "a.rdf",
            f'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:b="{EX}">\n'
            '<rdf:Description rdf:about="#me"><b:berth>x\n</b:berth></rdf:Description></rdf:RDF>',
        ),
    ],
)
def test_the_line_is_found_in_any_syntax(affected, name, text):
    assert affected(text, name)["berth"]["uses"][0]["lines"] == [2]


def test_a_folder_with_files_and_no_database(everwas, tmp_path):
    (mine := tmp_path / "mine" / "queries").mkdir(parents=True)
    files = {"1.ttl": V1, "3.ttl": V3, "mine/d.ttl": DATA, "mine/notes.txt": "x"}
    for name, text in (files | {"mine/queries/q.sparql": f"ASK {{ ?s a <{EX}Raft> }}"}).items():
        (tmp_path / name).write_text(text)
    both = tmp_path / "1.ttl", tmp_path / "3.ttl"
    done = everwas("notes", "--files", *both, "--used-by", mine.parent)

    assert f"| `{EX}Raft` | `{mine}/q.sparql` | 1 | 1 |" in done.stdout
    assert f"| `{EX}Sloop` | `{mine.parent}/d.ttl` | 3, 5 | 2 |" in done.stdout
    assert "Kayak" not in done.stdout.replace(f"*, `{EX}Kayak`", "").partition("## Notable")[0]
    assert "notes.txt" in done.stderr and "q.sparql" not in done.stderr


def test_a_request_with_anything_but_iris_is_refused(released, api, client):
    for used in ([1], ["Raft"], "x"):
        assert client.post(f"{api.base}/notes", json={"used": used}).status_code == 400
    assert client.post(f"{api.base}/notes", json={"used": []}).json["changes"] == []


def test_replacements_are_followed_through_the_releases_between(released, api, me):
    listed = api.get("/replacements", from_="@1.0", format="json").json["replacements"]
    found = {one["old"].removeprefix(EX): (one["new"], one["evidence"]) for one in listed}

    assert found == {
        "Sloop": ([EX + "Yacht"], "stated"),
        "berth": ([EX + "mooredAt"], "content"),
        "Dinghy": ([EX + "Boat", EX + "Kayak"], "stated"),
        "Raft": ([], None),
    }
    for start in ("@1.0", "@2.0"):
        assert "Deprecated since 2.0, use " in api.get("/notes", from_=start, format="md").text
    page = me.get("/owner/data/releases/notes?datetime=@3.0")
    assert "Deprecated since 2.0." in page.text
    assert f"{EX}moors\t{EX}mooredAt" in me.client.get(link(page, "Table")).text


def test_a_table_and_sssom_list_what_is_left_alone(released, everwas, repo):
    def listed(form):
        return everwas("replacements", repo, "--from", "@1.0", "--format", form).stdout.splitlines()

    table = {row["old"]: row for row in csv.DictReader(listed("tsv"), dialect="excel-tab")}
    assert (table[EX + "Sloop"]["new"], table[EX + "Dinghy"]["new"]) == (EX + "Yacht", "")
    assert "several" in table[EX + "Dinghy"]["note"]
    head = yaml.safe_load("\n".join(one[2:] for one in listed("sssom") if one[0] == "#"))
    rows = [*csv.DictReader((one for one in listed("sssom") if one[0] != "#"), dialect="excel-tab")]
    assert head["curie_map"]["ns1"] == EX and head["mapping_set_id"] and head["license"]
    assert [(one["subject_id"], one["predicate_id"], one["object_id"]) for one in rows][1:4] == [
        ("ns1:Dinghy", "oboInOwl:consider", "ns1:Kayak"),
        ("ns1:Raft", "IAO:0100001", "sssom:NoTermFound"),
        ("ns1:Sloop", "IAO:0100001", "ns1:Yacht"),
    ]


def test_a_label_stays_text_in_a_table_and_an_update(backend):
    odd = Replacement("a:x\n} DROP ALL", '=1+1\t"x"', "deleted", [], [], None)
    rows = [*csv.reader(replacements.written([odd], "tsv").decode().splitlines(), "excel-tab")]

    assert rows[1][4] == '\'=1+1 "x"'
    assert replacements.written([odd], "sparql").count(b"\n") == 1


def test_applying_keeps_the_layout_and_every_literal(released, everwas, repo, tmp_path):
    (tmp_path / "mine.ttl").write_text(DATA)
    done = everwas("replacements", repo, "--from", "@1.0", "--apply", tmp_path / "mine.ttl")

    wanted = DATA.replace("a b:Sloop", "a b:Yacht").replace("/Sloop>", "/Yacht>")
    assert done.stdout == wanted.replace("b:berth", "b:mooredAt")
    assert f"line 4: {EX}Dinghy has several replacements" in done.stderr


@pytest.mark.parametrize("syntax", ["trig", "nq", "jsonld", "rdf"])
def test_the_update_and_apply_give_the_same_graph(released, everwas, repo, tmp_path, syntax):
    chance, names = (
        random.Random(1),
        [f"<{EX}{one}>" for one in ("Sloop", "berth", "Raft", "Yacht")],
    )
    values = [*names, "_:b", f'"{EX}Sloop"', f'"x"^^<{EX}Sloop>', '"x"@en']
    graphs = ["", *["<a:g>", f"<{EX}Sloop>"] * (syntax != "rdf")]
    parts = [*names, "_:b"], names, values, graphs
    text = "".join(f"{' '.join(map(chance.choice, parts))} .\n" for _ in range(60))
    (store := ox.Store()).load(text, ox.RdfFormat.N_QUADS)
    store.dump(
        path := tmp_path / f"mine.{syntax}",
        **({"from_graph": ox.DefaultGraph()} if syntax == "rdf" else {}),
    )

    asked = "replacements", repo, "--from", "@1.0"
    store.update(everwas(*asked, "--format", "sparql").stdout)
    applied = nquads.join(read(everwas(*asked, "--apply", path).stdout, syntax))

    assert canonical(applied) == canonical(store.dump(format=ox.RdfFormat.N_QUADS))
    assert b"/mooredAt>" in applied and b"/berth>" not in applied


def test_every_key_counts_and_other_repeats_are_warned_of(released, api, everwas, repo):
    keys = f"--key={EX}Raft", f"--key={EX}Cutter"
    everwas("notes", repo, *keys, "--fail-on", "breaking", status=1)
    asked = api.client.get(f"{api.base}/notes?key={EX}Cutter&key={EX}Raft&limit=5&limit=6")

    assert asked.json["counts"] == {"deleted": 1, "deprecated": 1}
    assert "'limit' was given several times" in asked.headers["Everwas-Warning"]
    assert "'key'" not in asked.headers["Everwas-Warning"]
    assert "--to was given several" in everwas("notes", repo, "--to=@1.0", "--to=@2.0").stderr
    edit = "repo", "edit", repo, "--description=a", "--description=b"
    assert "--description was given several" in everwas(*edit).stderr


def test_notes_from_the_beginning_have_only_additions(released, archive, repo, api):
    load(archive, repo, V3 + "[] a owl:AllDisjointClasses ; owl:members (:X :Y) .", day(4))
    found = api.get("/notes", from_="0001-01-01").json

    assert (found["severity"], [*found["counts"]], found["reverted"]) == ("additive", ["added"], 0)


def test_a_constraint_reaches_a_property_through_its_inverse_and_its_domain(everwas, tmp_path):
    old = f"{PREFIXES}{KNOWN} :p a owl:ObjectProperty ; owl:inverseOf :q ; rdfs:domain :A . :q a owl:ObjectProperty . :A a owl:Class . :B a owl:Class ."
    (tmp_path / "mine.nt").write_text(f"<a:x> <{EX}p> <a:y> .")
    (tmp_path / "1.ttl").write_text(old)
    for more in (":q a owl:FunctionalProperty .", ":A owl:disjointWith :B ."):
        (tmp_path / "2.ttl").write_text(old + more)
        files = "--files", tmp_path / "1.ttl", tmp_path / "2.ttl", "--used-by", tmp_path / "mine.nt"
        assert (
            "affect you are breaking"
            in everwas("notes", *files, "--fail-on", "breaking", status=1).stderr
        )


def test_a_publisher_cannot_lower_what_breaks_a_dependant(affected, everwas, repo, tmp_path):
    (tmp_path / "p.toml").write_text('[severities]\nremoved = "editorial"')
    everwas("repo", "edit", repo, "--policy", tmp_path / "p.toml")

    assert affected(f"<a:s> a <{EX}Raft> .")["Raft"]["severity"] == "breaking"


def test_the_names_of_graphs_stay_in_queries_and_trig(released, everwas, repo, tmp_path):
    for name, text in (
        ("q.rq", "PREFIX b: <%s> ASK FROM b:Sloop { GRAPH b:Sloop { ?s a b:%s } }"),
        ("d.trig", "PREFIX b: <%s> b:Sloop { <a:s> a b:%s } # mine"),
    ):
        (tmp_path / name).write_text(text % (EX, "Sloop"))
        done = everwas("replacements", repo, "--from", "@1.0", "--apply", tmp_path / name)
        assert done.stdout == text % (EX, "Yacht")
