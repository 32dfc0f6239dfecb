"""Connecting to MariaDB, however it is configured, and detecting that it has stopped answering.

A silent server is probed, not timed out. A timeout cannot tell a frozen server from one that is
waiting for a lock or working on a long statement. So after `SILENCE` seconds a new connection
checks whether the server is alive, and as long as it is, the wait continues.
"""

import errno
import io
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pymysql
from pymysql.constants import CR, ER

from app.db import galera
from app.errors import Invalid

SILENCE = 5
"""In seconds. Giving up takes twice this: one wait for the answer, and one for the probe."""

# Without NO_AUTO_VALUE_ON_ZERO, a row with the id 0 would get the next free id instead.
_SQL_MODE = "STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION,NO_AUTO_VALUE_ON_ZERO"
_NO_ANSWER = (CR.CR_CONN_HOST_ERROR, CR.CR_SERVER_GONE_ERROR, CR.CR_SERVER_LOST)
_VARIABLES = (
    "SHOW VARIABLES WHERE variable_name IN "
    "('version', 'expensive_subquery_limit', 'innodb_snapshot_isolation', 'wsrep_on')"
)

_tls_contexts: dict[str, Any] = {}
_contexts_lock = threading.Lock()


class Frozen(pymysql.OperationalError):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(CR.CR_SERVER_LOST, "it has stopped answering")


