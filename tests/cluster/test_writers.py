"""What rests on a lock on one server also holds between the nodes of a Galera cluster."""

import itertools
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.accounts import access, tokens, users
from app.agenda import creators, jobs, leases
from app.archive.corrections import trash
from app.archive.read import history
from app.archive.repositories import renames, repos
from app.archive.storage.tables import withdrawal
from app.archive.write import pushes, write_time
from app.db.collisions import Collision
from app.discover.index import state
from app.errors import Conflict, EverwasError, Forbidden, Unavailable
from tests import services
from tests.services import eventually
from tests.support import EX, KEY, Api, push, trig


def at_once(hosts, work, each=2):
    """What `work(host, number)` returns or is refused with, in some threads on every node."""
    start = threading.Barrier(each * len(hosts))

    def run(host, number):
        start.wait()
        try:
            return work(host, number)
        except (Conflict, Forbidden) as refusal:
            return refusal

    with ThreadPoolExecutor(start.parties) as pool:
        return list(pool.map(run, hosts * each, itertools.count()))


def successes(results):
    return [one for one in results if one and not isinstance(one, EverwasError)]


def test_processes_on_all_nodes_create_the_database_once(nodes, settings):
    nodes[0].sql("CREATE DATABASE fresh")
    processes = []
    for node in nodes:
        node.catch_up()
    for number, node in enumerate(nodes * 2):
        own = os.environ | services.variables(replace(settings, database_url=node.url("fresh")))
        processes.append(subprocess.Popen([services.EVERWAS, "user", "add", f"u{number}"], env=own))

    assert [process.wait(300) for process in processes] == [0] * 6
    nodes[2].catch_up()
    assert nodes[2].sql("SELECT COUNT(*) FROM fresh.user") == ((6,),)


def test_each_push_is_stored_once_and_in_the_order_of_its_sender(hosts, repo, everwas):
    def work(_, number):
        sent = zip(range(15), itertools.cycle(hosts[number % 3 :] + hosts[: number % 3]))
        return [pushes.push(h, repo, KEY, trig(f":s :p {number}, 1{n:02} .")).time for n, h in sent]

    dated = at_once(hosts, work)

    assert all(own == sorted(own) for own in dated)
    with history.reading(hosts[1], repo) as past:
        assert [one.time for one in past.revisions(KEY)] == sorted(itertools.chain(*dated))
        assert past.ledger().writes == 90
    everwas("verify")


def test_a_lagging_node_shows_what_another_has_acknowledged(nodes, hosts, owner, repo, make_client):
    database = hosts[0].database
    made, token = tokens.add(database, owner)
    api = Api(make_client(hosts[1].settings), token)
    assert api.get(key=KEY).status_code == 404

    with nodes[1].lagging():
        push(hosts[0], repo, ":s :p 1 .")
        assert api.get(key=KEY).status_code == 200
    with nodes[1].lagging():
        tokens.revoke(database, owner, made.id)
        assert api.put("<s> <p> 2 .").status_code == 401
    with nodes[1].lagging():
        repos.update(database, repo, private=True)
        assert api.client.get(api.base, query_string={"key": KEY}).status_code == 404


def test_a_write_that_keeps_losing_gives_up(settings, nodes, make_client):
    client = make_client(replace(settings, lock_timeout=timedelta(seconds=0.1)))
    database = client.application.extensions["everwas"].database
    someone, numbers = users.add(database, "someone"), itertools.count()

    def loses(connection):
        users.lock(connection, someone.id)
        nodes[1].catch_up()
        nodes[1].sql(f"UPDATE migrated.user SET github_id = {next(numbers)}")

    with pytest.raises(Unavailable, match="kept coming first"):
        database.retrying(loses)


def test_names_and_the_limit_on_repositories_hold(hosts, owner):
    same = at_once(hosts, lambda host, n: users.add(host.database, "Same" if n % 2 else "same"))
    assert len(successes(same)) == 1
    for limit in range(2, 12, 2):
        made = at_once(
            hosts, lambda h, n, k=limit: repos.add(h.database, owner, f"r{k}-{n}", limit=k)
        )
        assert len(successes(made)) == 2
    every = repos.every(hosts[0].database)
    renamed = at_once(hosts, lambda host, n: renames.rename(host.database, every[n], "wanted"))
    assert len(successes(renamed)) == 1


