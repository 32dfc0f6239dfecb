from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta

import pytest

from app.errors import Unavailable
from app.query import host_limits, runner
from tests.services import eventually
from tests.support import sqlite_only


@sqlite_only
def test_as_many_queries_run_as_the_setting_says(settings, monkeypatch):
    monkeypatch.setattr(runner, "_QUEUE_SECONDS", 0)
    settings = replace(settings, query_processes=20)
    with ExitStack() as running:
        for _ in range(20):
            running.enter_context(runner.slot(settings))
        with pytest.raises(Unavailable, match="Too many queries"), runner.slot(settings):
            pass
        assert host_limits.queue_lengths(settings)["queries"] == (20, 0)

    assert list(settings.data_path("locks").iterdir()) == []


@sqlite_only
@pytest.mark.parametrize("processes", [2, 5])
def test_one_client_leaves_a_slot_for_others(settings, monkeypatch, processes):
    monkeypatch.setattr(runner, "_QUEUE_SECONDS", 0)
    settings = replace(settings, query_processes=processes)
    with ExitStack() as running:
        for _ in range(processes - 1):
            running.enter_context(runner.slot(settings, "greedy"))
        with pytest.raises(Unavailable, match="queries of yours"), runner.slot(settings, "greedy"):
            pass
        with runner.slot(settings, "other"):
            assert host_limits.queue_lengths(settings)["queries"] == (processes, 0)


@sqlite_only
def test_one_client_cannot_use_up_the_loads_of_a_repository(settings):
    def admit(client):
        shares = {"repo-1": "a/b"} | host_limits.share_of(client)
        host_limits.LARGE_LOADS.admit(settings, held, shares)

    with ExitStack() as held:
        with pytest.raises(Unavailable, match="of yours"):
            for _ in range(10):
                admit("greedy")
        admit("other")


@pytest.mark.slow
@sqlite_only
def test_slow_queries_of_one_address_do_not_stop_another(api, settings, make_client, monkeypatch):
    monkeypatch.setattr(runner, "_QUEUE_SECONDS", 1)
    api.push(" ".join(f":s :p {n} ." for n in range(200)))
    app = make_client(replace(settings, query_timeout=timedelta(seconds=4))).application

    def ask(query, address):
        sender = {"REMOTE_ADDR": address}
        url = f"{api.base}/sparql"
        return app.test_client().get(url, query_string={"query": query}, environ_base=sender)

    slow = "SELECT (COUNT(*) AS ?n) { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i . ?j ?k ?l . ?m ?n2 ?o }"
    assert ask("ASK {}", "192.0.2.1").status_code == 200
    with ThreadPoolExecutor(2) as pool:
        # These two addresses are one client.
        greedy = [pool.submit(ask, slow, f"2001:db8::{n}") for n in (1, 2)]
        eventually(lambda: host_limits.queue_lengths(settings)["queries"] == (1, 1))
        assert ask("ASK {}", "192.0.2.1").status_code == 200
    assert sorted(one.result().status_code for one in greedy) == [400, 503]
