import os
import subprocess
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app import times
from app.archive.read import history
from app.archive.repositories import repos
from app.archive.storage.archive import Archive
from app.archive.write.writer import writing
from app.db.database import Database
from app.db.schema import metadata
from app.errors import Invalid, Unavailable
from config import Settings
from tests import services
from tests.support import KEY, Api, day, push


@pytest.fixture
def empty(empty, backend):
    return empty(backend)


def execute(settings, statement):
    database = Database(settings)
    with database.write() as connection:
        connection.exec_driver_sql(statement)
    database.close()


def test_the_migrations_build_what_the_code_expects(archive):
    with archive.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_database_newer_than_the_program_is_refused(empty):
    Archive(empty).close()
    execute(empty, "UPDATE alembic_version SET version_num = '9999'")

    with pytest.raises(Invalid, match="newer than this program"):
        Archive(empty)


def test_another_programs_database_is_left_alone(empty):
    execute(empty, "CREATE TABLE cset (len INTEGER)")

    with pytest.raises(Invalid, match="another program's tables"):
        Archive(empty)


def test_an_interrupted_migration_is_finished_on_the_next_start(empty):
    Archive(empty).close()
    execute(empty, "DELETE FROM alembic_version")
    execute(empty, "DROP TABLE tally")

    with Archive(empty) as archive, archive.database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


@pytest.mark.slow
def test_processes_that_start_together_create_the_database_once(empty):
    environment = os.environ | services.variables(empty)
    commands = [[services.EVERWAS, "user", "add", f"user{n}"] for n in range(4)]
    processes = [subprocess.Popen(command, env=environment) for command in commands]

    assert [process.wait(120) for process in processes] == [0] * 4


def test_readers_see_nothing_of_a_write_under_way_and_other_writers_get_503_in_the_end(
    settings, archive, repo, token, make_client
):
    api = Api(make_client(replace(settings, lock_timeout=timedelta(seconds=0.2))), token)
    with writing(archive, repo) as writer:
        writer.record(day(1), [(KEY, b"")])
        refused = api.put("")

        assert api.get(key=KEY).status_code == 404
    assert (refused.status_code, refused.headers["Retry-After"]) == (503, "5")
    assert api.get(key=KEY).status_code == 200


@pytest.mark.parametrize("backend", ["mariadb"])
def test_a_connection_that_the_server_dropped_is_replaced(settings, archive, repo):
    with archive.database.read() as connection:
        number = connection.scalar(sa.text("SELECT CONNECTION_ID()"))
    execute(settings, f"KILL {number}")

    assert push(archive, repo, ":s :p 1 .").change == "created"


@pytest.mark.parametrize("scheme", ["mysql", "mariadb", "mysql+pymysql"])
def test_an_unreachable_database_is_reported_without_its_password(scheme):
    url = f"{scheme}://user:secret@127.0.0.1:{services.free_port()}/archive"
    with pytest.raises(Unavailable, match="connect") as caught:
        Archive(Settings(database_url=url))
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("url", ["postgresql://host/db", "mariadb://host", "what", "sqlite://"])
def test_a_database_url_that_cannot_work_is_explained(url):
    with pytest.raises(Invalid, match="EVERWAS_DATABASE_URL must look like"):
        Archive(Settings(database_url=url))


def test_settings_come_from_the_environment_and_errors_name_the_variable():
    assert Settings.from_environment({"EVERWAS_MAX_BODY": "2 MB"}).max_body == 2 << 20
    with pytest.raises(Invalid, match="EVERWAS_PUBLIC_URL cannot be"):
        Settings.from_environment({"EVERWAS_PUBLIC_URL": "example.org"})


def test_any_text_comes_back_from_a_prepared_statement(archive, owner):
    text = "[\"\\u0041\\\", '%s', 😀 é \u2028 \ufffe]"
    made = repos.add(archive.database, owner, "odd", description=text)
    push(archive, made, ":s :p 1 .", key=text, message=text)

    assert made.description == text
    assert history.read_memento(archive, made, text, times.END).revision.message == text
    assert push(archive, made, ":s :p 2 .", key=text).change == "changed"
