import random
import zlib
from dataclasses import replace

import pytest
import sqlalchemy as sa

from app import times
from app.archive.read import history
from app.archive.reports import log_and_stats
from app.archive.repositories import repos
from app.archive.storage import codec
from app.archive.storage.archive import Archive
from app.archive.storage.tables import HISTORY, blob, confirmation, cset, dictionary, dump
from app.archive.write import pushes
from app.archive.write.writer import writing
from app.errors import Corrupt, NotFound
from app.rdf import nquads
from tests.support import EX, KEY, day, export, lines, load, push, trig

SHARED = " ".join(f':s :p{n} "{random.Random(n).getrandbits(64)}" .' for n in range(50))
MANY = " ".join(f':r{n} :p "Resource {n} of a dump. {"word " * (n % 90)}" .' for n in range(400))


def kinds(archive, repo):
    with history.reading(archive, repo) as past:
        return "".join("sdx"[revision.kind] for revision in past.revisions(KEY))


def state(archive, repo, time=times.END, key=KEY):
    with history.reading(archive, repo) as past:
        return past.memento(key, time).state


def rows(archive, table):
    with archive.database.read() as connection:
        return connection.execute(sa.select(table)).all()


def test_a_snapshot_is_stored_first_after_a_delete_and_when_it_is_smaller(archive, repo):
    push(archive, repo, SHARED)
    push(archive, repo, SHARED + ":s :q 1 .")
    pushes.delete(archive, repo, KEY)
    push(archive, repo, SHARED)
    push(archive, repo, ":s :q 1 .")

    assert kinds(archive, repo) == "sdxss"


def test_a_chain_ends_at_its_maximum_length(settings, repo):
    with Archive(replace(settings, max_chain=4)) as archive:
        for n in range(9):
            push(archive, repo, SHARED + f":s :q {n} .")
        assert kinds(archive, repo) == "sdddsddds"


def test_a_chain_ends_when_its_deltas_outweigh_the_snapshot(settings, repo):
    with Archive(replace(settings, snapshot_factor=1)) as archive:
        for n in range(8):
            push(archive, repo, SHARED + f':s :q "{random.Random(n).getrandbits(1500)}" .')
        assert "ds" in kinds(archive, repo)


def test_a_write_that_changed_nothing_is_remembered(archive, repo):
    push(archive, repo, ":s :p :a .", day(1))
    assert push(archive, repo, ":s :p :a .", day(3), message="checked").change is None
    push(archive, repo, ":s :p :b .", day(2))

    with history.reading(archive, repo) as past:
        third = past.memento(KEY, day(3))
    assert third.state == nquads.join(trig(":s :p :a ."))
    assert (third.revision.time, third.revision.message) == (day(3), "checked")


def test_an_unchanged_dump_costs_one_row(archive, repo):
    load(archive, repo, MANY, day(1))
    load(archive, repo, MANY, day(2))

    assert [len(rows(archive, table)) for table in (cset, confirmation, dump)] == [400, 0, 2]


def test_a_back_dated_write_leaves_what_follows_as_it_was(archive, repo):
    push(archive, repo, SHARED + ":s :q :a .", day(1))
    push(archive, repo, SHARED + ":s :q :a, :b .", day(3))
    push(archive, repo, SHARED + ":s :q :c .", day(2))

    assert kinds(archive, repo) == "sdd"
    assert lines(state(archive, repo, day(3))) == set(trig(SHARED + ":s :q :a, :b ."))


def test_line_breaks_of_every_kind_survive_a_delta(archive, repo):
    text = SHARED + ':s :q "a\\\\r b\\r c\\n d\u2028 e\u0085 f\\u0001" .'
    push(archive, repo, SHARED)

    assert push(archive, repo, text).added == 1
    assert kinds(archive, repo) == "sd"
    assert lines(state(archive, repo)) == set(trig(text))


def test_time_reaches_back_to_the_year_one_to_the_microsecond(archive, repo):
    push(archive, repo, ":s :p 1 .", times.BEGINNING)
    push(archive, repo, ":s :p 2 .", times.BEGINNING + times.TICK)

    assert state(archive, repo, times.BEGINNING) == nquads.join(trig(":s :p 1 ."))
    assert state(archive, repo) == nquads.join(trig(":s :p 2 ."))


def test_undated_writes_keep_their_order_when_the_clock_steps_back(archive, repo, monkeypatch):
    push(archive, repo, ":s :p 1 .")
    monkeypatch.setattr(times, "now", lambda: day(1))
    push(archive, repo, ":s :p 2 .")

    assert state(archive, repo) == nquads.join(trig(":s :p 2 ."))


