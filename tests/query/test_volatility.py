# ruff: noqa: F811

import csv
import io
import json

import pytest

from tests.copies.conftest import fill
from tests.support import EX, KEY, sqlite_only
from tests.web.pages.conftest import stranger, visible  # noqa: F401


@pytest.fixture
def towns(api):
    town = ":{} a :Town ; :people {} ; :at [ :lat -1.5 ; :height {} ] .".format
    api.dump(town("a", 10, 1) + town("b", 20, 1) + ":c a :River .", "2020-01-01")
    api.dump(town("a", 11, 1) + town("b", 20, 2) + ":c a :River .", "2021-01-01")
    api.dump(town("a", 12, 1) + town("b", 20, 2), "2022-01-01")


def figures(api, by):
    rows = api.get("/volatility", by=by).json["rows"]
    return [(row[by].rpartition("/")[2], *[*row.values()][1:-1]) for row in rows]


def rows_of(answer):
    assert answer.mimetype == "text/csv"
    return [*csv.DictReader(io.StringIO(answer.text))]


def test_changes_are_counted_by_property_class_and_resource(towns, api):
    before = [figures(api, by) for by in ("property", "class", "resource")]

    assert before[0] == [
        ("people", 2, 1, 2, 2, 2),
        ("height", 2, 1, 1, 1, 1),
        ("22-rdf-syntax-ns#type", 3, 1, 1, 0, 1),
        ("at", 2, 0, 0, 0, 0),
        ("lat", 2, 0, 0, 0, 0),
    ]
    assert [one[:4] for one in before[1]] == [("Town", 2, 2, 3), ("River", 1, 1, 1)]
    assert [one[:4] for one in before[2]] == [("a", 1, 1, 2), ("b", 1, 1, 1), ("c", 1, 1, 1)]
    api.send("PATCH", "/settings", json.dumps({"by": "graph"}))
    assert figures(api, "resource")[:3] == before[2]


@sqlite_only
def test_the_command_prints_it(towns, api, everwas):
    printed = everwas("volatility", "owner/data", "--by", "class", "--format", "csv").stdout_bytes
    assert printed == api.get("/volatility", by="class", format="csv").data
    assert f"{EX}people" in everwas("volatility", "owner/data", "--limit", 1).stdout
    assert api.get("/volatility", by="colour").status_code == 400


def test_statements_and_the_log_come_as_csv(api):
    fill(api)
    api.push(':s :p 1, -2, "=x"@en .', "2020-04-01", m="@all")

    periods = rows_of(api.get("/statements", s=KEY, format="csv"))
    log = rows_of(api.get("/log", format="csv"))

    names = "object", "language", "from", "author", "removed_by"
    assert {tuple(row[name][:10] for name in names) for row in periods} == {
        ("1", "", "2020-01-01", "owner", "The office"),
        ("2", "", "2020-02-01", "The office", "An editor"),
        ("3", "", "2020-03-01", "An editor", "owner"),
        ("1", "", "2020-04-01", "owner", ""),
        ("-2", "", "2020-04-01", "owner", ""),
        ("'=x", "en", "2020-04-01", "owner", ""),
    }
    assert [row["datetime"] for row in log] == [
        one["datetime"] for one in api.get("/log").json["log"]
    ]
    assert (log[0]["message"], log[2]["author"], log[2]["pushed_by"]) == (
        "'@all",
        "An editor",
        "owner",
    )


@sqlite_only
def test_a_resources_page_draws_the_numbers_that_have_changed(towns, stranger):
    page = stranger.get(f"/owner/data?key={EX}a")

    assert page.text.count('class="plot values"') == 1
    assert "1 Jan 2020 10 1 Jan 2021 11 1 Jan 2022 12" in visible(page)
    assert "Over time" not in stranger.text(f"/owner/data?key={EX}c&datetime=2020-06-01")
