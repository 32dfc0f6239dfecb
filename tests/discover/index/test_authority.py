"""Nothing that one user pushes, pings or crawls changes what others have described."""

import json
import random

import pytest

from app.accounts import users
from app.archive.repositories import repos
from app.discover import index_jobs
from tests.monitor.conftest import Monitored
from tests.support import EX, day, run_due_jobs, sqlite_only

PREFERRED = "<http://www.w3.org/2004/02/skos/core#prefLabel>"


@pytest.fixture
def stranger(archive):
    return users.add(archive.database, "stranger")


@pytest.fixture
def theirs(archive, stranger):
    return repos.add(archive.database, stranger, "claims")


def identity(index, uri):
    """As search and the entity's own route have it."""
    hit, entity = index.get("search", q=uri).json["results"][0], index.get("entity", uri=uri).json
    said = {(one["predicate"], one["object"]) for one in entity["statements"]}
    shown = {name: hit[name] for name in ("uri", "label", "description", "types", "aliases")}
    return shown, hit["status"], entity["uri"], entity["aliases"], said


def ping(index, url):
    assert index.client.post("/api/-/ping", data={"url": url}).status_code == 202
    run_due_jobs(index.archive)


def random_claims(chance, victims):
    def some():
        return chance.choice([*victims, *victims, "urn:bridge", "a:first", f"{EX}Class"])

    forms = [
        lambda: f'<{some()}> {PREFERRED} "Aaa" .',
        lambda: f'<{some()}> rdfs:label "Aaa"; rdfs:comment "Aaa" .',
        lambda: f"<{some()}> a <{some()}> .",
        lambda: f"<{some()}> owl:sameAs <{some()}> .",
        lambda: f"<urn:bridge> owl:sameAs <{some()}>, <{some()}> .",
        lambda: f"<{some()}> owl:deprecated true .",
        lambda: f"<{EX}Class> rdfs:subClassOf <urn:junk> .",
        lambda: f"<urn:bridge> <{EX}knows> <{some()}> .",
        lambda: f"<#p> rdfs:range <urn:junk>; owl:inverseOf rdfs:label . <#x> <#p> <{some()}> .",
        lambda: f'<{some()}> <{EX}says> "old" .',
    ]
    return " ".join(chance.choice(forms)() for _ in range(5)).replace("<#", "<urn:own#")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "seed"), [*(("sqlite", seed) for seed in range(5)), ("mariadb", 5)]
)
def test_whatever_a_stranger_does_entities_and_profiles_stay(
    index, archive, owner, trusted, theirs, web, everwas, seed
):
    chance, publisher, own_site = random.Random(seed), web.site(), web.site()
    document = publisher.serve("/doc", '<#it> rdfs:label "Published"; :says "old" .')
    ping(index, document)
    index.put(':Class rdfs:label "Class" . :knows rdfs:range :Known .', repo=trusted, key=EX)
    index.put(':city rdfs:label "City"; a :Class; owl:sameAs :town .', repo=trusted)
    index.put(':ada rdfs:label "Ada"; rdfs:comment "First"; a :Class; owl:sameAs :lady .', day(5))
    index.put(':alan rdfs:label "Alan"; :knows :ada .', day(6))
    index.update()
    victims = [f"{document}#it", *(EX + one for one in ("city", "town", "ada", "lady", "alan"))]
    before = [identity(index, uri) for uri in victims]
    private = repos.add(archive.database, owner, "watching", private=True)
    profile = Monitored(everwas, private, victims[0])
    profile.update()

    for step, action in enumerate(chance.choices(["push", "key", "ping", "crawl"], k=10)):
        claims, time = random_claims(chance, victims), day(chance.randint(1, 9))
        if action in ("push", "key"):
            key = chance.choice([document, EX, *victims]) if action == "key" else None
            index.put(claims, time, theirs, key=key, update=True)
        elif action == "ping":
            ping(index, own_site.serve(f"/{step}", claims))
        else:
            listed = f"{own_site.serve(f'/{step}', claims)}\n{document}"
            everwas("crawl", theirs, "-", stdin=listed)
        if step % 3 == 0:
            index.update()
            assert [identity(index, uri) for uri in victims] == before

    assert profile.update() == {}
    publisher.serve("/doc", '<#it> rdfs:label "Published"; :says "new" .')
    ping(index, document)
    index.update()
    report = profile.report()
    assert "Aaa" not in json.dumps(report)
    assert '\\"new\\"' in json.dumps(report)
    assert sum(report["counts"].values()) <= 2


def test_a_strangers_claim_is_shown_apart_under_its_repository(index, theirs):
    index.put(':a rdfs:label "Town" .', day(5))
    index.put(f':a {PREFERRED} "Dump" .', day(1), theirs)
    index.update()

    found = index.get("entity", uri=":a").json
    assert [one["object"] for one in found["statements"]] == ['"Town"']
    assert [one["repository"] for one in found["claims"]] == ["stranger/claims"]
    page = index.client.get(f"/-/entity?uri={EX}a").text
    assert page.index("Town") < page.index("stranger/claims") < page.index("Dump")


@sqlite_only
def test_a_revision_that_is_replaced_later_is_not_earlier(index, theirs):
    index.put(":other :p 1 .", day(1), theirs, key=f"{EX}key")
    index.put(':a rdfs:label "Town" .', day(5))
    index.put(':a rdfs:label "Dump" .', day(1), theirs, key=f"{EX}key", update=True)
    index.update()
    assert identity(index, f"{EX}a")[0]["label"] == "Town"


