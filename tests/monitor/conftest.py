import json

import pytest

from tests.support import EX


class Monitored:
    def __init__(self, everwas, repo, uri, *options):
        self.everwas, self.repo, self.uri = everwas, repo, uri
        everwas("profile", "add", repo, uri, *options)
        self.id = json.loads(everwas("profile", "list", repo, "--json").stdout)[-1]["id"]
        self.path = f"/profiles/{self.id}"

    def report(self):
        return json.loads(self.everwas("profile", "update", self.repo, self.uri, "--json").stdout)

    def update(self):
        """The report in short: each kind that occurs, with a word for each of its objects."""

        def word(finding):
            parts = (finding.get("old"), finding["object"], finding.get("reason"))
            return " ".join(part.replace(EX, "").strip('<>"') for part in parts if part)

        report = self.report()
        return {kind: list(map(word, report[kind])) for kind in report["counts"] if report[kind]}


@pytest.fixture
def monitor(everwas, repo):
    return lambda uri, *options: Monitored(everwas, repo, uri, *options)
