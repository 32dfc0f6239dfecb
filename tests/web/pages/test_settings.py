from app.archive.repositories import repos
from tests.support import KEY


def test_the_owner_switches_to_keeping_axioms_with_their_terms(me, api, archive, repo):
    repos.update(archive.database, repo, axioms_with_terms=False)
    api.dump(":s :p 1 .", "2020-01-01")
    url = "/owner/data/settings"
    assert "Keep axioms with their terms" in me.text(url)

    me.post(url, action="axioms")
    me.post(url, action="edit", description="Saving the rest leaves it alone")

    assert "in releases after 1 Jan 2020" in me.text(url)
    assert api.get("/settings").json["axioms_with_terms"]


def test_a_term_is_shown_with_its_axioms(stranger, api):
    source = "<http://www.w3.org/2002/07/owl#annotatedSource>"
    api.dump(f':s :p 1 . [] {source} :s ; :note "Checked twice" .', "2020-01-01")

    assert "Checked twice" in stranger.text(f"/owner/data?key={KEY}")
