"""Pushes, deletions and dumps agree under a stated rule, and warn of each other without one."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from app import times
from app.accounts import access, tokens, users
from app.archive.corrections import release_removal
from app.archive.dumps.imports import Import, Options
from app.archive.read import history
from app.archive.reports import exports
from app.archive.reports.verification import Check
from app.archive.repositories import repos
from app.archive.split.rules import By
from app.archive.storage.archive import Archive
from app.archive.write import pushes, refiling, write_time
from app.errors import Conflict, TooLarge
from tests.support import EX, PREFIXES, canonical, day, document, export, lines, load, trig

A, SPOT = EX + "a", EX + "a#spot"
TANGLED = f"""
    :a :at <{SPOT}> . <{SPOT}> :depth 1 ; :geo [ :lat 1 ] , [ :lat 1 ] . :b :list (1 2) .
    [] :about "nothing" . :g {{ :a :p 1 . <{SPOT}> :q [ :r 2 ] }}
    [] <http://www.w3.org/2002/07/owl#annotatedSource> <{SPOT}> .
"""


def place(depth):
    return f":a :at <{SPOT}> . <{SPOT}> :depth {depth} ."


def state(api, by):
    response = api.send("PATCH", "/settings", f'{{"by": "{by}"}}')
    assert response.status_code == 200, response.text
    return response.json


def live_keys(archive, repo, time=times.END):
    with history.reading(archive, repo) as past:
        assert list(Check(past).problems()) == []
        return past.keys(time, limit=100)


def test_under_document_a_push_and_a_dump_store_the_same_record(api):
    state(api, "document")
    assert api.dump(place(1), "2020-01-01").json["resources"] == 1
    assert lines(api.get(key=A).data) == set(trig(place(1)))

    assert "warnings" not in api.push(place(2), "2020-01-02", A)
    assert lines(api.get("/dump").data) == set(trig(place(2)))
    again = api.dump(place(2), "2020-01-03").json
    assert (again["unchanged"], again["removed"], again["warnings"]) == (1, 0, [])

    assert "warnings" not in api.send("DELETE", key=A).json
    assert api.get("/dump").data == b""


def test_without_a_rule_each_overlap_names_the_other_key_and_the_rule(api):
    def check(answer):
        (warning,) = answer["warnings"]
        assert SPOT in warning
        assert '{"by": "document"}' in warning

    api.dump(place(1), "2020-01-01")
    check(api.push(place(2), "2020-01-02", A))
    check(api.push(f"<{SPOT}> :depth 3 .", "2020-01-03", SPOT))
    check(api.dump(f"<{SPOT}> :depth 4 .", "2020-01-04", partial="true").json)
    check(api.dump(place(2), "2020-01-05").json)
    assert api.dump(place(3), "2020-01-06").json["warnings"] == []
    check(api.send("DELETE", key=A).json)


def test_a_stub_of_another_key_suggests_the_rule_file(api):
    assert "warnings" not in api.push(":b :name 1 . :c :name 2 .", key=EX + "b")
    assert '"file"' in api.push(":a :knows :b . :b :name 1 .", key=A)["warnings"][0]


@pytest.mark.parametrize(
    ("by", "key", "text", "said"),
    [
        ("subject", A, place(1), f"belong to {SPOT}"),
        ("subject", A, ":a :p 1 . [] :p 2 .", "nothing links"),
        ("subject", A, "", "cannot be empty"),
        ("document", A, ":a :p 1 . :b :p [ :q 1 ] .", f"belong to {EX}b"),
        ("document", SPOT, f"<{SPOT}> :p 1 .", f"part of {A}"),
        ("graph", A, ":b { :a :p 1 }", f"belong to {EX}b"),
        ("graph", A, ":a :p 1 .", "in no graph"),
    ],
)
def test_a_push_that_belongs_elsewhere_is_refused(api, archive, repo, by, key, text, said):
    state(api, by)
    response = api.put(PREFIXES + text, "application/trig", key)

    assert response.status_code == 409
    assert said in response.json["error"]["message"]
    with pytest.raises(Conflict, match=said):
        load(archive, repo, text, key=key)
    assert live_keys(archive, repo) == []


def test_a_dump_cannot_name_another_rule(api):
    state(api, "document")
    assert "is `document`" in api.dump(place(1), "2020-01-01", by="graph").json["error"]["message"]
    assert api.dump(place(1), "2020-01-01", by="document").status_code == 200
    as_released = api.dump(place(2), "2020-01-02", by="subject").json
    assert (as_released["resources"], len(as_released["warnings"])) == (1, 1)


def test_only_a_first_import_states_the_rule(api, archive, owner):
    api.dump(place(1), "2020-01-01", by="document", dry_run="true")
    assert api.get("/settings").json["by"] is None
    api.dump(place(1), "2020-01-01", by="document")
    assert api.get("/settings").json["by"] == "document"

    other = repos.add(archive.database, owner, "other")
    load(archive, other, place(1), day(1))
    with pytest.raises(Conflict, match="repo edit owner/other --by document"):
        load(archive, other, place(1), day(2), by=By.DOCUMENT)


def test_only_the_owner_states_a_rule(api, archive, repo, client):
    guest = users.add(archive.database, "guest")
    access.share(archive.database, repo, guest, "write")
    auth = {"Authorization": f"token {tokens.add(archive.database, guest)[1]}"}

    assert api.send("PATCH", "/settings", '{"by": "file"}', auth).status_code == 403
    assert api.send("PATCH", "/settings", '{"by": "folder"}').status_code == 400
    assert api.get("/settings").json["by"] is None


def test_documents_get_a_suggestion_and_a_vocabulary_none(archive, owner):
    def warnings(name, text, **options):
        return load(archive, repos.add(archive.database, owner, name), text, **options).warnings

    records = "".join(
        f"<{EX}{n}#this> :at <{EX}{n}#geo> . <{EX}{n}#geo> :lat 1 ." for n in range(9)
    )
    terms = "".join(f"<{EX}{n % 2}#t{n}> :p 1 ." for n in range(60))
    (suggestion,) = warnings("records", records)

    assert "--by document" in suggestion
    assert warnings("chosen", records, by=By.SUBJECT) == warnings("terms", terms) == []


@pytest.mark.slow
@pytest.mark.parametrize("before", [None, By.SUBJECT, By.DOCUMENT, By.GRAPH, By.FILE])
@pytest.mark.parametrize("after", [By.SUBJECT, By.DOCUMENT, By.GRAPH])
def test_a_new_rule_files_the_state_as_a_dump_would(archive, repo, before, after):
    refiling.set_rule(archive, repo, before)
    if before in (None, By.FILE):
        pushes.push(archive, repo, A, trig(TANGLED), day(1))
    else:
        load(archive, repo, TANGLED, day(1))
    old_keys = live_keys(archive, repo)
    old = [exports.description(archive, repo, key, day(1)) for key in old_keys]

    refiling.set_rule(archive, repo, after)

    whole = b"\n".join(trig(TANGLED))
    assert canonical(export(archive, repo, times.END)) == canonical(whole)
    assert [exports.description(archive, repo, key, day(1)) for key in old_keys] == old
    assert load(archive, repo, TANGLED).counts.resources == 0
    assert live_keys(archive, repo, day(1)) == old_keys


def test_a_back_dated_write_follows_the_earlier_rule_and_reaches_the_present(api, archive, repo):
    api.dump(place(1) + " :gone :p 1 .", "2020-01-01")
    since = state(api, "document")["by_since"]
    entry = api.get("/log").json["log"][0]
    assert (entry["datetime"], entry["author"]) == (since, "owner")
    assert entry["message"] == "Filed anew by document."
    state(api, "graph")
    state(api, "document")

    api.push(late := f"<{EX}b#x> :p 1 .", "2020-01-05", EX + "b#x")
    api.dump(place(2), "2020-01-02", by="document")

    assert live_keys(archive, repo, day(5)) == [A, SPOT, EX + "b#x"]
    assert live_keys(archive, repo) == [A, EX + "b"]
    assert lines(api.get("/dump").data) == set(trig(place(2) + late))
    for method in ("DELETE", "PUT"):
        refused = api.send(method, "", PREFIXES + place(3), key=A, datetime=since, update="true")
        assert "filed anew" in refused.json["error"]["message"]
    assert "filed anew" in api.dump(place(3), since).json["error"]["message"]


def test_removing_a_release_from_before_the_rule_takes_it_out_of_the_present(api, archive, repo):
    api.dump(place(1), "2020-01-01")
    api.dump(place(2) + " :wrong :p 1 .", "2020-01-02")
    state(api, "document")

    assert release_removal.remove(archive, repo, day(2)).present == 2
    assert lines(api.get("/dump").data) == set(trig(place(1)))
    release_removal.remove(archive, repo, day(1))
    assert live_keys(archive, repo) == []
    assert api.get("/log").json["log"] == []


def test_a_back_dated_write_undoes_no_takedown_and_spares_what_that_left(api):
    api.dump(":g { :a :p 1 } :h { :b :p 1 }", "2020-01-01")
    state(api, "graph")
    for key in ("g", "b"):
        api.send("POST", "/takedown", key=EX + key)

    api.push(":g { :a :p 2 }", "2020-01-02", A)

    assert lines(api.get("/dump").data) == set(trig(":h { :b :p 1 }"))


@pytest.mark.parametrize("by", [By.DOCUMENT, By.FILE])
def test_one_import_splits_each_release_by_the_rule_of_its_time(archive, repo, by):
    load(archive, repo, ":old :p 1 .", day(1))
    refiling.set_rule(archive, repo, by)
    with Import(archive, repo, Options()) as run:
        part = run.reader.document(document(PREFIXES + place(1), "ttl"))
        run.include(part, day(2))
        run.include(part, None)
        run.store()

    assert live_keys(archive, repo, day(2)) == [A, SPOT]
    assert live_keys(archive, repo) == [A]


def test_a_whole_dump_may_be_dated_before_the_rule_file(api):
    api.dump(":a :p 1 .", "2020-01-01")
    state(api, "file")

    assert api.dump(":a :p 2 . :b :p 2 .", "2020-01-02").json["resources"] == 2
    refused = api.send("PUT", "/dump", PREFIXES + ":a :p 2 . :b :p 2 .")
    assert "ambiguous" in refused.json["error"]["message"]


def test_writes_that_a_change_of_rule_overtakes(archive, repo):
    load(archive, repo, place(1), day(1))
    early = pushes.Sender("owner", write_time.arrive(archive, repo))
    with Import(archive, repo, Options()) as run:
        run.add(document(PREFIXES + place(5), "ttl"), None)
        refiling.set_rule(archive, repo, By.DOCUMENT)
        with pytest.raises(Conflict, match="changed during this import"):
            run.store()

    with pytest.raises(Conflict, match="part of"):  # `repo` was read before the change
        pushes.push(archive, repo, SPOT, trig(f"<{SPOT}> :depth 2 ."), sender=early)
    pushes.push(archive, repo, A, trig(place(3)), sender=early)
    assert lines(export(archive, repo, times.END)) == set(trig(place(3)))


@pytest.mark.slow
def test_no_push_is_lost_or_misfiled_while_the_rule_changes(archive, repo):
    load(archive, repo, place(1), day(1))
    accepted = []

    def publish(number):
        for n in range(20):
            text = f"<{EX}{number}-{n}#this> :p 1 ."
            for key in (f"{EX}{number}-{n}#this", f"{EX}{number}-{n}"):
                try:
                    pushes.push(archive, repo, key, trig(text))
                except Conflict:
                    continue
                accepted.extend(trig(text))
                break

    threads = [threading.Thread(target=publish, args=(n,)) for n in range(4)]
    for thread in threads:
        thread.start()
    refiling.set_rule(archive, repo, By.DOCUMENT)
    for thread in threads:
        thread.join()

    assert len(accepted) == 80
    assert lines(export(archive, repo, times.END)) == {*accepted, *trig(place(1))}
    assert not [key for key in live_keys(archive, repo) if "#" in key]


def test_a_rule_that_makes_a_description_too_large_changes_nothing(settings, repo):
    with Archive(replace(settings, max_description=1000)) as archive:
        load(archive, repo, "".join(f"<{A}#{n}> :p {n} ." for n in range(30)), day(1))
        with pytest.raises(TooLarge, match="Nothing was changed"):
            refiling.set_rule(archive, repo, By.DOCUMENT)
        assert repos.by_id(archive.database, repo.id).by is None
        assert len(live_keys(archive, repo)) == 30


def test_a_partial_dump_that_only_mentions_a_resource_warns_and_the_guard_refuses(api):
    label = "<http://www.w3.org/2000/01/rdf-schema#label>"
    full = f':a a :Person ; {label} "A" ; :p ' + ", ".join(map(str, range(139))) + " ."
    mention = f':b :knows :a . :a a :Person ; {label} "A" .'
    api.dump(full, "2020-01-01")

    warned = api.dump(mention, "2020-01-02", partial="true", dry_run="true").json
    assert f"{A} (from 141 statements to 2)" in warned["warnings"][0]
    api.send("PATCH", "/settings", '{"guard": true}')
    refused = api.dump(mention, "2020-01-02", partial="true")
    assert refused.status_code == 409
    assert "/batch" in refused.json["error"]["message"]
    assert len(lines(api.get(key=A).data)) == 141

    shortened = full.replace(", 138", "").replace("0, 1, 2, ", "")
    assert api.dump(shortened, "2020-01-02", partial="true").json["warnings"] == []
    assert api.dump(mention, "2020-01-03", partial="true", force="true").json["changed"] == 1


def test_the_commands_state_a_rule_and_take_it_back(everwas, owner, archive):
    everwas("repo", "add", "owner/new", "--by", "file", "--key-template", EX + "{stem}")
    found = repos.get(archive.database, "owner/new")
    assert (found.by, found.key_template) == (By.FILE, EX + "{stem}")

    pushes.push(archive, found, A, trig(":a :p 1 . :b :p 2 ."))
    assert "1 keys created, 1 changed" in everwas("repo", "edit", found, "--by", "subject").stderr
    assert "no rule" in everwas("repo", "edit", found, "--by", "none").stderr
    assert "{stem}" in everwas("repo", "add", "owner/x", "--key-template", "{id}", status=1).stderr
    assert [str(one) for one in repos.every(archive.database)] == ["owner/new"]


@pytest.mark.slow
def test_back_dated_imports_into_different_repositories_do_not_deadlock(archive, owner):
    def records(first):
        return "".join(f"<{EX}k{n}#x> :p 1 ." for n in range(first, first + 100))

    def publish(repo):
        for number in range(1, 9):
            load(archive, repo, records(50 * number), day(number + 1))

    targets = [repos.add(archive.database, owner, f"r{n}") for n in range(3)]
    for one in targets:
        load(archive, one, records(0), day(1))
        refiling.set_rule(archive, one, By.DOCUMENT)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(publish, targets))

    assert {live_keys(archive, one)[0] for one in targets} == {EX + "k400"}
