"""Answers that are given again, or before Flask, are those that Flask alone would give now."""

import random
from dataclasses import replace
from datetime import timedelta
from itertools import product
from urllib.parse import quote

import pytest
import sqlalchemy as sa

from app import times
from app.accounts import access, tokens, users
from app.archive.corrections import release_removal, trash
from app.archive.repositories import renames, repos
from app.archive.storage.tables import ledger
from app.archive.write import pushes, releases
from app.errors import Unavailable
from app.upkeep import takedown
from app.web.api import prefetch
from app.web.fastpath import header_template, response_cache
from app.web.load import admission
from app.web.runtime import request_metrics
from tests.support import EX, KEY, day, load, push, sqlite_only

KEYS = [KEY, f"{EX}t", f"{EX}a%20b+c"]
URL = f"/api/owner/data?key={KEY}"


def answer(response):
    return response.status, list(response.headers), response.data


def kept(client):
    return client.application.extensions["everwas.replays"]


class Elsewhere:
    """Another host, which changes everything that an answer depends on."""

    def __init__(self, archive, repo, owner, chance):
        self.archive, self.database, self.chance = archive, archive.database, chance
        self.repo_id, self.owner, self.guest = repo.id, owner, users.add(self.database, "guest")
        self.tokens = [self.new_token(who) for who in (self.guest, owner, self.guest)]

    @property
    def repo(self):
        return repos.by_id(self.database, self.repo_id)

    def new_token(self, who):
        only = self.chance.choice([None, self.repo_id])
        return who, *tokens.add(self.database, who, repo_id=only)

    def changes(self):
        archive, database, pick = self.archive, self.database, self.chance.choice
        key, time, text = pick(KEYS), day(pick([1, 2, 3])), f":s :p {pick(range(9))} . :t :p 1 ."
        between = day(1) + timedelta(hours=12)

        def revoke():
            who, token, _ = self.tokens[0]
            tokens.revoke(database, who, token.id)

        def renew():
            self.tokens[0] = self.new_token(self.guest)

        def restore():
            trash.restore(archive, trash.get(database, self.owner, self.repo_id))

        def write():
            push(archive, self.repo, text, time, key, update=True)

        def release():
            load(archive, self.repo, text, between)

        def rename(name):
            return lambda: renames.rename(database, self.repo, name)

        def set_private(private):
            return lambda: repos.update(database, self.repo, private=private)

        def set_disabled(disabled):
            return lambda: users.set_disabled(database, self.guest, disabled)

        return [
            [write, lambda: pushes.erase(archive, self.repo, key, time)],
            [write, lambda: pushes.delete(archive, self.repo, key, time, update=True)],
            [write, lambda: takedown.take_down(archive, self.repo, key), write],
            [
                release,
                lambda: releases.edit(archive, self.repo, between, name="one"),
                lambda: releases.edit(archive, self.repo, between, name="two"),
                lambda: release_removal.remove(archive, self.repo, between),
            ],
            [rename("other"), rename("data")],
            [lambda: trash.delete(archive, self.repo), restore],
            [
                set_private(True),
                lambda: access.share(database, self.repo, self.guest, "read"),
                set_disabled(True),
                set_disabled(False),
                revoke,
                lambda: access.share(database, self.repo, self.guest, "none"),
                renew,
                set_private(False),
            ],
        ]


