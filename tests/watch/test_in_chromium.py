import pytest
from playwright.sync_api import expect

from tests import services
from tests.notify.mail_server import link_in, mail_server
from tests.support import sqlite_only
from tests.web.pages.browser import audit, browsing

VERSION = ":o a owl:Ontology ; owl:versionInfo '{}' . :A a owl:Class . :B a owl:Class . "
KIDNEY = ":Kidney a owl:Class ; rdfs:label 'kidney' ."


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize("options", [{"viewport": {"width": 360, "height": 740}}])
def test_from_sign_up_and_a_pasted_url_to_a_mail_and_its_release(settings, web, options):
    site = web.site()
    url = site.serve("/anatomy.ttl", VERSION.format("1.0") + KIDNEY)
    with (
        mail_server() as inbox,
        services.serving(settings, jobs=True, EVERWAS_SMTP_URL=inbox.url) as address,
        browsing(address, **options) as page,
    ):

        def click(role, name):
            page.get_by_role(role, name=name, exact=True).first.click()

        page.goto("/")
        page.get_by_label("Watch a URL").fill(url)
        click("button", "Watch")
        click("link", "Create an account")
        page.get_by_label("User name").fill("reader")
        page.get_by_label("Password").fill("correct horse")
        click("button", "Create account")
        audit(page)
        click("button", "Start watching")
        expect(page.get_by_role("link", name="1.0")).to_be_visible(timeout=60_000)
        audit(page)

        click("link", "Choose how to be told")
        page.get_by_label("Mail address").fill("reader@ex.test")
        page.get_by_label("Mail address").press("Enter")
        page.goto(link_in(inbox.wait_for("Confirm"), "/-/"))
        page.get_by_role("button", name="Confirm").click()

        site.serve("/anatomy.ttl", VERSION.format("2.0"))
        page.goto("/reader/anatomy/watches")
        click("button", "Check now")
        mail = inbox.wait_for("breaking: 1 deleted")
        expect(page.locator("[data-reload-after]")).to_have_count(0, timeout=60_000)
        page.goto(link_in(mail, "/releases/"))
        expect(page.get_by_role("heading", level=1)).to_have_text("2.0")
        expect(page.get_by_role("link", name="kidney")).to_be_visible()

        site.serve("/anatomy.ttl", ":A a owl:Class .")
        page.goto("/reader/anatomy/watches")
        click("button", "Check now")
        expect(page.get_by_role("button", name="Accept it")).to_be_visible(timeout=60_000)
        audit(page)
        inbox.wait_for("A release is held")
        click("button", "Accept it")
        expect(page.get_by_text("2 deleted", exact=True)).to_be_visible(timeout=60_000)
