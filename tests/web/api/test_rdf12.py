"""Triple terms and annotations, through everything that takes statements apart."""

import json
from xml.etree import ElementTree

import pytest

from app.archive.storage import shape_flags
from app.crawl import frontier
from app.rdf import blank, nquads
from app.rdf.limits import MAX_TRIPLE_DEPTH
from app.rdf.patch import Patch
from tests.support import EX, KEY, canonical, lines, read, sqlite_only, trig
from tests.web.pages.conftest import Visitor, link, visible

FIRST = """
    :s :p "a b"@en ~ :claim {| :by [ :name "Ann" ] |} ; :says <<( _:x :q <<( :t :r _:x )>> )>> .
    :g { :t :says <<( :s :p "07"^^xsd:int )>> . :u :says <<( _:y :q "<b>)>> ."@ar--rtl )>> }
    :h { :t :says <<( :s :p "07"^^xsd:int )>> }
"""
SECOND = FIRST.replace('"07"', '"7"', 1).replace(":t :r", ":t :other")
ALL = "CONSTRUCT WHERE { ?s ?p ?o }"


def graph(text):
    return canonical(nquads.join(trig(text)))


@pytest.fixture
def two(api):
    for text, time in ((FIRST, "2020-01-01"), (SECOND, "2020-01-02")):
        assert api.dump(text, time).status_code == 200


@pytest.mark.parametrize("by", ["subject", "graph"])
def test_import_export_diff_and_backup_are_exact(api, by, everwas, empty, backend):
    for text, day in ((FIRST, 1), (SECOND, 2), (SECOND.replace("_:x", "_:z"), 3)):
        assert api.dump(text, f"2020-01-0{day}", by=by).status_code == 200
    first, second, third = (api.get("/dump", datetime=f"2020-01-0{day}").data for day in (1, 2, 3))
    patch = Patch.from_rows(api.get("/diff", from_="2020-01-01").data)

    assert (canonical(first), canonical(second)) == (graph(FIRST), graph(SECOND))
    assert lines(third) == lines(second)
    assert (len(patch.removed), len(patch.added)) == (2, 2)
    assert lines(patch.apply(first)) == lines(second)
    everwas("restore", "-", stdin=everwas("backup", "-").stdout_bytes, on=(copy := empty(backend)))
    everwas("verify", on=copy)
    assert lines(everwas("export", "owner/data", on=copy).stdout_bytes) == lines(second)


def test_a_push_its_delta_and_its_statements(api):
    api.push(FIRST, "2020-01-01")
    assert not api.push(FIRST.replace("_:y", "_:z"), "2020-01-02")["changed"]
    api.push(SECOND, "2020-01-03")
    delta = Patch.from_rows(api.get(key=KEY, delta="true").data)
    before = api.get(key=KEY, datetime="2020-01-01").data
    held = api.get(
        "/statements", o=f'<<( {EX}s ?p "07"^^<http://www.w3.org/2001/XMLSchema#int> )>>'
    )

    assert canonical(before) == graph(FIRST)
    assert delta.apply(before) == api.get(key=KEY).data
    assert [one["intervals"][0]["until"] for one in held.json["statements"]] == [
        "2020-01-03T00:00:00Z",
        None,
    ]


def test_a_blank_node_inside_a_triple_term_ties_its_statement_to_one_key():
    def overlaps(value):
        state = blank.normalise(KEY, trig(f":t :p <<( :a :b {value} )>> ."))
        return shape_flags.may_overlap(shape_flags.of(KEY, state))

    assert overlaps(":c")
    assert not overlaps("_:c")


@sqlite_only
@pytest.mark.parametrize(
    ("path", "query"),
    [("", {"key": KEY}), ("/dump", {}), ("/ldes", {}), ("/sparql", {"query": ALL})],
)
def test_json_ld_is_406_unless_the_client_takes_something_else(api, two, path, query):
    for refused in (
        api.get(path, "application/ld+json", **query),
        api.get(path, format="jsonld", **query),
    ):
        assert refused.status_code == 406
        assert "triple term" in refused.json["error"]["message"]
    other = api.get(path, "application/ld+json, application/trig;q=0.1", **query)

    assert other.mimetype == "application/trig"
    assert nquads.has_triple_term(nquads.join(read(other.data, "trig")))


@sqlite_only
def test_dropping_graph_names_gives_each_triple_once(api, two):
    triples = api.get("/dump", datetime="2020-01-01", format="nt").data
    assert len(nquads.lines(triples)) == len(trig(FIRST)) - 1
    assert canonical(triples) == canonical(nquads.join(map(nquads.triple, trig(FIRST))))


@pytest.mark.slow
@sqlite_only
def test_sparql_matches_inside_them_across_times_and_in_every_format(api, two):
    def ask(query, name="json"):
        response = api.get("/sparql", query=f"PREFIX : <{EX}> {query}", format=name)
        assert response.status_code == 200, response.text
        return response

    def rows(query):
        return ask(query).json["results"]["bindings"]

    assert rows("SELECT ?n { :s :p ?o {| :by/:name ?n |} }")[0]["n"]["value"] == "Ann"
    [then] = rows(
        "SELECT ?p FROM <dump?datetime=2020-01-01> { :s :says <<(?x :q <<(:t ?p ?x)>>)>> }"
    )
    assert then["p"]["value"] == f"{EX}r"
    said = "SELECT ?o { :u :says ?o }"
    assert rows(said)[0]["o"]["value"]["object"]["value"] == "<b>)>> ."
    assert ElementTree.fromstring(ask(said, "xml").data).find(".//{*}triple") is not None
    assert ask(said, "tsv").text.split("\n")[1].startswith("<<( _:b")
    assert f"{EX}q <b>)>> ." in ask(said, "csv").text
    stored = api.get(key=f"{EX}u", format="nt").data
    for name in ("nt", "nq", "ttl", "trig", "rdf"):
        assert read(ask("CONSTRUCT WHERE { :u ?p ?o }", name).data, name) == nquads.lines(stored)


