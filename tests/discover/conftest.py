import pytest

from app.archive.repositories import repos
from app.discover import index_jobs
from tests.support import EX, load

PREFIXES = """
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    @prefix owl: <http://www.w3.org/2002/07/owl#> . @prefix foaf: <http://xmlns.com/foaf/0.1/> .
"""


class Index:
    """The API of discovery, with `:` for http://ex.test/."""

    def __init__(self, archive, client, repo):
        self.archive, self.client, self.repo = archive, client, repo

    def put(self, text, time=None, repo=None, **options):
        load(self.archive, repo or self.repo, PREFIXES + text, time, **{"partial": True} | options)

    def update(self, **options):
        index_jobs.run_now(self.archive, **options)

    def get(self, route, **query):
        query = {name: EX + v[1:] if str(v).startswith(":") else v for name, v in query.items()}
        return self.client.get(f"/api/-/{route}", query_string=query)

    def sources(self, uri, **query):
        return [short(one["url"]) for one in self.get("lookup", uri=uri, **query).json["sources"]]

    def found(self, words, **query):
        return [short(hit["uri"]) for hit in self.get("search", q=words, **query).json["results"]]

    def inferred(self, uri):
        statements = self.get("entity", uri=uri).json["statements"]
        return {
            (name(one["predicate"]), name(one["object"]), one["rule"])
            for one in statements
            if one["rule"]
        }


def short(uri):
    return uri.replace(EX, ":")


def name(term):
    return term.rstrip(">").replace("#", "/").rpartition("/")[2]


@pytest.fixture
def index(archive, client, repo):
    return Index(archive, client, repo)


@pytest.fixture
def trusted(archive, owner):
    return repos.add(archive.database, owner, "vocabularies", trusted=True)
