"""Upgrading a database to this program's schema. A newer or foreign database is refused."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from app.db import collisions, dialects, galera
from app.db.database import Database
from app.db.schema import metadata
from app.errors import Invalid, Unavailable

MIGRATIONS = Path(__file__).resolve().parents[2] / "migrations"

# No migration creates this table: it is needed before any has run, and only on a cluster.
_LOCK = sa.Table(
    "upgrade_lock",
    sa.MetaData(),
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("stamp", sa.Integer, nullable=False),
)


def revisions() -> list[str]:
    """The schema's revisions, from file names, so that a current database opens without Alembic."""
    return sorted(path.name[:4] for path in MIGRATIONS.glob("versions/[0-9]*.py"))


def upgrade(database: Database) -> str | None:
    """Run the migrations that are missing. Returns the revision that the database had."""
    with database.read() as connection:
        found = _revision(database, connection)
    if found != revisions()[-1]:
        from alembic import command
        from alembic.config import Config

        with (
            _cluster_lock(database),
            database.write() as connection,
            _server_lock(database, connection),
        ):
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
            command.upgrade(config, "head")
    return found


def _revision(database: Database, connection: sa.Connection) -> str | None:
    tables = set(sa.inspect(connection).get_table_names())
    if "alembic_version" not in tables:
        if taken := sorted(tables & metadata.tables.keys()):
            raise Invalid(
                f"The database {database} has another program's tables ({', '.join(taken)}). "
                "Give Everwas an empty database."
            )
        return None
    found: str | None = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    if found is not None and found not in revisions():
        raise Invalid(
            f"The database {database} is newer than this program: its schema is {found}, and "
            f"this Everwas knows up to {revisions()[-1]}. Upgrade Everwas. Nothing was changed."
        )
    return found


@contextmanager
def _server_lock(database: Database, connection: sa.Connection) -> Iterator[None]:
    """Keep other processes from migrating at the same time.

    MariaDB commits before and after each change of schema, so a transaction is not enough.
    """
    if database.is_sqlite:
        yield
        return
    name = sa.func.md5(f"everwas migration of {database.url.database}")
    if not connection.scalar(sa.select(sa.func.get_lock(name, database.timeout))):
        raise Unavailable("Another process is upgrading the database. Try again later.")
    try:
        yield
        connection.exec_driver_sql("COMMIT")
    finally:
        connection.execute(sa.select(sa.func.release_lock(name)))


@contextmanager
def _cluster_lock(database: Database) -> Iterator[None]:
    """Keep processes on other cluster nodes from migrating at the same time.

    GET_LOCK holds on one node only, so a second connection holds a row on all nodes.
    """
    if not database.is_cluster:
        yield
        return

    def create(connection: sa.Connection) -> None:
        if not sa.inspect(connection).has_table(_LOCK.name):
            connection.execute(sa.schema.CreateTable(_LOCK, if_not_exists=True))

    def take(connection: sa.Connection) -> None:
        galera.hold(connection, _LOCK.c.stamp)

    database.retrying(create)
    database.retrying(lambda connection: dialects.put(connection, _LOCK, [{"id": 1, "stamp": 0}]))
    with collisions.entering(database.write, take):
        yield
