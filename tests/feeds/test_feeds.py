import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import feedparser
import pyoxigraph as ox
import pytest

from app import times
from app.archive.read import history
from app.archive.write import pushes
from app.errors import Invalid, NotFound
from tests.support import EX, KEY, day, links, push, sqlite_only


def test_a_replica_that_follows_the_feed_ends_identical(api, archive, repo):
    names = [f"{EX}{name}" for name in "abc"]

    def write(seed):
        chance = random.Random(seed)
        for _ in range(40):
            key, time, roll = chance.choice(names), day(chance.randint(1, 9)), chance.random()
            with suppress(NotFound, Invalid):  # there is nothing to erase or delete
                if roll < 0.2:
                    pushes.erase(archive, repo, key, time)
                elif roll < 0.3:
                    pushes.delete(archive, repo, key, time.replace(hour=1))
                else:
                    push(archive, repo, f":s :p {chance.randrange(3)} .", time, key, update=True)

    replica, cursor = {}, "start"

    def follow():
        nonlocal cursor
        page = api.get("/changes", cursor=cursor, states="true", limit=7).json
        for entry in page["changes"]:
            if entry["memento"]:
                replica[entry["key"], entry["datetime"]] = entry["state"]
            else:
                replica.pop((entry["key"], entry["datetime"]), None)
        cursor = page["cursor"]
        return page["next"]

    with ThreadPoolExecutor(3) as pool:
        writers = [pool.submit(write, seed) for seed in range(3)]
        while not all(writer.done() for writer in writers):
            follow()
    assert [writer.result() for writer in writers] == [None] * 3
    while follow():
        pass

    with history.reading(archive, repo) as past:
        stored = {
            (key, times.iso(one.time)): (state := past.state(key, one.time)) and state.decode()
            for key in names
            for one in past.revisions(key)
        }
    assert replica == stored != {}


def test_one_resources_feed_tells_of_back_dating_and_erasure(api):
    api.push(":s :p 1 .", "2020-01-03")
    cursor = api.get("/changes", key=KEY, cursor="now").json["cursor"]
    api.push(":o :p 1 .", key="other")
    api.push(":s :p 1 .", "2020-01-01")
    api.push(":s :p 1 .", "2020-01-02")

    found = api.get("/changes", key=KEY, cursor=cursor).json["changes"]
    assert [(one["change"], one["datetime"][:10], one["key"]) for one in found] == [
        ("created", "2020-01-01", KEY),
        ("erased", "2020-01-03", KEY),
    ]
    assert api.client.get(found[0]["memento"]).status_code == 200


@sqlite_only
@pytest.mark.parametrize(
    ("cursor", "status"), [("junk", 400), ("_" * 43, 400), ("Af" + "A" * 41, 409)]
)
def test_a_cursor_from_elsewhere_is_refused(api, cursor, status):
    assert api.get("/changes", cursor=cursor).status_code == status


@sqlite_only
def test_feedparser_reads_the_atom(api):
    api.push(":s :p 1 .", key="<b>&\ufffe", m="<script>")
    api.push(":s :p 1 .", "2020-01-01")
    response = api.get("/changes", "application/atom+xml")
    feed = feedparser.parse(response.data)

    assert not feed.bozo
    assert [entry.title for entry in feed.entries] == [f"Created: {KEY}", "Created: <b>&\ufffd"]
    in_feed = {link.rel: link.href for link in feed.feed.links}
    assert {rel: link["url"] for rel, link in links(response.headers["Link"]).items()} == {
        rel: in_feed[rel] for rel in ("hub", "self")
    }
    assert feedparser.parse(api.client.get(in_feed["first"]).data).entries == feed.entries[::-1]


@sqlite_only
def test_the_event_stream_leads_to_every_version(api):
    api.dump(" ".join(f":r{n} :p {n} ." for n in range(150)), "2020-01-01")
    api.dump(":r0 :p 0, -1 .", "2020-01-02")
    store, pending = ox.Store(), [f"{api.base}/ldes"]
    for url in pending:
        quads = list(ox.parse(api.client.get(url).data, ox.RdfFormat.N_QUADS))
        pending += [q.object.value for q in quads if q.predicate.value.endswith("tree#node")]
        store.extend(quads)

    counts = store.query(
        """PREFIX dct: <http://purl.org/dc/terms/>
        SELECT ?type (COUNT(DISTINCT ?m) AS ?members) (COUNT(?o) AS ?triples) {
          [] <https://w3id.org/tree#member> ?m . ?m a ?type; dct:isVersionOf ?r; dct:issued []
          OPTIONAL { GRAPH ?m { ?r ?p ?o } }
        } GROUP BY ?type"""
    )
    assert len(pending) == 3
    assert {(row[0].value.split("#")[1], row[1].value, row[2].value) for row in counts} == {
        ("Create", "150", "150"),
        ("Update", "1", "2"),
        ("Delete", "149", "0"),
    }


@sqlite_only
def test_the_void_description_counts_and_its_endpoints_answer(api):
    api.dump(":s :p 1, 2 . :t :p 1 .", "2020-01-01")
    quads = ox.parse(api.get("/void").data, ox.RdfFormat.N_QUADS)
    said = {quad.predicate.value.partition("#")[2]: quad.object.value for quad in quads}

    assert (said["triples"], said["entities"]) == ("3", "2")
    for url in (said["sparqlEndpoint"], said["dataDump"], said["uriLookupEndpoint"] + KEY):
        assert api.client.get(url).status_code == 200
