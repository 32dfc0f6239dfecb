"""Using MariaDB through mysqlclient, the optional C driver, with the same behaviour as PyMySQL.

PyMySQL still connects first, and does the probing. So a refusal has the same message with both
drivers, and the connection goes to the same address, encrypted if PyMySQL's would be.
"""

import os
import socket
import ssl
import threading
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import MySQLdb
import MySQLdb.connections
import pymysql

from app.db import mariadb

_RENAMED = {"db": "database", "passwd": "password"}


class Frozen(MySQLdb.OperationalError, mariadb.Frozen):  # type: ignore[misc]
    __init__ = mariadb.Frozen.__init__


class Server(mariadb.Server):
    def connect(self, dialect: object, record: Any, args: object, options: dict[str, Any]) -> Any:
        options = {_RENAMED.get(name, name): value for name, value in options.items()}
        try:
            return super().connect(dialect, record, args, options)
        except mariadb.Frozen as error:
            raise Frozen from error
        except pymysql.Error as error:  # SQLAlchemy recognises only MySQLdb's errors here
            raise MySQLdb.OperationalError(*error.args) from error

    def _open(self) -> Any:
        options = {name: value for name, value in self._options.items() if "_timeout" not in name}
        with self._sign_in() as first:
            if isinstance(first.peer, ssl.SSLSocket):
                options["ssl_mode"] = "REQUIRED"
            if "unix_socket" not in options:  # to the C library, "localhost" means a socket file
                options["host"], options["port"] = first.peer.getpeername()[:2]
        connection = _Connection(
            **options, connect_timeout=mariadb.SILENCE, multi_statements=False, local_infile=False
        )
        connection.keep_waiting_while(self._is_alive)
        return connection


def _watched(wait: Callable[..., Any]) -> Callable[..., Any]:
    def run(connection: "_Connection", *arguments: Any) -> Any:
        connection.waiting_since = time.monotonic()
        try:
            return wait(connection, *arguments)
        except MySQLdb.Error as error:
            if connection.is_given_up:
                raise Frozen from error
            raise
        finally:
            connection.waiting_since = None

    return run


class _Connection(MySQLdb.connections.Connection):  # type: ignore[misc]
    """A connection with a watchdog thread.

    Python cannot interrupt a wait in the C library, so the thread ends it by shutting the socket.
    """

    waiting_since: float | None = None
    is_given_up = False

    query = _watched(MySQLdb.connections.Connection.query)
    store_result = _watched(MySQLdb.connections.Connection.store_result)
    autocommit = _watched(MySQLdb.connections.Connection.autocommit)

    def literal(self, value: object) -> Any:
        """Write bytes in hexadecimal, since `compound_statements` needs a statement as text."""
        if isinstance(value, bytes | bytearray):
            return f"X'{value.hex()}'".encode()
        return super().literal(value)

    def keep_waiting_while(self, is_alive: Callable[[], bool]) -> None:
        # Duplicate the descriptor: once the library closes its own, that number may be reused for
        # another file.
        peer, self._closed = socket.socket(fileno=os.dup(self.fileno())), threading.Event()
        watching = weakref.ref(self), peer, self._closed, is_alive
        threading.Thread(target=_watch, args=watching, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        super().close()


def _watch(
    connection: "weakref.ref[_Connection]",
    peer: socket.socket,
    closed: threading.Event,
    is_alive: Callable[[], bool],
) -> None:
    with peer:
        pause = float(mariadb.SILENCE)
        while not closed.wait(pause) and (watched := connection()) is not None:
            since = watched.waiting_since
            pause = mariadb.SILENCE - (time.monotonic() - since if since else 0)
            if pause <= 0:
                pause = mariadb.SILENCE
                if not is_alive() and watched.waiting_since == since:
                    watched.is_given_up = True
                    with suppress(OSError):
                        peer.shutdown(socket.SHUT_RDWR)
            del watched
