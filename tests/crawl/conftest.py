import csv
import io
import json

import pytest


@pytest.fixture
def crawl(everwas, repo):
    def run(urls, *options):
        return json.loads(
            everwas("crawl", repo, "-", "--json", *options, stdin="\n".join(urls)).stdout
        )

    return run


@pytest.fixture
def ask(api):
    """A SPARQL query over the observations, with its rows as text."""

    def run(query, **options):
        prefixes = (
            "PREFIX : <http://purl.org/dyldo/vocab#> PREFIX http: <http://www.w3.org/2011/http#> "
        )
        response = api.get("/observations/sparql", "text/csv", query=prefixes + query, **options)
        assert response.status_code == 200, response.text
        return [tuple(row) for row in csv.reader(io.StringIO(response.text))][1:]

    return run
