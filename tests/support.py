"""Short ways to say things in tests. `:` is http://ex.test/."""

import io
import re
from contextlib import contextmanager
from datetime import UTC, datetime
from urllib.parse import quote, urlencode

import pyoxigraph as ox
import pytest
import sqlalchemy as sa
from requests.utils import parse_header_links

from app.agenda import jobs
from app.archive.dumps.imports import Import, Options
from app.archive.read import history
from app.archive.reports import exports
from app.archive.write import pushes
from app.jobs import worker
from app.rdf import parse
from app.rdf import syntax as syntaxes

EX = "http://ex.test/"
KEY = f"{EX}s"
PREFIXES = f"@prefix : <{EX}> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> . "

# For tests of what never depends on the database.
sqlite_only = pytest.mark.parametrize("backend", ["sqlite"])


def day(number):
    return datetime(2020, 1, number, tzinfo=UTC)


def document(data, syntax=None, **options):
    data = data.encode() if isinstance(data, str) else data
    return parse.Document(io.BytesIO(data), syntax and syntaxes.by_name(syntax), **options)


def read(data, syntax=None, **options):
    return parse.read(document(data, syntax, **options), 1 << 28).statements


def trig(text):
    return read(PREFIXES + text, "trig")


def lines(data):
    return set(data.split(b"\n")) - {b""}


def canonical(nquads):
    """By RDFC-1.0, as a judge of isomorphism that shares no code with the archive."""
    dataset = ox.Dataset(ox.parse(nquads, ox.RdfFormat.N_QUADS))
    dataset.canonicalize(ox.CanonicalizationAlgorithm.RDFC_1_0)
    return set(map(str, dataset))


def push(archive, repo, text, time=None, key=KEY, **options):
    return pushes.push(archive, repo, key, trig(text), time, **options).outcome


def load(archive, repo, text, time=None, **options):
    with Import(archive, repo, Options(**options)) as run:
        run.add(document(PREFIXES + text, "trig"), time)
        return run.store()[0]


def export(archive, repo, time):
    output = io.BytesIO()
    with history.reading(archive, repo) as past:
        exports.export(past, time, syntaxes.NQUADS, output)
    return output.getvalue()


@contextmanager
def statements_run(archive):
    """Collects the SQL that SQLite is sent, whoever sends it."""
    database, seen = archive.database, []

    def trace(driver, *_):
        driver.set_trace_callback(seen.append)

    database.close()
    sa.event.listen(database.engine, "connect", trace)
    yield seen
    sa.event.remove(database.engine, "connect", trace)
    database.close()


def run_due_jobs(archive):
    for job_id in jobs.take_due(archive.database, archive.settings.job_lease):
        worker.run_job(archive, job_id)


def links(header):
    """Each relation's link, read as a client library reads it."""
    found = parse_header_links(header.replace("\n", " "))
    return {rel: link for link in found for rel in link["rel"].split()}


def routes(client):
    """As the manual writes them: `GET /api/{user}/{repo}`."""
    names = {"owner": "user", "name": "repo"}
    return {
        f"{method} "
        + re.sub(r"<(?:[^>]*:)?(\w+)>", lambda m: f"{{{names.get(m[1], m[1])}}}", rule.rule)
        for rule in client.application.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
    }


class Replica:
    """Follows a repository's feed and nothing else, as docs/reference/feeds.md shows."""

    def __init__(self, api):
        self.api, self.cursor, self.revisions = api, "start", {}

    def follow(self):
        """Each revision's N-Quads by key and time, and none for a deletion."""
        more = True
        while more:
            page = self.api.get("/changes", cursor=self.cursor, states="true").json
            for entry in page["changes"]:
                place = entry["key"], entry["datetime"]
                if entry["memento"]:
                    self.revisions[place] = (entry["state"] or "").encode()
                else:
                    self.revisions.pop(place, None)
            self.cursor, more = page["cursor"], page["next"]
        return self.revisions


class Api:
    """The owner's view of /api/owner/data."""

    base = "/api/owner/data"

    def __init__(self, client, token):
        self.client = client
        self.auth = {"Authorization": f"token {token}"}

    def send(self, method, path="", data=None, headers=(), **query):
        text = urlencode({name.rstrip("_"): v for name, v in query.items()}, quote_via=quote)
        url = self.base + path + (f"?{text}" if text else "")
        return self.client.open(url, method=method, data=data, headers=self.auth | dict(headers))

    def get(self, path="", accept=None, headers=(), **query):
        wanted = {"Accept": accept} if accept else {}
        return self.send("GET", path, headers=wanted | dict(headers), **query)

    def put(self, data, content_type="", key=KEY, **query):
        return self.send("PUT", "", data, {"Content-Type": content_type}, key=key, **query)

    def push(self, text, time=None, key=KEY, **query):
        query |= {"datetime": time} if time else {}
        response = self.put(PREFIXES + text, "application/trig", key, **query)
        assert response.status_code == 200, response.text
        return response.json

    def dump(self, text, time, **query):
        return self.send("PUT", "/dump", PREFIXES + text, datetime=time, **query)

    def times(self, key=KEY):
        listed = self.get(key=key, timemap="true", accept="application/json").json["mementos"]
        return [memento["datetime"] for memento in reversed(listed["list"])]
