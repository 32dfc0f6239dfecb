import pytest

from app.archive.repositories import repos
from tests import services
from tests.support import EX, sqlite_only

pytestmark = sqlite_only


@pytest.mark.parametrize(
    ("label", "typed"),
    [
        ("Łódź", "lodz"),
        ("Tromsø", "TROMSO"),
        ("Straße", "strasse"),
        ("Strasse", "straße"),
        ("birthPlace", "place birth"),
        ("birthPlace", "birthplace"),
        ("HTTPServer", "server"),
        ("東京タワー", "東京"),
        ("北京大学", "学"),
        ("서울특별시", "서울"),
        ("Ελλάδα", "ελλαδα"),
        ("हिन्दी भाषा", "भाषा"),
        ("youtube list", "YouTube"),
        ("مُحَمَّد رسول", "محمد"),
        ("приветМир", "мир"),
        ("ภาษาไทยง่าย", "ภาษา"),
        ("C++", "c++"),
        ("?!", "?!"),
    ],
)
def test_spellings(index, label, typed):
    index.put(f':a rdfs:label "{label}" . :b rdfs:label "भूषण other" .')
    index.update()
    assert index.found(typed) == [":a"]


def test_typed_text_is_never_a_query_language(index):
    index.put(':a rdfs:label "salt and pepper" . :b rdfs:label "salt" .')
    index.update()

    assert index.found('"salt" AND -pepper^2 (')[0] == ":a"
    for typed in ("*", "label:[a TO z]x", "\x00", "\\", "x" * 5000, ""):
        assert index.found(typed) == []


def test_an_exact_label_comes_first_whatever_the_rank(index, trusted):
    index.put(':a rdfs:label "Moon" . :b rdfs:label "Moon moon"; rdfs:comment "moon" .')
    index.put(" ".join(f"<http://d{n}.org/s> :p :b ." for n in range(20)), repo=trusted)
    index.update()
    assert index.found("moon") == [":a", ":b"]


def test_signs_and_case_decide_between_exact_labels(index):
    labels = {":a": "C", ":b": "C#", ":c": "C++", ":d": "c"}
    index.put(" ".join(f'{uri} rdfs:label "{label}" .' for uri, label in labels.items()))
    index.update()
    assert [index.found(label)[0] for label in labels.values()] == list(labels)


def test_between_equal_texts_rank_decides_and_pushed_keys_earn_none(index, trusted):
    index.put(':a rdfs:label "Blue moon" . :b rdfs:label "Pale moon" .')
    index.put(" ".join(f"<http://d{n}.org/s> :p :a ." for n in range(20)))
    index.put(" ".join(f"<http://d{n}.org/s> :p :b ." for n in range(2)), repo=trusted)
    index.update()
    assert index.found("moon") == [":b", ":a"]


def test_filters_snippets_and_pages(index, archive, owner, trusted):
    other = repos.add(archive.database, owner, "other")
    index.put(":Moon rdfs:subClassOf :Body .", repo=trusted)
    index.put(" ".join(f':r{n} rdfs:label "Rock {n}" .' for n in range(11)))
    index.put(f':io a :Moon; rdfs:comment "{"Far away. " * 40}A rock." .', repo=other)
    index.update()

    assert index.found("rock", type=":Body") == index.found("rock", repository=other) == [":io"]
    (hit,) = index.get("search", q="rock", type=":Moon").json["results"]
    assert (hit["label"], hit["types"]) == ("io", [f"{EX}Moon", f"{EX}Body"])
    assert hit["snippet"].startswith("…") and hit["snippet"].endswith("A rock.")
    assert len({*index.found("rock"), *index.found("rock", page=2)}) == 12


@pytest.mark.slow
def test_the_servers_own_worker_makes_a_push_searchable(index, settings):
    with services.serving(settings, jobs=True):
        index.put(':a rdfs:label "Fresh" .')
        services.eventually(lambda: index.found("fresh") == [":a"])
        index.put(':a rdfs:label "Stale"; owl:sameAs :0 .')
        services.eventually(lambda: index.found("stale") == [":0"])
        assert index.found("fresh") == []
