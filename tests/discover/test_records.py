import pytest

from app.accounts import users
from app.archive.repositories import repos
from app.archive.split.rules import By
from app.archive.write import pushes, refiling
from app.discover import entity_descriptions
from tests.discover.conftest import PREFIXES
from tests.support import EX, day, push

A, THIS = f"{EX}a", f"{EX}a#this"
RECORD = f"{PREFIXES} <{THIS}> rdfs:label 'Aachen' ; :geo <{A}#geo> . <{A}#geo> rdfs:label 'Peak' ."


def test_fragments_are_found_the_same_after_a_change_of_rule(archive, repo, index):
    index.put(RECORD, day(1))
    index.put(f"<{THIS}> rdfs:label 'Spam' .", repo=strangers(archive))
    index.update()
    before = entity_descriptions.records(archive, [THIS, f"{A}#geo"])

    refiling.set_rule(archive, repo, By.DOCUMENT)
    index.update()

    assert entity_descriptions.records(archive, [THIS, f"{A}#geo"]) == before
    assert (index.found("Aachen"), index.found("Peak")) == ([":a#this"], [":a#geo"])
    assert index.found("Spam") == []
    assert index.sources(f"{A}#geo") == [":a"]
    assert sorted(index.sources(f"{A}#geo", datetime="2020-01-02")) == [":a#geo", ":a#this"]
    statements = index.get("entity", uri=THIS).json["statements"]
    assert {key for one in statements for key in one["sources"]} == {A}


def strangers(archive):
    return repos.add(archive.database, users.add(archive.database, "stranger"), "claims")


def test_a_deleted_fragment_leads_to_its_documents_memento(archive, repo, index, client):
    repo = refiling.set_rule(archive, repo, By.DOCUMENT).repo
    push(archive, repo, RECORD, day(1), A)
    pushes.delete(archive, repo, A, day(2), None)
    index.update()

    (hit,) = index.get("search", q="Aachen", history="true").json["results"]

    assert hit["memento"].endswith(f"/memento/20200101000000/{A}")
    assert b"Aachen" in client.get(hit["memento"]).data


@pytest.mark.parametrize(("by", "key"), [(By.SUBJECT, THIS), (By.DOCUMENT, A)])
def test_erasing_the_first_revision_keeps_the_authority(archive, repo, index, by, key):
    repo = refiling.set_rule(archive, repo, by).repo
    push(archive, repo, f"{PREFIXES} <{THIS}> rdfs:label 'Achen' .", day(1), key)
    index.put(f"<{THIS}> rdfs:label 'Spam' .", repo=strangers(archive))
    push(archive, repo, f"{PREFIXES} <{THIS}> rdfs:label 'Aachen' .", day(2), key)
    pushes.erase(archive, repo, key, day(1), day(1))
    index.update()

    assert (index.found("Aachen"), index.found("Spam")) == ([":a#this"], [])


def test_a_record_names_itself_before_its_stubs_do(archive, repo, index):
    repo = refiling.set_rule(archive, repo, By.FILE).repo
    push(archive, repo, RECORD, key=A)
    for name in "bcdefghijklm":
        push(archive, repo, f"{PREFIXES} <{THIS}> rdfs:label 'Aix' .", key=EX + name)
    index.update()

    assert entity_descriptions.labels(archive, [THIS]) == {THIS: "Aachen"}
