"""Counting wrong passwords while the database is busy, and with many attempts at once."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.accounts import logins, users
from app.accounts.tables import login, throttle
from app.errors import Invalid, Throttled, Unavailable
from tests.support import sqlite_only, statements_run
from tests.web.pages.conftest import PASSWORD, Visitor


@pytest.fixture
def database(archive, owner):
    users.set_password(archive.database, owner, PASSWORD)
    return archive.database


def outcomes(database, password, count):
    def attempt(_):
        try:
            logins.sign_in(database, "owner", password, "127.0.0.1")
        except (Invalid, Throttled, Unavailable) as error:
            return type(error)
        return "signed in"

    with ThreadPoolExecutor(count) as pool:
        return Counter(pool.map(attempt, range(count)))


@sqlite_only
def test_attempts_that_time_out_are_not_counted_and_tell_nothing(database, settings, make_client):
    visitor = Visitor(make_client(replace(settings, lock_timeout=timedelta(seconds=0.05))))
    with database.write():
        answers = [visitor.sign_in("owner", one) for one in [PASSWORD] * 6 + ["wrong"]]

    assert {answer.status_code for answer in answers} == {503}
    assert visitor.sign_in("owner").status_code == 303


def test_attempts_that_fail_half_way_are_not_counted(database, monkeypatch):
    def fail(*_):
        raise Unavailable

    with monkeypatch.context() as patch:
        patch.setattr(logins, "_store", fail)
        assert outcomes(database, PASSWORD, 6) == {Unavailable: 6}
    assert outcomes(database, "wrong", 5) == {Invalid: 5}


def test_of_many_at_once_all_right_ones_pass_and_only_five_guesses_are_answered(database):
    assert outcomes(database, PASSWORD, 10) == {"signed in": 10}
    assert outcomes(database, "wrong", 12) == {Invalid: 5, Throttled: 7}


@pytest.mark.parametrize("meanwhile", [Throttled, Invalid], ids=["guesses", "new password"])
def test_what_happens_while_a_right_password_waits_decides(database, owner, monkeypatch, meanwhile):
    verify = users.with_password

    def overtaken(*arguments):
        found = verify(*arguments)
        monkeypatch.setattr(users, "with_password", verify)
        if meanwhile is Throttled:
            outcomes(database, "wrong", 5)
        else:
            users.set_password(database, owner, "another password")
        return found

    monkeypatch.setattr(users, "with_password", overtaken)
    assert outcomes(database, PASSWORD, 1) == {meanwhile: 1}
    with database.read() as connection:
        assert connection.execute(sa.select(login)).all() == []


@sqlite_only
@pytest.mark.parametrize("password", [PASSWORD, "wrong"])
def test_an_attempt_is_one_write(archive, database, password):
    with statements_run(archive) as seen:
        outcomes(database, password, 1)
    assert seen.count("BEGIN IMMEDIATE") == 1


def test_expired_counts_and_logins_are_cleared_away(database, wait):
    outcomes(database, PASSWORD, 2)
    wait(31)
    outcomes(database, PASSWORD, 1)
    with database.read() as connection:
        assert [len(connection.execute(sa.select(t)).all()) for t in (login, throttle)] == [1, 3]
