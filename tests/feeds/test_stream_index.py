from datetime import timedelta

import pyoxigraph as ox

from app import times
from app.archive.dumps.imports import Import, Options
from app.feeds import ldes, ldes_index
from tests.support import EX, PREFIXES, day, document, push


def fetch(api, url):
    answer = api.client.get(url)
    quads = sorted(ox.parse(answer.data, ox.RdfFormat.N_QUADS), key=str)

    def objects(name):
        return [quad.object.value for quad in quads if quad.predicate.value.endswith(name)]

    return objects, answer.headers["Cache-Control"]


def follow(api, immutable):
    """As a client that skips what it knows to be immutable. Returns the members that it saw."""
    pending, members = fetch(api, f"{api.base}/ldes")[0]("tree#view"), []
    for url in pending:
        if url not in immutable:
            objects, caching = fetch(api, url)
            assert caching in ("no-cache", "no-cache, immutable")
            assert ("immutable" in caching) == bool(objects("ldes#immutable"))
            immutable |= {url} if "immutable" in caching else set()
            pending += objects("tree#node")
            members += objects("tree#member")
    return members


def test_the_index_leads_to_each_member_once_and_past_immutable_nodes_to_new_ones(api, monkeypatch):
    monkeypatch.setattr(ldes, "PAGE_SIZE", 2)
    monkeypatch.setattr(ldes_index, "FAN_OUT", 3)
    immutable, seen = set(), set(follow(api, set()))
    for number, size in enumerate((1, 2, 9, 3, 21), 1):
        api.dump(" ".join(f":r{n} :p {number} ." for n in range(size)), day(number).isoformat())
        logged = sorted(one["cursor"] for one in api.get("/changes").json["changes"])
        seen.update(follow(api, immutable))
        assert sorted(member.partition("#")[2] for member in seen) == logged

    assert sorted(follow(api, set())) == sorted(seen)
    assert len(follow(api, immutable)) <= 2
    assert any(url.endswith("span=9") for url in immutable)
    assert [api.get("/ldes", span=span).status_code for span in (2, 81, "x")] == [404, 404, 400]


def test_the_releases_of_one_import_are_issued_in_order_and_a_takedown_moves_none(
    api, archive, repo
):
    with Import(archive, repo, Options()) as run:
        for number in (2, 1, 3):
            run.add(document(f"{PREFIXES} :s :p {number} ."), day(number))
        run.store()

    def issued():
        facts = {}
        for quad in ox.parse(api.get("/ldes").data, ox.RdfFormat.N_QUADS):
            facts.setdefault(quad.subject, {})[quad.predicate.value.split("/")[-1]] = quad.object
        dated = [one for one in facts.values() if "date" in one]
        return sorted((one["date"].value, one["issued"].value[:23]) for one in dated)

    before = issued()
    api.send("POST", "/takedown", key=f"{EX}s")
    api.client.application.extensions["everwas"].caches.clear()

    assert before[0][1] < before[1][1] < before[2][1]
    assert issued() == before


def test_timestamps_never_go_backwards_and_the_view_is_an_entry_point(
    api, archive, repo, monkeypatch
):
    push(archive, repo, ":a :p 1 .", day(1))
    with Import(archive, repo, Options(partial=True)) as run:
        for number in range(90):
            run.add(document(f"{PREFIXES} :s :p {number} ."), day(2) + timedelta(hours=number))
        run.store()
    monkeypatch.setattr(ldes, "_STEP", timedelta(minutes=1))  # as if there were many more dates
    quads = [*ox.parse(api.get("/ldes").data, ox.RdfFormat.N_QUADS)]
    issued = [times.parse_time(q.object.value) for q in quads if "issued" in q.predicate.value]

    assert len(set(issued)) == 91 and issued == sorted(issued)
    assert (
        f"tree#view> <http://localhost{api.base}/ldes?span=all>"
        in api.get("/ldes", span="all").text
    )