@pytest.mark.slow
@sqlite_only
def test_a_query_that_nests_deeply_harms_neither_the_server_nor_its_page(api, two):
    def deep(depth):
        return "<<( <a:s> <a:p> " * depth + "1" + " )>>" * depth

    def post(query, accept):
        return api.client.post(
            api.base + "/sparql", data={"query": query}, headers={"Accept": accept}
        )

    built = f"CONSTRUCT {{ <a:s> <a:p> {deep(100)} }} {{}}"
    assert post(built, "application/rdf+xml").status_code == 406
    assert post(built, "application/rdf+xml, text/turtle;q=.1").mimetype == "text/turtle"
    assert post("ASK { ?s ?p " + "<<(?s?p" * 12_000 + " 1 }", "*/*").status_code == 400
    assert post(ALL, "text/turtle").status_code == 200
    assert api.client.get("/owner/data/query", query_string={"query": built}).status_code == 200


@sqlite_only
def test_pages_show_them_as_text_with_links(api, two, client):
    api.put("<a:s> <a:p> <<( <a:b c> <a:p> 1 )>> .", key="a:s", lenient="true")
    visitor = Visitor(client)
    own = visitor.get(f"/owner/data?key={EX}u")
    asked = "/owner/data/query?query="

    assert "&lt;b&gt;)&gt;&gt;" in own.text
    assert ":q <b>)>> . @ar--rtl )>>" in visible(own)
    assert link(own, "Turtle")
    assert not link(own, "JSON-LD")
    assert "key=" in link(visitor.get(f"/owner/data?key={EX}t"), ":s")
    assert "<<( :t :other _:" in visitor.text("/owner/data/diff?from=2020-01-01&to=2020-01-02")
    for query in ("SELECT ?o { ?s ?p ?o }", ALL):
        shown = visitor.text(asked + query)
        assert "<<( a:b c a:p 1 " in shown
        assert f"<<( {EX}t {EX}other _:" in shown


@sqlite_only
def test_discovery_finds_what_they_mention_and_infers_nothing_from_them(api, everwas, client):
    owl, rdfs = "http://www.w3.org/2002/07/owl#", "http://www.w3.org/2000/01/rdf-schema#"
    api.push(
        f":s a <<( :a :b :c )>> ; <{owl}sameAs> <<( :s <{owl}sameAs> :other )>> ;"
        f" <{rdfs}subClassOf> <<( :a :b :c )>> ; :says <<( _:x :b 1 )>> . _:x :name 'Ann' ."
    )
    everwas("index")

    def get(route, uri):
        return client.get(f"/api/-/{route}", query_string={"uri": uri})

    assert [one["url"] for one in get("lookup", f"{EX}other").json["sources"]] == [KEY]
    assert get("sameas", KEY).data == b""
    assert get("describe", KEY).data == api.get(key=KEY).data
    assert {one["object"][:3] for one in get("entity", KEY).json["statements"]} == {"<<("}
    assert "<<( :a :b :c )>>" in Visitor(client).text(f"/-/entity?uri={KEY}")


@sqlite_only
def test_monitoring_reports_them_and_follows_no_link_that_is_not_asserted(
    api, everwas, web, client
):
    site = web.site()
    same = "<http://www.w3.org/2002/07/owl#sameAs>"
    text = f"<> {same} <<( <> {same} <other> )>> . <> :p [] {{| :q 1 |}} ."
    everwas("profile", "add", "owner/data", url := site.serve("/a", text))

    def update():
        return json.loads(everwas("profile", "update", "owner/data", url, "--json").stdout)

    assert sum(one["object"].startswith("<<(") for one in update()["new"]) == 2
    assert not any(update()["counts"].values())
    assert "/other" not in api.get("/observations", format="json").text
    for path, name in (("", "ttl"), ("/export", "nt"), ("/reports/1", "changeset")):
        assert nquads.has_triple_term(
            nquads.join(read(api.get(f"/profiles/1{path}", format=name).data))
        )
    assert "<<(" in Visitor(client).text("/owner/data/profiles/1")


@sqlite_only
def test_a_crawl_finds_links_in_them_and_names_their_blank_nodes(api, everwas, web):
    url = web.site().serve("/a", ":s :p <<( _:x :q 1 )>> .")
    everwas("crawl", "owner/data", "-", stdin=url)
    published = api.get("/observations", format="nt", reified="true").data

    assert b"#object> <<( <urn:everwas:genid:b" in published
    assert frontier.links_in(nquads.join(trig(":g { _:s :p <<( :a :b <<( :c :b 1 )>> )>> }"))) == {
        EX + name for name in "pabc"
    }


@sqlite_only
def test_the_deepest_term_can_be_shown_and_queried(api, client):
    api.push(":s :p " + "<<( :s :p " * MAX_TRIPLE_DEPTH + "1" + " )>>" * MAX_TRIPLE_DEPTH + " .")
    for path in (f"?key={KEY}", f"/query?query={ALL}"):
        assert Visitor(client).text(f"/owner/data{path}").count("1 xsd:integer )>>") == 1
    assert read(api.get("/sparql", query=ALL, format="rdf").data) == read(api.get(key=KEY).data)
