import re

import jsonschema
import openapi_spec_validator
import pytest

from tests.support import KEY, routes, sqlite_only

pytestmark = sqlite_only


@pytest.fixture
def operations(client):
    spec = client.get("/-/openapi.json").json
    openapi_spec_validator.validate(spec)
    return {
        f"{method.upper()} {path}": op
        for path, ops in spec["paths"].items()
        for method, op in ops.items()
    }


@pytest.mark.slow
def test_it_describes_exactly_the_routes_of_the_api(client, operations):
    served = {
        route for route in routes(client) if re.search(" /api/|/-/health|metrics|openapi", route)
    }
    assert set(operations) == served


@pytest.mark.slow
def test_reads_answer_as_described(api, operations, everwas, web):
    everwas("profile", "add", "owner/data", uri := web.site().serve("/a", "<> <p> 1 ."))
    everwas("profile", "update", "owner/data", uri)
    everwas("crawl", "owner/data", "-", stdin=uri)
    api.dump(":s :p 1 .", "2020-01-01")
    everwas("index")
    values = {
        "user": "owner",
        "repo": "data",
        "uri": KEY,
        "stamp": "20200101000000",
        "form": "json",
        "profile_id": 1,
        "number": 1,
        "crawl_id": 1,
    }
    checked = 0
    for route, operation in operations.items():
        method, path = route.split()
        if method == "GET" and set(re.findall(r"{(\w+)}", path)) <= values.keys():
            query = (
                {"key": KEY, "uri": KEY, "q": "s", "from": "2019-01-01"}
                if "{uri}" not in path
                else {}
            )
            headers = api.auth | {"Accept": "application/json, */*;q=0.1"}
            response = api.client.get(path.format(**values), query_string=query, headers=headers)
            described = operation["responses"].get(str(response.status_code))
            assert described or response.status_code == 403, route
            if described and "application/json" in described.get("content", {}):
                jsonschema.validate(
                    response.json, described["content"]["application/json"]["schema"]
                )
                checked += 1
    assert checked >= 24
