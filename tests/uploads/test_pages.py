import gzip
import io
import re
import zipfile

import pytest
from playwright.sync_api import expect

from app.archive.write.writer import writing
from app.uploads import heartbeats, uploads
from tests import services
from tests.support import PREFIXES, run_due_jobs, sqlite_only
from tests.uploads.conftest import hand_over, many
from tests.web.pages.browser import audit, browsing, sign_in
from tests.web.pages.conftest import link, visible

FORM = "/owner/data/upload"
LARGE = gzip.compress(many(4000).encode())


def send(me, files, **fields):
    return me.post(FORM, files=[(io.BytesIO(data), name) for name, data in files.items()], **fields)


def turtle(text):
    return (PREFIXES + text).encode()


def test_large_files_are_handed_over_with_their_names_and_dates(me, archive, api, idle_worker):
    response = send(
        me, {"2020-01-01.nt.gz": LARGE, "<b>2020-01-02.ttl": turtle(":r1 :p 1 .")}, partial="on"
    )
    waiting = me.get(response.location)
    assert 'http-equiv="refresh"' in waiting.text and "<b>2020" not in waiting.text
    run_due_jobs(archive)

    done = me.get(response.location)
    assert "4,000 created" in visible(done) and "1 changed" in visible(done)
    assert "refresh" not in done.text
    assert link(me.get(FORM), "2020-01-01.nt.gz, <b>2020-01-02.ttl") == response.location
    assert api.get("/releases").json["releases"][1]["name"] == "2020-01-01.nt.gz"


@sqlite_only
def test_a_failure_names_its_file_and_line(me, archive, api, idle_worker):
    response = send(me, {"2020-01-01.nt.gz": LARGE, "2020-01-02.ttl": turtle("\n:a :p .")})
    run_due_jobs(archive)
    assert "2020-01-02.ttl: Line 2" in me.text(response.location)
    assert api.get("/releases").json["releases"] == []


def test_a_small_file_is_imported_at_once_unless_it_would_overtake(me, api, idle_worker):
    assert "Archived" in visible(send(me, {"a.ttl": turtle(":s :p 1 .")}))
    hand_over(api, ":s :p 2 .")
    assert "1 earlier upload" in me.text(send(me, {"a.ttl": turtle(":s :p 3 .")}).location)


@pytest.mark.parametrize("backend", ["mariadb"])
def test_a_small_file_does_not_wait_for_a_locked_repository(me, archive, repo, idle_worker):
    with writing(archive, repo):
        response = send(me, {"a.ttl": turtle(":s :p 1 .")})
    run_due_jobs(archive)
    assert "1 created" in me.text(response.location)


@sqlite_only
def test_without_a_worker_a_large_file_is_imported_at_once(me, api):
    assert "4,000 created" in visible(send(me, {"a.nt.gz": LARGE}))
    path = "/owner/data" + hand_over(api, ":s :p 1 .")
    assert "No worker is running" in me.text(path)
    assert "owner cancelled this upload" in me.text(me.post(path).location)


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize("scripts", [True, False])
def test_the_browser_follows_an_upload_to_its_result(me, settings, archive, repo, scripts):
    with (
        services.serving(settings) as address,
        browsing(address, java_script_enabled=scripts) as page,
    ):
        sign_in(page, address, me)
        page.goto(FORM)
        file = {"name": "a.nt.gz", "mimeType": "application/gzip", "buffer": LARGE}
        page.get_by_label("Files").set_input_files(file)
        heartbeats.beat(archive.database, uploads.WORKER)
        page.get_by_role("button", name="Upload").click()
        expect(page.get_by_role("heading", name="Importing your upload")).to_be_visible(
            timeout=30_000
        )
        if scripts:
            audit(page)
        run_due_jobs(archive)
        expect(page.get_by_text("4,000 created")).to_be_visible(timeout=30_000)
        page.goto(FORM)
        expect(page.get_by_role("link", name="a.nt.gz")).to_be_visible()
        if scripts:
            audit(page)


def releases_of(api):
    return [(one["datetime"][:10], one["name"]) for one in api.get("/releases").json["releases"]]


