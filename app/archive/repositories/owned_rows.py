"""Whose each row of the database is, and how many bytes a user's or a repository's rows take.

The tables are read from the database's own schema, so a new one counts without being named here. A
row belongs to its `repo_id`, or else to its `user_id`, or else to whoever has its parent row.

The search index is filled after a write has been answered, and many of its rows are shared. So it
is not measured, but estimated from the number of statements that were ever added.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from app.archive.storage.tables import cset, deletion, repo
from app.db import row_sizes

PARTS = ("repositories", "search_index", "uploads", "trash", "account")

IS_INDEXED = repo.c.discoverable & (
    ~repo.c.private | sa.exists().where(deletion.c.repo_id == repo.c.id, ~deletion.c.private)
)
"""It stays true in the trash, so that restoring a repository needs no more room."""

# Others can add these rows to a repository, and must not be able to fill its owner's share.
_OF_THEIR_USER = {"token", "collaborator", "notification"}
_OF_NOBODY = {"subscription", "job", "withdrawal", "disk_use"}
_OF_THE_INDEX = {"source", "index_cursor", "alias", "link"}
_OF_UPLOADS = {"upload", "upload_part", "batch", "batch_part", "watch_part"}

# Bytes in the search index. The index keeps a copy of a description with over `_LARGE` statements.
_FOR_A_REVISION, _FOR_A_STATEMENT, _FOR_A_COPY, _LARGE = 300, 70, 130, 100

_schemas: WeakKeyDictionary[sa.Engine, list[sa.Table]] = WeakKeyDictionary()


def of_user(connection: sa.Connection, user_id: int) -> dict[str, int]:
    """The bytes in each of `PARTS`."""
    own = sa.select(repo.c.id).filter_by(owner_id=user_id)
    live, deleted = (
        connection.scalars(own.where(condition)).all()
        for condition in (repo.c.deleted.is_(None), repo.c.deleted.is_not(None))
    )
    parts = Counter(dict.fromkeys(PARTS, 0))
    parts.update(of_repositories(connection, live))
    parts["trash"] = of_repositories(connection, deleted).total()
    for table in _tables(connection):
        if (condition := _owned(table, "user_id", [user_id])) is not None:
            parts["account"] += row_sizes.stored(connection, table, condition)
    return dict(parts)


def of_repositories(connection: sa.Connection, repo_ids: Sequence[int]) -> Counter[str]:
    parts: Counter[str] = Counter()
    if repo_ids:
        for table in _tables(connection):
            if (condition := _owned(table, "repo_id", repo_ids)) is not None:
                part = "uploads" if table.name in _OF_UPLOADS else "repositories"
                parts[part] += row_sizes.stored(connection, table, condition)
        indexed = sa.select(repo.c.id).where(repo.c.id.in_(repo_ids), IS_INDEXED)
        parts["search_index"] = in_index(connection, connection.scalars(indexed).all())
    return parts


def in_index(connection: sa.Connection, repo_ids: Sequence[int]) -> int:
    """The bytes that these repositories would take in the search index."""
    each = sa.case((cset.c.added > _LARGE, _FOR_A_STATEMENT + _FOR_A_COPY), else_=_FOR_A_STATEMENT)
    query = sa.select(sa.func.sum(_FOR_A_REVISION + each * cset.c.added))
    return int(connection.scalar(query.where(cset.c.repo_id.in_(repo_ids))) or 0)


def index_bytes(added: Iterable[int]) -> int:
    """Like `in_index`, for revisions that each add this many statements."""
    return sum(
        _FOR_A_REVISION + (_FOR_A_STATEMENT + _FOR_A_COPY * (count > _LARGE)) * count
        for count in added
    )


def owner_column(table: sa.Table) -> sa.Column[int] | None:
    """The column that says whose a row is. It may be a foreign key to a row that has one."""
    if table.name in _OF_NOBODY | _OF_THE_INDEX:
        return None
    if table.name == repo.name:
        return table.c.id
    for name in ("user_id",) if table.name in _OF_THEIR_USER else ("repo_id", "user_id"):
        if name in table.c:
            return table.c[name]
    parents = (one for one in table.foreign_keys if owner_column(one.column.table) is not None)
    return next((one.parent for one in parents), None)


def _owned(table: sa.Table, kind: str, numbers: Sequence[int]) -> sa.ColumnElement[bool] | None:
    """The condition for the rows of some repositories or users, as `kind` says."""
    if (column := owner_column(table)) is None:
        return None
    name = "repo_id" if table.name == repo.name else column.name
    if name in ("repo_id", "user_id"):
        return column.in_(numbers) if name == kind else None
    (parent,) = (key.column for key in column.foreign_keys)
    above = _owned(parent.table, kind, numbers)
    return None if above is None else column.in_(sa.select(parent).where(above))


def _tables(connection: sa.Connection) -> list[sa.Table]:
    if connection.engine not in _schemas:
        schema = sa.MetaData()
        schema.reflect(connection)
        _schemas[connection.engine] = list(schema.tables.values())
    return _schemas[connection.engine]
