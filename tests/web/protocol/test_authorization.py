"""A token as the password of HTTP Basic, and what other sites can do with credentials."""

from base64 import b64encode

from app.accounts import tokens
from app.archive.repositories import repos
from tests.support import KEY, sqlite_only

pytestmark = sqlite_only

BROWSERS = [
    {"Origin": "http://elsewhere.test"},
    {"Origin": "null"},
    {"Sec-Fetch-Site": "cross-site"},
    {"User-Agent": "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"},
]


def basic(password):
    return {"Authorization": "Basic " + b64encode(f"anyone:{password}".encode()).decode()}


def test_programs_are_challenged_for_basic_and_browsers_are_not(api, token):
    url = f"{api.base}?key={KEY}"

    for headers in (
        {},
        basic("wrong"),
        {"Authorization": "Basic é!"},
        {"Authorization": "Basic a"},
    ):
        refused = api.client.put(url, headers=headers)
        schemes = [one.split()[0] for one in refused.headers.getlist("WWW-Authenticate")]
        assert (refused.status_code, schemes) == (401, ["Basic", "Bearer"])
    for browser in BROWSERS:
        refused = api.client.post("/api/-/tokens", headers=basic(token) | browser)
        assert refused.headers.getlist("WWW-Authenticate") == ['Bearer realm="Everwas"']
        assert "not taken from browsers" in refused.json["error"]["message"]
    assert api.client.put(url, headers=basic(token)).status_code == 200


def test_the_fast_path_judges_basic_as_flask_does(api, archive, owner, repo):
    urls = [api.push(":s :p 1 .", key=key)["memento"] for key in (KEY, f"{KEY}2")]
    repos.update(archive.database, repo, private=True)
    made, value = tokens.add(archive.database, owner)

    def statuses(headers):
        return {api.client.get(url, headers=headers).status_code for url in urls * 2}

    assert statuses(basic(value)) == {200}
    for headers in ({}, basic("wrong"), *(basic(value) | browser for browser in BROWSERS)):
        assert statuses(headers) == {404}
    api.client.delete(f"/api/-/tokens/{made.id}", headers=api.auth)
    assert statuses(basic(value)) == {404}


def test_a_script_on_another_site_may_send_a_token_but_never_cookies(api, archive, repo):
    memento = api.push(":s :p 1 .")["memento"]
    repos.update(archive.database, repo, private=True)
    origin = BROWSERS[0]
    asked = origin | {"Access-Control-Request-Method": "POST"}
    preflight = api.client.options(f"{api.base}/sparql", headers=asked)

    assert "Authorization" in preflight.access_control_allow_headers
    assert "Access-Control-Allow-Credentials" not in preflight.headers
    for headers, allowed in ((api.auth, None), (api.auth | origin, "*")) * 2:
        assert api.client.get(memento, headers=headers).access_control_allow_origin == allowed
