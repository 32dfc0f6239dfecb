"""Two web hosts behind nginx as deploy/ sets it up, and two workers, on MariaDB and Redis."""

import getpass
import re
from contextlib import ExitStack
from dataclasses import replace

import pytest
import requests

from tests import services
from tests.services import ROOT, eventually
from tests.support import EX


def nginx(folder, port, upstreams):
    site = (ROOT / "deploy" / "nginx.conf").read_text()
    site = site.replace("listen 80", f"listen 127.0.0.1:{port}")
    site = site.replace(
        "server 127.0.0.1:8000;", "".join(f"server 127.0.0.1:{n};" for n in upstreams)
    )
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    main = f"daemon off; user {getpass.getuser()}; pid {folder}/nginx.pid; events {{}}"
    (folder / "nginx.conf").write_text(f"{main} http {{ access_log off; {paths}\n{site} }}")
    return services.running(
        [services.program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]
    )


@pytest.fixture
def base(settings, archive, tmp_path):
    port, *upstreams = (services.free_port() for _ in range(3))
    shared = {"EVERWAS_PUBLIC_URL": f"http://127.0.0.1:{port}/archive", "EVERWAS_PROXIES": "1"}
    with ExitStack() as stack:
        shared["EVERWAS_QUEUE_URL"] = stack.enter_context(
            services.redis_server(services.free_port())
        )
        shared["EVERWAS_SECRET_KEY"] = "the same on all hosts"
        for number, upstream in enumerate(upstreams):
            web, worker = (replace(settings, data_dir=tmp_path / f"{n}{number}") for n in "ab")
            stack.enter_context(services.serving(web, upstream, **shared))
            stack.enter_context(services.working(worker, **shared))
        stack.enter_context(nginx(tmp_path, port, upstreams))
        eventually(lambda: services.is_listening(port))
        yield shared["EVERWAS_PUBLIC_URL"]


@pytest.mark.parametrize("backend", ["mariadb"])
def test_sign_in_push_monitor_crawl_and_search(base, everwas, web, tmp_path):
    everwas("user", "add", "owner", "--password-stdin", stdin="long enough")
    browser, api = requests.Session(), f"{base}/api/owner/data"

    def submit(page, action=None, **fields):
        csrf = re.search(r'name="csrf_token" value="(.*?)"', browser.get(base + page).text)[1]
        response = browser.post(base + (action or page), {"csrf_token": csrf, **fields})
        assert response.ok and response.url.startswith(base)
        return response.text

    submit("/-/sign-in", name="owner", password="long enough")
    submit("/-/new", name="data")
    token = re.search(
        r"\b[0-9a-f]{40}\b(?!\.)",
        re.sub('value=".*?"', "", submit("/-/account", "/-/account/tokens")),
    )[0]
    auth, key = {"Authorization": f"token {token}"}, f"{EX}a%2Fb?c=ü"

    memento = requests.put(api, '<> <p> "rock pushed" .', params={"key": key}, headers=auth).json()[
        "memento"
    ]
    assert memento.startswith(api) and "pushed" in requests.get(memento).text
    monitored = web.site().serve("/m", '<> :p "rock monitored" .')
    crawled = [web.site().serve("/c", '<> :p "rock crawled" .') for _ in range(3)]
    profile = requests.post(f"{api}/profiles", json={"uri": monitored}, headers=auth).json()["url"]
    crawl = requests.post(f"{api}/crawls", json={"seeds": crawled}, headers=auth).json()["url"]
    eventually(lambda: requests.get(f"{profile}/reports/latest").ok)
    eventually(lambda: requests.get(crawl).json()["state"] == "done")

    def found():
        results = requests.get(f"{base}/api/-/search?q=rock").json().get("results", [])
        return {hit["uri"] for hit in results}

    eventually(lambda: all(found() == {key, monitored, *crawled} for _ in range(8)))
    assert all((tmp_path / host / "search-1").exists() for host in ("a0", "a1"))