class Server:
    def __init__(self, timeout: float) -> None:
        self.is_cluster = False
        """Known from the first connection on."""
        self._timeout = timeout
        self._options: dict[str, Any] = {}
        self._encoding = "latin-1"
        self._probing = threading.Lock()
        self._is_frozen, self._probed = False, -float("inf")

    def connect(self, dialect: object, record: Any, args: object, options: dict[str, Any]) -> Any:
        """Handle SQLAlchemy's `do_connect` event, which comes before it reads session settings."""
        self._options = options | {"read_timeout": SILENCE, "write_timeout": SILENCE}
        if self._is_frozen:
            self._check_recovered()
        connection = self._open()
        try:
            self.is_cluster = record.info[galera.IS_NODE] = self._configure(connection)
        except BaseException:
            with suppress(connection.Error):
                connection.close()
            raise
        return connection

    def _open(self) -> Any:
        connection = self._sign_in()
        connection.keep_waiting_while(self._is_alive)
        return connection

    def _sign_in(self) -> "_Connection":
        """Connect, trying the password in Latin-1 and in UTF-8.

        MariaDB hashes a password's bytes, in the encoding of the client that set it.
        """
        encodings = [self._encoding, *{"latin-1", "utf-8"} - {self._encoding}]
        passwords: dict[bytes, str] = {}
        for encoding in encodings:
            with suppress(UnicodeEncodeError):
                text = self._options.get("password", "")
                passwords.setdefault(text.encode(encoding, "surrogateescape"), encoding)
        while True:
            encoding = passwords.pop(password := next(iter(passwords)))
            try:
                connection = _Connection(**self._options | {"password": password})
            except RuntimeError as error:
                # PyMySQL's message names the package that the account's plugin needs.
                raise Invalid(f"The database account cannot be used: {error}.") from error
            except pymysql.OperationalError as error:
                if isinstance(error.__context__, TimeoutError):
                    self._is_frozen = True
                    raise Frozen from error
                if error.args[0] != ER.ACCESS_DENIED_ERROR or not passwords:
                    raise
            else:
                self._encoding = encoding
                return connection

    def _configure(self, connection: "_Connection") -> bool:
        """Set the session's variables. Returns whether the server is a node of a cluster."""
        cursor = connection.cursor()
        cursor.execute(_VARIABLES)
        found = dict(cursor.fetchall())
        if "expensive_subquery_limit" not in found:  # a proxy may report any version
            raise Invalid(
                f"The database server, version {found.get('version')}, is not MariaDB. Everwas "
                "cannot run on MySQL. Use MariaDB or SQLite."
            )
        settings = [
            f"sql_mode = '{_SQL_MODE}'",
            # This lets a single-row subquery bound an index range, however long a history is.
            f"expensive_subquery_limit = {1 << 40}",
            # Otherwise a short wait_timeout would end a write that pauses to compress.
            "idle_transaction_timeout = IF(@@idle_transaction_timeout, "
            "@@idle_transaction_timeout, GREATEST(@@wait_timeout, 600))",
            f"innodb_lock_wait_timeout = {max(1, round(self._timeout))}",
        ]
        if "innodb_snapshot_isolation" in found:
            # Writers rely on a locking read to see what was committed after their snapshot.
            settings.append("innodb_snapshot_isolation = OFF")
        if is_node := found.get("wsrep_on") == "ON":
            settings += [
                # Each read and transaction first waits for all writes that any node has
                # acknowledged.
                "wsrep_sync_wait = 1",
                "wsrep_dirty_reads = OFF",
                "wsrep_trx_fragment_unit = 'bytes'",
                "wsrep_trx_fragment_size = 0",
            ]
        cursor.execute("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        cursor.execute(f"SET SESSION {', '.join(settings)}")
        return bool(is_node)

    def _check_recovered(self) -> None:
        """Raise `Frozen` unless the server answers again.

        One thread probes it. The others fail at once, so that requests do not pile up.
        """
        if self._probing.acquire(blocking=False):
            try:
                self._probe()
            finally:
                self._probing.release()
        if self._is_frozen:
            raise Frozen

    def _is_alive(self) -> bool:
        asked = time.monotonic()
        with self._probing:  # one probe serves all threads that were waiting
            if self._probed < asked - 1:
                self._probe()
            return not self._is_frozen

    def _probe(self) -> None:
        try:
            self._sign_in().close()
            self._is_frozen = False
        except pymysql.Error as error:
            # A refusal, such as "too many connections", also shows that the server is alive.
            is_our_fault = getattr(error.__context__, "errno", None) in (errno.EMFILE, errno.ENFILE)
            self._is_frozen = error.args[0] in _NO_ANSWER and not is_our_fault
        self._probed = time.monotonic()


class _Connection(pymysql.Connection):  # type: ignore[misc]
    """A connection that does its own I/O, since PyMySQL closes it at the first timeout."""

    _sock: socket.socket
    _rfile: io.BufferedReader
    _stream: "_ProbingStream | None" = None

    @property
    def peer(self) -> socket.socket:
        return self._sock

    def _create_ssl_ctx(self, options: Any) -> Any:
        """Cache TLS contexts. PyMySQL would spend 45 ms on certificates for each connection."""
        driver: Any = super()
        with _contexts_lock:
            if (key := repr(options)) not in _tls_contexts:
                _tls_contexts[key] = driver._create_ssl_ctx(options)
            return _tls_contexts[key]

    def keep_waiting_while(self, is_alive: Callable[[], bool]) -> None:
        self._rfile.close()
        self._stream = _ProbingStream(self._sock, is_alive)
        self._rfile = io.BufferedReader(self._stream)

    def _write_bytes(self, data: bytes) -> None:
        driver: Any = super()
        if self._stream is None:
            driver._write_bytes(data)
            return
        try:
            self._stream.send(data)
        except (OSError, Frozen) as error:
            driver._force_close()
            if isinstance(error, Frozen):
                raise
            reason = f"the connection was lost ({error})"
            raise pymysql.OperationalError(CR.CR_SERVER_GONE_ERROR, reason) from error


class _ProbingStream(io.RawIOBase):
    def __init__(self, peer: socket.socket, is_alive: Callable[[], bool]) -> None:
        self._peer, self._is_alive = peer, is_alive

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._retry_while_alive(self._peer.recv_into, buffer)

    def send(self, data: bytes) -> None:
        left = memoryview(data)
        while left:
            left = left[self._retry_while_alive(self._peer.send, left) :]

    def _retry_while_alive(self, transfer: Callable[[Any], int], data: Any) -> int:
        while True:
            try:
                return transfer(data)
            except TimeoutError as error:
                if error.errno:  # TCP itself has given up
                    raise
            if not self._is_alive():
                raise Frozen
