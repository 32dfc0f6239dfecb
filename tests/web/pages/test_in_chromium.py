import pytest
from playwright.sync_api import expect

from app.accounts import users
from tests import services
from tests.support import sqlite_only
from tests.web.pages.browser import audit, browsing, sign_in

pytestmark = pytest.mark.slow

RELEASES = sorted((services.ROOT / "examples" / "solar-system").glob("*.ttl"))
PHONE = {"viewport": {"width": 360, "height": 740}}


@pytest.fixture
def address(settings):
    with services.serving(settings) as served:
        yield served


@sqlite_only
@pytest.mark.parametrize(
    "options",
    [{}, PHONE | {"color_scheme": "dark"}, {"java_script_enabled": False}],
    ids=["desktop", "dark phone", "no scripts"],
)
def test_from_sign_up_through_upload_to_history_and_diff(address, options):
    with browsing(address, **options) as page:

        def check():
            if options.get("java_script_enabled", True):  # axe is a script itself
                audit(page)

        def click(role, name):
            page.get_by_role(role, name=name, exact=True).first.click()
            check()

        page.goto("/")
        check()
        click("link", "Sign up")
        page.get_by_label("User name").fill("observatory")
        page.get_by_label("Password").fill("correct horse")
        click("button", "Create account")
        page.get_by_label("Name", exact=True).fill("solar")
        click("button", "Create repository")
        click("link", "Upload a dump")

        broken = {"name": "broken.ttl", "mimeType": "text/turtle", "buffer": b"\n<a:s> <a:p> ."}
        page.get_by_label("Files").set_input_files(broken)
        page.get_by_role("button", name="Upload").click()
        expect(page.locator(".notice.bad")).to_contain_text("broken.ttl: Line 2")
        check()
        page.get_by_label("Files").set_input_files(RELEASES)
        page.get_by_role("button", name="Upload").click()
        expect(page.get_by_role("heading", name="Archived")).to_be_visible()
        expect(page.get_by_text("13 created")).to_be_visible()
        check()

        click("link", "Browse the resources")
        click("link", "Pluto")
        page.get_by_label("As it was on").fill("2006-03-01")
        click("button", "Show")
        expect(page.locator(".statements").first).to_contain_text("The ninth planet")
        click("link", "Open the comparison")
        expect(page.locator(".added mark").first).to_have_text("A dwarf")

        click("link", "History")
        click("link", "14 Sep 2006")
        click("link", "Next change →")
        expect(page.get_by_role("heading", level=1)).to_have_text("Changes on 7 Oct 2019")
        for name in ("Releases", "Settings", "observatory", "API reference", "Account"):
            click("link", name)
        click("button", "Create token")
        click("button", "Sign out")
        click("link", "Sign in")


@sqlite_only
def test_an_upload_shows_its_progress(address, archive, owner, repo, me):
    with browsing(address) as page:
        sign_in(page, address, me)
        page.goto(f"/{repo}/upload")
        page.get_by_label("Files").set_input_files(RELEASES[0])
        with archive.database.write():  # the import has to wait
            page.get_by_role("button", name="Upload").click()
            expect(page.get_by_role("progressbar")).to_be_visible()
            expect(page.get_by_role("status")).to_contain_text("Uploaded. Reading and storing")
        expect(page.get_by_role("heading", name="Archived")).to_be_visible()


@sqlite_only
def test_the_keyboard_alone_reaches_a_resource(address, api):
    api.dump(":s :p 1 .", "2020-01-01")
    with browsing(address) as page:
        page.goto("/")
        for text in ("owner/data", "http://ex.test/s"):
            page.keyboard.press("Tab")
            page.keyboard.press("Enter")  # on "Skip to the content"
            for _ in range(12):
                page.keyboard.press("Tab")
                if page.evaluate("document.activeElement.textContent") == text:
                    break
            with page.expect_navigation():
                page.keyboard.press("Enter")
        expect(page.get_by_role("heading", name="As it is now")).to_be_visible()


@sqlite_only
@pytest.mark.parametrize(
    "options", [{}, PHONE | {"color_scheme": "dark"}], ids=["desktop", "dark phone"]
)
def test_monitoring_a_uri_from_the_form_to_its_report(settings, repo, me, web, options):
    site = web.site()
    uri = site.serve("/a", '<> rdfs:label "Old name" ; rdfs:seeAlso <broken> ; :p :dropped .')
    with services.serving(settings, jobs=True) as address, browsing(address, **options) as page:
        sign_in(page, address, me)
        page.goto(f"/{repo}/profiles")
        page.get_by_label("URI", exact=True).fill(uri)
        page.get_by_text("Options").click()
        page.get_by_label("Properties with one value").fill("rdfs:label")
        audit(page)
        page.get_by_role("button", name="Start monitoring").click()
        expect(page.locator(".tree")).to_contain_text(
            "Failed. The server answered 404.", timeout=60_000
        )

        site.serve("/a", '<> rdfs:label "New name" ; rdfs:seeAlso <broken> .')
        page.get_by_role("button", name="Update now").click()
        expect(page.get_by_text("1 missing")).to_be_visible(timeout=60_000)
        audit(page)
        page.get_by_role("link", name="All reports").click()
        audit(page)
        page.locator(".list a").first.click()
        expect(page.locator("del")).to_have_text("Old name")
        expect(page.get_by_text("its source dropped it")).to_be_visible()
        audit(page)