def a_request(chance):
    pick, time = chance.choice, day(chance.choice([1, 2, 3]))
    key, stamp = pick(KEYS), pick(3 * [times.digits(time)] + ["@one", "soon"])
    path = pick(
        [
            f"?key={key}",
            f"?key={quote(key, safe='')}&datetime={stamp}",
            f"?datetime={stamp}&key={key}" + pick(["&format=ttl", "&key=x", "&index=false"]),
            f"/memento/{stamp}/{key}",
            f"/memento/{stamp}/{quote(key, safe='')}" + pick(["", "?format=jsonld"]),
        ]
    )
    headers = pick(
        4 * [{}]
        + [{"Accept": name} for name in ("text/turtle", "text/turtle", "image/png", "*/*")]
        + [{"Accept-Datetime": times.http_date(time)}, {"If-None-Match": "*"}, {"Host": "a.test"}]
    )
    url = f"/api/owner/{pick(6 * ['data'] + ['DATA', 'other'])}{path}"
    return pick(5 * ["GET"] + ["HEAD"]), url, headers, pick([None, None, 0, 1, 2])


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "seed"), [("sqlite", 1), ("sqlite", 2), ("mariadb", 1)])
def test_after_any_change_elsewhere_the_answers_are_those_of_an_app_that_keeps_nothing(
    archive, repo, owner, settings, make_client, monkeypatch, seed
):
    chance, caching, plain = random.Random(seed), make_client(settings), make_client(settings)
    plain.application.wsgi_app = kept(plain).app
    ask = prefetch._ask  # without it, the plain one finds access and memento one after the other
    is_plain = [False]
    monkeypatch.setattr(prefetch, "_ask", lambda *a: None if is_plain[0] else ask(*a))
    shortened, written = [], header_template._written
    monkeypatch.setattr(
        header_template, "_written", lambda *a: shortened.append(written(*a)) or shortened[-1]
    )
    other = Elsewhere(archive, repo, owner, chance)
    for key in KEYS:
        for number in (1, 2, 3):
            push(archive, repo, f":s :q {number} .", day(number), key)
    requests, statuses = [a_request(chance) for _ in range(25)], []
    for key, who in product(KEYS, (None, 0)):  # alike but for the memento
        requests.append(("GET", f"/api/owner/data?key={quote(key)}&datetime=2020-01-02", {}, who))
        requests.append(("GET", f"/api/owner/data/memento/20200103000000/{key}", {}, who))

    for number in chance.sample(range(7), 7):
        for change in other.changes()[number]:
            change()
            for method, url, headers, who in chance.sample(requests, len(requests)):
                auth = {} if who is None else {"Authorization": f"token {other.tokens[who][2]}"}
                options = {"method": method, "headers": headers | auth}
                is_plain[0] = True
                expected = answer(plain.open(url, **options))
                is_plain[0] = False
                for _ in range(2 if expected[0] < "400" else 1):
                    assert answer(caching.open(url, **options)) == expected, (url, options)
                    statuses.append(expected[0][:3])

    assert {"200", "302", "308", "400", "404"} <= set(statuses)
    assert statuses.count("200") > 200
    assert sum(map(bool, shortened)) > 10


@sqlite_only
def test_an_answer_is_given_again_without_flask_and_counts_for_its_route(
    archive, repo, client, capfd
):
    app, seen = client.application, []
    app.after_request(lambda response: seen.append(1) or response)
    app.wsgi_app = request_metrics.Observed(app.wsgi_app, logs_requests=True)
    push(archive, repo, ":s :p 1 .")
    counted = request_metrics._REQUESTS.labels("tailr.read", "GET", "200")._buckets
    before = sum(bucket.get() for bucket in counted)

    ids = {client.get(URL).headers["X-Request-ID"] for _ in range(3)}

    assert (len(seen), len(ids)) == (1, 3)
    assert sum(bucket.get() for bucket in counted) == before + 3
    assert capfd.readouterr().err.count('"path":"/api/owner/data","status":200') == 3


