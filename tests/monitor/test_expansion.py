import subprocess
import sys
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import pytest

from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.write import pushes
from app.errors import Invalid
from app.monitor import plan
from app.monitor.expansion import expand
from app.rdf import nquads
from tests import services
from tests.local_web import respond
from tests.support import day, lines, push, sqlite_only, trig

VOID = """
    @prefix aat: <http://www.dotnetrdf.org/AllAboutThat/> .
    @prefix void: <http://rdfs.org/ns/void#> .
    @prefix : <http://ex.test/> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
"""


def steering(text="", depth=1):
    return plan.read(f"{VOID} <> a aat:ExpansionProfile ; aat:maxExpansionDepth {depth} . {text}")


@pytest.fixture
def sparql_endpoint(tmp_path):
    """Starts the real Oxigraph server on some N-Triples."""
    program, port = Path(sys.executable).with_name("oxigraph"), services.free_port()
    with ExitStack() as stack:

        def start(statements):
            load = [program, "load", "--location", tmp_path / "store", "--format", "nt"]
            subprocess.run(load, input=nquads.join(statements), check=True)
            serve = [
                program,
                "serve-read-only",
                "--location",
                tmp_path / "store",
                "--bind",
                f"127.0.1.99:{port}",
            ]
            stack.enter_context(services.running(serve))
            services.eventually(lambda: services.is_listening(port, "127.0.1.99"))
            return f"http://127.0.1.99:{port}/query"

        yield start


def test_a_dead_uri_is_recovered_through_each_kind_of_endpoint(archive, web, sparql_endpoint):
    dead = web.site().url + "/thing#it"
    lookup, discovery, mirror = web.site(), web.site(), web.site()
    endpoint = sparql_endpoint(trig(f"<{dead}> :from :sparql . :other :p 1 ."))
    lookup.serve(f"/lookup?uri={quote(dead, safe='')}", f"<{dead}> :from :lookup .")
    twin = mirror.serve("/twin", "<> :from :mirror .")
    discovery.serve("/same", f"<{twin}> owl:sameAs <{dead}> ; :from :discovery .")
    datasets = f"""
        <#a> a void:Dataset ; void:sparqlEndpoint <{endpoint}> .
        <#b> a void:Dataset ; void:uriLookupEndpoint <{lookup.url}/lookup?uri=> .
        <#c> a void:Dataset ; aat:uriDiscoveryEndpoint <{discovery.url}/same?uri=> .
    """
    result = expand(archive, dead, steering(datasets))

    found = {triple for graph in result.graphs.values() for triple in graph}
    assert found == set(trig(f"<{dead}> :from :sparql, :lookup . <{twin}> :from :mirror ."))
    assert result.steps[0].status == 404
    assert {step.depth for step in result.steps} == {0}
    assert f"/lookup?uri={quote(twin, safe='')}" in lookup.paths  # a find keeps its depth


@sqlite_only
def test_links_are_followed_breadth_first_to_the_depth_and_each_document_once(archive, web):
    site, lookup = web.site(), web.site()
    start = site.serve(
        "/0",
        "<#a> rdfs:seeAlso <1#x>, <1#y>, <broken> ; :knows <no> ."
        "<back> owl:sameAs <#a> . <no> rdfs:seeAlso <> .",
    )
    site.serve("/1", "<> rdfs:seeAlso <2>, <0> .")
    site.serve("/2", "<> rdfs:seeAlso <3> .")
    site.serve("/back", "<> :p 1 .")
    site.answer("/broken", 500)
    result = expand(
        archive, start, steering(f"<#d> void:uriLookupEndpoint <{lookup.url}/?u=> .", depth=2)
    )

    assert sorted(site.paths[1:-1]) == ["/1", "/back", "/broken"]
    assert (site.paths[0], site.paths[-1]) == ("/0", "/2")
    assert set(result.graphs) == {site.url + path for path in ("/0", "/1", "/2", "/back")}
    assert not any(path.endswith("%2F2") for path in lookup.paths)


@sqlite_only
def test_linksets_add_predicates_and_ignored_things_are_left_alone(archive, web):
    site, ignored = web.site(), web.site()
    start = site.serve(
        "/0",
        f"<> :knows <friend>, <{ignored.url}/x> ; :likes <cake> ; owl:sameAs <same> ."
        "<fan> :knows <> .",
    )
    text = f"""
        <#d> a void:Dataset .
        <#off> a void:Dataset ; aat:ignoreDataset true ; void:uriSpace "{ignored.url}/" ;
            void:sparqlEndpoint <{ignored.url}/sparql> .
        [] void:subjectsTarget <#d> ; void:objectsTarget <#d> ; void:linkPredicate :knows .
        [] void:target <#d> ; void:linkPredicate :likes, owl:sameAs ; aat:ignoreDataset true .
    """
    expand(archive, start, steering(text))

    assert (site.paths, ignored.requests) == (["/0", "/friend"], [])


