# ruff: noqa: F811

import re
from html import unescape

import pytest
import requests

from tests import services
from tests.support import EX, links, sqlite_only
from tests.web.pages.conftest import me, visible, visit_as  # noqa: F401

pytestmark = sqlite_only


def test_taking_a_former_name_is_warned_of_first(api, me, everwas):
    everwas("repo", "rename", "owner/data", "owner/new")

    refused = me.post("/-/new", name="data", form_id="1")

    assert "former name of owner/new" in visible(refused)
    assert api.get("/log").status_code == 308
    assert 'name="take_name"' in refused.text
    assert me.post("/-/new", name="data", form_id="2", take_name="on").status_code == 303
    everwas("repo", "rename", "owner/data", "owner/second")
    created = api.client.post("/api/owner", json={"name": "data"}, headers=api.auth)
    assert "former name of owner/second" in created.headers["Everwas-Warning"]
    everwas("repo", "rename", "owner/data", "owner/third")
    assert "former name of owner/third" in everwas("repo", "add", "owner/data").stderr


@pytest.mark.parametrize("asked", ["https://ex.test/a", f"{EX}a.rdf", "https://ex.test/a/"])
def test_a_404_names_the_key_that_differs_only_a_little(asked, api):
    api.push(":a :p 1 .", key=f"{EX}a")

    for answer in (
        api.get(key=asked),
        api.get(f"/timegate/{asked}"),
        api.get(f"/timemap/link/{asked}"),
    ):
        assert answer.status_code == 404
        assert f"It has one of {EX}a." in answer.text


def test_the_start_of_history_and_of_archiving_are_told_apart(api, me, repo):
    api.push(":s :p 1 .", "2015-05-13")
    said = f"begins on 13 May 2015 , and has been kept here since {repo.created.day} "
    assert said in me.text("/owner/data")


def test_the_offered_commands_follow_a_redirect(repo, me):
    commands = re.findall(r"<code>(curl .*)", me.get("/owner/data").text)
    assert [" -L --fail" in one for one in commands] == [True, True]


@pytest.mark.slow
def test_the_offered_nginx_lines_lead_to_the_key(api, me, tmp_path):
    api.push("<https://ex.test/id/a> :p 1 .", key="https://ex.test/id/a")
    page = me.get("/owner/data/settings").text
    recipe = unescape(re.search(r'"nginx configuration"><code>(.*?)</code>', page, re.S)[1])
    port, folders = services.free_port(), ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (config := tmp_path / "nginx.conf").write_text(
        "daemon off; pid nginx.pid; events {} http { access_log off;"
        + "".join(f"{one}_temp_path {one};" for one in folders)
        + f"server {{ listen 127.0.0.1:{port}; {recipe} location / {{ return 200; }} }} }}"
    )
    with services.running([services.program("nginx"), "-p", tmp_path, "-e", "log", "-c", config]):
        services.eventually(lambda: services.is_listening(port))
        for path in ("a", "a.rdf"):
            header = requests.get(f"http://127.0.0.1:{port}/id/{path}", timeout=30).headers["Link"]
            assert api.client.get(links(header)["timegate"]["url"]).status_code == 302
