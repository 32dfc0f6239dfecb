"""Virtuoso, Blazegraph and data catalogues, as they really answer."""

import json
import subprocess
from urllib.parse import parse_qs, urlsplit

import pyoxigraph as ox
import pytest

from tests import services
from tests.local_web import NETWORK, PREFIXES, respond
from tests.support import EX, canonical, sqlite_only, trig
from tests.watch.test_endpoints import BLANK, DATA, DCAT, endpoint, same

pytestmark = sqlite_only
INI = """[Database]
DatabaseFile = v.db
[Parameters]
ServerPort = {0}:{1}
DisableUnixSocket = 1
[HTTPServer]
ServerPort = {0}:{2}
[SPARQL]
ResultSetMaxRows = 15
"""
XSD = "http://www.w3.org/2001/XMLSchema#"
DOUBLES = 52.5200066, 0.30000000000000004, -1.2345678901234567e200, 0.1, 5e-7


@pytest.mark.slow
def test_one_graph_of_virtuoso_is_archived_exactly_past_its_cap(watch, tmp_path):
    host, sql, http = str(NETWORK[9]), services.free_port(), services.free_port()
    (tmp_path / "v.ini").write_text(INI.format(host, sql, http))

    def update(graph, text):
        turtle = f"@prefix : <{EX}> . {text}".replace("'", '"').replace("e+", "e")
        script = f"SPARQL CLEAR GRAPH <{EX}{graph}>; DB.DBA.TTLP('{turtle}', '', '{EX}{graph}');"
        command = [services.program("isql-vt"), f"{host}:{sql}", "dba", "dba", f"exec={script}"]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "Error" not in done.stdout + done.stderr

    def doubles(*numbers):
        return "".join(f':n{n} :lat "{one!r}"^^<{XSD}double> . ' for n, one in enumerate(numbers))

    def archived():
        quads = [*ox.parse(watched.api.get("/dump").data, ox.RdfFormat.N_QUADS)]
        numbers = {
            q.subject.value: float(q.object.value) for q in quads if "lat" in q.predicate.value
        }
        rest = "".join(f"{q} .\n" for q in quads if "lat" not in q.predicate.value)
        return [numbers[name] for name in sorted(numbers)], canonical(rest.encode())

    with services.running([services.program("virtuoso-t"), "-f", "-c", "v.ini"], cwd=tmp_path):
        services.eventually(lambda: all(services.is_listening(port, host) for port in (sql, http)))
        update("mine", DATA + BLANK + doubles(*DOUBLES))
        update("other", ":not :p :mine .")
        watched = watch(f"http://{host}:{http}/sparql?default-graph-uri={EX}mine")

        assert watched.check()["message"].startswith("Archived")
        assert archived() == ([*DOUBLES], canonical(b"\n".join(trig(DATA + BLANK))))
        assert watched.run() == "unchanged"
        update("mine", DATA + BLANK + doubles(52.5200067, *DOUBLES[1:]))
        assert (watched.run(), archived()[0][0]) == ("released", 52.5200067)


def refusing_graphs(site):
    answer = site.routes["/sparql"]
    error = (
        "SPARQL-QUERY: queryStr=ASK\nQuadsOperationInTriplesModeException: Use of WITH\n\tat com"
    )
    site.routes["/sparql"] = lambda request: (
        respond(request, 400, error) if "GRAPH" in request.path else answer(request)
    )


def test_an_endpoint_without_graphs_is_asked_without_them(watch, web):
    url = endpoint(site := web.site(), DATA)
    refusing_graphs(site)
    watched = watch(url)

    assert (watched.run(), watched.run(), same(watched, DATA)) == ("released", "unchanged", True)


def test_one_that_had_graphs_and_refuses_them_is_quoted(watch, web):
    watched = watch(endpoint(site := web.site(), DATA))
    watched.run()
    refusing_graphs(site)

    said = "answered 400. It said: QuadsOperationInTriplesModeException: Use of WITH"
    assert watched.check()["message"].endswith(said)