@pytest.mark.slow
def test_a_blob_larger_than_a_database_packet_is_kept(archive, repo):
    noise = random.Random(0).randbytes
    statements = [b'<a:s> <a:p> "%s" .' % noise(1 << 20).hex().encode() for _ in range(17)]
    pushes.push(archive, repo, KEY, statements)

    assert sum(len(row.data) for row in rows(archive, blob)) > 16 << 20
    assert lines(state(archive, repo)) == set(statements)


def test_each_repository_trains_its_own_dictionary_once(archive, owner, repo):
    other = repos.add(archive.database, owner, "other")
    load(archive, repo, MANY, day(1))
    first = rows(archive, dictionary)
    load(archive, repo, MANY.replace("word", "term"), day(2))
    push(archive, other, ":s :p 1 .")

    assert len(first) == 1
    assert rows(archive, dictionary) == first
    used = {(row.repo_id, row.dictionary_id) for row in rows(archive, blob)}
    assert used == {(repo.id, first[0].id), (other.id, None)}


def test_a_repository_filled_by_pushes_gets_a_dictionary_too(archive, repo):
    texts = [f':r{n} :p "Resource {n}. {"word " * (50 + n % 40)}" .' for n in range(260)]
    for n, text in enumerate(texts):
        push(archive, repo, text, key=f"{EX}r{n}")

    assert len(rows(archive, dictionary)) == 1
    assert lines(export(archive, repo, times.END)) == set(trig("".join(texts)))


def test_the_first_codec_never_changes():
    stored = codec.Blob(1, None, bytes.fromhex("735420d51910ad10b70000"))
    expected = f'A <{KEY}> <http://www.w3.org/2000/01/rdf-schema#label> "after"@en .\n'.encode()

    assert codec.unpack(stored, KEY, f'<{KEY}> <a:p> "after" .\n'.encode(), None) == expected


@pytest.mark.parametrize(
    "damage",
    [
        sa.update(blob).where(blob.c.time == day(1)).values(data=b"\xff\xff"),
        sa.update(blob).where(blob.c.time == day(2)).values(data=b"\x03\x00"),
        sa.update(blob).values(codec=99),
        sa.update(blob).values(dictionary_id=1),
        sa.delete(blob).where(blob.c.time == day(2)),
        sa.delete(cset).where(cset.c.time == day(1)),
        sa.update(cset).where(cset.c.time == day(2)).values(checksum=bytes(32)),
        sa.update(cset).where(cset.c.time == day(2)).values(checksum=None),
        sa.update(cset).where(cset.c.time == day(2)).values(kind=2),
    ],
)
def test_damage_is_an_error_that_names_the_key_and_never_absence(api, archive, repo, damage):
    push(archive, repo, SHARED, day(1))
    push(archive, repo, SHARED + ":s :q 1 .", day(2))
    with archive.database.write() as connection:
        connection.execute(damage)

    for response in (api.get(key=KEY), api.get("/dump")):
        assert response.status_code == 500
        assert f"The revision of {KEY} at 2020-01-0" in response.json["error"]["message"]


def test_a_damaged_dictionary_is_noticed(settings, archive, repo):
    load(archive, repo, MANY, day(1))
    with archive.database.write() as connection:
        connection.execute(sa.update(dictionary).values(data=zlib.compress(b"something else")))

    with Archive(settings) as restarted, pytest.raises(Corrupt, match="dictionary"):
        state(restarted, repo, key=f"{EX}r1")


def test_deleting_a_repository_removes_its_rows_only_and_stops_late_writers(archive, owner, repo):
    other = repos.add(archive.database, owner, "other")
    for target in (repo, other):
        load(archive, target, MANY, day(1))
        load(archive, target, MANY, day(2), partial=True)
        with writing(archive, target) as writer:
            writer.record(day(3), [(KEY, b"")], origin="document")
    repos.delete(archive.database, repo)

    assert all({row.repo_id for row in rows(archive, table)} == {other.id} for table in HISTORY)
    with pytest.raises(NotFound):
        push(archive, repo, ":s :p 1 .")


def test_blob_bytes_include_the_dictionary(archive, repo):
    load(archive, repo, MANY, day(1))
    stored = sum(len(row.data) for table in (blob, dictionary) for row in rows(archive, table))

    with history.reading(archive, repo) as past:
        assert log_and_stats.stats(past)["blob_bytes"] == stored
