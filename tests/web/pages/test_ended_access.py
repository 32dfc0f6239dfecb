import pytest
from playwright.sync_api import expect

from app.accounts import access, tokens, users
from app.crawl import control, crawls, seeds
from app.monitor import profiles
from tests import services
from tests.support import sqlite_only
from tests.web.pages.browser import audit, browsing, sign_in


@pytest.mark.slow
@sqlite_only
def test_the_owner_takes_over_what_a_collaborator_has_left(settings, archive, repo, me, web):
    guest, url = users.add(archive.database, "guest"), web.site().url
    access.share(archive.database, repo, guest, "write")
    profiles.add(archive, repo, url, profiles.Options(), guest)
    control.add(archive, repo, seeds.of_lines([url]), crawls.Options(), user=guest)
    access.share(archive.database, repo, guest, "none")

    with services.serving(settings) as address, browsing(address) as page:
        sign_in(page, address, me)
        for kind in ("profiles", "crawls"):
            for path in (kind, f"{kind}/1"):
                page.goto(f"/owner/data/{path}")
                expect(page.get_by_text("guest, who is no longer a collaborator")).to_be_visible()
                audit(page)
            page.get_by_role("button", name="Take over").click()
            expect(page.get_by_text("is now yours")).to_be_visible()
            expect(page.locator(".facts")).to_contain_text("owner")
            expect(page.get_by_role("button", name="Take over")).to_have_count(0)


@sqlite_only
def test_the_account_page_makes_a_token_that_expires(archive, owner, me, wait):
    assert me.post("/-/account/tokens", expires="soon").status_code == 400
    assert me.post("/-/account/tokens", expires="1d").status_code == 200
    assert "never used, expires" in me.text("/-/account")
    wait(1)

    assert "never used, expired" in me.text("/-/account")
    assert [one.expired for one in tokens.of(archive.database, owner)] == [True]
