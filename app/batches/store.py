"""Storing a batch, all or nothing and only once, for the command, the route and the worker."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import IO, Self

import sqlalchemy as sa

from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.write import cluster_retry
from app.archive.write.write_time import Arrival
from app.archive.write.writer import Writer
from app.batches import kept, scratch
from app.batches.options import Options
from app.batches.receipts import Receipts, Result
from app.batches.record_lines import Recorder
from app.batches.scratch import Progress

Finish = Callable[[sa.Connection, Result], None]


class _RolledBack(Exception):
    """Ends the transaction of a batch that has its result, and must store nothing."""

    def __init__(self, result: Result) -> None:
        self.result = result


class Batch:
    """`text` is the body in plain UTF-8. A result's receipts can be read until this is closed."""

    def __init__(
        self, archive: Archive, repo: Repository, text: IO[bytes], options: Options
    ) -> None:
        self._archive, self._repo, self._text = archive, repo, text
        self._options, self._receipts = options.checked(), Receipts()
        key = options.idempotency_key
        self._name = None if key is None else kept.name_of(repo.id, options.sender, key)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._receipts.close()

    @cached_property
    def _digest(self) -> bytes:
        return self._options.digest_with(self._text)

    def earlier_result(self) -> Result | None:
        """The result that is kept for its Idempotency-Key. This waits for no lock."""
        if self._name is None:
            return None
        digest = self._digest  # which takes too long for a transaction
        with self._archive.database.read() as connection:
            return kept.recall(connection, self._name, digest, self._receipts)

    def store(
        self,
        arrival: Arrival | None,
        on_parsed: Progress = lambda share: None,
        on_stored: Progress = lambda share: None,
        finish: Finish | None = None,
    ) -> Result:
        """Store the lines, unless this is a dry run or a repetition.

        `finish` runs in the transaction that stores them, or else in one of its own.
        """
        try:
            if not (result := self.earlier_result()):
                return self._store(arrival, on_parsed, on_stored, finish)
        except _RolledBack as ended:
            result = ended.result
        if finish:
            self._archive.database.retrying(lambda connection: finish(connection, result))
        return result

    def _store(
        self,
        arrival: Arrival | None,
        on_parsed: Progress,
        on_stored: Progress,
        finish: Finish | None,
    ) -> Result:
        archive, repo, options, name = self._archive, self._repo, self._options, self._name

        def work(writer: Writer) -> Result:
            connection, receipts = writer.history.connection, self._receipts
            if name and (earlier := kept.recall(connection, name, self._digest, receipts)):
                raise _RolledBack(earlier)
            totals = Recorder(archive, writer, parsed, options).record(arrival, receipts, on_stored)
            result = Result(totals, receipts)
            if options.dry_run:
                writer.finish()  # which checks the quota
                raise _RolledBack(result)
            if name:
                number = kept.save(connection, repo.id, result, name, self._digest)
                result = replace(result, number=number)
            if finish:
                finish(connection, result)
            return result

        with scratch.parsing(archive, repo, self._text, options, on_parsed) as parsed:
            is_long = len(parsed.groups) > 1
            return cluster_retry.write(archive, repo, work, options.sender, is_long=is_long)
