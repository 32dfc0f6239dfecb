import json

from tests.support import EX, PREFIXES
from tests.web.pages.conftest import me, visit_as  # noqa: F401

NDJSON = {"Content-Type": "application/x-ndjson"}


def put(name, value=1, **fields):
    return {"key": EX + name, "text": f"{PREFIXES} <> :p {value} .", **fields}


def gone(name, **fields):
    return {"key": EX + name, "delete": True, **fields}


def body(lines):
    return "\n".join(one if isinstance(one, str) else json.dumps(one) for one in lines).encode()


def send(api, *lines, headers=(), **query):
    return api.send("POST", "/batch", body(lines), NDJSON | dict(headers), **query)


def stored(api, *lines, **options):
    response = send(api, *lines, **options)
    assert response.status_code == 200, response.text
    return response.json


def keys(api):
    return [key.removeprefix(EX) for key in api.get(index="true", accept="text/plain").text.split()]


def state(api, name, **query):
    return api.get(key=EX + name, format="nq", **query).text


def numbered(count, value=1):
    return [put(f"r{number}", value) for number in range(count)]
