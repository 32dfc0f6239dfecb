"""One check of a watch: fetch, compare, and store a release or say why not.

What a check found is written in the transaction that stores its release, under its lease. A worker
that dies before that has changed nothing, and the next begins again.
"""

import io
import threading
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial

import sqlalchemy as sa

from app import times
from app.agenda import leases
from app.agenda.creators import Stopped
from app.agenda.leases import Lease, LeaseLost
from app.archive import repos
from app.archive.imports import Report
from app.archive.store import Archive
from app.archive.writer import Writer
from app.db import dialects
from app.errors import Corrupt, EverwasError, Unavailable
from app.fetch import observations
from app.fetch.client import Client
from app.fetch.documents import context_loader
from app.fetch.observations import Observation
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.polite import PoliteDownloader
from app.notify import alerts
from app.rdf.parse import Document
from app.sources.spool import Spool
from app.watch import holding, watches
from app.watch.files import Fetched, Fetcher
from app.watch.options import Kind
from app.watch.releasing import Releaser
from app.watch.sources import Sources
from app.watch.tables import watch
from app.watch.watches import Held, Watch

PURPOSE = "watch"

_FAILURES = 3  # in a row and for a whole interval, before anyone is told
_FIRST_RETRY, _LONGEST_SILENCE = timedelta(minutes=5), timedelta(days=1)
_AT_ONCE = 2  # in one worker, which has other kinds of job too
_LOOK_AGAIN = timedelta(seconds=2)
_MAX_RESULT = 2000

_served: set[str] = set()
"""The users whose watches this process is checking."""
_serving = threading.Lock()


@dataclass
class Check:
    outcome: str
    """`released`, `unchanged`, `held` or `failed`."""
    message: str
    reports: list[Report] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, object]:
        releases = [report.as_json() for report in self.reports]
        return {
            "outcome": self.outcome,
            "message": self.message,
            "releases": releases,
            "warnings": self.warnings,
        }


def run_now(archive: Archive, target: Watch) -> Check:
    """In this process. If a worker is at it, wait for that and then check again."""
    with leases.taking(archive.database, target.job.id, archive.settings.job_lease) as lease:
        return _Checker(archive, lease).run()


def run(archive: Archive, lease: Lease) -> None:
    """One for each user at a time, so that nobody's slow sources keep all others waiting."""
    with _serving:
        if has_turn := lease.author not in _served and len(_served) < _AT_ONCE:
            _served.add(lease.author)
    if not has_turn:
        archive.database.retrying(lambda own: lease.finish(own, dialects.clock(own) + _LOOK_AGAIN))
        return
    try:
        _Checker(archive, lease).run()
    finally:
        _served.discard(lease.author)


