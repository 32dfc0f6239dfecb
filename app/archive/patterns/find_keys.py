"""Which keys may hold what matches a pattern.

The index only narrows down which keys are read: answers still come from the archive. So it may name
too many, and where it cannot help, all keys are read. None stands for that throughout.
"""

import logging
import sqlite3
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import TypeVar

from app.archive.patterns import build_index, index_files, postings
from app.archive.patterns.postings import Range
from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.derived_files import PATTERN_INDEXES
from app.rdf.pattern import Pattern

T = TypeVar("T")

_PAGE = 50_000  # keys
_FEW = 1000  # postings. With more, and for over a quarter of the keys, a scan is as quick

_HOLDERS = """
SELECT text FROM posting AS a CROSS JOIN posting AS b CROSS JOIN key
WHERE a.number = ? AND b.number = ? AND b.key = a.key AND id = a.key
"""
_FILED = "SELECT text FROM posting CROSS JOIN key WHERE number BETWEEN ? AND ? AND id = posting.key"
_UNREADABLE = f"SELECT key FROM posting WHERE number = {postings.UNREADABLE}"

log = logging.getLogger("everwas.patterns")


def candidates(history: History, pattern: Pattern, after: str = "") -> Iterator[str] | None:
    """In order, at least the keys after `after` that have ever had a match."""
    if not pattern:
        return None
    page = _ask(history, partial(_page, postings.of_pattern(pattern), after))
    if page is None:
        return None
    return chain(page, _following(history, pattern, page[-1]) if len(page) == _PAGE else ())


def other_holders(
    history: History, statements: Iterable[tuple[bytes, Collection[str]]]
) -> set[str] | None:
    """At least the keys that have ever held one of the statements, but for those given with it."""

    def find(file: sqlite3.Connection) -> set[str]:
        damaged = file.execute(f"SELECT text FROM key WHERE id IN ({_UNREADABLE})")
        found = {key for (key,) in damaged}
        for statement, known in statements:
            holders = file.execute(_HOLDERS, postings.of_statement(statement))
            found.update(key for (key,) in holders if key not in known)
        return found

    return _ask(history, find)


def mentioning(history: History, terms: Iterable[bytes]) -> set[str] | None:
    """At least the keys that have ever had one of the terms as a subject or an object."""

    def find(file: sqlite3.Connection) -> set[str]:
        ranges = [(postings.UNREADABLE, postings.UNREADABLE)]
        ranges += (one for term in terms for one in postings.of_term(term))
        return {key for one in ranges for (key,) in file.execute(_FILED, one)}

    return _ask(history, find)


def _following(history: History, pattern: Pattern, after: str) -> Iterator[str]:
    yield from candidates(history, pattern, after) or scan_at_time.all_keys(history, after)


def _page(choices: list[list[Range]], after: str, file: sqlite3.Connection) -> list[str] | None:
    """By the subject or by the rest of the pattern, whichever has fewer postings."""
    (keys,) = file.execute("SELECT coalesce(max(id), 0) FROM key").fetchone()
    most, best = max(_FEW, keys // 4), None
    for ranges in choices:
        query = " UNION ALL ".join(
            f"SELECT key FROM posting WHERE number BETWEEN {low} AND {high}" for low, high in ranges
        )
        (count,) = file.execute(f"SELECT count(*) FROM ({query} LIMIT {most + 1})").fetchone()
        if count <= most:
            most, best = count, query
    if best is None:
        return None
    # The plus keeps SQLite from walking through all keys in their order.
    query = f"SELECT text FROM key WHERE id IN ({best} UNION ALL {_UNREADABLE}) AND +text > ?"
    return [key for (key,) in file.execute(f"{query} ORDER BY +text LIMIT {_PAGE}", [after])]


def _ask(history: History, question: Callable[[sqlite3.Connection], T]) -> T | None:
    ledger, write = history.ledger(), build_index.last_write(history)
    if write is None or write > ledger.clock:  # the latter within a write that is not finished
        return None
    folder = index_files.folder_of(history.settings, history.repo, ledger.purges)
    try:
        with index_files.opened(folder) as file:
            if not build_index.begin(file, history, write):
                return None
            answer = question(file)
            file.execute("COMMIT")
            return answer
    except (sqlite3.DatabaseError, OSError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code != sqlite3.SQLITE_BUSY:  # which only says that someone else is building it
            log.warning("All keys are read, since the index in %s failed: %s", folder, error)
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            PATTERN_INDEXES.remove(folder)
        return None
