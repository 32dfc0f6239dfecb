"""Which writes give which messages."""

from dataclasses import replace
from datetime import timedelta

import pytest

from app import times
from app.accounts import access, users
from app.agenda.tables import job
from app.archive.dumps.imports import Import, Options
from app.archive.repositories import repos
from app.archive.storage.tables import dump
from app.notify import alerts, announce_job, notifications
from app.upkeep import takedown
from tests.notify.conftest import terms, work
from tests.support import EX, PREFIXES, day, document, load, push, run_due_jobs, sqlite_only


def load_at_once(archive, repo, states):
    with Import(archive, repo, Options()) as run:
        for time, text in states.items():
            run.add(document(PREFIXES + text, "trig"), time)
        run.store()


def test_each_release_that_changed_something_is_told_once(archive, repo, follow, client):
    load(archive, repo, terms("a", "b"), day(1))
    hook = follow()
    states = [terms("a", "c"), terms("a", "c"), terms("c", a="A")]
    load_at_once(archive, repo, {day(n): text for n, text in enumerate(states, 2)})
    work(archive)
    work(archive)

    assert hook.titles == [
        "release 2020-01-02 (breaking: 1 deleted, 1 added)",
        "release 2020-01-04 (editorial: 1 relabelled)",
    ]
    first = hook.messages[0]
    assert (first["severity"], first["repository"]) == ("breaking", "owner/data")
    assert "Deleted: b (" in first["text"]
    assert first["text"].endswith("/owner/data/releases/notes?datetime=2020-01-02T00:00:00Z")
    assert client.get(first["url"]).status_code == 200


@sqlite_only
def test_a_release_with_only_a_new_version_stamp_sends_nothing(archive, repo, follow):
    owl = "http://www.w3.org/2002/07/owl#"
    stamped = f':o a <{owl}Ontology> ; <{owl}versionInfo> "%d" . ' + terms("a")
    load(archive, repo, stamped % 1, day(1))
    hook = follow()
    load(archive, repo, stamped % 2, day(2))
    work(archive)

    assert hook.received == []


@sqlite_only
def test_a_long_past_is_one_message(archive, repo, follow, client):
    hook = follow()
    past = {day(1) + timedelta(days=n): terms(f"t{n}") for n in range(200)}
    load_at_once(archive, repo, past)
    work(archive)

    assert hook.titles == ["200 releases, up to 2020-07-18 (additive: 1 added)"]
    assert client.get(hook.messages[0]["url"]).status_code == 200


@pytest.mark.slow
@sqlite_only
def test_a_past_imported_one_by_one_is_rationed_and_todays_release_is_not(archive, repo, follow):
    archive.settings = replace(archive.settings, digest_after=timedelta(seconds=10))
    hook = follow()
    for n in range(1, 26):
        load(archive, repo, terms(f"t{n}"), day(n))
        work(archive)
    assert len(hook.messages) == announce_job.PER_HOUR

    load(archive, repo, terms("new"), times.now())
    work(archive)
    assert len(hook.messages) == 26


@sqlite_only
def test_new_tags_on_old_commits_are_not_rationed(archive, repo, follow, monkeypatch):
    monkeypatch.setattr(announce_job, "PER_HOUR", 1)
    archive.settings = replace(archive.settings, digest_after=timedelta(seconds=10))
    hook = follow()
    for n in range(1, 4):
        load(archive, repo, terms(f"t{n}"), day(n))
        archive.database.execute(dump.update().values(source="a commit"))
        work(archive)

    assert len(hook.messages) == 3


def test_a_back_dated_release_does_not_announce_its_successor_again(archive, repo, follow):
    load_at_once(archive, repo, {day(1): terms("a"), day(3): terms("a", "c")})
    hook = follow()
    load(archive, repo, terms("a", "b"), day(2))
    work(archive)

    assert hook.titles == ["back-dated release 2020-01-02 (additive: 1 added)"]


@sqlite_only
def test_removing_a_release_is_no_news_and_its_replacement_is(archive, repo, follow, api):
    load_at_once(archive, repo, {day(1): terms("a"), day(2): terms("b"), day(3): terms("b")})
    hook = follow()
    assert api.send("DELETE", "/dump", datetime="2020-01-02").status_code == 200
    work(archive)
    assert hook.received == []

    load(archive, repo, terms("a", "b"), day(2))
    work(archive)
    assert hook.titles == ["back-dated release 2020-01-02 (additive: 1 added)"]


def test_a_burst_of_pushes_is_one_digest(archive, repo, follow, client):
    archive.settings = replace(archive.settings, digest_after=timedelta(hours=1))
    hook = follow()
    for name in "abc":
        push(archive, repo, terms(name), key=EX + name)
        work(archive)
    assert hook.received == []

    archive.settings = replace(archive.settings, digest_after=timedelta())
    archive.database.execute(job.update().values(due=None))
    work(archive)
    assert hook.titles == ["changes (additive: 3 added)"]
    assert client.get(hook.messages[0]["url"]).status_code == 200


@sqlite_only
def test_a_release_does_not_wait_for_a_digest(archive, repo, follow):
    archive.settings = replace(archive.settings, digest_after=timedelta(hours=1))
    hook = follow()
    push(archive, repo, terms("a"), key=f"{EX}a")
    work(archive)
    load(archive, repo, terms("a", "b"))
    work(archive)

    assert [one["counts"] for one in hook.messages] == [{"added": 2}]


