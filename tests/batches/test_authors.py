"""A named author never hides who sent a write."""

import pytest

from tests.support import KEY, sqlite_only


def test_a_push_and_a_deletion_name_both(api, everwas):
    api.push(":s :p 1 .", "2020-01-01", author="Ada")
    api.send("DELETE", key=KEY, datetime="2020-01-02", author="Bob")

    log = api.get("/log", key=KEY).json["log"]
    assert [(one["author"], one["pushed_by"]) for one in log] == [
        ("Bob", "owner"),
        ("Ada", "owner"),
    ]
    assert "Ada, pushed by owner" in everwas("log", "owner/data").stdout


@sqlite_only
def test_erasing_takes_no_author(api):
    api.push(":s :p 1 .", "2020-01-01")

    refusal = api.send("DELETE", key=KEY, datetime="2020-01-01", update="true", author="Bob")

    assert refusal.status_code == 400
    assert len(api.times()) == 1


@sqlite_only
@pytest.mark.parametrize("page", ["/history", f"/history?key={KEY}", "/diff?to=2020-01-01"])
def test_the_pages_name_both(api, me, page):
    api.push(":s :p 1 .", "2020-01-01", author="Ada")

    assert "Ada , pushed by owner" in me.text("/owner/data" + page)


@sqlite_only
def test_the_command_names_the_operator(everwas, repo):
    everwas("push", "owner/data", KEY, "-", "--author", "Ada", stdin="<> <a:p> 1 .")

    assert "Ada, pushed by the operator" in everwas("log", "owner/data").stdout
