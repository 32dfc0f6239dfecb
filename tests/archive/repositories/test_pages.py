"""Renaming, giving away, deleting and restoring in a browser."""

import pytest
from playwright.sync_api import expect

from app.archive.corrections import trash
from app.archive.repositories import repos
from tests import services
from tests.support import sqlite_only
from tests.web.pages.browser import audit, browsing, sign_in
from tests.web.pages.conftest import visible


@pytest.mark.slow
@sqlite_only
def test_from_one_owner_to_another_and_through_the_trash(settings, repo, me, heir, visit_as):
    phone = {"width": 360, "height": 740}
    with services.serving(settings) as address, browsing(address, viewport=phone) as page:

        def press(name):
            page.get_by_role("button", name=name, exact=True).click()
            audit(page)

        sign_in(page, address, me)
        page.goto("/owner/data/settings")
        page.get_by_label("New name").fill("birds")
        press("Rename")
        page.get_by_label("New owner").fill("heir")
        press("Offer it")

        sign_in(page, address, visit_as(heir))
        page.goto("/")
        page.get_by_role("link", name="a repository", exact=True).click()
        audit(page)
        press("Accept")
        page.goto("/owner/data/settings")
        expect(page.get_by_text("These redirect here: owner/birds, owner/data.")).to_be_visible()
        page.get_by_label("Type heir/birds to confirm").fill("heir/birds")
        press("Delete this repository")
        press("Restore")
        expect(page.get_by_text("heir/birds is restored.")).to_be_visible()


@sqlite_only
def test_the_trash_is_its_owners_alone(archive, owner, repo, me, heir, visit_as, stranger):
    me.post("/owner/data/settings", action="delete", confirm="owner/data")
    other, url = visit_as(heir), f"/-/deleted/{repo.id}"

    assert "owner/data" not in stranger.text("/owner") + other.text("/owner")
    assert other.post(url, action="restore").status_code == 404
    repos.add(archive.database, owner, "data")
    assert "under another name" in visible(me.post(url, action="restore"))
    assert me.post(url, action="purge").status_code == 400
    me.post(url, action="purge", **{f"sure-{repo.id}": "on"})
    me.post("/owner/data/settings", action="delete", confirm="owner/data", purge="on")
    assert trash.listed(archive.database) == repos.every(archive.database) == []
