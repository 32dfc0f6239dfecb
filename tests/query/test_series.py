# ruff: noqa: F811

import csv
import io
import json
import os
import random
import shutil
from collections import defaultdict
from dataclasses import replace
from datetime import timedelta
from urllib.parse import urlencode

import pandas as pd
import pytest

from app.derived_files import QUERY_STORES
from app.query import background_load, nearest_store, prepare
from everwas import Repository
from tests.copies.conftest import fill, origin  # noqa: F401
from tests.copies.test_random_histories import Writes
from tests.support import EX, KEY, Api, sqlite_only
from tests.web.pages.conftest import link, stranger, visible  # noqa: F401

VALUE = f"SELECT ?value {{ <{KEY}> <{EX}p> ?value }}"
COUNT = "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"
ROUNDS = 4 * int(os.environ.get("EVERWAS_TEST_FUZZ", 1))


def table(api, query, **options):
    answer = api.get("/series", query=query, format="csv", **options)
    assert answer.status_code == 200, answer.text
    return [*csv.reader(io.StringIO(answer.text))]


def test_one_table_has_the_answer_at_each_release_or_change(api):
    fill(api)

    assert table(api, VALUE) == [
        ["datetime", "release", "author", "value"],
        ["2020-01-01T00:00:00Z", "v1", "owner", "1"],
        ["2020-02-01T00:00:00Z", "v2", "The office", "2"],
    ]
    assert table(api, VALUE, over="changes", from_="@v2")[2:] == [
        ["2020-03-01T00:00:00Z", "", "An editor", "3"],
        ["2020-03-03T00:00:00Z", "", "owner", "3"],
    ]
    assert len(table(api, VALUE, over="changes", changes_only="true")) == 4


@pytest.mark.slow
@sqlite_only
def test_periods_follow_the_calendar_or_a_duration(api):
    fill(api)

    def days(over, **span):
        return [row[0][5:10] for row in table(api, COUNT, over=over, **span)[1:]]

    assert days("month", to="2020-04-15") == ["01-01", "02-01", "03-01", "04-01"]
    assert days("week", to="2020-01-14") == ["01-06", "01-13"]
    assert days("10d", from_="2020-01-05", to="2020-01-25") == ["01-05", "01-15", "01-25"]
    assert table(api, COUNT, over="year", to="2021-01-01")[2][2] == "An editor; The office; owner"


@pytest.mark.slow
@sqlite_only
def test_an_answer_that_becomes_empty_shows_among_the_changes(api):
    fill(api)
    rows = table(
        api, f"SELECT ?author {{ <{EX}u> ?p ?author }}", over="changes", changes_only="true"
    )

    assert rows[0][-1] == "query_author"
    assert [(row[0][5:10], row[-1]) for row in rows[1:]] == [
        ("01-01", ""),
        ("02-01", "é"),
        ("03-03", ""),
    ]
    assert [row[-1] for row in table(api, f"ASK {{ <{EX}u> ?p ?o }}")] == [
        "answer",
        "false",
        "true",
    ]


@pytest.mark.slow
@sqlite_only
def test_each_point_can_be_compared_with_a_fixed_time(api):
    fill(api)
    then = "<dump?datetime=@v1>"
    known = f"GRAPH {then} {{ ?s ?q ?r }}"
    new = f"SELECT DISTINCT ?s FROM NAMED {then} {{ ?s ?p ?o FILTER NOT EXISTS {{ {known} }} }}"

    assert [row[1::2] for row in table(api, new)[1:]] == [["v2", f"{EX}u"]]


@pytest.mark.slow
@sqlite_only
def test_values_are_plain_and_no_cell_is_a_formula(api):
    api.dump(
        ':s :p -1.50, "=1+1", "a\\tb,\\n", true, 12345678901234567890.1 .', "2020-01-01", name="=x"
    )

    cells = {row[-1] for row in table(api, VALUE)[1:]}
    rows = json.loads(api.get("/series", query=VALUE).text, parse_float=str)["rows"]

    assert cells == {"-1.5", "'=1+1", "a\tb,\n", "true", "12345678901234567890.1"}
    assert {row["value"] for row in rows} == {
        "-1.5",
        "=1+1",
        "a\tb,\n",
        True,
        "12345678901234567890.1",
    }
    assert table(api, VALUE)[1][1] == "'=x"


@pytest.mark.slow
@sqlite_only
def test_mistakes_and_limits(api, make_client, settings, token, monkeypatch):
    assert "has no release" in api.get("/series", query=COUNT).text
    (header,) = table(api, "SELECT ?author ?query_author {}", over="changes")
    assert header[3:] == ["query_query_author", "query_author"]
    fill(api)
    for said, options in {
        "SELECT or an ASK": {"query": "DESCRIBE <a:a>"},
        "never closed": {"query": "SELECT * {"},
        "cannot go over": {"query": COUNT, "over": "fortnight"},
        "10,000 points": {"query": COUNT, "over": "1s"},
        "end before it begins": {"query": COUNT, "from_": "@v2", "to": "@v1"},
        "leave the dump out": {"query": "ASK FROM <dump> {}"},
        "must be json or csv": {"query": COUNT, "format": "xml"},
    }.items():
        answer = api.get("/series", **options)
        assert (answer.status_code, said in answer.text) == (400, True), answer.text
    limited = Api(make_client(replace(settings, query_result_size=500)), token)
    assert "past the limit" in limited.get("/series", query=COUNT, over="day").text
    limited = Api(
        make_client(replace(settings, query_load_timeout=timedelta(microseconds=1))), token
    )
    assert "stopped after the limit" in limited.get("/series", query=COUNT).text


