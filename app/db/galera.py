"""Locks that hold on all nodes of a Galera cluster. Elsewhere these functions do nothing.

A row lock holds only on its own node. Other nodes learn only of written rows, and if two concurrent
transactions write the same row, the later to commit is rolled back. So a transaction that relies on
a lock must write the locked row. `stamp` changes the row and changes it back, so that transactions
on other nodes conflict with it.

With `stamp` alone, short writes could defeat a long one for ever. `hold` therefore replicates its
stamp before the commit, by streaming replication. The row is then locked on every node until the
transaction ends, even if it ends because its process or node dies. Such a lock needs no lease and
no clock.
"""

from typing import Any

import sqlalchemy as sa
from pymysql.constants import ER

from app.db.collisions import Collision
from app.db.prepared import run_raw
from app.errors import TooLarge, Unavailable

IS_NODE, IS_STREAMING = "is_node", "is_streaming"
"""Keys of a connection's `info`."""

FRAGMENT = 1 << 20
"""In bytes. Reads and commits on other nodes wait for one fragment, not for a whole import."""


class PastLimit(TooLarge):
    def __init__(self, variable: str) -> None:
        Exception.__init__(
            self,
            f"This write is larger than the database cluster's {variable} allows. Nothing was "
            "stored. Send it in smaller parts, or ask the operator to raise that on every node.",
        )


def is_node(connection: sa.Connection) -> bool:
    return bool(connection.info.get(IS_NODE))


def stamp(
    connection: sa.Connection, number: sa.ColumnClause[Any], *rows: sa.ColumnElement[bool]
) -> None:
    """Write rows without changing them in the end. `number` is any column that is in no index."""
    if is_node(connection):
        # An update that changes nothing is not replicated.
        for step in ("+", "-"):
            moved = number.op(step)(sa.literal_column("1"))
            assert isinstance(number.table, sa.TableClause)
            connection.execute(sa.update(number.table).where(*rows).values({number: moved}))


def hold(
    connection: sa.Connection, number: sa.ColumnClause[Any], *rows: sa.ColumnElement[bool]
) -> None:
    """Lock rows on all nodes now, and `stream` the rest of the transaction."""
    stream(connection, 1)
    stamp(connection, number, *rows)
    stream(connection)


def stream(connection: sa.Connection, fragment: int = FRAGMENT) -> None:
    """Replicate the rest of this transaction while it is written. It stays atomic."""
    if is_node(connection):
        connection.info[IS_STREAMING] = True
        run_raw(connection, f"SET SESSION wsrep_trx_fragment_size = {fragment}")


def stop_streaming(connection: sa.Connection) -> None:
    """Turn streaming off again, after a transaction has ended."""
    if not connection.invalidated and connection.info.pop(IS_STREAMING, False):
        try:
            run_raw(connection, "SET SESSION wsrep_trx_fragment_size = 0")
        except sa.exc.DBAPIError:  # this must not look like a failure of the transaction
            connection.invalidate()


def explain(error: sa.exc.SQLAlchemyError, timeout: float) -> None:
    """Raise a more specific error, if this failure has a special meaning on a cluster."""
    if not isinstance(error, sa.exc.OperationalError) or error.orig is None:
        return
    code, reason = error.orig.args[0], str(error.orig)
    if code == ER.LOCK_DEADLOCK:
        raise Collision(timeout) from error
    if code not in (ER.UNKNOWN_ERROR, ER.ERROR_DURING_COMMIT):  # generic codes: read the text
        return
    if "wsrep_max_ws_rows" in reason:
        raise PastLimit("wsrep_max_ws_rows") from error
    if "writeset size" in reason:
        raise PastLimit("wsrep_max_ws_size") from error
    if "streaming replication fragment" in reason:
        raise Unavailable(
            "The database cluster refused a part of this write, and nothing was stored. Each node "
            "needs free disk space, and a wsrep_max_ws_size of at least 16 MB."
        ) from error
