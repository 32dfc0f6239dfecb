from app.archive.repositories import repos
from tests.support import EX, run_due_jobs, sqlite_only

pytestmark = sqlite_only


def test_the_first_page_tells_writers_of_a_failure_and_a_hold(watch, web, repo, me, stranger):
    site = web.site()
    watched = watch(site.answer("/o.ttl", 503))
    watched.run()
    assert "watched source failed" in (text := me.text(f"/{repo}")) and "Watch a URL" not in text
    site.serve("/o.ttl", ":a :p 1 . :b :p 1 .")
    watched.run()
    assert "See why" not in me.text(f"/{repo}")

    site.serve("/o.ttl", ":error :p 1 .")
    watched.run()

    assert "is held" in me.text(f"/{repo}") and "is held" not in stranger.text(f"/{repo}")
    assert f"Would be created 1 {EX}error" in me.text(f"/{repo}/watches")
    assert f"{EX}error" not in stranger.text(f"/{repo}/watches")


def test_a_mistyped_url_is_corrected_on_the_watchs_page(web, archive, owner, me):
    def post(path, **fields):
        return me.client.post(path, data={"csrf_token": me.csrf_token(), **fields})

    site = web.site()
    page = post("/-/watch", url=f"{site.url}/typo.ttl", name="new").location
    run_due_jobs(archive)
    assert "It can be corrected" in me.text(page)

    post(page, action="edit", url=(url := site.serve("/o.ttl", ":a :p 1 .")))
    run_due_jobs(archive)

    assert "1 created" in me.text(page) and "It can be corrected" not in me.text(page)
    assert repos.get(archive.database, f"{owner.name}/new").description.endswith(url)
