"""Prefixed names wherever a term is typed."""

import pytest
import sqlalchemy as sa

from app import times
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.storage.tables import prefix
from app.archive.write import declared_prefixes, pushes
from app.archive.write.writer import writing
from tests.support import EX, KEY, day, sqlite_only, statements_run, trig

OBO = "http://purl.obolibrary.org/obo/"
RO = f"<{OBO}RO_0002131>"


def found(api, **pattern):
    answer = api.get("/statements", **pattern)
    assert "warnings" not in answer.json
    assert "Everwas-Warning" not in answer.headers
    return [one["statement"] for one in answer.json["statements"]]


def known(archive):
    with archive.database.read() as connection:
        rows = connection.execute(sa.select(prefix.c.name, prefix.c.namespace))
        return {name: iri.removeprefix(EX) for name, iri in rows if name not in ("", "xsd")}


def declaring(name, path):
    return f"@prefix {name}: <{EX}{path}> . :s :p 1 ."


@pytest.mark.parametrize("name", ["RO:0002131", "obo:RO_0002131", "rel:0002131"])
def test_obos_and_declared_prefixes_work_in_every_place_of_every_route(api, name):
    api.dump(f"@prefix rel: <{OBO}RO_> . {RO} {RO} {RO} . :s :p :o .", "2020-01-01")
    statement = f"{RO} {RO} {RO} ."

    for place in "spo":
        pattern = {place: name}
        assert found(api, **pattern) == [statement]
        assert api.get("/dump", format="nt", **pattern).text == f"{statement}\n"
        diff = api.get("/diff", from_="2019-01-01", format="json", **pattern)
        assert diff.json == {"added": [statement], "removed": []}


@sqlite_only
@pytest.mark.parametrize(
    "value",
    ['"1"^^xsd:integer', '"a"^^xsd:string', '"2"^^:unit', '<<( :a ?p "3"^^:unit )>>', r":a\(b\)"],
)
def test_prefixes_work_in_datatypes_and_triple_terms(api, value):
    api.push(r':s :p 1, "a", "2"^^:unit, <<( :a :b "3"^^:unit )>>, :a\(b\) .')
    assert len(found(api, o=value)) == 1


@sqlite_only
@pytest.mark.parametrize("value", ["nö:x", '"1"^^no:x', "<<( nö:x ?p nö:y )>>"])
def test_an_unknown_prefix_gets_a_warning_in_every_answer(api, value):
    api.push(":s :p 1 .")
    listed, diff = api.get("/statements", o=value), {"from_": "2019-01-01", "o": value}
    (warning,) = listed.json["warnings"]

    assert "does not know the prefix 'n" in warning
    assert api.get("/diff", format="json", **diff).json["warnings"] == [warning]
    for answer in (listed, api.get("/diff", **diff), api.get("/dump", o=value)):
        assert answer.headers["Everwas-Warning"] == warning.replace("ö", "%C3%B6")
        assert "Everwas-Warning" in answer.headers["Access-Control-Expose-Headers"]


@sqlite_only
@pytest.mark.parametrize(
    "iri", ["urn:x:1", "mailto:a@ex.test", "tag:ex.test,2020:a", "http://ex.test/a", "PMID:1"]
)
def test_a_whole_iri_is_found_even_if_its_scheme_is_declared_as_a_prefix(api, iri):
    api.dump(f"<{iri}> :p 1 .", "2020-01-01")
    before = found(api, s=iri)
    api.push(declaring(iri.partition(":")[0], "other/"))

    assert len(before) == 1
    assert found(api, s=iri) == before


def test_a_well_known_prefix_that_is_declared_otherwise_means_both(api):
    for year, scheme in ((2020, "http"), (2021, "https")):
        api.dump(f"@prefix schema: <{scheme}://schema.org/> . schema:A :p 1 .", f"{year}-01-01")

    assert len(found(api, s="schema:A")) == 2
    assert len(found(api, s="<https://schema.org/A>")) == 1
    for year, scheme in ((2020, "http"), (2021, "https")):
        dump = api.get("/dump", s="schema:A", datetime=f"{year}-06-01", format="nt")
        assert dump.text.startswith(f"<{scheme}://schema.org/A>")


def test_the_latest_declaration_wins_in_whatever_order_releases_come(api, archive):
    for year, path in ((2018, "a/"), (2022, "a/"), (2020, "b/")):
        api.dump(declaring("e", path), f"{year}-01-01")
    assert known(archive) == {"e": "a/"}

    api.push(declaring("e", "c/") + declaring("E", "d/"))
    assert known(archive) == {"e": "c/", "E": "d/"}


