import pytest

from tests.support import day, load, run_due_jobs

# Enough for a dictionary.
MANY = " ".join(f':r{n} :p "{f"item {n * 7919} " * 60}"; :q {n} .' for n in range(150))


@pytest.fixture
def filled(archive, repo, api, everwas, web):
    """Something of every feature. Returns the URI that is monitored, crawled and pinged."""
    load(archive, repo, MANY, day(1), message="first")
    for number in (2, 3, 4):
        api.push(
            f':r0 :p "{"long " * 40}\\u2028é"; :q {number} ; :b [ :v 1 ] .',
            day(number).isoformat(),
            "http://ex.test/r0",
        )
    api.send("DELETE", key="http://ex.test/r1", datetime="2020-01-05", m="gone")
    api.push(":s :p 1 .", "0001-01-01T00:00:00.000001Z")
    api.push(":s :p 1 .", "2020-01-01T12:00:00Z")
    api.push(":s :p 1 .", "2020-01-01T13:00:00Z")
    uri = web.site().serve("/a", '<> rdfs:label "fetched" .')
    everwas("profile", "add", repo, uri)
    everwas("crawl", repo, "-", stdin=uri)
    api.client.post("/api/-/ping", data={"url": uri})
    run_due_jobs(archive)
    return uri