def test_withdrawals_are_numbered_without_gaps(hosts, owner):
    def work(host, number):
        for turn in range(3):
            one = repos.add(host.database, owner, f"r{number}-{turn}")
            one = trash.restore(host, trash.delete(host, one))
            if turn:
                repos.delete(host.database, one)
            else:
                repos.update(host.database, one, private=True)
        return True

    assert len(successes(at_once(hosts, work))) == 6
    with hosts[0].database.read() as connection:
        assert sorted(connection.scalars(sa.select(withdrawal.c.id))) == list(range(37))


def test_nothing_is_stored_after_a_repository_was_purged(nodes, hosts, owner, everwas):
    for _ in range(5):
        target = repos.add(hosts[0].database, owner, "data")

        def work(host, number, target=target):
            if number == 0:
                time.sleep(0.1)
                repos.delete(host.database, target)
            with suppress(repos.NoSuchRepository):
                for n in itertools.count():
                    push(host, target, f":s :p {number}, {n} .")

        at_once(hosts, work)
    assert nodes[0].sql("SELECT COUNT(*) FROM migrated.cset") == ((0,),)
    everwas("verify")


def test_one_worker_gets_a_lease(hosts):
    for _ in range(10):
        number = hosts[0].database.retrying(lambda connection: jobs.add(connection, "kind", None))
        taken = at_once(
            hosts, lambda h, _, n=number: leases.claim(h.database, n, timedelta(hours=1))
        )
        assert len(successes(taken)) == 1


def test_writers_of_the_index_take_turns(hosts):
    def work(host, _):
        for _ in range(10):
            with state.locked(host.database) as connection:
                state.update(connection, sequence=state.current(connection).sequence + 1)

    at_once(hosts, work)
    assert state.current(hosts[0].database).sequence == 60


@pytest.mark.parametrize("ending", ["removed", "disabled", "taken over"])
def test_a_job_stores_nothing_once_its_right_has_ended_on_another_node(nodes, hosts, repo, ending):
    here, there = hosts[0].database, hosts[1].database
    guest = users.add(here, "guest")
    access.share(here, repo, guest, "write")
    with here.write() as connection:
        creators.assign(connection, number := jobs.add(connection, "kind", repo.id), guest.id)
    lease = leases.claim(there, number, timedelta())

    with pytest.raises(Collision), there.write() as connection:
        lease.confirm(connection)
        if ending == "removed":
            access.share(here, repo, guest, "none")
        elif ending == "disabled":
            users.set_disabled(here, guest, True)
        else:
            assert leases.claim(here, number, timedelta(hours=1))
    with pytest.raises(Conflict):
        there.retrying(lease.confirm)


def test_a_node_whose_clock_is_behind_dates_its_writes_after_the_others(hosts, repo):
    def stop_clock(driver, *_):
        driver.cursor().execute(f"SET timestamp = {behind.timestamp()}")

    dated = [pushes.push(hosts[0], repo, KEY, trig(":s :p 0 .")).time]
    for number, lead in enumerate((-60, 1)):
        behind = dated[-1] + timedelta(seconds=lead)
        hosts[1].close()
        sa.event.listen(hosts[1].database.engine, "connect", stop_clock)
        arrival = write_time.arrive(hosts[1], repo, waited=timedelta(seconds=2))
        push(hosts[0], repo, f":s :p {number} .", key=f"{EX}other")
        sender = pushes.Sender(arrival=arrival)
        dated.append(
            pushes.push(hosts[1], repo, KEY, trig(f":s :q {number} ."), sender=sender).time
        )

    assert dated == sorted(set(dated))


def test_workers_on_all_nodes_crawl_and_index(hosts, api, web):
    crawled = [web.site().serve("/c", f'<> :p "rock {n}" .') for n in range(9)]
    with ExitStack() as stack:
        for host in hosts:
            stack.enter_context(services.working(host.settings))
        for n in range(3):
            started = api.client.post(
                f"{api.base}/crawls", json={"seeds": crawled[n::3]}, headers=api.auth
            )
            assert started.status_code < 300

        def found():
            return {
                hit["uri"] for hit in api.client.get("/api/-/search?q=rock").json.get("results", [])
            }

        eventually(lambda: found() == set(crawled), 120)
    assert [len(api.times(key)) for key in crawled] == [1] * 9
