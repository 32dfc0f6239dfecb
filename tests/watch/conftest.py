import json

import pytest

from app.notify import alerts
from tests.support import lines, trig
from tests.web.pages.conftest import me, stranger, visit_as  # noqa: F401


class Watched:
    def __init__(self, everwas, repo, api):
        self.everwas, self.repo, self.api = everwas, repo, api

    def add(self, url, *options):
        self.everwas("watch", "add", self.repo, url, *options)
        return self

    def check(self):
        return json.loads(self.everwas("watch", "run", self.repo, "--json").stdout)

    def run(self):
        return self.check()["outcome"]

    @property
    def state(self):
        return self.api.get("/watches").json["watches"][0]

    @property
    def names(self):
        return [one["name"] for one in reversed(self.api.get("/releases").json["releases"])]

    def has(self, text, **query):
        return lines(self.api.get("/dump", **query).data) == set(trig(text))


@pytest.fixture
def watch(everwas, repo, api):
    return Watched(everwas, repo, api).add


@pytest.fixture
def alerted(monkeypatch):
    """The titles of the alerts that are raised."""
    titles, add = [], alerts.add
    monkeypatch.setattr(alerts, "add", lambda *given: (titles.append(given[2]), add(*given)))
    return titles
