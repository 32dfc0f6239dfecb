"""What a page on another site can and cannot do, in Chromium."""

import shutil
from contextlib import closing

import pytest
import requests
from playwright.sync_api import expect, sync_playwright

from app.accounts import users
from app.archive.repositories import repos
from tests import services
from tests.clients.conftest import npm_file
from tests.local_web import Web
from tests.support import day, load
from tests.web.pages.browser import OFFLINE

pytestmark = pytest.mark.slow

FETCH = """([url, options]) => fetch(url, options).then(answer => answer.status, () => "refused")"""
FORM = """url => {
    const form = Object.assign(document.createElement("form"), {action: url, method: "post"});
    const file = Object.assign(document.createElement("input"), {type: "file", name: "f"});
    const chosen = new DataTransfer();
    chosen.items.add(new File(["<a:s> <a:p> 1 ."], "a.ttl"));
    [form.enctype, file.files] = ["multipart/form-data", chosen.files];
    document.body.appendChild(form).append(file);
    form.submit();
}"""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        services.missing_service("needs Chromium on the PATH")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program, args=OFFLINE)) as launched,
    ):
        yield launched


@pytest.fixture
def elsewhere(browser):
    """A page, and the address of another site."""
    with closing(Web()) as web, closing(browser.new_page()) as page:
        yield page, web.site().answer("/", 200, b"<!doctype html><body>", content_type="text/html")


def test_yasgui_queries_a_private_repository_with_a_token_and_a_cookie_opens_nothing(
    live, elsewhere
):
    page, other_site = elsewhere
    load(live.archive, live.repo, ':s :p "classified" .', day(1), name="v1")
    repos.update(live.archive.database, live.repo, private=True)
    users.set_password(live.archive.database, users.get(live.archive.database, "owner"), "x" * 12)
    page.goto(f"{live.address}/-/sign-in")
    page.get_by_label("User name").fill("owner")
    page.get_by_label("Password", exact=True).fill("x" * 12)
    page.get_by_role("button", name="Sign in").click()
    assert page.evaluate(FETCH, [f"{live.url}/dump", {}]) == 200

    page.route(lambda url: not url.startswith("http://127."), lambda route: route.abort())
    page.goto(other_site)
    assert page.evaluate(FETCH, [f"{live.url}/dump", {"credentials": "include"}]) == "refused"
    assert page.evaluate(FETCH, [f"{live.url}/dump", {}]) == 404
    page.add_script_tag(path=npm_file("@zazuko/yasgui/build/yasgui.min.js"))
    page.evaluate(
        """requestConfig => {
            Yasgui.Yasqe.defaults.autocompleters = [];
            new Yasgui(document.body, {requestConfig}).getTab().query();
        }""",
        {
            "endpoint": f"{live.url}/at/@v1/sparql",
            "headers": {"Authorization": f"Bearer {live.token}"},
        },
    )
    expect(page.locator(".yasr_results")).to_contain_text("classified")


def test_basic_credentials_that_a_browser_holds_do_nothing_for_another_site(live, elsewhere):
    page, other_site = elsewhere
    store = f"{live.url}/store?default"
    # Everwas never asks a browser for them, so this adds them as one that had been asked would.
    header = requests.Request("GET", store, auth=("x", live.token)).prepare().headers
    page.set_extra_http_headers({"Authorization": header["Authorization"]})
    page.goto(other_site)
    with page.expect_response(store) as sent:
        page.evaluate(FORM, store)

    assert sent.value.request.header_value("Authorization") == header["Authorization"]
    assert sent.value.status == 401
    assert "Basic" not in sent.value.header_value("WWW-Authenticate")
    assert requests.get(f"{live.url}/dump").text == ""
    assert requests.post(store, files={"f": "<a:s> <a:p> 1 ."}, headers=header).json()["added"] == 1
