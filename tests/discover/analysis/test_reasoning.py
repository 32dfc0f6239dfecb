import random

import owlrl
import pytest
import rdflib

from app import times
from app.discover.analysis import reasoning
from app.discover.index import tbox_rules
from app.discover.index.extraction import quads_of
from app.rdf import nquads
from tests.discover.conftest import PREFIXES
from tests.support import EX, export, run_due_jobs, sqlite_only, trig

MUSIC = "<http://purl.org/ontology/mo/wikipedia>"


def test_example_3_of_swse(index, trusted, archive, repo):
    index.put(
        f"{MUSIC} rdfs:subPropertyOf foaf:page . foaf:page owl:inverseOf foaf:topic .", repo=trusted
    )
    index.put(f":resource {MUSIC} :wikipedia .")
    index.update()

    assert index.inferred(":resource") == {("page", "wikipedia", "prp-spo1")}
    assert index.inferred(":wikipedia") == {("topic", "resource", "prp-inv1")}
    assert b"foaf" not in export(archive, repo, times.END)


def test_example_7_of_swse():
    text = "foaf:homepage rdfs:subPropertyOf foaf:isPrimaryTopicOf, foaf:page ."
    tbox = [quad[:3] for quad in quads_of(nquads.join(trig(PREFIXES + text)))]

    def foaf(name):
        return b"<http://xmlns.com/foaf/0.1/%s>" % name

    assert {one[:3] for one in reasoning.templates(tbox, lambda _: True, 1)} == {
        (foaf(b"homepage"), b"?y", (b"?x", foaf(name), b"?y"))
        for name in (b"isPrimaryTopicOf", b"page")
    }


def test_example_11_of_swse_only_a_terms_own_document_may_extend_it(index, archive, web):
    vocabulary, third_party = web.site(), web.site()
    person = vocabulary.redirect("/Person", "/spec", 303)
    vocabulary.serve("/spec", f"<{person}> rdfs:subClassOf :Agent, owl:Thing .")
    hijack = third_party.serve("/doc", f"<{person}> rdfs:subClassOf :Fetched .")
    for url in (person, hijack):
        index.client.post("/api/-/ping", data={"url": url})
    run_due_jobs(archive)
    for key in (person, f"{vocabulary.url}/spec"):
        index.put(f"<{person}> rdfs:subClassOf :Pushed .", key=key)
    index.put(f":me a <{person}> .")
    index.update()

    assert index.inferred(":me") == {("type", "Agent", "cax-sco")}


@sqlite_only
def test_a_push_over_a_crawled_document_takes_its_authority_away(index, web, everwas):
    url = web.site().serve("/v", "<#A> rdfs:subClassOf <#B> .")
    everwas("crawl", index.repo, "-", stdin=url)
    index.put(f":me a <{url}#A> .")
    index.update()
    assert index.inferred(":me") == {("type", "B", "cax-sco")}

    index.put(f"<{url}#A> rdfs:subClassOf <{url}#C> .", key=url)
    index.update()
    assert index.inferred(":me") == set()


@sqlite_only
def test_trust_can_be_given_and_taken(index, everwas):
    index.put(":p rdfs:domain :A . :me :p 1 .")
    for flag, expected in (("--trusted", {("type", "A", "prp-dom")}), ("--untrusted", set())):
        everwas("repo", "edit", index.repo, flag)
        everwas("index")
        assert index.inferred(":me") == expected


def random_ontology(chance, with_facts):
    """In which no rule with two assertional patterns can fire."""
    classes, properties, things = ([f":{kind}{n}" for n in range(5)] for kind in "Cpi")

    def c():
        return chance.choice(classes)

    def p():
        return chance.choice(properties)

    def i():
        return chance.choice(things)

    def restriction(rest):
        return f"[ owl:onProperty {p()}; {rest} ]"

    axioms = [
        lambda: f"{c()} rdfs:subClassOf {c()}",
        lambda: f"{c()} owl:equivalentClass {c()}",
        lambda: f"{p()} rdfs:subPropertyOf {p()}",
        lambda: f"{p()} owl:equivalentProperty {p()}",
        lambda: f"{p()} owl:inverseOf {p()}",
        lambda: f"{p()} a owl:SymmetricProperty",
        lambda: f"{p()} rdfs:domain {c()}",
        lambda: f"{p()} rdfs:range {c()}",
        lambda: f"{c()} owl:unionOf ({c()} {c()})",
        lambda: f"{c()} rdfs:subClassOf [ owl:intersectionOf ({c()} :Empty{chance.random()}) ]",
        lambda: f"{c()} rdfs:subClassOf {restriction(f'owl:hasValue {i()}')}",
        lambda: f"{restriction(f'owl:hasValue {i()}')} rdfs:subClassOf {c()}",
        lambda: f"{restriction('owl:someValuesFrom owl:Thing')} rdfs:subClassOf {c()}",
    ]
    facts = [lambda: f"{i()} a {c()}", lambda: f"{i()} {p()} {i()}"]
    others = [
        lambda: f"{c()} owl:intersectionOf ({c()} {c()})",
        lambda: f"{c()} owl:equivalentClass {restriction(f'owl:someValuesFrom {c()}')}",
        lambda: f"{c()} owl:equivalentClass {restriction(f'owl:allValuesFrom {c()}')}",
    ]
    rest = facts if with_facts else others
    made = [chance.choice(kinds)() for kinds, n in ((axioms, 9), (rest, 6)) for _ in range(n)]
    made += [f"{one} a owl:Class" for one in classes]
    made += [f"{one} a owl:ObjectProperty" for one in properties]
    return PREFIXES + "".join(f"{one} .\n" for one in made)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_reasoning_agrees_with_owlrl(seed):
    text = nquads.join(trig(random_ontology(random.Random(seed), with_facts=seed % 2)))
    quads = quads_of(text)
    tbox = tbox_rules.terminological(quads)
    reasoner = reasoning.Reasoner(reasoning.templates(tbox, lambda _: True, 1))
    ours = {quad[:3] for quad in quads}
    ours |= {triple for asserted in ours for triple in reasoner.consequences(asserted)}
    ours |= tbox_rules.closure(tbox).keys()

    graph = rdflib.Graph().parse(data=text, format="nt")
    owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(graph)
    theirs = {tuple(term.n3().encode() for term in triple) for triple in graph}

    def comparable(triples):
        own = f"<{EX}".encode()
        return {
            (s, p, o)
            for s, p, o in triples
            if s.startswith(own) and o.startswith(own) and not tbox_rules.is_tautology(s, p, o)
        }

    assert comparable(ours) == comparable(theirs)
