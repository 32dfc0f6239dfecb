"""Reading a large result in pages, so that a slow reader causes no database timeout."""

from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from app.db import dialects

_PAGE = 500


def rows(
    connection: sa.Connection, query: sa.Select[*tuple[Any, ...]], order: Sequence[sa.Column[Any]]
) -> Iterator[sa.Row[*tuple[Any, ...]]]:
    """`order` must be unique, and among the columns that the query selects."""
    query = following = query.order_by(*order).limit(_PAGE)
    while page := connection.execute(following).all():
        yield from page
        last = [page[-1]._mapping[column] for column in order]
        following = query.where(dialects.after(connection, order, last))
