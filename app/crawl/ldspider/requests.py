"""Reconstructing LDspider's requests from its files, in a temporary SQLite file."""

import json
import sqlite3
from collections.abc import Iterator
from datetime import datetime

from app import times
from app.crawl.ldspider import lines
from app.crawl.ldspider.faults import Fault
from app.crawl.ldspider.lines import spelling_of
from app.crawl.visits import Visit
from app.fetch.client import MAX_REDIRECTS
from app.fetch.observations import Hop, Observation
from app.fetch.outcomes import Outcome
from app.fetch.urls import MAX_URL
from app.rdf import syntax as syntaxes

_SCHEMA = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE request (
        name TEXT PRIMARY KEY, url TEXT, time TEXT, status INTEGER, outcome TEXT, error TEXT,
        failure TEXT, target TEXT, headers TEXT DEFAULT '{}', document TEXT, md5 BLOB, sha BLOB,
        is_seed INTEGER, is_asked INTEGER, is_target INTEGER, is_visited INTEGER,
        spelt TEXT, has_headers INTEGER, broken TEXT, is_retried INTEGER
    );
"""


class Requests:
    """All that is known about each URL, however the files spell it."""

    def __init__(self) -> None:
        self._file = sqlite3.connect("")
        self._file.row_factory = sqlite3.Row
        self._file.executescript(_SCHEMA)

    def close(self) -> None:
        self._file.close()

    def _get(self, url: str) -> sqlite3.Row | None:
        query = "SELECT * FROM request WHERE name = ?"
        row: sqlite3.Row | None = self._file.execute(query, [spelling_of(url)]).fetchone()
        return row

    def _set(self, address: str, /, **values: object) -> None:
        name = spelling_of(address)
        self._file.execute(
            "INSERT OR IGNORE INTO request (name, url) VALUES (?, ?)", [name, address[:MAX_URL]]
        )
        assignments = ", ".join(f"{column} = ?" for column in values)
        self._file.execute(
            f"UPDATE request SET {assignments} WHERE name = ?", [*values.values(), name]
        )

    def add_seed(self, url: str) -> None:
        self._set(url, url=url, is_seed=1)

    def add_access(self, access: lines.Access) -> None:
        outcome = access.outcome and access.outcome.value
        self._set(
            access.url,
            time=times.iso(access.time),
            status=access.status,
            outcome=outcome,
            is_asked=1,
        )
        if (known := self._get(access.url)) and not known["spelt"]:
            self._set(access.url, spelt=access.url)
        if access.media_type:
            self._add_header(access.url, "content-type", access.media_type)

    def add_redirect(self, url: str, target: str) -> None:
        self._set(url, target=target, is_asked=1)

    def add_failure(self, url: str, outcome: Outcome, message: str, is_exact: bool) -> None:
        known = self._get(url)
        if is_exact or not (known and known["failure"]):
            self._set(url, failure=outcome.value, error=message, is_asked=1)
        self._set(url, is_retried=0)

    def add_success(self, url: str) -> None:
        """Record a success. If the URL has failed before, this was a retry."""
        if (known := self._get(url)) and known["failure"]:
            self._set(url, is_retried=1)

    def add_broken(self, url: str, message: str) -> None:
        self._set(url, broken=message, is_asked=1)

    def add_fault(self, fault: Fault) -> list[str]:
        """Blame a fault on the first URI that could have caused it, and return all such URIs.

        Call this after all files have been read.
        """
        possible = [url for url in fault.suspects if _may_break(self._get(url), fault.min_size)]
        if possible:
            self.add_broken(possible[0], fault.message)
        return possible

    def why_broken(self, key: str) -> str | None:
        """The reason why a document's statements may be incomplete, if there is one."""
        row = self._get(key)
        return _why_broken(row) if row else None

    def empty_documents(self) -> Iterator[str]:
        """The documents that LDspider parsed without finding a statement.

        Call this after the other documents have been added.
        """
        parsed = {_media_type(row) for row in self._rows("md5 IS NOT NULL")}
        readable = parsed - {"", *syntaxes.RDFA.media_types, *syntaxes.XHTML.media_types}
        # If the crawl recorded headers, a document without them is missing from the data.
        has_headers = any(self._rows("has_headers"))
        answered = "status = 200 AND outcome IS NULL AND md5 IS NULL AND spelt IS NOT NULL"
        for row in self._rows(f"{answered} AND name NOT LIKE '%/robots.txt'"):
            is_read = _media_type(row) in (syntaxes.RDFXML.media_type, *readable)
            if is_read and not _why_broken(row) and (row["has_headers"] or not has_headers):
                yield row["spelt"]

    def add_header(self, url: str, name: str, value: str) -> None:
        self._set(url, spelt=url, has_headers=1)
        self._add_header(url, name, value)

    def _add_header(self, url: str, name: str, value: str) -> None:
        known = self._get(url)
        if name != "responseCode":
            headers = json.loads(known["headers"] if known else "{}")
            self._set(url, headers=json.dumps(headers | {name: value}))
        elif value.isdecimal() and len(value) == 3 and not (known and known["status"]):
            self._set(url, status=int(value), is_asked=1)

    def add_document(self, key: str, md5: bytes | None, sha: bytes | None) -> None:
        self._set(key, document=key, md5=md5, sha=sha, is_asked=1)

    def first_time(self) -> datetime | None:
        (text,) = self._file.execute("SELECT MIN(time) FROM request").fetchone()
        return times.parse_time(text) if text else None

    def visits(self, time: datetime) -> Iterator[Visit]:
        """One visit for each URI that was on the list, or that no redirect led to."""
        for row in self._rows("target IS NOT NULL"):
            if _redirects(row):
                self._set(row["target"], is_target=1)
        asked = "is_asked AND name NOT LIKE '%/robots.txt'"
        # The first pass leaves only redirect loops, in which every URI is a target.
        for wanted in ("(is_seed OR is_target IS NULL)", "is_visited IS NULL"):
            for row in self._rows(f"{asked} AND {wanted}"):
                yield self._follow(row, time)

    def _rows(self, condition: str) -> Iterator[sqlite3.Row]:
        """Read the matching rows one at a time, because the caller changes the table meanwhile."""
        query = (
            f"SELECT rowid, * FROM request WHERE rowid > ? AND {condition} ORDER BY rowid LIMIT 1"
        )
        after = 0
        while row := self._file.execute(query, [after]).fetchone():
            after = row["rowid"]
            yield row

    def _follow(self, row: sqlite3.Row, time: datetime) -> Visit:
        seen = Observation(
            row["url"], "document", times.parse_time(row["time"]) if row["time"] else time
        )
        names = []
        while True:
            names.append(row["name"])
            self._set(row["url"], is_visited=1)
            # A document that was read counts as 200, whatever status another attempt got.
            status = 200 if row["md5"] or row["broken"] else row["status"]
            seen.chain.append(
                Hop(row["document"] or row["url"], status, json.loads(row["headers"]))
            )
            following = self._get(row["target"]) if _redirects(row) else None
            if following is None:
                break
            if following["name"] in names or len(names) > MAX_REDIRECTS:
                seen.outcome = Outcome.REDIRECT_LOOP
                return Visit(seen)
            row = following
        seen.outcome, seen.error, seen.graph_hash = _outcome(row), row["error"], row["sha"]
        if row["broken"]:
            seen.error = row["broken"]
        return Visit(seen, row["md5"], is_repeat=bool(row["is_visited"]))