class _Checker:
    def __init__(self, archive: Archive, lease: Lease) -> None:
        self._archive, self._lease, self._database = archive, lease, archive.database
        with self._database.read() as connection:
            found = watches.find(connection, lease.repo_id)
        if found is None or found.job.id != lease.job_id:
            raise LeaseLost
        self._before = self._watch = found
        """As it was, and as it is to be if the check succeeds."""
        self._repo = repos.by_id(self._database, lease.repo_id)
        self._seen = Observation(str(found.address), PURPOSE)
        self._downloader = PoliteDownloader(
            found.address, Client(archive, self._repo.id), self._seen
        )
        contexts, limit = context_loader(archive, self._repo.id), archive.settings.max_dump
        # Whoever watches a source cannot mend it.
        self._reading = Document(io.BytesIO(), lenient=True, max_bytes=limit, contexts=contexts)
        self._releaser = Releaser(archive, self._repo, found, self._reading, lease.author)

    def run(self) -> Check:
        try:
            with Spool() as spool:
                check = self._attempt(spool)
        except (Unavailable, LeaseLost, Stopped, Corrupt):
            raise
        except (FetchFailure, EverwasError) as error:
            cause = error if isinstance(error, FetchFailure) else error.__cause__
            outcome = cause.outcome if isinstance(cause, FetchFailure) else Outcome.NOT_RDF
            message = self._watch.address.scrubbed(str(error))
            self._seen.fail(FetchFailure(outcome, message))
            self._watch, check = self._before, Check("failed", message)
            self._database.retrying(partial(self._conclude, check))
        holding.clear_others(self._database, self._watch.id, self._watch.held)
        return check

    def _attempt(self, spool: Spool) -> Check:
        known, held = self._watch, self._watch.held
        if held and held.is_accepted and held.files:
            state = holding.restore(self._database, known.id, held, spool)
            self._watch = replace(known, held=None)
            return self._store(state, times.parse_time(held.seen))
        takes_pages = known.options.kind is Kind.DUMP and known.memory.get("is_page", True)
        sources = Sources(Fetcher(self._downloader, spool, takes_pages), self._reading)
        found = None
        if known.options.kind is None:
            kind, found = sources.recognise()
            self._watch = replace(known, options=replace(known.options, kind=kind))
        options = self._watch.options
        if options.kind is Kind.GIT:
            return self._of_git()
        found = found or sources.fetch(options, known.memory.get("validators", {}))
        if found is None:
            self._seen.outcome = Outcome.NOT_MODIFIED
            return self._end(self._as_before())
        if found.is_unframed and found.digest != known.memory.get("digest"):
            again = sources.fetch(options, {})
            if again is None or again.digest != found.digest:
                message = (
                    "The server gives no length, and two answers differed. One may be cut off."
                )
                raise FetchFailure(Outcome.BROKEN_ANSWER, message)
        self._remember(digest=found.digest, validators=found.validators, is_page=found.is_page)
        if found.digest == known.memory.get("digest"):
            return self._end(self._as_before())
        self._watch = replace(self._watch, held=None)
        return self._store(found, None)

    def _store(self, state: Fetched, accepted: datetime | None) -> Check:
        def finish(writer: Writer, reports: list[Report]) -> None:
            self._conclude(_released(reports), writer.history.connection)

        verdict = self._releaser.of_files(state, accepted, finish)
        if verdict.reports:
            return _released(verdict.reports)
        if verdict.held:
            if not (self._before.held and self._before.held.id == state.digest):
                holding.keep(self._database, self._lease, self._watch.id, state)
            self._hold(verdict.held, state.digest, [one.as_json() for one in state.files])
        return self._end(self._as_before())

    def _of_git(self) -> Check:
        self._downloader.credentials = self._watch.address.headers(for_git=True)
        verdict = self._releaser.of_git(
            self._downloader, lambda writer, _: self._lease.confirm(writer.history.connection)
        )
        if verdict is None:
            return self._end(self._as_before())
        self._remember(**verdict.memory)
        self._watch = replace(self._watch, held=None)
        if verdict.held:
            self._hold(verdict.held, verdict.held.name or "", [])
        check = _released(verdict.reports) if verdict.reports else self._as_before()
        check.warnings = [*map(self._watch.address.scrubbed, verdict.warnings)]
        return self._end(check)

    def _remember(self, **facts: object) -> None:
        self._watch = replace(self._watch, memory=self._watch.memory | facts)

    def _hold(self, report: Report, name: str, files: list[dict[str, object]]) -> None:
        earlier = self._before.held
        seen = earlier.seen if earlier and earlier.id == name else times.iso(report.time)
        resources = report.counts.deleted + report.counts.changed + report.unchanged
        held = Held(name, seen, report.name, report.counts.deleted, resources, files)
        self._watch = replace(self._watch, held=held)

    def _as_before(self) -> Check:
        if held := self._watch.held:
            return Check("held", f"{held} It is held until the owner accepts it.")
        return Check("unchanged", "Nothing has changed.")

    def _end(self, check: Check) -> Check:
        self._database.retrying(partial(self._conclude, check))
        return check

    def _conclude(self, check: Check, connection: sa.Connection) -> None:
        found, now, every = self._watch, dialects.clock(connection), self._watch.options.every
        result = " ".join([check.message, *check.warnings])[:_MAX_RESULT]
        values: dict[str, object] = {
            "checked": now,
            "result": result.encode(errors="replace").decode(),
        }
        if check.outcome == "failed":
            pause = min(every, _FIRST_RETRY * 2 ** min(found.failures, 12))
            self._lease.finish(connection, now + pause)
            values |= self._note_failure(connection, check, now)
        else:
            was_accepted = self._before.held and self._before.held.is_accepted
            self._lease.finish(connection, now if was_accepted else self._lease.started + every)
            values |= {"succeeded": now, "failures": 0, "failing_since": None, "is_reported": False}
            values |= {"options": found.options.as_json(), "memory": found.memory}
            values["held"] = found.held and asdict(found.held)
            if found.held and (was_accepted or not self._before.held):
                text = f"{found.held} Nothing is stored until the owner accepts it."
                alerts.add(connection, found.repo_id, "A release is held", text, "/watches")
        connection.execute(sa.update(watch).filter_by(id=found.id).values(values))
        if self._seen.chain or self._seen.error:
            observations.insert(connection, self._seen, found.repo_id)

    def _note_failure(
        self, connection: sa.Connection, check: Check, now: datetime
    ) -> dict[str, object]:
        found = self._watch
        since, failures = found.failing_since or now, found.failures + 1
        is_long = failures >= _FAILURES and now - since >= min(
            found.options.every, _LONGEST_SILENCE
        )
        if is_long and not found.is_reported:
            start = times.iso(since.replace(microsecond=0))
            text = f"{found.address} has been failing since {start}. {check.message[:500]}"
            alerts.add(connection, found.repo_id, "The watched source is failing", text, "/watches")
        return {
            "failures": failures,
            "failing_since": since,
            "is_reported": is_long or found.is_reported,
        }


def _released(reports: list[Report]) -> Check:
    last = reports[-1]
    name = last.name or times.iso(last.time.replace(microsecond=0))
    if len(reports) > 1:
        return Check("released", f"Archived {len(reports):,} releases, up to {name}.", reports)
    counts = ", ".join(
        f"{getattr(last.counts, one):,} {one}" for one in ("created", "changed", "deleted")
    )
    return Check("released", f"Archived {name}: {counts}.", reports, last.warnings[:5])
