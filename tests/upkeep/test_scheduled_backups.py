import errno
import os
import re
import signal
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa
import yaml
from prometheus_client.parser import text_string_to_metric_families

from app.accounts import tokens, users
from app.agenda.tables import job
from app.archive.storage.archive import Archive
from app.archive.storage.tables import blob
from app.errors import Invalid
from app.upkeep import backup_format, backup_jobs, status
from config import Settings
from tests import services
from tests.support import day, push, run_due_jobs, sqlite_only

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "backups"


@pytest.fixture
def settings(settings, folder):
    return replace(settings, backup_dir=folder, backup_keep=2)


@pytest.fixture
def run(archive, repo, folder):
    """Runs the job now, and returns the folder's files."""
    push(archive, repo, ":s :p 0 .", day(1))

    def run():
        backup_jobs.plan(archive)
        archive.database.execute(sa.update(job).filter_by(kind="backup").values(due=day(1)))
        run_due_jobs(archive)
        return set(folder.iterdir()) if folder.is_dir() else set()

    return run


@pytest.fixture
def shown(archive, client):
    admin = tokens.add(archive.database, users.add(archive.database, "boss", admin=True))[1]
    return lambda path: client.get(path, headers={"Authorization": f"Bearer {admin}"})


def metrics(shown):
    families = text_string_to_metric_families(shown("/-/metrics").text)
    return {sample.name: sample.value for one in families for sample in one.samples}


def test_it_keeps_the_newest_and_no_other_file_is_deleted(run, archive, folder, everwas, empty):
    (first,) = run()
    foreign = {folder / "everwas-20000101T000000Z-00000000.jsonl.gz", folder / "notes.part"}
    for one in foreign:
        one.write_bytes(first.read_bytes())
    (second,) = run() - foreign - {first}
    (third,) = run() - foreign - {second}

    assert set(folder.iterdir()) == {second, third, *foreign}
    assert (third.stat().st_mode & 0o777, folder.stat().st_mode & 0o777) == (0o600, 0o700)
    assert "revisions: 1" in everwas("restore", third, on=empty("sqlite")).stdout
    backup_jobs.plan(archive)  # a worker that starts finds nothing due
    run_due_jobs(archive)
    assert set(folder.iterdir()) == {second, third, *foreign}


def test_the_status_counts_the_writes_since(run, archive, repo, shown, everwas, tmp_path):
    def figures():
        found = metrics(shown)
        return found["everwas_backup_age_seconds"] < 3600, found["everwas_writes_since_backup"]

    assert figures() == (False, 1)
    assert "No good backup" in shown("/-/admin").text
    everwas("repo", "add", "owner/gone")
    everwas("push", "owner/gone", "http://ex.test/a", "-", stdin="<a> <b> 1 .")
    run()
    assert figures() == (True, 0)
    push(archive, repo, ":s :p 1 .")
    everwas("repo", "delete", "owner/gone", "--purge", "--yes")
    everwas("backup", "-")
    assert figures() == (True, 1)
    assert "It lacks 1 write " in shown("/-/admin").text
    assert shown("/api/-/status").json["backup"]["writes_since"] == 1
    everwas("backup", tmp_path / "by-hand.gz")
    assert figures() == (True, 0)


def full_disk(monkeypatch):
    def write(records, output, **_):
        output.write(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(backup_format, "write", write)


def lost_record(monkeypatch):
    write = backup_format.write
    monkeypatch.setattr(
        backup_format, "write", lambda records, output, **_: write([*records][:-1], output)
    )


@pytest.mark.parametrize(("fault", "said"), [(full_disk, "No space"), (lost_record, "read back")])
def test_a_failure_is_shown_and_costs_no_good_backup(run, archive, shown, fault, said):
    run()
    good, before = run(), status.of(archive).backup.time
    with pytest.MonkeyPatch.context() as monkeypatch:
        fault(monkeypatch)
        assert run() == good

    assert said in shown("/-/admin").text
    assert (metrics(shown)["everwas_backup_failed"], status.of(archive).backup.time) == (1, before)
    assert run() != good
    assert metrics(shown)["everwas_backup_failed"] == 0


@sqlite_only
def test_by_hand_a_file_that_does_not_read_back_replaces_nothing(
    run, everwas, tmp_path, monkeypatch
):
    everwas("backup", file := tmp_path / "by-hand.gz")
    good = file.read_bytes()
    lost_record(monkeypatch)
    everwas("backup", file, status=1)
    assert file.read_bytes() == good


@sqlite_only
def test_a_folder_that_cannot_be_made_is_named(run, archive, folder):
    folder.write_text("a file")
    run()
    assert f"No backup could be written to {folder}" in status.of(archive).backup.error


def test_a_damaged_archive_displaces_no_good_backup(run, archive):
    run()
    good = run()
    archive.database.execute(sa.update(blob).values(data=b"\xff"))
    run()
    (extra,) = (found := run()) - good
    assert (extra.suffix, good < found) == (".damaged", True)
    assert "is damaged" in status.of(archive).backup.error


def test_a_restored_archive_claims_no_backup_and_deletes_none(run, settings, everwas, empty):
    (first,) = run()
    (second,) = run() - {first}
    everwas("restore", second, on=(target := empty("sqlite")))
    with Archive(replace(target, backup_dir=settings.backup_dir, backup_keep=1)) as restored:
        assert status.of(restored).backup == status.Backup(None, None, 1, None, None, None, None)
        backup_jobs.plan(restored)
        run_due_jobs(restored)
        assert status.of(restored).backup.writes_since == 0
    assert {first, second} < set(settings.backup_dir.iterdir())


def test_nothing_is_written_of_an_empty_archive_or_without_a_folder(archive, settings, folder):
    backup_jobs.plan(archive)
    run_due_jobs(archive)
    assert (folder.exists(), bool(status.of(archive).backup.next)) == (False, True)
    with Archive(replace(settings, backup_dir=None)) as other:
        backup_jobs.plan(other)
    assert status.of(archive).backup.next is None


@sqlite_only
def test_a_real_worker_clears_up_after_one_that_was_killed(run, archive, settings, folder):
    (good,) = run()
    archive.database.engine.dispose()
    if (child := os.fork()) == 0:
        try:
            archive.settings = replace(settings, job_lease=timedelta(seconds=1))
            backup_format.write = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
            run()
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == signal.SIGKILL
    assert sorted(one.suffix for one in folder.iterdir()) == [".gz", ".part"]

    with services.working(settings, EVERWAS_BACKUP_DIR=str(folder)):
        services.eventually(lambda: [one.suffix for one in folder.iterdir()] == [".gz", ".gz"])
    assert good.exists()


@pytest.mark.parametrize("name", ["data", "data/backups", "link/backups"])
def test_a_folder_in_the_data_folder_is_refused(tmp_path, name):
    (tmp_path / "link").symlink_to(tmp_path / "data")
    given = {"EVERWAS_DATA_DIR": f"{tmp_path}/data", "EVERWAS_BACKUP_DIR": f"{tmp_path}/{name}"}
    with pytest.raises(Invalid, match="inside the data folder"):
        Settings.from_environment(given)


@sqlite_only
def test_the_alert_rules_name_only_metrics_that_exist(shown):
    (group,) = yaml.safe_load((services.ROOT / "deploy/alerts.yaml").read_text())["groups"]
    assert all({"alert", "expr", "labels", "annotations"} <= set(one) for one in group["rules"])
    named = {name for one in group["rules"] for name in re.findall(r"everwas_\w+", one["expr"])}
    assert "everwas_backup_age_seconds" in named
    assert named <= set(metrics(shown))
