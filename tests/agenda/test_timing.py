from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.agenda import jobs, leases, timing
from app.agenda.tables import job
from app.errors import Unavailable

MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)


def test_the_pause_doubles_up_to_the_longest():
    pauses = [timing.backoff(failures, MINUTE, HOUR) for failures in (1, 2, 3, 7, 10**6)]
    assert pauses == [MINUTE, 2 * MINUTE, 4 * MINUTE, HOUR, HOUR]


def test_each_user_has_one_slot_and_all_together_the_total():
    limit = timing.OnePerUser(2)
    with limit.slot("a") as first:
        with limit.slot("a") as again:
            pass
        with limit.slot("a") as still, limit.slot("b") as other, limit.slot("c") as third:
            assert (first, again, still, other, third) == (True, False, False, True, False)
    with limit.slot("a") as later:
        assert later


def test_a_postponed_job_keeps_its_failures(archive):
    database = archive.database
    job_id = database.retrying(lambda connection: jobs.add(connection, "test", None))
    for _ in range(2):
        with pytest.raises(Unavailable), leases.taking(database, job_id, MINUTE):
            raise Unavailable("The source is away.")
    with leases.taking(database, job_id, MINUTE) as lease:
        lease.postpone(database, HOUR)

    with database.read() as connection:
        row = connection.execute(sa.select(job).filter_by(id=job_id)).one()
    assert (row.attempts, row.error, row.lease) == (2, "The source is away.", None)
    assert leases.claim(database, job_id, MINUTE) is None
    assert leases.claim(database, job_id, MINUTE, early=True).attempts == 3


def test_a_job_that_killed_three_workers_is_put_off_by_a_worker_and_run_by_a_command(archive):
    database = archive.database

    def killed_three_times():
        job_id = database.retrying(lambda connection: jobs.add(connection, "test", None))
        for _ in range(3):
            assert leases.claim(database, job_id, -MINUTE)  # a lease that has run out
        return job_id

    lease = leases.claim(database, killed_three_times(), MINUTE)
    with pytest.raises(Unavailable, match="several times"), leases.holding(database, lease, MINUTE):
        pass
    with leases.taking(database, killed_three_times(), MINUTE) as lease:
        assert lease.attempts == 4
