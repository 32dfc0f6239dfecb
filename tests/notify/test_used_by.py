"""A follower who hears only of what affects their own files."""

import json

import sqlalchemy as sa

from app.notes import summary_cache
from app.notes.policies import stored_policy
from app.notes.policies.policy import Policy
from app.notify.tables import notification
from tests.notify.conftest import Hook, terms, work
from tests.support import EX, day, load

BELOW = ":Yacht <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Boat ."
ABOVE = ":Boat <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Vessel ."


def follower(everwas, repo, web, path, text):
    path.write_text(text)
    hook = Hook(web.site())
    hook.added = json.loads(
        everwas("notify", "add", repo, hook.url, "--used-by", path, "--json").stdout
    )
    return hook


def test_each_follower_hears_of_their_own_terms(archive, repo, everwas, web, tmp_path):
    kept = terms("Vessel", "Boat", "Yacht") + BELOW
    load(archive, repo, kept + terms("Raft", "Port") + ABOVE, day(1), name="1")
    sailor = follower(everwas, repo, web, tmp_path / "a.nt", f"<a:s> <a:p> <{EX}Yacht> .")
    rafter = follower(everwas, repo, web, tmp_path / "b.rq", f"ASK {{ ?s a <{EX}Raft> }}")
    accepting = f'[[accepted]]\nterm = "{EX}Raft"\nreason = "Nobody used it."'
    stored_policy.save(archive.database, repo, Policy.parse(accepting))

    for number, text in enumerate((terms("Raft") + ABOVE, ABOVE, ""), 2):
        load(archive, repo, kept + text, day(number), name=str(number))
        work(archive)

    assert [len(sailor.messages), len(rafter.messages)] == [1, 1]
    assert "Boat" in sailor.messages[0]["text"] and "Raft" in rafter.messages[0]["text"]
    assert "reaking" in rafter.titles[0]


def test_a_takedown_removes_the_key_from_what_is_followed(archive, repo, everwas, web, tmp_path):
    load(archive, repo, terms("Raft", "Port"), day(1), name="1")
    hook = follower(everwas, repo, web, tmp_path / "b.rq", f"ASK {{ ?s ?p <{EX}Raft> }}")
    everwas("takedown", repo, EX + "Raft", "--yes")
    load(archive, repo, terms("Boat"), day(2), name="2")
    work(archive)

    assert archive.database.scalar(sa.select(notification.c.used)) == []
    assert (hook.added["used"], hook.messages) == (1, [])


def test_a_new_verdict_notifies_nobody_again(archive, repo, api, follow, monkeypatch):
    def severity():
        return "breaking" in api.get("/releases", format="atom").text.lower()

    load(archive, repo, terms("Raft", "Port"), day(1), name="1")
    hook = follow()
    load(archive, repo, terms("Port"), day(2), name="2")
    work(archive)
    assert severity()

    monkeypatch.setattr(summary_cache, "_RULES", 0)
    stored_policy.save(archive.database, repo, Policy.parse('[severities]\nremoved = "notable"'))
    work(archive)

    assert (severity(), len(hook.messages)) == (False, 1)
