"""A web host on each of three Galera nodes, of which one dies or is cut off."""

import itertools
import os
import threading
from contextlib import ExitStack, contextmanager

import pytest
import requests

from app import times
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.write.cluster_retry import holding
from app.errors import Unavailable
from tests import services
from tests.services import eventually
from tests.support import EX, KEY, Api, Replica, day, push
from tests.upkeep.test_faults import Publishers


def health(port):
    return requests.get(f"http://127.0.0.1:{port}/-/health", timeout=60).status_code


def revisions_of(archive, repo):
    with history.reading(archive, repo) as past:
        return {
            (key, times.iso(revision.time)): past.state(key, revision.time) or b""
            for key in past.keys(limit=100)
            for revision in past.revisions(key)
        }


@contextmanager
def following(apis):
    """A replica that asks another node for each stretch of the feed."""
    replica, done, failures = Replica(apis[0]), threading.Event(), []

    def follow():
        for replica.api in itertools.cycle(apis):
            if done.wait(0.1):
                return
            try:
                replica.follow()
            except Exception as error:
                failures.append(error)

    thread = threading.Thread(target=follow)
    thread.start()
    try:
        yield replica
    finally:
        done.set()
        thread.join()
    assert failures == []


def test_a_node_is_killed_and_rejoins_while_all_three_are_written_to(
    nodes, hosts, repo, token, everwas, make_client
):
    ports = [services.free_port() for _ in hosts]
    publishers = [Publishers(port, token) for port in ports]
    for one in publishers:
        one.numbers = publishers[0].numbers
    apis = [Api(make_client(host.settings), token) for host in hosts]
    with ExitStack() as stack:
        for host, port in zip(hosts, ports, strict=True):
            stack.enter_context(services.server_process(host.settings, port, jobs=True))
        replica = stack.enter_context(following(apis[:2]))
        for one in publishers:
            stack.enter_context(one.pushing())
        for one in publishers:
            one.succeed(30)
        assert not any(one.refusals for one in publishers)

        nodes[2].kill()
        assert health(ports[2]) == 503
        for one in publishers[:2]:
            one.succeed(30)
        nodes[2].restart()
        eventually(lambda: health(ports[2]) == 200, 180)
        for one in publishers:
            one.succeed(30)

    stored = revisions_of(hosts[0], repo)
    for host, one in zip(hosts, publishers, strict=True):
        one.check(host.settings, everwas)
    assert all(revisions_of(host, repo) == stored for host in hosts)
    assert len(set(stored.values())) == len(stored)  # no push was stored twice
    replica.api = apis[2]
    assert replica.follow() == stored
    assert publishers[2].refusals


def test_the_lock_and_the_rows_of_a_long_write_go_with_its_node(nodes, hosts, repo, everwas):
    with pytest.raises(Unavailable), holding(hosts[2], repo) as writer:
        for n in range(4):
            state = f'<{KEY}> <{EX}p> "{os.urandom(1 << 20).hex()}" .\n'.encode()
            writer.record(day(1), [(f"{EX}half{n}", state)])
        assert eventually(lambda: nodes[0].sql("SELECT 1 FROM mysql.wsrep_streaming_log")[3:])
        nodes[2].kill()

    push(hosts[0], repo, ":s :p 1 .")
    nodes[2].restart()
    nodes[2].wait_until_synced()
    for host in hosts:
        assert [key for key, _ in revisions_of(host, repo)] == [KEY]
        everwas("verify", on=host.settings)


def test_a_node_that_is_cut_off_answers_nothing_until_it_has_caught_up(
    nodes, hosts, repo, token, make_client
):
    api = Api(make_client(hosts[2].settings), token)
    api.push(":s :p 1 .")
    nodes[2].sql("SET GLOBAL wsrep_provider_options = 'gmcast.isolate=1'")
    try:
        eventually(lambda: nodes[2].status("cluster_status") != "Primary")
        push(hosts[0], repo, ":s :p 2 .")
        answers = api.client.get("/-/health"), api.get(key=KEY), api.put("<s> <p> 3 .")
        assert [(one.status_code, one.headers["Retry-After"]) for one in answers] == [
            (503, "5")
        ] * 3
        assert "cluster" in answers[0].text
        hosts[2].close()
        with pytest.raises(Unavailable, match="cluster"):  # on a new connection too
            repos.every(hosts[2].database)
    finally:
        nodes[2].sql("SET GLOBAL wsrep_provider_options = 'gmcast.isolate=0'")

    first = eventually(lambda: (found := api.get(key=KEY)).status_code != 503 and found)
    assert '"2"' in first.text
