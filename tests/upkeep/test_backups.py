import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256

import pytest
import sqlalchemy as sa

from app.archive.storage.archive import Archive
from app.archive.storage.tables import blob, cset
from app.db.schema import metadata
from app.discover.index import tables as index
from app.upkeep import backup_format, status
from tests.support import KEY, day, push, sqlite_only

KEPT = {*backup_format.TABLES, cset, blob}


def contents(settings):
    with Archive(settings) as archive, archive.database.read() as connection:
        return {
            table.name: sorted(map(repr, connection.execute(sa.select(table)))) for table in KEPT
        }


def with_a_damaged_byte(data):
    """Without compression, since a bit of compressed data may be padding, or spoil the header."""
    stored = gzip.compress(gzip.decompress(data), compresslevel=0)
    return stored.replace(b"item 7919", b"item 7918", 1)


@pytest.fixture
def file(filled, everwas, tmp_path):
    everwas("backup", tmp_path / "backup.gz")
    return tmp_path / "backup.gz"


def test_only_what_is_derived_or_fleeting_is_left_out():
    derived = {one for one in vars(index).values() if isinstance(one, sa.Table)}
    left_out = {table.name for table in set(metadata.tables.values()) - KEPT - derived}
    assert left_out == {"cached", "domain", "login", "throttle", "verification", "withdrawal"}


@pytest.mark.slow
def test_every_row_comes_back_in_the_other_database(file, settings, backend, empty, everwas):
    target = empty({"sqlite": "mariadb", "mariadb": "sqlite"}[backend])
    everwas("restore", "-", stdin=file.read_bytes(), on=target)

    assert contents(target) == contents(settings)
    everwas("repo", "add", "owner/next", on=target)
    everwas("index", on=target)


@sqlite_only
def test_standard_tools_can_read_and_check_it(file):
    *lines, last = gzip.decompress(file.read_bytes()).split(b"\n")[:-1]
    revisions = [one for one in map(json.loads, lines) if one.get("key") == KEY and "text" in one]

    assert json.loads(last)["sha256"] == sha256(b"\n".join([*lines, b""])).hexdigest()
    assert revisions[0]["text"].startswith(f"<{KEY}> ")
    assert file.stat().st_mode & 0o777 == 0o600


@pytest.mark.slow
def test_one_taken_during_writes_is_consistent(
    archive, repo, everwas, empty, tmp_path, monkeypatch
):
    def write(numbers):
        for n in numbers:
            push(archive, repo, f":s :p {n} .", day(n * 7 % 28 + 1).replace(microsecond=n))

    def with_writes(records):
        for record in records:
            yield record
            if record["table"] in ("user", "ledger"):  # the revisions are still to be read
                pool.submit(write, [next(later) for _ in range(5)]).result()

    write(range(20))
    before, later, write_file = contents(archive.settings), iter(range(20, 30)), backup_format.write
    monkeypatch.setattr(
        backup_format,
        "write",
        lambda records, *rest, **options: write_file(with_writes(records), *rest, **options),
    )
    with ThreadPoolExecutor(1) as pool:
        everwas("backup", tmp_path / "backup.gz")

    assert "All 30 revisions" in everwas("verify").stdout
    assert status.of(archive).backup.writes_since == 10
    everwas("restore", tmp_path / "backup.gz", on=(target := empty("sqlite")))
    assert contents(target) == before
    assert "All 20 revisions" in everwas("verify", on=target).stdout


@pytest.mark.slow
@sqlite_only
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-20], "cut off"),
        (with_a_damaged_byte, "damaged"),
        (lambda data: gzip.decompress(data).replace(b"gone", b"here"), "checksum"),
        (lambda data: gzip.decompress(data).rsplit(b"\n", 2)[0] + b"\n", "cut off"),
        (lambda data: gzip.decompress(data).replace(b'"version":1', b'"version":99'), "newer"),
        (lambda data: b"<a> <b> <c> .", "not a backup"),
        (lambda data: b"", "cut off"),
    ],
)
def test_a_damaged_file_changes_nothing(file, everwas, empty, spoil, cause):
    target = empty("sqlite")
    assert (
        cause in everwas("restore", "-", stdin=spoil(file.read_bytes()), on=target, status=1).stderr
    )
    assert list(target.data_dir.iterdir()) == []


def test_a_target_that_is_not_empty_is_left_alone(file, everwas, settings):
    before = contents(settings)
    assert "not empty" in everwas("restore", file, status=1).stderr
    assert contents(settings) == before


@pytest.mark.slow
@sqlite_only
def test_damage_is_carried_over_as_it_is_and_reported(file, archive, settings, everwas, empty):
    with archive.database.write() as connection:
        connection.execute(sa.update(blob).where(blob.c.time == day(2)).values(data=b"\xff"))
        connection.execute(sa.delete(cset).where(cset.c.time == day(4)))
    good = file.read_bytes()
    assert "blob without a revision" in everwas("backup", file, status=1).stderr
    assert file.read_bytes() == good

    everwas("restore", f"{file}.damaged", on=(target := empty("sqlite")))
    assert contents(target) == contents(settings)


@sqlite_only
def test_a_backup_overwrites_no_other_file_and_is_never_of_nothing(repo, everwas, empty, tmp_path):
    (dump := tmp_path / "dump.nt.gz").write_bytes(gzip.compress(b"<a> <b> <c> ."))
    assert "left alone" in everwas("backup", dump, status=1).stderr
    assert "empty" in everwas("backup", "-", on=empty("sqlite"), status=1).stderr