def _media_type(row: sqlite3.Row) -> str:
    return str(json.loads(row["headers"]).get("content-type", "")).partition(";")[0].strip().lower()


def _why_broken(row: sqlite3.Row) -> str | None:
    message: str | None = row["broken"] or (None if row["is_retried"] else row["error"])
    return message


def _may_break(row: sqlite3.Row | None, min_size: int) -> bool:
    if row is None:
        return True
    headers = json.loads(row["headers"])
    size = "" if "content-encoding" in headers else headers.get("content-length", "")
    is_too_short = size.isdecimal() and int(size[:15]) < min_size
    return not (row["outcome"] or row["broken"] or is_too_short)


def _redirects(row: sqlite3.Row) -> bool:
    """Whether the request was redirected.

    LDspider's file of redirects also has a line for each 200 with a Content-Location.
    """
    is_redirect = 300 <= row["status"] < 400 if row["status"] else not row["md5"]
    return bool(row["target"] and is_redirect)


def _outcome(row: sqlite3.Row) -> Outcome:
    if row["md5"]:
        return Outcome.OK
    if row["outcome"]:
        return Outcome(row["outcome"])
    if row["broken"]:
        return Outcome.NOT_RDF
    if row["status"] == 200 and _why_broken(row):
        return Outcome(row["failure"])
    if row["status"]:
        return Outcome.NOT_RDF if row["status"] == 200 else Outcome.HTTP_ERROR
    return Outcome(row["failure"] or Outcome.UNKNOWN)
