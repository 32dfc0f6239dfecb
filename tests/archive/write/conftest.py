import re

import pytest

from app.archive.repositories import repos
from tests.support import EX, Api


def spelt(text):
    """With `:name` written out, as a patch must have it."""
    return re.sub(r"(?<![\w<\"]):(\w+)", rf"<{EX}\1>", text)


def send(api, rows, time=None, status=200, headers=(), **query):
    query |= {"datetime": time} if time else {}
    headers = {"Content-Type": "application/rdf-patch", **dict(headers)}
    response = api.send(
        "PATCH", "", spelt(rows) if isinstance(rows, str) else rows, headers, **query
    )
    assert response.status_code == status, response.text
    return response.json.get("error", response.json)


def descriptions(api, time=None):
    at = {"datetime": time} if time else {}
    listed = api.get(index="true", accept="application/json", **at).json["keys"]["list"]
    return {one["key"]: api.get(key=one["key"], format="nq", **at).text for one in listed}


@pytest.fixture
def other(archive, owner, client, token):
    """A second repository."""
    repos.add(archive.database, owner, "other")
    api = Api(client, token)
    api.base = "/api/owner/other"
    return api