def test_a_capped_answer_with_206_is_paged_and_other_numbers_stay_as_they_are(watch, web):
    site, store, text = web.site(), ox.Store(), DATA + ":n :p 0.30000000000000004e0, 1.5 ."
    store.load(PREFIXES + text, ox.RdfFormat.TURTLE)

    def answer(request):
        (query,) = parse_qs(urlsplit(request.path).query)["query"]
        found = json.loads(store.query(query).serialize(format=ox.QueryResultsFormat.JSON))
        if len(rows := found.get("results", {}).get("bindings", [])) < 5:
            return respond(request, 200, json.dumps(found))
        del rows[5:]
        return respond(request, 206, json.dumps(found), x_sparql_maxrows=5)

    site.routes["/sparql"] = answer
    watched = watch(f"{site.url}/sparql", "--kind", "sparql")

    assert watched.run() == "released"
    assert canonical(watched.api.get("/dump").data) == canonical(
        store.dump(format=ox.RdfFormat.N_QUADS)
    )


def test_what_is_no_data_is_skipped_and_a_copy_counts_once(watch, web):
    site, turtle = web.site(), "dcat:mediaType 'text/turtle'"
    site.serve("/service", "[] a <http://www.w3.org/ns/sparql-service-description#Service> .")
    site.answer("/landing", 200, "<html>Hello</html>", content_type="text/html")
    for name in ("/data.ttl", "/export"):
        site.serve(name, BLANK)
    offers = ", ".join(
        f"[ {turtle} ; dcat:accessURL <{one}> ]" for one in ("service", "landing", "export")
    )
    text = f":d a dcat:Dataset ; void:dataDump <all.hdt>, <data.ttl> ; dcat:distribution {offers} ."
    watched = watch(site.serve("/dcat", DCAT + text))

    for outcome in ("released", "unchanged"):
        done = watched.check()
        assert done["outcome"] == outcome and same(watched, BLANK)
        assert all(one in " ".join(done["warnings"]) for one in ("a service", "a web page", "HDT"))


@pytest.mark.parametrize(
    ("versions", "is_clear"),
    [
        (":one dct:hasVersion :two .", True),
        (":two dct:isVersionOf :one .", True),
        (
            ":all dct:hasVersion :one, :two . :one dct:issued '2020' . :two dct:issued '2021' .",
            True,
        ),
        (":one dct:isVersionOf :two ; dcat:version '1.9' . :two dcat:version '1.10' .", True),
        (":all dct:hasVersion :one, :two .", False),
    ],
)
def test_of_several_versions_the_newest_is_taken(watch, web, versions, is_clear):
    site = web.site()
    dumps = "".join(
        f":{n} void:dataDump <{site.serve(f'/{n}.ttl', f':{n} :p 1 .')}> ." for n in ("one", "two")
    )
    watched = watch(site.serve("/dcat", DCAT + dumps + versions))

    assert ("which is the newest" in watched.check()["message"]) != is_clear
    assert not is_clear or watched.has(":two :p 1 .")


def test_the_pages_of_a_catalogue_are_followed(watch, web):
    site = web.site()

    def page(number, following):
        file = site.serve(f"/{number}.ttl", f":s{number} :p 1 .")
        text = f":d{number} dcat:distribution _:b . _:b dcat:downloadURL <{file}> ."
        link = f"<> <http://www.w3.org/ns/hydra/core#nextPage> '{site.url}/page{following}' ."
        return site.serve(f"/page{number}", DCAT + text + link * bool(following))

    page(2, None)
    watched = watch(page(1, 2))
    assert (watched.run(), watched.has(":s1 :p 1 . :s2 :p 1 .")) == ("released", True)

    page(2, 1)
    assert "never end" in watched.check()["message"]
    site.answer("/page2", 200, "<html>Sorry</html>")
    assert watched.run() == "failed"
