"""The front page says what the archive holds, and tells nobody of what they may not read."""

import pytest

from app.archive.repositories import repos
from tests.support import day, push
from tests.web.pages.conftest import link

CLASS = ":A a <http://www.w3.org/2002/07/owl#Class> ."


def test_it_shows_the_holdings_and_the_latest_changes_newest_first(api, stranger):
    api.dump(CLASS + CLASS.replace(":A", ":B"), "2019-03-01", name="<i>one")
    api.dump(CLASS, "2019-05-01", name="two")
    api.push(":s :p 1 .", "2020-01-01")

    text = stranger.text("/")

    assert "holds 1 repository with 2 releases, and goes back to 1 Mar 2019" in text
    assert "owner/data 2 resources, 2 releases" in text
    lately = text.partition("Changed lately")[2]
    assert lately.index("1 created") < lately.index("breaking 1 deleted") < lately.index("<i>one")
    assert "deleted" in stranger.text(link(stranger.get("/"), "owner/data two")).lower()


def test_private_and_deleted_repositories_count_only_for_who_may_read_them(
    archive, owner, repo, me, stranger
):
    secret = repos.add(archive.database, owner, "secret", private=True)
    gone = repos.add(archive.database, owner, "gone")
    for number, target in enumerate((gone, secret, repo), 1):
        push(archive, target, ":s :p 1 .", day(number))
    repos.delete(archive.database, gone)

    assert "holds 1 repository, and goes back to 3 Jan 2020" in stranger.text("/")
    assert "secret" not in stranger.get("/").text
    assert "holds 2 repositories, and goes back to 2 Jan 2020" in me.text("/")
    assert "owner/secret" in me.text("/").partition("Changed lately")[2]
    assert "gone" not in me.text("/")


def test_a_busy_repository_does_not_hide_the_others(archive, owner, repo, stranger):
    push(archive, repos.add(archive.database, owner, "quiet"), ":s :p 1 .", day(1))
    for number in range(2, 12):
        push(archive, repo, f":s :p {number} .", day(number))

    assert "owner/quiet" in stranger.text("/").partition("Changed lately")[2]


def test_later_pages_and_searches_only_list_repositories(archive, owner, repo, stranger):
    push(archive, repo, ":s :p 1 .", day(1))
    for number in range(30):
        repos.add(archive.database, owner, f"more{number}")

    for url in ("/?page=2", "/?q=more"):
        text = stranger.text(url)
        assert "owner/" in text and "Changed lately" not in text and "holds" not in text


@pytest.mark.parametrize(
    "url",
    [
        "/?",
        "/?q=data&",
        "/owner?",
        "/-/search?q=s&",
        "/owner/data/amendments?",
        "/owner/data/profiles?",
    ],
)
def test_a_page_past_the_end_does_not_call_the_list_empty(api, me, url):
    page = me.get(f"{url}page=9")

    assert "This list ends before page 9." in page.text
    assert "page=" not in link(page, "Go to its first page")
