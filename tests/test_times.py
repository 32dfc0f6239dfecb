from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app import times
from app.errors import Invalid

MOMENT = datetime(2020, 1, 4, 9, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    "text",
    [
        "2020-01-04-09:30:00",
        "2020-01-04T09:30:00Z",
        "2020-01-04t09:30z",
        "2020-01-04 09:30:00",
        "2020-01-04T09:30:00.000",
        "2020-01-04T10:30:00+01:00",
        "2020-01-04T10:30:00 01:00",
        "2020-01-04T04:00:00-0530",
        "20200104093000",
        "20200104T093000Z",
        "Sat, 04 Jan 2020 09:30:00 GMT",
        "Sat, 04 Jan 2020 10:30:00 +0100",
        "Saturday, 04-Jan-20 09:30:00 GMT",
        "Sat Jan  4 09:30:00 2020",
    ],
)
def test_every_spelling_names_the_same_instant(text):
    assert times.parse_time(text) == MOMENT


def test_a_read_at_a_whole_second_includes_all_of_it_and_one_with_a_fraction_does_not():
    assert times.parse_read_time("2020-01-04T09:30:00Z") == MOMENT.replace(microsecond=999_999)
    assert times.parse_read_time("2020-01-04T09:30:00.0Z") == MOMENT


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("04/01/2020", "ambiguous"),
        ("2020-02-30", "not a possible time"),
        ("0000-01-01", "not a possible time"),
        ("0001-01-01T00:00:00+01:00", "not a possible time"),
        ("2020-01-04T09:30:00+25:00", "not a possible time"),
        ("Sat, 04 Foo 2020 09:30:00 GMT", "no such month"),
        ("٢٠٢٠-٠١-٠٤", "not a time"),
        ("", "not a time"),
    ],
)
def test_what_is_no_time_is_refused_with_the_cause(text, cause):
    with pytest.raises(Invalid, match=cause):
        times.parse_time(text)


@given(st.datetimes(timezones=st.just(UTC)))
def test_every_written_time_reads_back(time):
    assert times.parse_time(times.iso(time)) == times.parse_time(times.digits(time)) == time
    assert times.parse_read_time(times.iso_exact(time)) == time
    assert times.parse_time(times.http_date(time)) == time.replace(microsecond=0)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("2020-01-04_3.1.nt", "2020-01-04T00:00:00Z"),
        ("dump_20200104.ttl.gz", "2020-01-04T00:00:00Z"),
        ("2020-01-04_11.01.nt", "2020-01-04T00:00:00Z"),
        ("dump-2020-01-04T09-30-00.nq", "2020-01-04T09:30:00Z"),
        ("part-123456789.nt", None),
        ("dump-2020-01-04T09:30.nq", "2020-01-04T09:30:00Z"),
        ("dump-202001040930.nq", "2020-01-04T09:30:00Z"),
        ("2020-01-04T09:30:00+02:00.nq", "2020-01-04T07:30:00Z"),
        ("2020-01-04-0001.nq", "2020-01-04T00:00:00Z"),
    ],
)
def test_dates_in_file_names(name, expected):
    found = times.time_in_name(name)
    assert (found and times.iso(found)) == expected


@pytest.mark.parametrize("name", ["04-01-2020.nt", "2020-02-30.nt"])
def test_a_doubtful_date_in_a_name_is_refused_instead_of_meaning_now(name):
    with pytest.raises(Invalid, match=name):
        times.time_in_name(name)


def test_durations():
    assert times.parse_duration("90") == times.parse_duration("1.5m") == timedelta(seconds=90)
    assert times.parse_duration("7d") == timedelta(days=7)
    with pytest.raises(Invalid, match="not a duration"):
        times.parse_duration("soon")
