"""The event stream's pages are bounded in bytes, and still keep their ends."""

import re

import pytest
import sqlalchemy as sa

from app.archive.read import change_log, history
from app.archive.storage.tables import change
from app.feeds import ldes, topics
from tests.support import KEY

BOUND = 64 << 10


def text(version, count=150):
    return " ".join(f":s :p {1000 * version + n} ." for n in range(count))


@pytest.fixture
def filled(api, monkeypatch):
    """Four states of which two fit a page, one that fits none, and two small ones."""
    monkeypatch.setattr(ldes, "MAX_WEIGHT", BOUND >> 10)
    for number, count in enumerate((130, 130, 130, 130, 600, 1, 1), 1):
        write = api.dump if number % 2 else api.push
        write(text(number, count), f"2020-01-{2 * number:02}")


def members(page):
    return re.findall(r"tree#member> <(.*?)>", page)


def pages(api):
    found = [api.get("/ldes").text]
    while following := re.search(r"tree#node> <(.*?)>", found[-1]):
        found.append(api.client.get(following[1]).text)
    return found


def deliveries(archive, repo):
    base, position = f"http://localhost/api/{repo}", str(change_log.START)
    with history.reading(archive, repo) as past:
        while (news := topics.named(base, f"{base}/ldes").after(past, position)).body:
            position = news.position
            yield news.body.decode()


def test_pages_and_deliveries_end_early_and_lose_nothing(api, filled, archive, repo):
    found = pages(api)
    assert [len(members(page)) for page in found] == [2, 2, 1, 2]
    assert [len(page) < BOUND for page in found] == [True, True, False, True]
    assert "".join(found).count(f"<{KEY}> <http://ex.test/p>") == 4 * 130 + 600 + 2
    assert list(deliveries(archive, repo)) == found


def test_nothing_that_happens_later_moves_the_end_of_a_page(api, filled):
    def closed():
        return [members(page) for page in pages(api)[:3]]

    before = closed()
    api.push(text(8, 1), "2020-01-03")
    api.push(text(9, 500), "2020-01-04", update="true")
    assert api.send("DELETE", "/dump", datetime="2020-01-10").status_code == 200
    assert closed() == before
    assert api.send("POST", "/takedown", key=KEY).status_code == 200
    assert closed() == before


def test_entries_from_before_weights_keep_their_pages_and_are_delivered_in_parts(
    api, filled, archive, repo
):
    with archive.database.write() as connection:
        connection.execute(sa.update(change).values(weight=None))
    sent = list(deliveries(archive, repo))

    assert [len(members(page)) for page in pages(api)] == [7]
    assert [len(members(body)) for body in sent] == [2, 2, 1, 2]
    assert "immutable" not in "".join(sent)
