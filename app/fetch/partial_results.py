"""Detecting SPARQL responses that have status 200, but hold only a part of the result."""

from collections.abc import Mapping

from app.errors import excerpt
from app.fetch.outcomes import FetchFailure, Outcome

_SUCCESS = "00000"


def check(headers: Mapping[str, str]) -> None:
    """Raise FetchFailure if the headers, with lower-case names, mark the result as partial.

    Virtuoso sends these headers only when it has run out of time, or has reached its row limit.
    """
    if (state := headers.get("x-sql-state", _SUCCESS).strip()) != _SUCCESS:
        raise FetchFailure(
            Outcome.PARTIAL,
            f"The endpoint gave only a part of the result (X-SQL-State {excerpt(state)}).",
        )
    if (rows := headers.get("x-sparql-maxrows")) is not None:
        raise FetchFailure(
            Outcome.PARTIAL,
            f"The endpoint cut the result off at its cap (X-SPARQL-MaxRows {excerpt(rows)}).",
        )
