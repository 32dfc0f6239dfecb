import re

import pytest
from playwright.sync_api import expect

from app.accounts import access, users
from tests import services
from tests.sources.packing import tarred, version, zipped
from tests.support import run_due_jobs, sqlite_only
from tests.uploads.conftest import hand_over, parts
from tests.uploads.test_pages import FORM, LARGE, send
from tests.web.pages.browser import audit, browsing, sign_in
from tests.web.pages.conftest import visible

HISTORY = {"2020-01-01/o.ttl": version(1), "2021-01-01/<b>.ttl": version(2), "README": ""}


def names(api):
    return [one["name"] for one in api.get("/releases").json["releases"][::-1]]


def digest(response):
    return re.search(r'name="accept" value="(\w+)"', response.text)[1]


def test_an_archive_as_the_body_of_a_request(api, archive):
    as_zip = {"Content-Type": "application/zip"}
    tried = api.send("PUT", "/dump", zipped(HISTORY), as_zip, dry_run="true").json["releases"]
    assert "is dated 2021-01-01" in tried[1]["warnings"][0] and names(api) == []

    path = hand_over(api, tarred(HISTORY | {"2022-01-01.ttl": "?"}), skip_bad="true")
    run_due_jobs(archive)
    assert "Skipped 2022-01-01.ttl" in str(api.get(path).json["releases"][0]["warnings"])
    assert names(api) == ["2020-01-01", "2021-01-01"]


@sqlite_only
def test_the_page_stores_only_the_guesses_that_were_seen(me, api):
    asked = send(me, {"all.zip": zipped(HISTORY)})
    assert "Is this right?" in visible(asked) and "/<b>" not in asked.text
    other = send(me, {"all.zip": zipped({"2019-01/o.ttl": version(1)})}, accept=digest(asked))
    assert "Is this right?" in visible(other) and names(api) == []
    assert "Archived" in visible(send(me, {"all.zip": zipped(HISTORY)}, accept=digest(asked)))


@pytest.mark.slow
def test_a_worker_keeps_an_upload_until_its_sender_has_answered(me, api, archive, idle_worker):
    files = {"all.zip": zipped(HISTORY | {"2019-01-01/o.nt.gz": LARGE})}
    kept, dropped = (send(me, files, allow_empty="on").location for _ in range(2))
    run_due_jobs(archive)
    run_due_jobs(archive)
    assert [one["state"] for one in api.get("/uploads").json["uploads"]] == ["unconfirmed"] * 2
    assert names(api) == []

    me.post(dropped)
    answer = digest(me.get(kept))
    assert [me.post(kept, accept=answer).status_code for _ in range(2)] == [303, 303]
    run_due_jobs(archive)
    assert "4,000 created" in me.text(kept) and len(names(api)) == 3 and parts(archive) == 0


@pytest.mark.slow
@sqlite_only
def test_another_writer_is_not_asked_to_confirm(me, archive, repo, idle_worker, visit_as):
    access.share(archive.database, repo, other := users.add(archive.database, "other"), "write")
    url = send(me, {"all.zip": zipped(HISTORY | {"2019-01-01/o.nt.gz": LARGE})}).location
    run_due_jobs(archive)
    shown = visit_as(other).text(url)
    assert "only owner can confirm" in shown and "Import it like this" not in shown


@pytest.mark.slow
@sqlite_only
def test_refusals_and_guesses_come_into_view_in_the_browser(me, settings, api):
    with (
        services.serving(settings) as address,
        browsing(address, viewport={"width": 900, "height": 500}) as page,
    ):

        def upload(files):
            file = {"name": "all.zip", "mimeType": "application/zip", "buffer": zipped(files)}
            page.get_by_label("Files", exact=True).set_input_files(file)
            page.get_by_role("button", name="Upload").click()

        sign_in(page, address, me)
        page.goto(FORM)
        upload(HISTORY | {"2022-01-01.ttl": "?"})
        expect(page.get_by_text("2022-01-01.ttl: Line")).to_be_in_viewport(ratio=1, timeout=30_000)
        upload(HISTORY)
        expect(page.get_by_text("Is this right?")).to_be_in_viewport(timeout=30_000)
        audit(page)
        assert names(api) == []
        page.get_by_role("button", name="Import it like this").click()
        expect(page.get_by_role("heading", name="Archived")).to_be_in_viewport(timeout=30_000)
    assert len(names(api)) == 2
