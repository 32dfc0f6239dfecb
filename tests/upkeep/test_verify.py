import json

import pytest
import sqlalchemy as sa

from app.accounts import tokens, users
from app.archive.repositories import repos
from app.archive.storage import keys
from app.archive.storage.tables import blob, confirmation, cset, dictionary, hmap, ledger, tally
from app.archive.storage.tables import repo as repo_table
from app.upkeep import verify_jobs
from tests.support import EX, day, run_due_jobs, sqlite_only

R0, R1 = f"{EX}r0", f"{EX}r1"


def own(table, key=R0, number=3):
    return table.c.hash == keys.hashed(key), table.c.time == day(number)


def damage(archive, statement):
    with archive.database.write() as connection:
        assert connection.execute(statement).rowcount


def named(everwas):
    problems = json.loads(everwas("verify", "--json", status=1).stdout)["problems"]
    return {(one["key"], one["datetime"] and int(one["datetime"][8:10])) for one in problems}


def test_a_whole_archive_passes(filled, everwas):
    assert "revisions are intact" in everwas("verify").stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        (sa.update(blob).where(*own(blob)).values(data=b"\xff\xff"), {(R0, 3), (R0, 4)}),
        (sa.delete(blob).where(*own(blob, number=4)), {(R0, 4)}),
        (sa.update(cset).where(*own(cset)).values(checksum=b"x" * 32), {(R0, 3)}),
        (sa.update(cset).where(*own(cset)).values(added=9), {(R0, 3), (None, 3)}),
        (sa.delete(cset).where(*own(cset, number=4)), {(R0, 4), (None, 4)}),
        (sa.delete(cset).where(*own(cset, R1, 5)), {(R1, 5), (None, 5)}),
        (
            sa.update(tally).where(tally.c.daily, tally.c.time == day(2)).values(added=0),
            {(None, 2)},
        ),
        (sa.delete(confirmation), {(None, None)}),
        (sa.delete(ledger), {(None, None)}),
        (sa.delete(repo_table).where(repo_table.c.name == "pings"), {(None, None)}),
    ],
    ids=[
        "blob",
        "lost blob",
        "checksum",
        "count",
        "lost cset",
        "lost delete",
        "tally",
        "claims",
        "ledger",
        "repo",
    ],
)
def test_damage_is_named_and_the_rest_stays_readable(
    filled, archive, api, everwas, statement, expected
):
    damage(archive, statement)

    assert named(everwas) == expected
    for key in (R0, f"{EX}r2"):
        assert api.get(key=key, datetime="2020-01-02").status_code == 200


@sqlite_only
def test_a_damaged_key_is_named(filled, archive, everwas):
    damage(archive, sa.update(hmap).where(hmap.c.key == f"{EX}r9").values(key="other"))
    assert named(everwas) == {("other", 1), ("other", None)}


def test_a_damaged_dictionary_is_found_by_the_schedule_although_it_is_cached(
    filled, archive, repo, everwas, client
):
    damage(archive, sa.update(dictionary).values(data=b"junk"))
    verify_jobs.plan(archive)
    with archive.database.write() as connection:
        connection.execute(sa.text("UPDATE job SET due = 0 WHERE kind = 'verify'"))
    run_due_jobs(archive)
    admin = tokens.add(archive.database, users.add(archive.database, "boss", admin=True))[1]

    def shown(path):
        return client.get(path, headers={"Authorization": f"Bearer {admin}"}).text

    assert "compression dictionary" in shown("/-/admin")
    assert "everwas_verify_problems 1" in shown("/-/metrics")
    repos.update(archive.database, repo, private=True)
    assert "owner/data" not in shown("/-/admin") and EX not in shown("/api/-/status")
    assert client.get("/-/metrics").status_code == 401
    assert {(R0, 1), (f"{EX}r149", 1), (None, None)} <= named(everwas)
