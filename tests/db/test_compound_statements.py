"""Writes that go to MariaDB together."""

import pytest
import sqlalchemy as sa

from app.archive.storage.tables import blob
from app.db import bulk, compound_statements

COLUMNS = ("repo_id", "hash", "time", "part", "codec", "data")


def store(archive, *values):
    with archive.database.write() as connection, compound_statements.together(connection):
        for time, data in values:
            bulk.insert(connection, blob, COLUMNS, [(1, bytes(16), time, 0, 1, data)])


def stored(archive):
    with archive.database.read() as connection:
        return connection.scalars(sa.select(blob.c.data).order_by(blob.c.time)).all()


@pytest.mark.parametrize("more", [[], [b"x" * 100_000], [b"y"] * 40])
def test_any_bytes_arrive_as_they_are(archive, more):
    values = [bytes(range(256)), b"'; END; -- %s \\", b"", *more]

    store(archive, *enumerate(values))

    assert stored(archive) == values


def test_one_that_fails_undoes_all_and_its_error_shows_no_values(archive):
    with pytest.raises(sa.exc.IntegrityError) as raised:
        store(archive, (1, b"secret"), (1, b"secret"), (2, b"secret"))

    assert stored(archive) == []
    assert "secret" not in str(raised.value) and b"secret".hex() not in str(raised.value)