@pytest.mark.parametrize(("name", "reason"), [("v1", "already named"), ("@v2", "Leave the @ out")])
@pytest.mark.parametrize("by_worker", [False, True])
def test_a_name_that_would_break_links_is_refused(me, archive, api, name, reason, by_worker):
    send(me, {"2020-01-01.ttl": turtle(":r1 :p 1 .")}, release="v1")
    if by_worker:
        heartbeats.beat(archive.database, uploads.WORKER)
    answer = send(me, {"2020-01-02.nt.gz": LARGE}, release=name)
    run_due_jobs(archive)

    assert reason in visible(me.get(answer.location) if answer.location else answer)
    assert releases_of(api) == [("2020-01-01", "v1")]


@pytest.mark.slow
@pytest.mark.parametrize("by_worker", [False, True])
def test_undo_is_offered_only_for_a_release_that_the_upload_made(me, archive, api, by_worker):
    def upload(name, data):
        answer = send(me, {name: data}, datetime="2020-01-01", partial="on")
        run_due_jobs(archive)
        return visible(me.get(answer.location) if answer.location else answer)

    if by_worker:
        heartbeats.beat(archive.database, uploads.WORKER)
    first = upload("first.nt.gz", LARGE)
    second = upload("second.nt.gz", gzip.compress(many(8000).encode()))
    again = upload("renamed.nt.gz", LARGE)

    assert ["Undo…" in one for one in (first, second, again)] == [True, False, False]
    assert "takes back every upload of this date" in second
    assert "changes no resource" in again
    assert releases_of(api) == [("2020-01-01", "first.nt.gz")]


def test_replacing_a_release_tells_its_new_name(me, api):
    send(me, {"old.ttl": turtle(":s :p 1 .")}, datetime="2020-01-01")
    answer = send(me, {"new.ttl": turtle(":s :p 2 .")}, datetime="2020-01-01", update="on")

    assert "The release 'old.ttl' is now named 'new.ttl'." in visible(answer)
    assert releases_of(api) == [("2020-01-01", "new.ttl")]


@sqlite_only
@pytest.mark.parametrize(
    ("members", "date", "question"),
    [
        (["tea-2020-01-01.ttl", "tea-2021-01-01.ttl"], "2022-01-01", "have different dates"),
        (["2020-01-01/tea.ttl", "2021-01-01/tea.ttl"], "2022-01-01", "have different dates"),
        (["tea.ttl"], "0202-01-01", "The year 202 is meant"),
        (["tea-2020-01-01.ttl", "cups-2020-01-01.ttl", "pots.ttl"], "2022-01-01", None),
    ],
)
def test_a_date_that_looks_like_a_mistake_is_questioned_first(me, api, members, date, question):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as file:
        for number, name in enumerate(members):
            file.writestr(name, turtle(f":s :label {number} ."))
    files = {"all.zip": packed.getvalue()}
    answer = send(me, files, datetime=date)

    if question:
        assert question in visible(answer) and releases_of(api) == []
        digest = re.search(r'name="accept" value="(\w+)"', answer.text)[1]
        send(me, files, datetime=date, accept=digest)
    assert [time for time, _ in releases_of(api)] == [date]


@sqlite_only
def test_a_chosen_name_that_replaces_another_is_told_and_a_corrected_part_renames_nothing(me, api):
    same = {"datetime": "2020-01-01", "partial": "on"}
    send(me, {"one.ttl": turtle(":s :p 1 .")}, **same)
    send(me, {"fix.ttl": turtle(":s :p 2 .")}, update="on", **same)
    answer = send(me, {"fix.ttl": turtle(":s :p 2 .")}, release="v9", **same)

    assert "The release 'one.ttl' is now named 'v9'." in visible(answer)


@sqlite_only
def test_after_a_dry_run_by_a_worker_the_form_is_filled_in(me, archive, api, idle_worker):
    typed = {"datetime": "2020-01-04", "release": "v1", "message": "First", "encoding": "latin-1"}
    sent = send(me, {"a.nt.gz": LARGE}, dry_run="on", lenient="on", **typed)
    run_due_jobs(archive)

    form = me.get(link(me.get(sent.location), "Upload it for real")).text

    assert all(re.search(f'name="{name}" [^>]*value="{typed[name]}"', form) for name in typed)
    assert re.findall(r'name="(\w+)" checked', form) == ["lenient"]
