"""Endpoints that cap their answers, and ones that forbid robots."""

from urllib.parse import parse_qs, urlsplit

import pyoxigraph as ox
import pytest

from app.monitor import expansion, plan
from tests.local_web import respond
from tests.support import sqlite_only

pytestmark = sqlite_only

VOID = "http://rdfs.org/ns/void#"
THING, P = ox.NamedNode("urn:thing"), ox.NamedNode("urn:p")


class Endpoint:
    """Describes in both directions, and stops at its cap without a word, as DBpedia's can."""

    def __init__(self, site, outgoing, incoming=0):
        self.site, self.store, self.cap = site, ox.Store(), None
        self.quads = [ox.Quad(THING, P, ox.Literal(n)) for n in range(outgoing)]
        self.quads += [ox.Quad(ox.NamedNode(f"urn:{n}"), P, THING) for n in range(incoming)]
        self.store.extend(self.quads)
        site.routes["/sparql"] = self.answer
        self.plan = f"<#d> <{VOID}sparqlEndpoint> <{site.url}/sparql> ."

    def answer(self, request):
        (query,) = parse_qs(urlsplit(request.path).query)["query"]
        if query.startswith("DESCRIBE"):
            given = [f"{quad} .\n" for quad in self.quads if quad in self.store][: self.cap]
            return respond(request, 200, "".join(given), content_type="text/turtle")
        counted = self.store.query(query).serialize(format=ox.QueryResultsFormat.JSON)
        return respond(request, 200, counted)


def test_a_capped_answer_drops_nothing_and_a_real_loss_is_reported(monitor, web, tmp_path):
    endpoint = Endpoint(web.site(), 3)
    (tmp_path / "plan.ttl").write_text(endpoint.plan)
    watched = monitor(THING.value, "--expansion", tmp_path / "plan.ttl")
    watched.update()
    assert watched.update() == {}
    assert len(endpoint.site.paths) == 2

    endpoint.cap = 2
    assert "dropped" not in str(watched.update())
    endpoint.cap = None
    endpoint.store.remove(endpoint.quads[2])
    assert "dropped" in str(watched.update())


@pytest.mark.parametrize(
    ("outgoing", "incoming", "expected"), [(150, 0, "partial"), (5, 150, "partial"), (5, 95, "ok")]
)
def test_an_answer_of_a_round_size_is_counted(archive, web, outgoing, incoming, expected):
    endpoint = Endpoint(web.site(), outgoing, incoming)
    endpoint.cap = 100

    assert (
        expansion.expand(archive, THING.value, plan.read(endpoint.plan)).steps[1].outcome
        == expected
    )


def test_hubs_uses_only_the_services_that_allow_robots(archive, web):
    text, sites = plan.BUILT_IN["hubs"].read_text(), [web.site() for _ in range(3)]
    origins = ("https://query.wikidata.org", "https://dbpedia.org", "http://sameas.org")
    for origin, site in zip(origins, sites, strict=True):
        text = text.replace(origin, site.url)
    sites[0].answer("/robots.txt", 200, "User-agent: *\nDisallow: /sparql")
    steps = expansion.expand(archive, THING.value, plan.read(text)).steps

    assert [len(site.paths) for site in sites] == [0, 1, 1]
    assert not any(step.url.startswith(sites[0].url) for step in steps)
