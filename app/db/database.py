"""Opening the database, and running read and write transactions on it.

`Database` keeps its own list of idle connections. SQLAlchemy's pool still opens them and limits
their number, but a read by primary key on SQLite takes 3.6 times as long with a checkout from the
pool.
"""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any, NoReturn, TypeVar, TypeVarTuple

import sqlalchemy as sa

from app.db import collisions, galera, mariadb, row_sizes, sqlite_files
from app.db.prepared import Prepared, run_raw
from app.db.write_turns import WriteTurns
from app.errors import Corrupt, Invalid, Unavailable
from app.hints import hint
from config import Settings

T = TypeVar("T")
Ts = TypeVarTuple("Ts")

_MAX_IDLE, _MAX_CONNECTIONS = 16, 64  # connections
_OLDEST_SQLITE = 3, 31
_LONGEST_HOLD = 30  # seconds

log = logging.getLogger("everwas.database")


class Database:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.url = _url(settings)
        self.is_sqlite = self.url.drivername == "sqlite"
        if self.is_sqlite and sqlite3.sqlite_version_info < _OLDEST_SQLITE:
            raise Invalid(
                f"This Python has SQLite {sqlite3.sqlite_version}, and Everwas needs "
                f"{'.'.join(map(str, _OLDEST_SQLITE))} or later. Use another Python, or MariaDB."
            )
        self.timeout = settings.lock_timeout.total_seconds()
        # Writers that wait for SQLite poll, which is unfair. So this process's threads queue here
        # first.
        self._writers = threading.Lock()
        self._turns = WriteTurns(f"{self.url.database}-turns")
        # Taking a connection from the engine's pool costs more than a memento's query.
        self._idle: list[sa.Connection] = []
        # Everwas sends BEGIN itself, because neither driver can begin the kinds that it needs.
        options: dict[str, Any] = {
            "isolation_level": "AUTOCOMMIT",
            "skip_autocommit_rollback": True,  # a node that is cut off would refuse the rollback
            "pool_size": _MAX_IDLE,
            "max_overflow": _MAX_CONNECTIONS - _MAX_IDLE,
            "pool_timeout": max(self.timeout, 30),
        }
        if self.is_sqlite:
            options["connect_args"] = {"timeout": self.timeout}
        else:
            options["connect_args"] = {"charset": "utf8mb4", "connect_timeout": 5}
        url, self._server = self.url, mariadb.Server(self.timeout)
        if not self.is_sqlite and _suits_mysqlclient(settings):
            from app.db import mysqlclient

            url = url.set(drivername="mysql+mysqldb")
            self._server = mysqlclient.Server(self.timeout)
        self.engine = sa.create_engine(
            url, pool_reset_on_return=None, hide_parameters=True, **options
        )
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", self._configure_sqlite)
        else:
            sa.event.listen(self.engine, "do_connect", self._server.connect)
        if settings.user_disk:
            row_sizes.watch(self.engine)

    def __str__(self) -> str:
        return str(self.url.database) if self.is_sqlite else self.url.render_as_string()

    @property
    def is_cluster(self) -> bool:
        """Whether this is a node of a Galera cluster. It is known after the first read."""
        return self._server.is_cluster

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
        self.engine.dispose()

    def read(self) -> AbstractContextManager[sa.Connection]:
        """A transaction that sees the database as it was at one moment, and blocks nobody."""
        return self._transaction("BEGIN")

    def rows(self, query: sa.Select[*Ts]) -> Sequence[sa.Row[*Ts]]:
        """All rows of one query, in a transaction of its own."""
        with self.read() as connection:
            return connection.execute(query).all()

    def first(self, query: sa.Select[*Ts]) -> sa.Row[*Ts] | None:
        with self.read() as connection:
            return connection.execute(query).first()

    def scalar(self, query: sa.Select[T]) -> T | None:
        with self.read() as connection:
            return connection.scalar(query)

    def scalars(self, query: sa.Select[T]) -> Sequence[T]:
        with self.read() as connection:
            return connection.scalars(query).all()

    def fetch(self, statement: Prepared, **values: object) -> Sequence[Sequence[Any]]:
        """The rows of a single SELECT, which needs no transaction to be consistent."""
        return self.run(lambda connection: statement.rows(connection, values))

    def run(self, read: Callable[[sa.Connection], T]) -> T:
        """Run `read` outside any transaction. If the connection turns out to be lost, retry."""
        try:
            connection, result = self._start(read)
        except sa.exc.SQLAlchemyError as error:
            _raise_translated(error)
        self._release(connection)
        return result

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction that is on disk when the block ends, or rolled back if the block raises.

        SQLite runs these one at a time. On MariaDB the first statement should lock what the
        transaction depends on, because the first plain SELECT fixes its view of the data. On a
        cluster it may raise `Collision`, so use `retrying`, or a function that is `retried`.
        """
        if not self.is_sqlite:
            with self._transaction("BEGIN") as connection:
                yield connection
            return
        if not self._writers.acquire(timeout=self.timeout):
            raise Unavailable("Another write is taking long. Try again later.")
        try:
            with self._turns.taking(), self._transaction("BEGIN IMMEDIATE") as connection:
                yield connection
        finally:
            self._writers.release()

    def retrying(self, work: Callable[[sa.Connection], T]) -> T:
        """Run `work` in a write transaction. Retry if it loses against another cluster node."""

        def attempt() -> T:
            with self.write() as connection:
                return work(connection)

        return collisions.retrying(attempt)

    def execute(self, statement: sa.Executable) -> None:
        """Run one statement in a write transaction, with retries."""
        self.retrying(lambda connection: connection.execute(statement))

    def checkpoint(self, patience: float = 0) -> bool:
        """Empty SQLite's write-ahead log, which still holds deleted data. False if it is in use.

        With `patience`, this waits that many seconds for the reads under way, and may then hold up
        writers for up to `_LONGEST_HOLD`.
        """
        hold = min(self.timeout / 2, _LONGEST_HOLD)
        return not self.is_sqlite or self._maintain(
            partial(sqlite_files.empty_log, patience=patience, longest_hold=hold)
        )

    def compact(self) -> bool:
        """Give SQLite's free pages back to the disk, by the next checkpoint. False if busy."""
        return not self.is_sqlite or self._maintain(sqlite_files.compact)

    def shrink(self) -> None:
        """Run VACUUM on SQLite if over a third of the file is free. Writers wait meanwhile."""
        if self.is_sqlite and self._maintain(sqlite_files.shrink):
            self.checkpoint()

    def _maintain(self, work: Callable[[sqlite3.Connection], bool]) -> bool:
        """Run `work` on a connection of its own, which waits only briefly for a lock."""
        try:
            with closing(sqlite3.connect(str(self.url.database), 0.05)) as connection:
                connection.isolation_level = None
                self._configure_sqlite(connection, None)
                return work(connection)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                log.warning("Deleted data cannot be cleared from the database's files: %s", error)
            return False

    def write_unless_busy(self, statement: sa.Executable) -> None:
        """Run a statement, or skip it if the database is busy.

        This is for bookkeeping that is not worth waiting until an import ends.
        """
        with suppress(sa.exc.OperationalError), self.engine.connect() as connection:
            if not self.is_sqlite:
                connection.execute(statement)
                return
            connection.exec_driver_sql("PRAGMA busy_timeout = 50")
            try:
                connection.execute(statement).close()
            finally:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {round(self.timeout * 1000)}")

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[sa.Connection]:
        try:
            connection, _ = self._start(lambda connection: run_raw(connection, begin))
            try:
                yield connection
                run_raw(connection, "COMMIT")
            except BaseException:
                _rollback(connection)
                raise
            finally:
                if self.is_cluster:
                    galera.stop_streaming(connection)
                self._release(connection)
        except sa.exc.SQLAlchemyError as error:
            if self.is_cluster:
                galera.explain(error, self.timeout)
            _raise_translated(error)

    def _start(self, first: Callable[[sa.Connection], T]) -> tuple[sa.Connection, T]:
        """Take a connection and run `first` on it. Replace connections that closed while idle."""
        lost = 0
        while True:
            try:
                connection = self._idle.pop()
            except IndexError:
                connection = self.engine.connect()
            try:
                return connection, first(connection)
            except BaseException as error:
                lost += (is_lost := connection.invalidated)
                self._release(connection)
                is_frozen = isinstance(getattr(error, "orig", None), mariadb.Frozen)
                if not is_lost or is_frozen or lost > 2 * _MAX_IDLE:
                    raise

    def _release(self, connection: sa.Connection) -> None:
        if connection.invalidated or len(self._idle) >= _MAX_IDLE:
            connection.close()
        else:
            self._idle.append(connection)

    def _configure_sqlite(self, connection: Any, _: object) -> None:
        cursor = connection.cursor()
        self._use_wal(cursor)
        cursor.execute("PRAGMA synchronous = FULL")
        # On macOS, fsync alone leaves data in the drive's cache.
        cursor.execute("PRAGMA fullfsync = ON")
        cursor.execute("PRAGMA foreign_keys = ON")
        cursor.execute("PRAGMA secure_delete = ON")
        # So that the log shrinks after an import.
        cursor.execute(f"PRAGMA journal_size_limit = {64 << 20}")
        cursor.close()

    def _use_wal(self, cursor: sqlite3.Cursor) -> None:
        # When two processes create the file at once, SQLite fails this without waiting.
        deadline = time.monotonic() + self.timeout
        while True:
            try:
                if cursor.execute("PRAGMA page_count").fetchall() == [(0,)]:
                    cursor.execute(sqlite_files.SHRINKABLE)  # too late once the file is written
                cursor.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)