def test_files_that_are_read_in_other_processes_declare_too(everwas, archive, repo, tmp_path):
    for year in (2020, 2021):
        text = f"@prefix e: <{EX}{year}/> . e:s e:p '{'x' * 400_000}' ."
        (tmp_path / f"{year}-01-01.ttl").write_text(text)
    everwas("import", repo, *tmp_path.glob("*.ttl"))

    assert known(archive) == {"e": "2021/"}


def test_what_another_process_has_declared_meanwhile_is_overruled(api, settings, archive, repo):
    api.push(declaring("e", "a/"))
    with Archive(settings) as other:
        pushes.push(other, repo, KEY, trig(":s :p 2 ."), prefixes={"e": f"{EX}b/"})
    api.push(declaring("e", "a/"))

    assert known(archive) == {"e": "a/"}


def test_a_dry_run_and_a_failed_write_declare_nothing(api, archive, repo):
    def fail():
        with writing(archive, repo) as writer:
            declared_prefixes.declare(archive, writer, [(day(1), [("e", f"{EX}a/")])])
            raise OSError

    assert api.dump(declaring("e", "a/"), "2020-01-01", dry_run="true").status_code == 200
    with pytest.raises(OSError):
        fail()
    assert known(archive) == {}

    pushes.push(archive, repo, KEY, trig(":s :p 1 ."), prefixes={"e": f"{EX}a/"})
    assert known(archive) == {"e": "a/"}


def test_the_oldest_declarations_make_room(archive, repo, monkeypatch):
    monkeypatch.setattr(declared_prefixes, "MAX_PREFIXES", 2)
    for number, name in ((2, "b"), (3, "c"), (4, "d"), (1, "a")):
        pushes.push(archive, repo, KEY, [], day(number), prefixes={name: EX})

    assert set(known(archive)) == {"c", "d"}


@sqlite_only
def test_a_push_that_repeats_its_prefixes_takes_no_statement_for_them(api):
    api.push(declaring("e", "a/"))
    with statements_run(api.client.application.extensions["everwas"]) as seen:
        api.push(declaring("e", "a/") + ":s :p 2 .")

    assert not [one for one in seen if "namespace" in one]


def test_prefixes_belong_to_one_repository_and_go_with_it(api, archive, owner):
    private = repos.add(archive.database, owner, "vault", private=True)
    pushes.push(archive, private, KEY, trig(":s :p 1 ."), prefixes={"secret": EX})
    api.push(":s :p 1 .")

    assert api.get("/statements", s="secret:s").json["warnings"]
    hidden = api.client.get("/api/owner/vault/statements?s=no:s")
    assert (hidden.status_code, hidden.headers.get("Everwas-Warning")) == (404, None)
    repos.delete(archive.database, private)
    assert known(archive) == {}


def test_a_takedown_erases_the_prefixes_that_tell_of_the_key(api, archive):
    api.dump(declaring("kept", "a/") + declaring("own", "s#"), "2020-01-01")
    api.push(declaring("brought", "b/"))

    assert api.send("POST", "/takedown", key=KEY).status_code == 200
    assert known(archive) == {"kept": "a/"}


def test_a_backup_keeps_prefixes(api, everwas, empty, backend, tmp_path):
    api.push(declaring("e", "a/"))
    everwas("backup", tmp_path / "backup.gz")
    everwas("restore", tmp_path / "backup.gz", on=(target := empty(backend)))

    with Archive(target) as restored:
        assert known(restored) == {"e": "a/"}


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("RO:00021", f"{OBO}RO_0002131"),
        ("RO:", f"{OBO}RO_0002131"),
        ("e:te", f"{EX}e/teapot"),
        (":8080", "http://ex.test:8080/a"),
        ("isbn:1", "urn:isbn:1"),
    ],
)
def test_the_search_for_uris_understands_prefixes(api, text, key):
    keys = [f"{OBO}RO_0002131", f"{EX}e/teapot", "http://ex.test:8080/a", "urn:isbn:1"]
    api.dump(declaring("e", "e/") + "".join(f"<{one}> :p 1 ." for one in keys), "2020-01-01")
    page = api.client.get("/owner/data", query_string={"q": text}).text
    listed = page.partition('id="resources"')[2]

    assert [one for one in keys if one in listed.partition("</section>")[0]] == [key]


@sqlite_only
def test_a_search_that_finds_nothing_warns_of_an_unknown_prefix(api, archive, repo):
    api.push(":s :p 1 .")
    with history.reading(archive, repo) as past:
        text, (warning,) = declared_prefixes.searched(past, "no:s", times.END)

    assert text == "no:s"
    assert "'no:'" in warning
