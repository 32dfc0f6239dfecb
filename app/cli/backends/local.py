"""A repository in the database, as a `Backend`."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import IO, TYPE_CHECKING

import click

from app import times
from app.archive.read.history import History, reading
from app.archive.reports import exports, log_and_stats
from app.archive.write import pushes, releases, write_time
from app.archive.write.writer import OPERATOR
from app.cli import common
from app.cli.backends.interface import Json, NotesRequest, SeriesRequest, State
from app.rdf import patch, serialize
from app.rdf.parse import Document
from app.rdf.parsers.jsonld_contexts import ContextLoader
from app.rdf.syntax import TURTLE, Syntax

if TYPE_CHECKING:
    from app.batches.options import Options as BatchOptions
    from app.citing.citation import Citation
    from app.citing.cite import Asked
    from app.notes.output import Written
    from app.notes.upgrading.replacements import Replacement
    from app.sources.destinations import Destination


class Local:
    """Modules that only one command needs are imported inside its method."""

    def __init__(self, name: str) -> None:
        self._archive, self._repo = common.open_repository(name)
        self.settings = self._archive.settings
        self._root = self.settings.public_url or "http://127.0.0.1:8000"

    def _reading(self) -> AbstractContextManager[History]:
        return reading(self._archive, self._repo)

    @property
    def contexts(self) -> ContextLoader:
        from app.fetch.documents import context_loader

        return context_loader(self._archive, self._repo.id)

    def time_of(self, moment: common.Moment | None) -> datetime:
        return common.time_of(self._archive, self._repo, moment)

    def get(self, uri: str, time: datetime, syntax: Syntax, output: IO[bytes]) -> None:
        state = exports.description(self._archive, self._repo, uri, time)
        output.write(serialize.to_bytes(state, syntax))

    def export(self, time: datetime, syntax: Syntax, output: IO[bytes]) -> None:
        with self._reading() as history:
            exports.export(history, time, syntax, output)

    def diff(
        self, start: datetime, end: datetime, uri: str | None, as_json: bool, output: IO[bytes]
    ) -> None:
        with self._reading() as history:
            patches = exports.diff(history, start, end, uri)
            (patch.write_json if as_json else patch.write_rows)(patches, output)

    def log(self, uri: str | None, limit: int | None, unchanged: bool) -> list[Json]:
        with self._reading() as history:
            entries = log_and_stats.log(history, uri, limit=limit, unchanged=unchanged)
        return [one.as_json() for one in entries]

    def releases(self, with_checksums: bool = False) -> list[Json]:
        with self._reading() as history:
            found = releases.listed(history)
        seconds = None if with_checksums else 0
        return releases.with_checksums(self._archive, self._repo, found, seconds)

    def package(self, path: Path) -> None:
        from app.copies import packages

        packages.save(self._archive, self._repo, path)

    def cite(self, asked: "Asked", bundle: IO[bytes] | None) -> "Citation":
        from app.citing import bundles, cite

        if not self.settings.public_url:
            common.warn(f"EVERWAS_PUBLIC_URL is not set, so the citation points to {self._root}.")
        given = self._archive, self._repo, asked, self._root
        return bundles.write(*given, bundle) if bundle else cite.make(*given)[0]

    def compare(self, cited: "Citation") -> Json:
        from app.citing import cite

        given = self._archive, self._repo, cite.Asked(cited.time, cited.key, cited.query)
        return cite.compare(*given, self._root, cited.sha256, cited.written).as_json(cited.sha256)

    def stats(self) -> Json:
        from app.upkeep import disk

        with self._reading() as history:
            figures = log_and_stats.stats(history)
        return figures | {"disk": disk.usage(self._archive)}

    def query(self, text: str, time: datetime, form: str | None, output: IO[bytes]) -> None:
        from app.query import at_time, results
        from app.query.runner import Query

        usual = results.TABLE_TYPES["tsv"], TURTLE.media_type
        base = f"{self._root}/api/{self._repo}/sparql"
        asked = Query(text, base, *(results.types_named(form) if form else usual))
        with at_time.answer(self._archive, self._repo, time, asked)[1] as result:
            shutil.copyfileobj(result, output)

    def series(self, asked: SeriesRequest, output: IO[bytes]) -> None:
        from app.query import results, series
        from app.query.runner import Query
        from app.query.series_points import Span

        query = Query(asked.text, f"{self._root}/api/{self._repo}/sparql")
        whole = series.Asked(query, Span(asked.over, asked.start, asked.end), asked.changes_only)
        # On a terminal the rows themselves show the progress.
        bar = nullcontext(lambda _: None) if output.isatty() else common.progress_bar("Querying")
        with (
            bar as advance,
            closing(series.lines(self._archive, self._repo, whole, advance)) as lines,
        ):
            results.write_series(lines, asked.form, output)

    def volatility(self, by: str, limit: int) -> list[Json]:
        from app.archive.reports import volatility

        with self._reading() as history:
            header, rows = volatility.table(history, by, limit)
        return [dict(zip(header, row, strict=True)) for row in rows]

    def notes(self, asked: NotesRequest, output: IO[bytes]) -> "Written":
        from app.notes import archived
        from app.notes.output import write_notes

        with self._reading() as history:
            period = archived.period(history, asked.start, asked.end, asked.key)
            with archived.between(
                history, period.start, period.end, asked.key, policy=asked.policy, used=asked.used
            ) as found:
                about = f"{self._repo}: {period.title}", period.as_json()
                return write_notes(found, *about, asked.is_json, asked.limit, output)

    def replacements(self, start: datetime | None, end: datetime) -> list["Replacement"]:
        from app.notes import archived
        from app.notes.upgrading import replacements

        with self._reading() as history:
            period = archived.period(history, start, end)
            with archived.between(history, period.start, period.end) as found:
                return replacements.of(found)

    def state(self, time: datetime) -> State:
        from app.notes import archived
        from app.notes.policies import stored_policy

        def descriptions() -> Iterator[tuple[str, bytes]]:
            with self._reading() as history:
                yield from history.descriptions(time)

        with self._reading() as history:
            period = archived.period(history, time, time)
            is_empty = not log_and_stats.totals(history, time).growth
            rule = (
                self._repo.rules.at(time),
                self._repo.key_template,
                stored_policy.of(history).text,
            )
        heading = period.as_json()["from"]
        return State(str(self._repo), period.names[0], heading, is_empty, descriptions(), *rule)

    def destination(self) -> "Destination":
        from app.sources.destinations import InArchive

        return InArchive(self._archive, self._repo)

    def push(
        self,
        uri: str,
        document: Document,
        time: datetime | None,
        message: str | None,
        update: bool,
        author: str | None = None,
    ) -> Json:
        document = replace(document, contexts=self.contexts)
        sender = pushes.Sender(OPERATOR, named_author=author)
        receipt = pushes.push_document(
            self._archive, self._repo, uri, document, time, message, update=update, sender=sender
        )
        outcome = receipt.outcome
        return {
            "changed": outcome.change is not None,
            "datetime": times.iso(receipt.time),
            "added": outcome.added,
            "removed": outcome.removed,
            "warnings": receipt.warnings,
        }

    def batch(self, text: IO[bytes], options: "BatchOptions") -> tuple[Json, Iterable[Json]]:
        from app.batches.store import Batch

        arrival = write_time.arrive(self._archive, self._repo)
        batch = Batch(self._archive, self._repo, text, replace(options, sender=OPERATOR))
        with common.progress_bar("Storing") as advance:
            result = (
                click.get_current_context()
                .with_resource(batch)
                .store(
                    arrival,
                    lambda share: advance(share / 2),
                    lambda share: advance((1 + share) / 2),
                )
            )
        return result.totals.as_json(), result.receipts
