"""The term index gives the same answers however it came to be."""

import random
import sqlite3
from contextlib import closing

import pytest

from app import derived_files, times
from app.archive.read.history import reading
from app.terms import facts, index_files
from app.upkeep import takedown
from tests.support import EX, day, load, sqlite_only

PREFIXES = """@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
@prefix skos: <http://www.w3.org/2004/02/skos/core#> .
@prefix owl: <http://www.w3.org/2002/07/owl#> .
"""


@pytest.fixture
def store(archive, repo):
    return lambda text, number=1: load(archive, repo, PREFIXES + text, day(number))


@pytest.fixture
def ask(archive, repo):
    def answer(work, time=times.END, **options):
        with reading(archive, repo) as history:
            return index_files.read(archive, history, time, work, **options)

    return answer


def names(nodes):
    return [one.iri.removeprefix(EX) for one in nodes]


def test_roots_children_and_ancestors(store, ask):
    store("""
        :bare a owl:Class . :leaf a owl:Class ; rdfs:label "Aardvark" .
        :top rdfs:subClassOf :elsewhere, :top ; rdfs:label "Top" .
        :b rdfs:subClassOf :top ; rdfs:label "b" . :c rdfs:subClassOf :b ; rdfs:label "C" .
        :a rdfs:subClassOf :top ; rdfs:label "A" ; owl:deprecated true .
        :wide skos:narrower :narrow . :narrow a skos:Concept .
        :x rdfs:subPropertyOf :y . :y rdfs:subPropertyOf :x .
    """)
    assert names(ask(lambda ix: ix.below("class", "", 9))) == ["top", "leaf", "bare"]
    assert names(ask(lambda ix: ix.below("class", "", 9, f"{EX}top"))) == ["leaf", "bare"]
    assert names(ask(lambda ix: ix.below("class", f"{EX}top", 9))) == ["b", "a"]
    assert names(ask(lambda ix: ix.below("concept", "", 9))) == ["wide"]
    assert names(ask(lambda ix: ix.ancestors(ix.node(f"{EX}c")))) == ["top", "b"]
    assert names(ask(lambda ix: ix.ancestors(ix.node(f"{EX}x")))) == ["y"]


@sqlite_only
def test_search_takes_beginnings_of_words_in_any_language(store, ask):
    store("""
        :a rdfs:label "Café au lait"@fr, "Milky coffee"@en . :b rdfs:label "coffee" .
        :c rdfs:label "CoffeeShop" . :d skos:altLabel "Кофе" .
    """)
    for text, found in {
        "coffee": ["b", "c", "a"],
        "LAIT cafe": ["a"],
        "shop": ["c"],
        "коф": ["d"],
        "offee": [],
        "%": [],
    }.items():
        assert names(ask(lambda ix, text=text: ix.search(text, 9))) == found, text


def everything(index):
    parents = ["", *(f"{EX}t{n}" for n in range(7))]
    lists = [(r, p) for r in (*facts.KINDS, facts.INSTANCE) for p in parents]
    found = [(index.below(*one, 99), index.size(*one)) for one in lists]
    return found, index.classes(99), index.search("w", 99)


@sqlite_only
@pytest.mark.parametrize("seed", range(3))
def test_catching_up_equals_indexing_anew(seed, store, ask, settings):
    rng = random.Random(seed)
    links = ["rdfs:subClassOf", "rdfs:subClassOf", "skos:broader", "skos:narrower", "a"]

    def statement():
        link = f"{rng.choice(links)} :t{rng.randrange(7)}"
        said = rng.choice([link, link, f'rdfs:label "w{rng.randrange(3)}"', "owl:deprecated true"])
        return f":t{rng.randrange(7)} {said} ."

    said = [statement() for _ in range(14)]
    for number in rng.sample(range(1, 20), 8):
        said[rng.randrange(14)] = said[rng.randrange(14)] = statement()
        store("\n".join(said), number)
        moments = times.END, day(10)
        caught_up = [ask(everything, time) for time in moments]
        derived_files.clear(settings)
        assert caught_up == [ask(everything, time) for time in moments]
    assert caught_up[0][1] or caught_up[0][2]


@sqlite_only
def test_a_large_state_is_followed_but_not_indexed_with_little_effort(store, ask):
    text = "".join(f':t{n} rdfs:label "w{n}" .' for n in range(100))
    store(text)
    assert ask(everything, effort=60) is None
    assert ask(everything)
    store(f'{text} :new rdfs:label "New" .', 2)
    assert names(ask(lambda ix: ix.search("new", 9), effort=60)) == ["new"]


@sqlite_only
def test_a_takedown_reaches_the_index(store, ask, archive, repo, settings):
    store(':a rdfs:label "Hushhush" . :b rdfs:label "Other" .')
    assert ask(lambda ix: ix.search("hush", 9))
    takedown.take_down(archive, repo, f"{EX}a")
    assert ask(lambda ix: ix.search("hush", 9)) == []
    files = derived_files.TERM_INDEXES.path(settings).rglob("terms.db*")
    assert b"Hushhush" not in b"".join(one.read_bytes() for one in files)


@sqlite_only
def test_writes_that_a_restore_has_undone_are_not_shown(store, ask, settings):
    store(':a rdfs:label "Kept" .')
    live, copy = sqlite3.connect(settings.data_path("everwas.db")), sqlite3.connect(":memory:")
    with closing(live), closing(copy):
        live.backup(copy)
        store(':a rdfs:label "Undone" .', 2)
        assert ask(lambda ix: ix.search("undone", 9))
        copy.backup(live)
    assert ask(lambda ix: ix.node(f"{EX}a")).label == "Kept"