def _raise_translated(error: sa.exc.SQLAlchemyError) -> NoReturn:
    if isinstance(error, sa.exc.TimeoutError):
        raise Unavailable("All connections to the database are in use.") from error
    if isinstance(error, sa.exc.DBAPIError):
        if isinstance(error, sa.exc.OperationalError) or error.connection_invalidated:
            message = f"The database is unavailable: {_reason(error)}."
            raise Unavailable(message + hint("check_log", "")) from error
        if type(error.orig) is sqlite3.DatabaseError:
            raise Corrupt(f"The database file is damaged: {_reason(error)}.") from error
    raise error


def _rollback(connection: sa.Connection) -> None:
    try:
        if not connection.invalidated:
            connection.exec_driver_sql("ROLLBACK")
    except sa.exc.DBAPIError:
        connection.invalidate()  # closing the connection rolls back too


def _reason(error: sa.exc.DBAPIError) -> str:
    if "WSREP has not yet prepared" in str(error.orig):
        return "this node is cut off from its cluster, or is still joining it"
    return str(error.orig.args[-1] if error.orig and error.orig.args else error).rstrip(".")


def _suits_mysqlclient(settings: Settings) -> bool:
    """Whether the mysqlclient driver is installed, and can be used with this URL.

    It cannot try a password in two encodings, and how it checks certificates varies by build.
    """
    url = sa.make_url(settings.database_url or "")
    return (
        not url.drivername.endswith("+pymysql")
        and (url.password or "").isascii()
        and not any(name.startswith("ssl_") for name in url.query)
        and find_spec("MySQLdb") is not None
    )


def _url(settings: Settings) -> sa.URL:
    if settings.database_url is None:
        return sa.URL.create("sqlite", database=str(settings.data_path("everwas.db")))
    try:
        url = sa.make_url(settings.database_url)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unknown")
    drivers = {"sqlite": "sqlite", "mysql": "mysql+pymysql", "mariadb": "mysql+pymysql"}
    if url.get_backend_name() not in drivers or url.database in (None, "", ":memory:"):
        raise Invalid(
            "EVERWAS_DATABASE_URL must look like mariadb://user:password@host/database "
            "or sqlite:///path/to/file.db."
        )
    known = {"unix_socket", "charset", "connect_timeout", "ssl_ca", "ssl_cert", "ssl_key"}
    if unknown := sorted(url.query.keys() - known):
        raise Invalid(
            f"EVERWAS_DATABASE_URL takes no {unknown[0]}, only {', '.join(sorted(known))}."
        )
    return url.set(drivername=drivers[url.get_backend_name()])
