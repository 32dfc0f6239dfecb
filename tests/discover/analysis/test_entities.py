import pytest
import sqlalchemy as sa

from app.discover.analysis import pagerank
from app.discover.index import ids
from app.discover.index.tables import domain_rank
from tests.discover.conftest import short
from tests.support import EX, lines, run_due_jobs, sqlite_only, statements_run


def test_aliases_are_one_entity_until_the_link_is_retracted(index):
    index.put(':b owl:sameAs :c; rdfs:label "Twin" . :c owl:sameAs :a; :p 1 . :x :q :c .')
    index.update()
    entity = index.get("entity", uri=":c").json
    assert [short(uri) for uri in (entity["uri"], *entity["aliases"])] == [":a", ":b", ":c"]
    assert [one["sources"] for one in entity["statements"]] == [[f"{EX}c"], [f"{EX}b"]]
    assert [one["subject"] for one in entity["inlinks"]] == [f"<{EX}x>"]
    assert index.get("entity", uri=":x").json["statements"][0]["object"] == f"<{EX}a>"
    assert index.found("twin") == [":a"]
    assert len(lines(index.get("sameas", uri=":c").data)) == 2

    index.put(':b rdfs:label "Twin" .')
    index.update()
    assert index.found("twin") == [":b"]
    assert index.get("entity", uri=":c").json["aliases"] == [f"{EX}c"]


def test_predicates_and_classes_are_not_consolidated(index):
    index.put(":a owl:sameAs :z . :x :z 1; a :z .")
    index.update()
    first, second = index.get("entity", uri=":x").json["statements"]
    assert first["predicate"] == second["object"] == f"<{EX}z>"


@pytest.mark.slow
@sqlite_only
def test_a_class_of_ten_thousand_takes_few_queries_and_is_paged(index, archive):
    index.put(" ".join(f":m{n} owl:sameAs :m{n + 1}; :p {n} ." for n in range(9999)))
    with statements_run(archive) as statements:
        index.update()

    assert 0 < sum(one.startswith("SELECT") for one in statements) < 1500
    entity = index.get("entity", uri=":m5000").json
    assert (entity["uri"], len(entity["aliases"])) == (f"{EX}m0", 9999)
    following = index.client.get(entity["next"]).json
    objects = {one["object"] for page in (entity, following) for one in page["statements"]}
    assert len(objects) == 200


def test_pagerank_solves_its_equation():
    edges = {(1, 2), (1, 3), (2, 3), (3, 1), (4, 3), (3, 5), (6, 6)}
    ranks = pagerank.pagerank(edges)

    out = {node: [b for a, b in edges if a == node != b] for node in ranks}
    dangling = sum(ranks[node] for node in ranks if not out[node]) / len(ranks)
    for node, rank in ranks.items():
        votes = sum(ranks[other] / len(out[other]) for other in ranks if node in out[other])
        assert rank == pytest.approx(0.15 + 0.85 * (votes + dangling))


def test_a_vote_follows_a_recorded_redirect(index, archive, web):
    purl, home, voter = web.site(), web.site(), web.site()
    name = purl.redirect("/name", home.serve("/doc", "<> :p 1 ."), 303)
    for url in (name, voter.serve("/vote", f"<> :p <{name}> .")):
        index.client.post("/api/-/ping", data={"url": url})
    run_due_jobs(archive)
    index.update()

    with archive.database.read() as connection:
        ranks = dict(connection.execute(sa.select(domain_rank)).all())
    assert ids.site(purl.url).domain not in ranks
    assert ranks[ids.site(home.url).domain] > ranks[ids.site(voter.url).domain]


@sqlite_only
def test_the_default_expansion_recovers_a_dead_uri_from_the_index(index, web, everwas):
    site = web.site()
    dead, alias = f"{site.url}/dead", site.serve("/alias", '<> :p "live" .')
    index.put(f'<{dead}> :p "indexed" . <{alias}> owl:sameAs <{dead}> .', key="notes")
    index.update()

    output = everwas("expand", dead).stdout
    assert '"indexed"' in output and '"live"' in output
