"""Layouts of folders in which a wrong guess would make a false history."""

from pathlib import Path

import pytest

from tests.sources import test_folders
from tests.sources.packing import version, zipped
from tests.sources.test_folders import DCT, OWL, dated, is_now
from tests.support import sqlite_only

write, run = test_folders.write, test_folders.run
pytestmark = sqlite_only


def issued(day, subject="o"):
    return f":{subject} a <{OWL}Ontology> ; <{DCT}issued> '{day}' ."


def days(result):
    return [day for day, _ in dated(result)]


def test_a_first_version_keeps_its_date_when_the_folder_grows(write, run):
    write({"d/v1/o.ttl": version(1, issued("2017-01-01"))})
    first = run("d")
    assert days(first) == ["2017-01-01"] and "dct:issued" in first["guesses"][0]
    write({"d/v2/o.ttl": version(2, issued("2018-01-01"))})
    assert days(run("d")) == ["2017-01-01", "2018-01-01"]
    assert is_now(run("d/v2/o.ttl", "--dry-run"))


def test_a_folder_or_archive_that_is_dated_now_says_so(write, run):
    write({"d/o.ttl": version(1), "d.zip": zipped({"o.ttl": version(2)})})
    for source in ("d", "d.zip"):
        result = run(source)
        assert is_now(result) and "dated now" in result["guesses"][0]


@pytest.mark.parametrize(
    ("path", "pattern"), [("d/{}/o{}.ttl", "d/*/o.ttl"), ("d/o-{}{}.ttl", "d/o-????-??-??.ttl")]
)
def test_variants_are_refused_with_a_pattern_that_works(write, run, path, pattern):
    for n, day in enumerate(["2020-01-01", "2021-01-01"]):
        write(
            {path.format(day, ""): version(n, ":c :p 1 ."), path.format(day, "-base"): version(n)}
        )
    assert pattern in run("d", status=1)
    assert days(run(*Path().glob(pattern))) == ["2020-01-01", "2021-01-01"]


@pytest.mark.parametrize("path", ["d/o-{}.0.ttl", "d/{}.0/o.ttl", "d/v{}/o.ttl"])
def test_numbered_versions_are_never_merged(write, run, path):
    write({path.format(n): f":a :p {n} ." for n in (2, 30)})
    assert "look like versions" in run("d", status=1)
    write({path.format(n): f":a :p {n} . {issued(f'{1990 + n}-01-01', f'o{n}')}" for n in (2, 30)})
    assert days(run("d")) == ["1992-01-01", "2020-01-01"]


def test_numbered_parts_stay_parts(write, run):
    write({f"d/{name}.ttl": f":a :p '{name}' ." for name in ("part-1", "part-2", "bfo-2.0")})
    assert is_now(run("d"))


def test_numbered_files_of_one_date_are_merged_only_if_named(write, run):
    files = write({f"2020-01-01/o-{n}.0.ttl": f":a :p {n} ." for n in (1, 2)})
    assert len(run(".", "--dry-run")["releases"]) == 2
    named = run(*files)
    assert days(named) == ["2020-01-01"] and "look like versions" in named["notes"][0]


@pytest.mark.parametrize("included", ["imports/bfo.ttl", "bfo.ttl"])
def test_what_all_versions_include_dates_none(write, run, included):
    for n in (1, 2):
        write({f"v{n}/core.ttl": version(n), f"v{n}/{included}": issued("2021-06-06", "bfo")})
    assert "no date" in run(".", status=1)
    write({f"v{n}/core.ttl": version(n, issued(f"201{n}-01-01")) for n in (1, 2)})
    result = run(".")
    assert days(result) == ["2011-01-01", "2012-01-01"]
    assert "dct:issued of" in result["guesses"][0] and result["guesses"][0].endswith("core.ttl.")


def test_a_missing_part_is_named(write, run):
    files = write({f"d/core-{year}-01-01.ttl": version(year) for year in (2020, 2021, 2022)})
    files += write({f"d/ext-{year}-01-01.ttl": ":x :p 1 ." for year in (2020, 2022)})
    (guess,) = run("d", "--dry-run")["guesses"]
    assert "core-2021-01-01.ttl has no part like d/ext-2020-01-01.ttl" in guess
    assert run(*files, "--dry-run")["notes"] == [guess]
    assert not run("d", "--partial")["guesses"]


def test_a_dated_folder_dates_what_it_includes(write, run):
    for n in (0, 1):
        write({f"d/202{n}-01-01/o.ttl": version(n)})
        write({f"d/202{n}-01-01/imports/bfo-2019-08-26.ttl": ":x :p 1 ."})
    assert days(run("d/2020-01-01", "--dry-run")) == ["2020-01-01"]
    result = run("d")
    assert days(result) == ["2020-01-01", "2021-01-01"] and result["deleted"] == 0
    assert "bfo-2019-08-26.ttl" in result["guesses"][0]


def test_a_dated_folder_does_not_date_a_series(write, run):
    write({f"copy-2021-01-01/o-{year}-01-01.ttl": version(year) for year in (2019, 2020, 2021)})
    assert days(run("copy-2021-01-01")) == ["2019-01-01", "2020-01-01", "2021-01-01"]


def test_a_bad_version_does_not_take_a_good_one_of_its_day_along(write, run):
    write({"d/v2017-01-01.ttl": version(0), "d/v2018-01-05b.ttl": version(2)})
    write({"d/v2018-01-05.ttl": "?"})
    assert days(run("d", "--skip-bad")) == ["2017-01-01", "2018-01-05T00:00:01Z"]
    write({"d/v2018-01-05.ttl": version(1)})
    assert len(run("d")["releases"]) == 3


def test_a_candidate_comes_before_the_final_release(write, run):
    files = write({"o-2020-01-01-rc1.ttl": version(1), "o-2020-01-01.ttl": version(2)})
    assert [name for _, name in dated(run("."))] == files
