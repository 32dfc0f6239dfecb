"""What keeps the hot paths fast, in statements and rows rather than seconds."""

from functools import partial

import pytest
import sqlalchemy as sa

from app.accounts import access, tokens, users
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.write.writer import writing
from app.web.api import resources
from tests.support import EX, KEY, day, sqlite_only, statements_run, trig


@pytest.fixture
def count(api):
    def run(action):
        action()
        with statements_run(api.client.application.extensions["everwas"]) as seen:
            assert action().status_code == 200
        return len([one for one in seen if not one.startswith("PRAGMA")])

    return run


@pytest.fixture
def trips(client, backend, monkeypatch):
    """What the database is sent for one request."""

    def run(action):
        if backend == "sqlite":
            with statements_run(client.application.extensions["everwas"]) as seen:
                assert action().status_code == 200
            return len([one for one in seen if not one.startswith("PRAGMA")])
        database = client.application.extensions["everwas"].database
        driver = database.run(lambda connection: type(connection.connection.driver_connection))
        seen, query = [], driver.query
        with monkeypatch.context() as patch:
            patch.setattr(driver, "query", lambda *a: (seen.append(a), query(*a))[1])
            assert action().status_code == 200
        return len(seen)

    return run


@pytest.mark.parametrize("who", ["anyone", "owner", "collaborator"])
def test_a_memento_takes_one_round_trip_new_or_asked_before(api, archive, repo, trips, who):
    first, second = (api.push(f":s :p {n} .", f"202{n}-01-01")["memento"] for n in (0, 1))
    headers = api.auth if who == "owner" else {}
    if who == "collaborator":
        access.share(archive.database, repo, guest := users.add(archive.database, "guest"), "read")
        headers = {"Authorization": f"Bearer {tokens.add(archive.database, guest)[1]}"}
    repos.update(archive.database, repo, private=who != "anyone")
    api.client.get(first, headers=headers)

    for url in 2 * [first, second, f"{api.base}?key={KEY}&datetime=2022-01-01"]:
        assert trips(partial(api.client.get, url, headers=headers)) == 1

    api.push(":s :p 2 .")  # which one request has to find out
    assert trips(partial(api.client.get, first, headers=headers)) <= 2
    assert trips(partial(api.client.get, second, headers=headers)) == 1


def test_a_push_takes_twelve_statements_on_sqlite_and_eight_trips_to_mariadb(api, backend, trips):
    api.put("<s> <p> 0 .")

    assert trips(lambda: api.put("<s> <p> 1 .")) == {"sqlite": 12, "mariadb": 8}[backend]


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
        assert history.read_memento(archive, repo, KEY, day(1).replace(microsecond=n))
        assert 0 < rows_read() - before < 80


def test_index_pages_are_the_same_from_either_end(api, monkeypatch):
    monkeypatch.setattr(resources, "INDEX_PAGE_SIZE", 3)
    api.dump(" ".join(f":r{n:02} :p 1 ." for n in range(20)), "2020-01-01")
    api.dump(" ".join(f":r{n:02} :p 1 ." for n in range(0, 22, 2)), "2021-01-01")

    for year, numbers in ((2020, range(20)), (2021, range(0, 22, 2))):
        query = {"index": "true", "datetime": f"{year}-06-01"}
        pages = [api.get(page=n, **query).text.split() for n in range(1, 10)]
        keys = [f"{EX}r{n:02}" for n in numbers]
        assert pages == [keys[start : start + 3] for start in range(0, 27, 3)]