@sqlite_only
@pytest.mark.parametrize(
    "accept", ["", "application/rdf+xml, application/trig;q=0.5", "text/turtle"]
)
def test_a_model_serves_only_for_mementos_that_are_like_it(
    archive, repo, settings, make_client, accept
):
    behind = replace(settings, public_url="https://a.test/under")
    caching, plain = make_client(behind), make_client(behind)
    plain.application.wsgi_app.app = kept(plain).app
    texts = [":s :p 1 .", ":s :p 2 .", ":g { :s :p 1 }", "", ":s :p 3 .", ":s :p 4 ."]
    names = [f"{EX}{name}" for name in ("a", "é ü", "c?d=e&f", "g#h", "i;j", "k" * 1500)]
    for key, text in zip(names, texts, strict=True):
        push(archive, repo, text, day(1), key)
    push(archive, repo, ":s :p 5 .", day(1), names[4], update=True)
    pushes.delete(archive, repo, names[0], day(2))
    forms = ["?key={}&datetime=2020-01-01", "?key={}", "/memento/20200101000000/{}"]
    forms += ["/memento/20200102000000/{}", "?key={}%FF", "?key={}&datetime=2019-01-01"]

    for form, key, safe in product(forms, 2 * names, ["", ":/"]):
        url, headers = "/under/api/owner/data" + form.format(quote(key, safe)), {"Accept": accept}
        expected = plain.get(url, headers=headers)
        assert answer(caching.get(url, headers=headers)) == answer(expected), url

    assert kept(plain).size == 0 < kept(caching).size


@sqlite_only
def test_a_token_that_expires_gets_no_kept_answer(archive, repo, owner, client, wait):
    push(archive, repo, ":s :p 1 .")
    repos.update(archive.database, repo, private=True)
    _, value = tokens.add(archive.database, owner, expires=times.now() + timedelta(days=2))

    statuses = []
    for _ in range(3):
        statuses.append(client.get(URL, headers={"Authorization": f"token {value}"}).status_code)
        wait(1.1)

    assert statuses == [200, 200, 404]
    (token,) = tokens.of(archive.database, owner)
    assert token.last_used > token.created + timedelta(days=1)


@sqlite_only
def test_answers_given_before_flask_count_towards_the_rate_limit(
    archive, repo, settings, make_client, monkeypatch
):
    push(archive, repo, ":s :p 1 .", day(1))
    client, now = make_client(replace(settings, reads_per_minute=4)), times.now()
    monkeypatch.setattr(times, "now", lambda: now)

    urls = [f"{URL}&datetime=202{n}-01-01" for n in (1, 1, 2, 3, 1, 4)]

    assert [client.get(url).status_code for url in urls] == [200] * 4 + [429] * 2


@sqlite_only
def test_what_is_kept_stays_within_its_room(archive, repo, client, monkeypatch):
    monkeypatch.setattr(response_cache, "CAPACITY", 20_000)
    push(archive, repo, ":s :p 1 .", day(1))

    for year in range(2021, 2060):
        assert client.get(f"{URL}&datetime={year}-01-01").status_code == 200
        assert 0 < kept(client).size <= 20_000


@sqlite_only
def test_an_answer_that_load_bounds_count_is_never_kept(archive, repo, client):
    push(archive, repo, f':s :p "{"x" * (prefetch.MAX_CACHED_SIZE + 1)}" .')
    push(archive, repo, ":s :p 1 .", key=f"{KEY}2")

    for url in 2 * [URL, f"{URL}2&index=false"]:
        assert client.get(url).status_code == 200
    assert client.get(f"{URL}2", headers={"Accept": "text/html"}).status_code == 200

    assert kept(client).size == 0
    assert prefetch.MAX_CACHED_SIZE < admission.LARGE


@sqlite_only
def test_a_count_of_writes_that_comes_round_again_is_not_taken_for_the_same(archive, repo, client):
    push(archive, repo, ":s :p 1 .")
    client.get(URL)

    archive.database.execute(sa.update(ledger).values(writes=0))  # as after a restore of files
    push(archive, repo, ":s :p 2 .")

    assert '"2"' in client.get(URL).text


@sqlite_only
@pytest.mark.parametrize("query", ["", "&datetime=2021-01-01"])
def test_without_the_database_nothing_is_answered_and_it_is_asked_once(
    archive, repo, client, monkeypatch, query
):
    push(archive, repo, ":s :p 1 .", day(1))
    client.get(URL)
    client.get(f"{URL}&datetime=2022-01-01")
    asked = []

    def fail(*_):
        asked.append(1)
        raise Unavailable("The database is unavailable.")

    monkeypatch.setattr(client.application.extensions["everwas"].database, "run", fail)

    assert (client.get(URL + query).status_code, len(asked)) == (503, 1)
