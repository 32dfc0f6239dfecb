import random

import pytest

from app.archive.storage.chains import Decoder
from tests.support import EX, KEY, day, lines, sqlite_only, trig


def every(api, **query):
    page = api.get("/statements", **query).json
    found = page["statements"]
    while page["next"]:
        page = api.client.get(page["next"]).json
        found += page["statements"]
    return found


def test_each_period_in_which_a_statement_held(api):
    api.push(':s :p "a"@en-GB, 1 .', "2020-01-01")
    api.send("DELETE", key=KEY, datetime="2020-01-02")
    api.push(':s :p "a"@en-GB .', "2020-01-03")

    assert every(api, o='"\\u0061"@EN-gb') == [
        {
            "statement": f'<{EX}s> <{EX}p> "a"@en-gb .',
            "key": KEY,
            "intervals": [
                {"from": "2020-01-01T00:00:00Z", "until": "2020-01-02T00:00:00Z"},
                {"from": "2020-01-03T00:00:00Z", "until": None},
            ],
        }
    ]
    assert every(api, o='"01"^^<http://www.w3.org/2001/XMLSchema#integer>') == []


@sqlite_only
@pytest.mark.parametrize("term", ["two words", "<unclosed", '"a" "b"', "<a:b> <a:g>", '"a"@'])
def test_what_is_no_term_is_refused(api, term):
    assert api.get("/statements", o=term).status_code == 400


@pytest.mark.parametrize("layout", ["by subject", "by graph", "mixed"])
def test_the_three_kinds_of_pattern_query_agree_with_a_model(api, layout):
    chance, states = random.Random(layout), {}
    held = {}
    for number in range(1, 9):
        name = chance.choice("abc")
        subjects = name if layout == "by subject" else "abc"
        text = " ".join(
            f":{chance.choice(subjects)} :{chance.choice('pq')} :{chance.choice('abc')} ."
            for _ in range(4)
        )
        text = f":{name} {{ {text} }}" if layout == "by graph" else text
        api.push(text, day(number).isoformat(), key=EX + name)
        held[name] = set(trig(text))
        states[day(number).isoformat()[:10]] = set().union(*held.values())

    for pattern in ({}, {"s": "a"}, {"p": "q"}, {"s": "b", "o": "a"}):
        query = {place: f"<{EX}{name}>" for place, name in pattern.items()}
        wanted = [("spo".index(place), term.encode()) for place, term in query.items()]
        listed, before = every(api, limit=2, **query), set()
        assert listed == every(api, **query)
        for date, state in states.items():
            now = {one for one in state if all(one.split()[i] == term for i, term in wanted)}
            moment = f"{date}T00:00:00Z"
            assert lines(api.get("/dump", datetime=date, **query).data) == now
            assert now == {
                one["statement"].encode()
                for one in listed
                if any(i["from"] <= moment < (i["until"] or "9") for i in one["intervals"])
            }
            earlier = f"2020-01-{int(date[-2:]) - 1:02}".replace("2020-01-00", "2019-01-01")
            patch = lines(api.get("/diff", from_=earlier, to=date, **query).data)
            assert patch == {b"A " + s for s in now - before} | {b"D " + s for s in before - now}
            before = now


def test_the_pages_of_one_key_decode_its_history_twice_at_most(api, monkeypatch):
    api.push(":s :p " + ", ".join(map(str, range(40))) + " .", "2020-01-01")
    decoded, states = [], Decoder.states
    monkeypatch.setattr(
        Decoder, "states", lambda *given: (decoded.append(given[1]), states(*given))[1]
    )

    assert len(every(api, s=KEY, limit=4)) == 40
    assert decoded.count(KEY) == 2

    api.push(":s :p 99 .", "2020-01-02")
    assert [one["intervals"][0]["until"] is None for one in every(api, s=KEY, limit=4)].count(
        True
    ) == 1