@sqlite_only
@pytest.mark.parametrize(
    "options", [{}, PHONE | {"color_scheme": "dark"}], ids=["desktop", "dark phone"]
)
def test_crawling_from_the_form_to_the_dynamics(settings, repo, me, web, options):
    site = web.site()
    listed = {
        "name": "list.txt",
        "mimeType": "text/plain",
        "buffer": f"{site.url}/gone\r\n".encode("utf-16"),
    }
    with services.serving(settings, jobs=True) as address, browsing(address, **options) as page:
        sign_in(page, address, me)
        page.goto(f"/{repo}/crawls")
        page.get_by_label("URIs", exact=True).fill(site.serve("/a", "<> :p 1 ."))
        page.get_by_label("Or a file").set_input_files(listed)
        audit(page)
        page.get_by_role("button", name="Start crawling").click()
        page.get_by_role("button", name="Run now").click(timeout=60_000)
        expect(page.get_by_role("link", name="Turtle")).to_have_count(2, timeout=60_000)
        expect(page.get_by_text("The server answered 404.")).to_be_visible()
        audit(page)
        page.get_by_role("link", name="How they differ").click()
        expect(page.get_by_text("2 URIs in 2 snapshots.")).to_be_visible()
        audit(page)


@sqlite_only
@pytest.mark.parametrize(
    "options", [{}, PHONE | {"color_scheme": "dark"}], ids=["desktop", "dark phone"]
)
def test_from_the_search_box_to_an_entity_and_its_sources(address, repo, everwas, options):
    everwas("import", repo, *RELEASES)
    everwas("index")
    with browsing(address, **options) as page:
        page.goto("/")
        page.get_by_role("searchbox").fill("pluto")
        page.keyboard.press("Enter")
        page.wait_for_url("**/search?*")
        audit(page)
        page.get_by_role("link", name="Pluto", exact=True).click()
        expect(page.get_by_text("New Horizons")).to_be_visible()
        audit(page)
        page.get_by_role("link", name="Its sources at other dates").click()
        expect(page.get_by_text("in owner/data").first).to_be_visible()
        audit(page)


@sqlite_only
@pytest.mark.parametrize(
    "options", [{}, PHONE | {"color_scheme": "dark"}], ids=["desktop", "dark phone"]
)
def test_querying_the_past(address, repo, everwas, options):
    everwas("import", repo, *RELEASES)
    with browsing(address, **options) as page:
        page.goto(f"/{repo}/query")
        page.get_by_role("link", name="The commonest classes").click()
        expect(page.get_by_role("table")).to_contain_text("dwarf planet")
        page.get_by_label("As it was on").fill("2006-02-01")
        page.get_by_role("button", name="Run").click()
        expect(page.get_by_role("heading", name="Result on 1 Feb 2006")).to_be_visible()
        expect(page.get_by_role("table")).not_to_contain_text("dwarf planet")
        audit(page)


@sqlite_only
def test_a_takedown_and_the_administrators_page(address, archive, everwas, visit_as):
    boss = visit_as(users.add(archive.database, "boss", admin=True))
    everwas("repo", "add", "boss/solar")
    everwas("import", "boss/solar", *RELEASES)
    with browsing(address, **PHONE) as page:
        sign_in(page, address, boss)
        page.goto("/boss/solar/settings")
        page.get_by_label("Its URI").fill("http://example.org/solar/Pluto")
        page.get_by_label("I know").check()
        page.get_by_role("button", name="Erase its history").click()
        expect(page.get_by_role("status")).to_contain_text("Revisions erased")
        everwas("verify")
        page.get_by_role("link", name="Administration").click()
        expect(page.get_by_text("intact").first).to_be_visible()
        audit(page)


@sqlite_only
@pytest.mark.parametrize(
    "options", [{}, PHONE | {"color_scheme": "dark"}], ids=["desktop", "dark phone"]
)
def test_suggestions_as_you_type_and_a_deleted_entity(address, api, everwas, options):
    label = "<http://www.w3.org/2000/01/rdf-schema#label>"
    api.dump(f':a {label} "Dodo" . :b {label} "<b>Dove</b>" .', "2020-01-01")
    api.dump(f':b {label} "<b>Dove</b>" .', "2020-02-01")
    everwas("index")
    with browsing(address, **options) as page:
        page.goto("/-/search")
        page.get_by_role("searchbox").press_sequentially("dov")
        expect(page.get_by_role("list", name="Suggestions")).to_contain_text("<b>Dove</b>")
        audit(page)
        page.get_by_role("searchbox").fill("dodo")
        expect(page.get_by_role("list", name="Suggestions")).to_contain_text("(deleted)")
        page.keyboard.press("Enter")
        expect(page.get_by_text("1 Feb 2020")).to_be_visible()
        audit(page)
        page.get_by_role("link", name="Dodo", exact=True).click()
        expect(page.get_by_role("heading", level=1)).to_contain_text("Dodo")
        audit(page)
