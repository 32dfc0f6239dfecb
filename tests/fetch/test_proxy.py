"""Through Tinyproxy, whose log shows what went through it."""

import socket
import ssl
import subprocess
from dataclasses import replace

import pytest
import trustme

from app.archive.storage.archive import Archive
from app.errors import Invalid
from app.fetch import transport
from app.fetch.client import CALLBACK, Client
from app.fetch.downloads import Downloader
from app.fetch.outcomes import FetchFailure
from app.fetch.urls import locate
from app.sources.git import remote
from config import Settings
from tests import services
from tests.local_web import NETWORK, respond
from tests.sources import gits
from tests.support import sqlite_only

pytestmark = sqlite_only

TURTLE = b"<a:s> <a:p> <a:o> .\n"
NAME = "data.example.org"


@pytest.fixture
def named(web):
    """Where the proxy sends whatever is for NAME, without resolving it."""
    return web.site("127.0.1.99")


@pytest.fixture
def proxy(tmp_path, named):
    port, log = services.free_port(), tmp_path / "proxy.log"
    (tmp_path / "proxy.conf").write_text(
        f'Listen 127.0.0.1\nPort {port}\nLogFile "{log}"\nLogLevel Connect\n'
        f'BasicAuth everwas s3cret\nUpstream http {named.url[7:]} "{NAME}"\n'
    )
    command = [services.program("tinyproxy"), "-d", "-c", tmp_path / "proxy.conf"]
    with services.running(command, stdout=subprocess.DEVNULL) as process:
        services.eventually(lambda: services.is_listening(port))
        yield f"http://everwas:s3cr%65t@127.0.0.1:{port}", log
        process.kill()


@pytest.fixture
def settings(settings, proxy):
    return replace(settings, fetch_proxy=proxy[0])


@pytest.fixture
def tls(monkeypatch):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trusting)
    monkeypatch.setattr(transport, "_tls", lambda: trusting)
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.1.50").configure_cert(server)
    return server


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["http", "https"])
def test_every_way_out_leads_through_it(fetch, settings, web, proxy, tls, tmp_path, scheme):
    site, posted = web.site("127.0.1.50", tls if scheme == "https" else None), []
    url = site.answer("/a", 200, TURTLE)
    site.routes["/hook"] = lambda request: (
        posted.append(request.rfile.read(4)),
        respond(request, 204),
    )
    (project := gits.Project(tmp_path / "project")).commit({"o.ttl": ":s :p 1 ."}, tag="v1")

    assert fetch(site.redirect("/old", url)).state == TURTLE
    assert b"".join(Downloader(url, settings, guarded=False).open(url, {}).chunks) == TURTLE
    with remote.opened(gits.serve(site, project)[0], None, settings, guarded=True) as git:
        assert b"refs/tags/v1" in git.refs
    with Archive(settings) as archive:
        client = Client(archive)
        with client.observing(f"{site.url}/hook", CALLBACK) as seen:
            client.call(seen, {}, b"news")
    assert (seen.status, posted) == (204, [b"news"])

    logged = [line for line in proxy[1].read_text().splitlines() if "Request (file" in line]
    assert len(logged) == len(site.requests) > 6
    assert all(("CONNECT 127.0.1.50:" in line) == (scheme == "https") for line in logged)
    assert not any("Proxy-Authorization" in request.headers for request in site.requests)


@pytest.mark.slow
def test_certificates_are_checked_through_the_tunnel(fetch, web, tls):
    assert fetch(web.site("127.0.1.51", tls).serve("/a", "")).observation.outcome == "tls-error"


@pytest.mark.slow
def test_the_guard_refuses_what_it_can_tell(fetch, web, named, proxy, monkeypatch):
    outside, site, resolve = web.site("127.0.0.1"), web.site(), socket.getaddrinfo
    secret = outside.serve("/secret", "")

    def without_public_names(host, *arguments, **options):
        if host == "mixed.example.org":
            return [
                *resolve("127.0.1.99", *arguments, **options),
                *resolve("127.0.0.1", *arguments, **options),
            ]
        if host[0].isalpha():
            raise socket.gaierror
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", without_public_names)
    named.routes[f"http://{NAME}:80/a"] = lambda request: respond(request, 200, TURTLE)
    for url, expected in [
        (secret, "not-public"),
        (site.redirect("/a", secret), "not-public"),
        (f"http://{NAME}/a", "ok"),
    ]:
        assert fetch(url).observation.outcome == expected, url
    for host, cause in [
        ("mixed.example.org", "not a public"),
        ("db", "unknown"),
        ("a.test", "unknown"),
    ]:
        with pytest.raises(FetchFailure, match=cause):
            transport.resolve(locate(f"http://{host}/"), [NETWORK], proxy[0])
    assert outside.requests == []


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["http", "https"])
def test_its_failures_are_its_own_and_nothing_goes_around_it(fetch, web, proxy, tls, scheme):
    site, gone = (web.site("127.0.1.50", tls if scheme == "https" else None) for _ in range(2))
    gone.close()
    url = site.serve("/a", "")
    for target, through, cause in [
        (url, proxy[0].replace("s3cr%65t", "wr0ng"), "password"),
        (url, "http://" + proxy[0].partition("@")[2], "password"),
        (
            url,
            f"http://everwas:wr0ng@127.0.1.50:{gone.url.rpartition(':')[2]}",
            "cannot be reached",
        ),
        (gone.url, proxy[0], "answered 5"),
    ]:
        seen = fetch(target, fetch_proxy=through).observation
        assert (seen.outcome, cause in seen.error) == ("no-connection", True), seen.error
        assert "wr0ng" not in str(seen.as_json())
    assert site.requests == []


@pytest.mark.slow
def test_a_refusal_of_robots_txt_that_may_be_the_proxys_is_not_remembered(fetch, web):
    site = web.site()
    site.answer("/robots.txt", 403)
    assert fetch(site.answer("/a", 403)).observation.status == 403
    site.answer("/robots.txt", 200, "User-agent: *\nDisallow: /")

    assert fetch(site.serve("/a", "")).observation.outcome == "robots"


@pytest.mark.parametrize(
    "text", ["socks5://u:s3cret@p:1", "http://u:s3cret/x@p", "http://u:s3cret"]
)
def test_a_setting_that_cannot_work_is_refused_without_showing_the_password(text, backend):
    with pytest.raises(Invalid, match="http://HOST:PORT") as caught:
        Settings.from_environment({"EVERWAS_FETCH_PROXY": text})

    assert "s3cret" not in str(caught.value)
