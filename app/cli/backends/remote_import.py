"""Importing into a repository on a server.

The command reads the files and arranges them into releases, and the server parses them again and
stores them. So dating, guessing and reading git have one implementation, behind
`sources/destinations.py`, and only RDF files leave the publisher's machine.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from json import dumps
from typing import IO, Any

import everwas
from app import hints, times
from app.archive.dumps.import_rule import splitting
from app.archive.dumps.imports import Options, Report
from app.archive.dumps.read_files import Progress
from app.archive.split.rules import By
from app.archive.split.splitter import Splitter
from app.archive.storage.tables import COUNTERS
from app.archive.storage.tallies import Counts
from app.archive.write.releases import Release
from app.errors import Conflict
from app.external_sort import scratch_space
from app.rdf import decode
from app.sources.bundles import Bundle
from everwas.connection import Connection


class OnServer:
    def __init__(self, server: Connection) -> None:
        self._server = server
        self._facts = server.json("/imports")  # a token that may not write fails before the work

    def __str__(self) -> str:
        return self._server.address.name

    def stored(self) -> tuple[dict[str, datetime], list[Release]]:
        sources = {name: times.parse_time(time) for name, time in self._facts["sources"].items()}
        return sources, [*map(_release, self._server.listed("releases", {"checksums": "false"}))]

    @contextmanager
    def begin(self, options: Options) -> Iterator["_RemoteImport"]:
        with scratch_space() as scratch, decode.scratch_file() as file:
            facts = self._facts  # a server of version 0.2 knows no rules
            stated = By(facts["by"]) if facts.get("by") else None
            by, template = splitting(options, stated, facts.get("key_template"))
            limit = facts["max_description"]
            splitter = Splitter(scratch, by, limit, options.key, key_template=template)
            with closing(_RemoteImport(self._server, options, splitter, file)) as run:
                # A file that is no record may be for a release from before the rule `file`.
                run.reader.rules = (
                    (by, By.SUBJECT) if facts.get("by_since") and by is By.FILE else (by,)
                )
                yield run

    def rename(self, time: datetime, name: str | None) -> None:
        body, query = dumps({"name": name}).encode(), {"datetime": time}
        try:
            self._server.request("PATCH", "/releases", query, body=body, is_repeatable=True).read()
        except (everwas.Conflict, everwas.Invalid) as error:
            raise Conflict(str(error)) from error


class _RemoteImport(Bundle):
    def __init__(
        self, server: Connection, options: Options, splitter: Splitter, file: IO[bytes]
    ) -> None:
        super().__init__(options, splitter, file)
        self._server = server

    def store(self, progress: Progress = lambda done: None) -> list[Report]:
        if not self.releases:
            return []
        self.finish()
        options = self.options
        names = ("by", "key", "partial", "update", "allow_empty", "force", "name", "author")
        query = {name: getattr(options, name) for name in (*names, "key_template")}
        answer = self._server.request(
            "POST",
            "/imports",
            query | {"m": options.message, "dry_run": options.dry_run},
            body=self.file,
            headers={"Content-Type": "application/zip"},
            is_read=options.dry_run,
            # Repeating a dated import changes nothing, but an undated one would get a new time.
            is_repeatable=all(one["datetime"] for one in self.releases),
            progress=lambda done: progress(done / 2),
        )
        reports = self._server.outcome(answer, lambda done: progress((1 + done) / 2))
        return [*map(_report, hints.from_parts(reports))]


def _counts(given: dict[str, Any]) -> Counts:
    return Counts(*(given[name] for name in COUNTERS))


def _report(given: dict[str, Any]) -> Report:
    time = times.parse_time(given["datetime"])
    return Report(
        time,
        given["name"],
        given["warnings"],
        given["resources"],
        _counts(given),
        examples=given.get("examples", {}),
    )


def _release(given: dict[str, Any]) -> Release:
    about = (given[name] for name in ("complete", "name", "message", "author", "imported_by"))
    complete, name, message, author, importer = about
    time = times.parse_time(given["datetime"])
    return Release(time, complete, name, message, author, importer, _counts(given))
