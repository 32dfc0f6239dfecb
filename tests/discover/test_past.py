"""Search and entity pages remember what was deleted, renamed and deprecated."""

from app.archive.repositories import repos
from tests.support import EX, day, sqlite_only


def hits(index, words, **query):
    return index.get("search", q=words, history="true", **query).json["results"]


def test_a_deleted_entity_is_found_on_request_with_its_last_memento(index):
    index.put(':a rdfs:label "Dodo"; rdfs:comment "A bird" . :b :p 1 .', day(1))
    index.put(":b :p 1 .", day(3), partial=False)
    index.update()

    assert index.found("dodo") == []
    (hit,) = hits(index, "dodo")
    assert (hit["status"], hit["until"][:10]) == ("deleted", "2020-01-03")
    assert "A bird" in index.client.get(hit["memento"]).text
    assert "Dodo" in index.client.get("/-/search?q=bird").text
    assert "A bird" in index.client.get(f"/-/entity?uri={EX}a").text
    assert index.get("entity", uri=":a").json["deleted"] == hit["until"]
    assert index.get("describe", uri=":a").text.strip() == ""


def test_a_former_label_finds_the_entity_below_one_that_has_it_now(index):
    index.put(':a rdfs:label "Bombay" .', day(1))
    index.put(':a rdfs:label "Mumbai" . :b rdfs:label "Bombay" .', day(2))
    index.update()

    assert index.found("bombay") == [":b"]
    _, hit = hits(index, "bombay")
    assert (hit["label"], hit["former_label"]) == ("Mumbai", "Bombay")
    assert (hit["status"], hit["until"][:10]) == ("current", "2020-01-02")
    assert "Bombay" in index.client.get(hit["memento"]).text


@sqlite_only
def test_a_deprecated_term_names_its_replacement_and_ranks_below_it(index):
    index.put(
        """:a rdfs:label "part"; owl:deprecated true; rdfs:comment "Well described";
              <http://purl.obolibrary.org/obo/IAO_0100001> :b .
           :b rdfs:label "part" . :c :p :a . :d :p :a ."""
    )
    index.update()
    found = [(one["uri"], one["status"], one["replacements"]) for one in hits(index, "part")]
    assert found == [(f"{EX}b", "current", []), (f"{EX}a", "deprecated", [f"{EX}b"])]


def test_the_past_forgets_what_is_taken_down_or_private(index, archive, everwas, repo):
    index.put(':a rdfs:label "Secret" . :b rdfs:label "Plain" .', day(1))
    index.put(':a rdfs:label "Other" .', day(2), partial=False)
    index.update()
    assert len(hits(index, "secret")) == len(hits(index, "plain")) == 1

    everwas("takedown", repo, f"{EX}a", "--yes")
    assert hits(index, "secret") == []
    index.update()
    assert (hits(index, "secret"), len(hits(index, "plain"))) == ([], 1)

    repos.update(archive.database, repo, private=True)
    assert hits(index, "plain") == []
    assert "Plain" not in index.client.get(f"/-/entity?uri={EX}b").text