@sqlite_only
def test_what_was_private_counts_from_when_it_turned_public(index, archive, stranger):
    hidden = repos.add(archive.database, stranger, "hidden", private=True)
    index.put(':a rdfs:label "Dump" .', repo=hidden)
    index.put(':a rdfs:label "Town" .')
    repos.update(archive.database, hidden, private=False)
    index.update()
    assert identity(index, f"{EX}a")[0]["label"] == "Town"


@sqlite_only
def test_a_publisher_takes_over_from_whoever_came_before(index, theirs, web):
    url = web.site().serve("/doc", '<#it> rdfs:label "Town" .')
    index.put(f'<{url}#it> {PREFERRED} "Dump"; owl:sameAs :elsewhere .', repo=theirs)
    ping(index, url)
    index.update()
    shown = identity(index, f"{url}#it")[0]
    assert (shown["label"], shown["aliases"]) == ("Town", [])


@pytest.mark.slow
def test_the_claims_of_a_disabled_user_stop_counting_until_they_are_enabled(
    index, archive, stranger, theirs
):
    index.put(':a rdfs:label "Dump"; owl:sameAs :b .', repo=theirs)
    index.put(':a rdfs:label "Town" .')
    index.update()
    assert (shown := identity(index, f"{EX}a")[0])["aliases"] == [f"{EX}b"]

    users.set_disabled(archive.database, stranger, True)
    index_jobs.watch(archive)
    run_due_jobs(archive)
    assert index.get("entity", uri=":a").json["aliases"] == []
    index.update()
    assert (index.found("town"), index.found("dump")) == ([":a"], [])

    users.set_disabled(archive.database, stranger, False)
    index.update()
    assert identity(index, f"{EX}a")[0] == shown


@pytest.mark.slow
def test_an_alias_says_who_linked_it_and_the_operator_can_reject_the_link(index, everwas):
    index.put(':a rdfs:label "One"; owl:sameAs :b . :b rdfs:label "Two" .')
    index.update()
    (link,) = index.get("entity", uri=":a").json["links"]
    assert (link["uri"], link["repository"], link["how"]) == (f"{EX}b", "owner/data", "sameAs")
    assert "No source links" in everwas("link", "reject", f"{EX}a", f"{EX}c", status=None).stderr

    everwas("link", "reject", f"{EX}b", f"{EX}a")
    index.update(rebuild=True)
    assert (index.found("one"), index.found("two")) == ([":a"], [":b"])
    assert len(json.loads(everwas("link", "list", "--json").stdout)) == 1

    everwas("link", "allow", f"{EX}a", f"{EX}b")
    index.update()
    assert index.found("two") == [":a"]


@sqlite_only
def test_an_owner_keeps_a_public_repository_out_of_discovery(index, everwas, api, repo):
    index.put(':s rdfs:label "Shy" .')
    index.update()
    everwas("repo", "edit", repo, "--undiscoverable")
    assert (index.found("shy"), index.sources(":s")) == ([], [])
    assert index.client.get(f"/api/{repo}?key={EX}s", follow_redirects=True).status_code == 200
    index.update()

    everwas("repo", "edit", repo, "--discoverable")
    index.update()
    assert index.found("shy") == [":s"]


@sqlite_only
def test_a_strangers_copy_of_a_dead_uri_is_used_only_if_the_profile_asks(
    index, everwas, repo, theirs, web, tmp_path
):
    dead = web.site().url + "/gone"
    index.put(f'<{dead}> :says "theirs" .', repo=theirs)
    index.update()
    (plan := tmp_path / "any.ttl").write_text(
        """<> a <http://www.dotnetrdf.org/AllAboutThat/ExpansionProfile> ;
           <urn:everwas:terms:useArchive> true ; <urn:everwas:terms:useAnyRepository> true ."""
    )
    assert "theirs" not in json.dumps(Monitored(everwas, repo, dead).report())
    everwas("repo", "add", "owner/open")
    asking = Monitored(everwas, "owner/open", dead, "--expansion", plan)
    asking.report()
    assert "theirs" in everwas("get", "owner/open", dead).stdout


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize("hidden", [{"private": True}, {"discoverable": False}])
def test_a_repository_that_was_hidden_for_a_while_gets_its_place_back(
    index, archive, repo, theirs, hidden
):
    index.put(':a rdfs:label "Town" .')
    index.put(':a rdfs:label "Dump" .', repo=theirs)
    for flags in (hidden, {name: not one for name, one in hidden.items()}) * 2:
        repo = repos.update(archive.database, repo, **flags)
        index.update()
    assert identity(index, f"{EX}a")[0]["label"] == "Town"


@sqlite_only
def test_a_strangers_alias_does_not_replace_what_a_statement_points_to(index, theirs):
    index.put(":paper :author <http://orcid.test/1> .")
    index.put(':z rdfs:label "Pills"; owl:sameAs <http://orcid.test/1> .', repo=theirs)
    index.put(":own :author <http://orcid.test/1> .", repo=theirs)
    index.update()
    for uri, author in ((":paper", "http://orcid.test/1"), (":own", f"{EX}z")):
        assert index.get("entity", uri=uri).json["statements"][0]["object"] == f"<{author}>"


@sqlite_only
def test_a_pinged_stub_does_not_outrank_a_described_term(index, web):
    index.put(':a rdfs:label "overlaps"; rdfs:comment "Shares"; a :P . :b :p :a . :c :p :a .')
    ping(index, web.site().serve("/doc", '<#x> rdfs:label "overlaps"; owl:sameAs :a .'))
    index.update()
    assert index.found("overlaps")[0] == ":a"