@sqlite_only
def test_domains_are_fetched_side_by_side(archive, web):
    sites, everyone_is_here = [web.site() for _ in range(5)], threading.Barrier(5)

    def together(request):
        everyone_is_here.wait(20)
        respond(request, 200, "<a:s> <a:p> 1 .")

    for site in sites:
        site.routes["/a"] = together
    start = web.site().serve("/0", "".join(f"<> rdfs:seeAlso <{site.url}/a> ." for site in sites))

    assert len(expand(archive, start, steering()).graphs) == 6


@sqlite_only
@pytest.mark.parametrize("budget", [{"expand_documents": 4}, {"expand_statements": 16}])
def test_a_budget_bounds_the_expansion_and_says_so(settings, web, budget):
    site = web.site()
    start = site.serve(
        "/start",
        "".join(f"<> rdfs:seeAlso <{site.serve(f'/{n}', '<> :p 1, 2 .')}> ." for n in range(10)),
    )
    with Archive(replace(settings, **budget)) as archive:
        result = expand(archive, start, steering())

    assert result.cut_short
    assert len(result.graphs) == len(site.paths) == 4


def test_by_default_a_dead_uri_gets_the_last_public_copy_under_its_mementos_name(
    everwas, archive, owner, repo, web
):
    dead = web.site().url + "/gone"
    assert "Nothing was found" in everwas("expand", dead, status=1).stderr
    push(archive, repo, f'<{dead}> :p "old" .', day(1), key=dead)
    push(archive, repo, f'<{dead}> :p "last" .', day(2), key=dead)
    pushes.delete(archive, repo, dead, day(3))
    secret = repos.add(archive.database, owner, "secret", private=True)
    push(archive, secret, f'<{dead}> :p "secret" .', day(4), key=dead)
    result = everwas("expand", dead)

    graph = f"urn:everwas:/api/owner/data/memento/20200102000000/{dead}"
    assert lines(result.stdout_bytes) == set(trig(f'<{graph}> {{ <{dead}> :p "last" }}'))
    assert "the archive's copy of 2020-01-02" in result.stderr
    assert expand(archive, dead, steering()).graphs == {}


@sqlite_only
def test_the_command_takes_a_profile_file_and_a_depth_and_keeps_blank_nodes_apart(
    everwas, web, tmp_path
):
    site = web.site()
    start = site.serve("/0", "<> rdfs:seeAlso <1> . _:b :p 1 .")
    site.serve("/1", "_:b :p 1 .")
    (tmp_path / "plan.ttl").write_text(
        f"{VOID} <> a aat:ExpansionProfile ; aat:maxExpansionDepth 0 .", "utf-16"
    )
    options = ["--expansion", tmp_path / "plan.ttl"]

    assert len(lines(everwas("expand", start, *options).stdout_bytes)) == 2
    deeper = lines(everwas("expand", start, *options, "--depth", 1).stdout_bytes)
    assert len({nquads.terms(line)[0] for line in deeper}) == 3


def test_the_built_in_profiles_parse_and_only_the_opt_in_one_names_other_services():
    hosts = {point.address.split("/")[2]: point.kind for point in plan.read("hubs").endpoints}

    assert plan.read("default").endpoints == ()
    assert hosts == {
        "dbpedia.org": "sparql",
        "query.wikidata.org": "sparql",
        "sameas.org": "discovery",
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (":a :b :c .", "describes no"),
        ("<> a", "Line"),
        ('<> a aat:ExpansionProfile ; aat:maxExpansionDepth "deep" .', "whole number"),
        ("<> a aat:ExpansionProfile ; aat:maxExpansionDepth 99 .", "from 0 to 10"),
        ("<#d> void:sparqlEndpoint <ftp://ex.test/> .", "no http or https"),
        ("<#l> void:linkPredicate :p ; void:target <#unknown> .", "needs void:target"),
    ],
)
def test_a_profile_that_cannot_work_is_refused_with_the_cause(text, cause):
    with pytest.raises(Invalid, match=cause):
        plan.read(VOID + text)
