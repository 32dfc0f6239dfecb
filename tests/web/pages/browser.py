"""Real Chromium, with every page that it shows checked for errors and accessibility."""

import shutil
from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from tests import services

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def browsing(address, also=(), **options):
    """`also` are parts of further error messages that the test expects."""
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None:
        services.missing_service("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=OFFLINE)
        page = browser.new_page(base_url=address, **options)
        problems = []

        def note(message):
            # Chromium reports each 4xx answer, also where that is the right one.
            is_expected = any(one in message.text for one in ("status of 400", *also))
            if message.type == "error" and not is_expected:
                problems.append(message.text)

        page.on("console", note)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith(address) or problems.append(sent.url))
        yield page
        browser.close()
    assert problems == []


def sign_in(page, address, visitor):
    cookie = visitor.client.get_cookie("everwas").value
    page.context.add_cookies([{"name": "everwas", "value": cookie, "url": address}])


def audit(page):
    page.wait_for_load_state()
    found = (
        Axe()
        .run(page, options={"resultTypes": ["violations"], "preload": False})
        .response["violations"]
    )
    serious = [
        (v["id"], v["nodes"][0]["html"]) for v in found if v["impact"] in ("serious", "critical")
    ]

    assert serious == [], (page.url, serious)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url
