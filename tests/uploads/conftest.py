import pytest
import sqlalchemy as sa

from app.uploads import heartbeats, uploads
from app.uploads.tables import upload_part
from tests.support import EX, PREFIXES
from tests.web.pages.conftest import me, visit_as  # noqa: F401

ASYNC = {"Prefer": "respond-async"}


def many(count, version=0):
    """N-Triples of about 200 bytes a resource, which do not compress well."""
    line = '<{0}r{1}> <{0}p> "{2:x}" .\n'
    return "".join(line.format(EX, n, pow(n + 2, 99 + version, 7**220)) for n in range(count))


def hand_over(api, text, headers=(), **query):
    """Returns the upload's path under the repository."""
    data = PREFIXES + text if isinstance(text, str) else text
    response = api.send("PUT", "/dump", data, ASYNC | dict(headers), **query)
    assert response.status_code == 202, response.text
    return response.location.partition(api.base)[2]


def parts(archive):
    with archive.database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(upload_part))


@pytest.fixture
def idle_worker(archive):
    """As if there were one, which has not got round to anything."""
    heartbeats.beat(archive.database, uploads.WORKER)