@pytest.mark.slow
@sqlite_only
def test_a_series_leaves_only_its_first_store_in_the_cache(api, settings):
    fill(api)
    table(api, COUNT, over="changes")
    assert len(QUERY_STORES.entries(settings)) == 1


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.slow] * (n > 0)) for n in range(ROUNDS)]
)
def test_each_row_equals_the_query_on_a_freshly_loaded_store(seed, api, settings, monkeypatch):
    chance = random.Random(seed)
    query = "SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }"
    for _ in range(3 if seed else 1):
        Writes(chance, api).some(12)
        key, day = chance.choice([KEY, f"{EX}a"]), f"2020-01-0{chance.randint(1, 8)}"
        api.put(
            f'<{EX}a> <{EX}p> "0{seed}"^^<http://www.w3.org/2001/XMLSchema#integer> <{EX}g> .',
            key=key,
            datetime=day,
        )
        if seed:  # stores from which the next round's series starts, and which some points use
            api.get("/sparql", query=query, datetime=day)
        found = defaultdict(list)
        header, *rows = api.get(
            "/series", query=query, over="changes", format="tsv"
        ).text.splitlines()
        for row in rows:
            stamp, _, _, cells = row.split("\t", 3)
            found[stamp.split('"')[1]].append(cells)

        logged = [
            one
            for one in api.get("/log").json["log"]
            if one["created"] + one["changed"] + one["deleted"]
        ]
        assert found.keys() <= {one["datetime"] for one in logged}
        stores = QUERY_STORES.path(settings)
        stores.rename(kept := stores.with_name("kept"))
        with monkeypatch.context() as patch:
            patch.setattr(nearest_store, "nearest", lambda *_: None)
            for time in (one["datetime"] for one in logged):
                exact = time if "." in time else time.replace("Z", ".0Z")
                names, *fresh = api.get(
                    "/sparql", query=query, datetime=exact, format="tsv"
                ).text.splitlines()
                assert (header.endswith(names), sorted(found[time])) == (True, sorted(fresh)), time
        shutil.rmtree(stores)
        kept.rename(stores)


@pytest.mark.slow
@sqlite_only
def test_the_command_and_the_client_give_the_same_rows(origin, everwas):
    fill(origin)
    options = VALUE, "--over", "changes", "--changes-only", "--to", "2020-03-02"

    printed = everwas("query", "owner/data", *options, on=origin.settings).stdout
    with Repository(origin.url) as remote:
        frame = pd.DataFrame(remote.series(VALUE, "changes", end="2020-03-02", changes_only=True))

    assert printed == everwas("query", origin.url, *options).stdout
    assert frame["value"].sum() == pd.read_csv(io.StringIO(printed))["value"].sum() == 6
    assert [*frame["datetime"].dt.month] == [1, 2, 3]
    assert "Add --over" in everwas("query", origin.url, VALUE, "--changes-only", status=2).stderr


@pytest.mark.slow
@sqlite_only
def test_the_page_draws_numbers_and_is_never_stale(api, stranger, monkeypatch):
    monkeypatch.setattr(background_load, "WAIT_SECONDS", 60)
    fill(api)
    url = link(stranger.get("/owner/data/query"), "Growth over time")

    page = stranger.get(url)

    assert 'class="line" d="M1.0 100.0H94.33V0.0H100"' in page.text
    assert "1 Feb 2020 v2 The office 4" in visible(page)
    assert "The office,4" in stranger.get(link(page, "CSV")).text
    api.send("POST", "/takedown", key=f"{EX}u")
    assert "v2 The office 3" in stranger.text(url)
    api.dump(":s :p 1 .", "2021-01-01", name="v3")
    assert "v3 An editor; owner 1" in stranger.text(url)


@pytest.mark.slow
def test_a_worker_makes_the_stores_that_visitors_need(api, archive, settings, wait):
    def made():
        return {one.name for one in QUERY_STORES.entries(settings)}

    fill(api)
    (preparer := prepare.Preparer(archive)).step()
    assert made() == set()  # it has only just been written to
    wait(1)
    preparer.step()
    ready = made()

    for time in ("@v1", "@v2", "2021-01-01"):
        assert api.get("/sparql", query=COUNT, datetime=time).status_code == 200
    assert (len(ready), made()) == (3, ready)
    shutil.rmtree(QUERY_STORES.path(settings))
    preparer.step()
    assert made() == ready


@pytest.mark.slow
@sqlite_only
def test_a_worker_evicts_nothing_to_make_a_store(api, make_client, settings, wait):
    fill(api)
    wait(1)
    small = make_client(replace(settings, query_cache_size=500)).application.extensions["everwas"]

    prepare.Preparer(small).step()

    assert QUERY_STORES.entries(settings) == []


@pytest.mark.slow
@sqlite_only
def test_a_term_on_the_page_leads_to_its_rows_time(api, stranger):
    fill(api)
    asked = urlencode({"query": "SELECT ?s { ?s ?p 'é' }", "over": "releases"})
    page = stranger.get(f"/owner/data/query?{asked}")
    assert f"?key={EX}u&amp;datetime=2020-02-01T00:00:00.0Z" in page.text
