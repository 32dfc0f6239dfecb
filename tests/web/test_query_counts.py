"""What keeps the hot paths fast, in statements and rows rather than seconds."""

import pytest
import sqlalchemy as sa

from app.archive import history
from app.archive.writer import writing
from app.web.api import tailr
from tests.support import EX, KEY, day, sqlite_only, statements_run, trig


@pytest.fixture
def count(api):
    def run(action):
        action()
        with statements_run(api.client.application.extensions["everwas"]) as seen:
            assert action().status_code == 200
        return len([one for one in seen if not one.startswith("PRAGMA")])

    return run


@sqlite_only
def test_a_public_memento_takes_two_statements_and_a_push_fourteen(api, count):
    numbers = iter(range(10))
    memento = api.push(":s :p 1 .", "2020-01-01")["memento"]

    assert count(lambda: api.client.get(memento)) == 2
    assert count(lambda: api.client.get(f"{api.base}?key={KEY}&datetime=2021-01-01")) == 2
    assert count(lambda: api.put(f"<s> <p> {next(numbers)} .")) == 14  # one tally is daily


@sqlite_only
def test_a_repeated_dump_takes_as_many_statements_however_large_it_is(api, count):
    def repeated(size):
        text = " ".join(f":r{n} :p {n} ." for n in range(size))
        return count(lambda: api.dump(text, f"{2000 + size // 100}-01-01"))

    assert repeated(100) == repeated(1500)


@pytest.mark.parametrize("backend", ["mariadb"])
def test_a_memento_reads_its_chain_and_no_other_rows(archive, repo):
    with writing(archive, repo) as writer:
        for n in range(600):
            state = b"\n".join([*sorted(trig(f":s :p 1, 2, 3; :q {n} .")), b""])
            writer.record(day(1).replace(microsecond=n), [(KEY, state)])

    def rows_read():
        status = sa.text("SHOW SESSION STATUS LIKE 'Handler_read%'")
        return archive.database.run(lambda c: sum(int(row[1]) for row in c.execute(status)))

    for n in (5, 300, 599):
        before = rows_read()
        assert history.glance(archive, repo, KEY, day(1).replace(microsecond=n))
        assert 0 < rows_read() - before < 80


def test_index_pages_are_the_same_from_either_end(api, monkeypatch):
    monkeypatch.setattr(tailr, "INDEX_PAGE_SIZE", 3)
    api.dump(" ".join(f":r{n:02} :p 1 ." for n in range(20)), "2020-01-01")
    api.dump(" ".join(f":r{n:02} :p 1 ." for n in range(0, 22, 2)), "2021-01-01")

    for year, numbers in ((2020, range(20)), (2021, range(0, 22, 2))):
        query = {"index": "true", "datetime": f"{year}-06-01"}
        pages = [api.get(page=n, **query).text.split() for n in range(1, 10)]
        keys = [f"{EX}r{n:02}" for n in numbers]
        assert pages == [keys[start : start + 3] for start in range(0, 27, 3)]
