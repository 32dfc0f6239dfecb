"""Finding the keys that may hold statements that match a pattern.

The index only narrows down which keys are read. Results always come from the archive. So the index
can store checksums instead of terms, ignore time, and never delete anything: extra keys only cost
time, and the spelling of terms stays exact.

Where the index cannot help, the functions here return None, and the caller must read all keys.
"""

import logging
import sqlite3
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import TypeVar

from app import derived_files
from app.archive.patterns import build_index, index_files, postings
from app.archive.patterns.postings import Range
from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.derived_files import PATTERN_INDEXES
from app.rdf.pattern import Pattern

T = TypeVar("T")

_MANY_POSTINGS = 10_000
_PAGE = 50_000  # keys
# With more postings than this, and than a quarter of the keys, a full scan is as fast.
_FEW = 1000

_HOLDERS = """
SELECT text FROM posting AS a CROSS JOIN posting AS b CROSS JOIN key
WHERE a.number = ? AND b.number = ? AND b.key = a.key AND id = a.key
"""
_RANGE = "SELECT text FROM posting CROSS JOIN key WHERE number BETWEEN ? AND ? AND id = posting.key"
_UNREADABLE = f"SELECT key FROM posting WHERE number = {postings.UNREADABLE}"
_DAMAGED = postings.UNREADABLE, postings.UNREADABLE

log = logging.getLogger("everwas.patterns")


def candidates(history: History, pattern: Pattern, after: str = "") -> Iterator[str] | None:
    """The keys after `after` that have ever had a match, in order, and perhaps some others."""
    if not pattern:
        return None
    page = _ask(history, partial(_page, postings.of_pattern(pattern), after))
    if page is None:
        return None
    return chain(page, _following(history, pattern, page[-1]) if len(page) == _PAGE else ())


def other_holders(
    history: History, statements: Iterable[tuple[bytes, Collection[str]]]
) -> set[str] | None:
    """The keys that have ever held one of the statements, and perhaps some others.

    Each statement comes with the keys that are already known to hold it, which are left out.
    """

    def find(file: sqlite3.Connection) -> set[str]:
        damaged = file.execute(f"SELECT text FROM key WHERE id IN ({_UNREADABLE})")
        found = {key for (key,) in damaged}
        for statement, known in statements:
            holders = file.execute(_HOLDERS, postings.of_statement(statement))
            found.update(key for (key,) in holders if key not in known)
        return found

    return _ask(history, find)


def mentioning(history: History, terms: Iterable[bytes]) -> set[str] | None:
    """The keys that have ever had any of the terms as subject or object, and perhaps others."""
    return _listed(history, (one for term in terms for one in postings.of_term(term)))


def having(history: History, pairs: Iterable[tuple[bytes, bytes]]) -> set[str] | None:
    """The keys that have ever had one of these predicates, with its object unless that is empty."""
    ranges = (postings.of_pattern(Pattern(b"", *pair))[0] for pair in pairs)
    return _listed(history, chain.from_iterable(ranges))


def describing(history: History, subjects: Iterable[bytes]) -> set[str] | None:
    """The keys that have ever had a statement about one of the subjects, and perhaps others."""
    return _listed(history, map(postings.of_subject, subjects))


def holding_graphs(history: History, names: Iterable[bytes]) -> set[str] | None:
    """The keys that have ever had one of these among their `other_graphs`, and perhaps others."""
    return _listed(history, map(postings.of_graph, names))


def has_other_graphs(history: History) -> bool | None:
    """Whether any key may ever have had `other_graphs`."""

    def find(file: sqlite3.Connection) -> bool:
        ranges = postings.GRAPHS, _DAMAGED
        return any(file.execute(f"{_RANGE} LIMIT 1", one).fetchall() for one in ranges)

    return _ask(history, find)


def _listed(history: History, ranges: Iterable[Range]) -> set[str] | None:
    def find(file: sqlite3.Connection) -> set[str]:
        return {key for one in chain([_DAMAGED], ranges) for (key,) in file.execute(_RANGE, one)}

    return _ask(history, find)


def _following(history: History, pattern: Pattern, after: str) -> Iterator[str]:
    yield from candidates(history, pattern, after) or scan_at_time.all_keys(history, after)


def _page(choices: list[list[Range]], after: str, file: sqlite3.Connection) -> list[str] | None:
    """One page of keys, found by the subject or by the rest, whichever has fewer postings."""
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
    # The unary plus keeps SQLite from scanning the index of all keys.
    query = f"SELECT text FROM key WHERE id IN ({best} UNION ALL {_UNREADABLE}) AND +text > ?"
    return [key for (key,) in file.execute(f"{query} ORDER BY +text LIMIT {_PAGE}", [after])]


def _ask(history: History, lookup: Callable[[sqlite3.Connection], T]) -> T | None:
    ledger, write = history.ledger(), build_index.last_write(history)
    if write is None or write > ledger.clock:  # the latter happens inside an unfinished write
        return None
    folder = index_files.folder_of(history.settings, history.repo, ledger.purges)
    try:
        with index_files.opened(folder) as file:
            if not build_index.begin(file, history, write):
                return None
            answer = lookup(file)
            file.execute("COMMIT")
            has_grown = file.total_changes > _MANY_POSTINGS
        if has_grown:  # smaller additions are left to the periodic sweep
            PATTERN_INDEXES.trim(history.settings)
        return answer
    except (sqlite3.DatabaseError, OSError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code != sqlite3.SQLITE_BUSY:  # SQLITE_BUSY only means that another reader is building it
            log.warning("All keys are read, since the index in %s failed: %s", folder, error)
        if isinstance(error, sqlite3.DatabaseError) and not derived_files.is_passing(error):
            PATTERN_INDEXES.remove(folder)
        return None