@sqlite_only
def test_a_release_that_undoes_a_push_which_was_told_is_told_too(archive, repo, follow):
    load(archive, repo, terms("a"), day(1))
    hook = follow()
    push(archive, repo, terms("b"), day(2), key=f"{EX}b")
    work(archive)
    load(archive, repo, terms("a"), day(3))
    work(archive)

    assert [one["counts"] for one in hook.messages] == [{"added": 1}, {"deleted": 1}]


@sqlite_only
def test_what_a_profile_archives_is_told(archive, repo, follow, everwas, web):
    site = web.site()
    everwas("profile", "add", repo, uri := site.serve("/o", "<> rdfs:label 'old' ."))
    everwas("profile", "update", repo, uri)
    hook = follow()
    site.serve("/o", "<> rdfs:label 'new' .")
    everwas("profile", "update", repo, uri)
    work(archive)

    assert [one["counts"] for one in hook.messages] == [{"relabelled": 1}]


@sqlite_only
def test_a_relocated_term_is_followed_under_either_iri(archive, repo, follow):
    load(archive, repo, terms(old="kidney"), day(1))
    hooks = [follow(terms=[EX + name]) for name in ("old", "new")]
    load(archive, repo, terms(new="kidney"), day(2))
    work(archive)

    assert [hook.messages[0]["counts"] for hook in hooks] == [{"relocated": 1}] * 2


@sqlite_only
def test_a_kind_of_which_only_some_are_breaking_says_how_many(archive, repo, follow):
    under = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>"
    load(archive, repo, terms(*"abpq") + f":a {under} :p .", day(1))
    hooks = follow(), follow(terms=[f"{EX}a", f"{EX}b"])
    load(archive, repo, terms(*"abpq") + f":a {under} :q . :b {under} :q .", day(2))
    work(archive)

    title = "release 2020-01-02 (breaking: 2 moved (1 breaking))"
    assert [hook.titles for hook in hooks] == [[title]] * 2


@sqlite_only
def test_a_back_dated_push_is_told(archive, repo, follow):
    push(archive, repo, terms("a"), day(5), key=f"{EX}a")
    hook = follow()
    push(archive, repo, terms("b"), day(2), key=f"{EX}b")
    work(archive)

    assert hook.titles == ["back-dated changes (additive: 1 added)"]


@sqlite_only
def test_each_follower_gets_what_they_chose_and_nothing_from_before(archive, repo, follow):
    load(archive, repo, terms("a", "b", "c"), day(1))
    breaking, of_a, of_c = follow("breaking"), follow(terms=[f"{EX}a"]), follow(terms=[f"{EX}c"])
    strict_on_a = follow("breaking", [f"{EX}a"])
    load(archive, repo, terms("c", a="A"), day(2))
    late = follow()
    load(archive, repo, terms("c", "d", a="A"), day(3))
    work(archive)

    assert breaking.titles == ["release 2020-01-02 (breaking: 1 deleted, 1 relabelled)"]
    assert of_a.titles == ["release 2020-01-02 (editorial: 1 relabelled)"]
    assert of_c.titles == strict_on_a.titles == []
    assert late.titles == ["release 2020-01-03 (additive: 1 added)"]


def test_following_stops_with_access_even_for_what_waits(archive, repo, follow):
    database = archive.database
    reader = users.add(database, "reader")
    hook = follow(maker=reader)
    load(archive, repo, terms("a"), day(1))
    work(archive)
    load(archive, repo, terms("a", "b"), day(2))
    announce_job.wake(archive)
    run_due_jobs(archive)
    assert notifications.listed(database, repo, reader)[0].waiting == 1
    repos.update(database, repo, private=True)
    load(archive, repo, terms("a", "b", "c"), day(3))
    work(archive)
    assert notifications.listed(database, repo, reader)[0].state == "stopped"

    access.share(database, repo, reader, "read")
    load(archive, repo, terms("a", "b", "c", "d"), day(4))
    work(archive)
    users.set_disabled(database, reader, True)
    load(archive, repo, terms("a"), day(5))
    work(archive)
    assert [title[:18] for title in hook.titles] == ["release 2020-01-01", "release 2020-01-04"]


def test_an_alert_reaches_those_who_may_write_whatever_they_chose(archive, repo, follow):
    writer, reader = (users.add(archive.database, name) for name in ("writer", "reader"))
    access.share(archive.database, repo, writer, "write")
    hooks = [follow("breaking"), follow(terms=[f"{EX}a"], maker=writer), follow(maker=reader)]
    with archive.database.write() as connection:
        alerts.add(connection, repo.id, "a source is failing", "It answered 500.", "/watches")
    work(archive)

    assert [hook.titles for hook in hooks] == [["a source is failing"]] * 2 + [[]]
    assert hooks[0].messages[0]["url"].endswith("/owner/data/watches")


def test_a_takedown_erases_the_data_from_what_waits(archive, repo, follow):
    hook, _ = follow(), follow(terms=[f"{EX}a"])
    hook.status = 503
    load(archive, repo, terms(a="Private Name"), day(1))
    work(archive)
    takedown.take_down(archive, repo, f"{EX}a")
    hook.status = 200
    archive.database.execute(job.update().values(due=None))
    work(archive)

    assert hook.titles == ["release 2020-01-01 (additive: 1 added)"]
    assert "Private" not in hook.messages[0]["text"]
    assert [one.id for one in notifications.listed(archive.database, repo, None)] == [hook.added.id]
