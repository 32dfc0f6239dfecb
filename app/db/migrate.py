"""Bringing a database to this program's schema, or refusing to touch it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from app.db import collisions, dialects, galera
from app.db.database import Database
from app.db.schema import metadata
from app.errors import Invalid, Unavailable

MIGRATIONS = Path(__file__).resolve().parents[2] / "migrations"

# It is needed before any migration has run, and only on a cluster.
_LOCK = sa.Table(
    "upgrade_lock",
    sa.MetaData(),
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("stamp", sa.Integer, nullable=False),
)


def revisions() -> list[str]:
    """From the files' names, so that an up-to-date database opens without loading Alembic."""
    return sorted(path.name[:4] for path in MIGRATIONS.glob("versions/[0-9]*.py"))


def upgrade(database: Database) -> str | None:
    """Run the migrations that are missing. Returns the revision that the database had."""
    with database.read() as connection:
        found = _revision(database, connection)
    if found != revisions()[-1]:
        from alembic import command
        from alembic.config import Config

        with (
            _alone_in_cluster(database),
            database.write() as connection,
            _alone(database, connection),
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
def _alone(database: Database, connection: sa.Connection) -> Iterator[None]:
    """MariaDB commits around each change of schema, so a transaction keeps nobody out."""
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
def _alone_in_cluster(database: Database) -> Iterator[None]:
    """GET_LOCK holds on one node only. A row, held by a second connection, does on all."""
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
