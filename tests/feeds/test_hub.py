import hmac
import json
from urllib.parse import parse_qsl, urlsplit

import feedparser
import pytest

from app.accounts import tokens
from app.archive.repositories import repos
from app.feeds import deliveries
from tests import services
from tests.local_web import respond
from tests.support import KEY, links, run_due_jobs, sqlite_only

SECRET = "sécret"


class Subscriber:
    """A real server. It takes a delivery only if the signature is right."""

    def __init__(self, site, api):
        self.site, self.api = site, api
        self.status, self.agrees, self.asked, self.received = 204, True, [], []
        site.routes["/callback"] = self.answer

    def answer(self, request):
        if request.command == "GET":
            self.asked.append(query := dict(parse_qsl(urlsplit(request.path).query)))
            return respond(request, 200, query.get("hub.challenge", "") if self.agrees else "no")
        body = request.rfile.read(int(request.headers["Content-Length"]))
        expected = "sha256=" + hmac.new(SECRET.encode(), body, "sha256").hexdigest()
        if self.status == 204 and request.headers["X-Hub-Signature"] == expected:
            self.received.append(body)
        return respond(request, self.status)

    def request(self, path="/changes?format=json", headers=None, **values):
        found = links(
            self.api.client.get(self.api.base + path, headers=self.api.auth).headers["Link"]
        )
        usual = {"mode": "subscribe", "topic": found["self"]["url"], "secret": SECRET}
        values = usual | {"callback": f"{self.site.url}/callback?own=1"} | values
        form = {f"hub.{name}": value for name, value in values.items()}
        return self.api.client.post(found["hub"]["url"], data=form, headers=headers).status_code

    @property
    def messages(self):
        return [one["message"] for body in self.received for one in json.loads(body)["changes"]]


@pytest.fixture
def subscriber(web, api):
    return Subscriber(web.site(), api)


@pytest.fixture
def work(archive):
    def run():
        for _ in range(2):
            deliveries.watch(archive)
            run_due_jobs(archive)

    return run


@pytest.mark.slow
def test_each_change_arrives_after_downtime_and_a_restart(settings, api, subscriber):
    def state():
        return [(one["state"], one["error"]) for one in api.get("/hub").json["subscriptions"]]

    api.push(":s :p 0 .", m="before")
    assert subscriber.request() == 202
    with services.working(settings) as worker:
        api.push(":s :p 1 .", m="one")
        services.eventually(lambda: subscriber.messages == ["one"])
        subscriber.status = 503
        api.push(":s :p 2 .", m="two")
        services.eventually(lambda: state() == [("active", "The server answered 503.")])
        worker.kill()
    api.push(":s :p 3 .", "2020-01-01", m="back-dated")
    subscriber.status = 204
    with services.working(settings):
        services.eventually(lambda: "back-dated" in subscriber.messages)

    assert subscriber.messages == ["one", "two", "back-dated"]
    assert subscriber.asked[0]["own"] == "1"
    assert "callback" not in api.get("/observations", format="json").text


def test_only_verified_requests_count(api, subscriber, work):
    for mode, agrees in (
        ("subscribe", False),
        ("subscribe", True),
        ("subscribe", True),
        ("unsubscribe", False),
        ("unsubscribe", True),
    ):
        subscriber.agrees = agrees
        subscriber.request(mode=mode)
        work()
        api.push(f":s :p {len(subscriber.asked)} .", m=str(len(subscriber.asked)))
        work()
    assert subscriber.messages == ["2", "3", "4"]


@sqlite_only
@pytest.mark.parametrize("end", ["lease", "410"])
def test_a_subscription_ends(api, subscriber, work, wait, end):
    subscriber.request(lease_seconds=86400)
    work()
    assert 86300 < int(subscriber.asked[0]["hub.lease_seconds"]) <= 86400
    subscriber.status = 410 if end == "410" else 204
    wait(2 * (end == "lease"))
    api.push(":s :p 1 .")
    work()
    assert (subscriber.received, api.get("/hub").json["subscriptions"]) == ([], [])


def test_delivery_stops_when_access_ends(api, archive, owner, repo, subscriber, web, work):
    anonymous = Subscriber(web.site(), api)
    anonymous.request()
    work()
    repos.update(archive.database, repo, private=True)
    token, value = tokens.add(archive.database, owner)
    assert subscriber.request() == 404
    assert subscriber.request(headers={"Authorization": f"token {value}"}) == 202
    api.push(":s :p 1 .", m="allowed")
    work()
    tokens.revoke(archive.database, owner, token.id)
    api.push(":s :p 2 .", m="secret")
    work()

    assert (anonymous.messages, subscriber.messages) == ([], ["allowed"])
    assert anonymous.asked[-1]["hub.mode"] == subscriber.asked[-1]["hub.mode"] == "denied"


@sqlite_only
def test_the_other_topics(api, subscriber, work, web, everwas):
    uri = web.site().serve("/a", "<> :p 1 .")
    everwas("profile", "add", "owner/data", uri)
    for path in ("/profiles/1/reports?format=atom", f"/changes?key={KEY}&format=atom", "/ldes"):
        assert subscriber.request(path) == 202
    work()
    api.push(":s :p 1 .")
    work()

    titles = {
        entry.title
        for body in subscriber.received
        if b"<feed" in body
        for entry in feedparser.parse(body).entries
    }
    assert titles == {f"{uri}: 1 new", f"Created: {KEY}"}
    assert any(b"tree#member" in body for body in subscriber.received)


@sqlite_only
def test_a_callback_passes_the_fetchers_guard(api, web, work):
    inside = Subscriber(web.site("127.0.0.1"), api)
    inside.request()
    work()
    assert (inside.site.requests, api.get("/hub").json["subscriptions"]) == ([], [])


@sqlite_only
@pytest.mark.parametrize(
    "fault",
    [
        {"mode": "publish"},
        {"topic": "x"},
        {"callback": "x"},
        {"secret": "x" * 200},
        {"lease_seconds": "0"},
    ],
)
def test_a_bad_request_is_refused_at_once(subscriber, fault):
    assert subscriber.request(**fault) == 400


@sqlite_only
def test_the_lease_is_ignored_when_unsubscribing(api, subscriber, work):
    subscriber.request()
    work()
    assert subscriber.request(mode="unsubscribe", lease_seconds="0") == 202
    work()
    assert api.get("/hub").json == {"subscriptions": [], "failures": []}


def test_the_owner_sees_the_latest_failed_verifications_for_a_week(
    api, subscriber, work, wait, backend
):
    subscriber.agrees = False
    for _ in range(20):
        subscriber.request()
    work()
    subscriber.request(mode="unsubscribe", callback=f"{subscriber.site.url}/secret-path")
    work()
    response = api.get("/hub")
    told = [(one["mode"], one["error"]) for one in response.json["failures"]]

    assert told[0] == ("unsubscribe", "The server answered 404.")
    assert told[1:] == [("subscribe", "The callback did not answer with `hub.challenge`.")] * 19
    assert "secret-path" not in response.text
    if backend == "sqlite":  # MariaDB has a clock of its own
        wait(8)
        work()
        assert (api.get("/hub").json["failures"], len(subscriber.asked)) == ([], 20)
