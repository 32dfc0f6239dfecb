"""One check of a watch: fetch, compare, and store a release or say why not.

A check's result is written under its lease, in the transaction that stores its release. A worker
that dies before that has changed nothing, and the next one starts again.
"""

import io
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import sqlalchemy as sa

from app import hints, times
from app.agenda import leases, timing
from app.agenda.creators import Stopped
from app.agenda.leases import Lease, LeaseLost
from app.archive.dumps.imports import Report
from app.archive.repositories import disk_use, repos
from app.archive.storage.archive import Archive
from app.archive.write.writer import Writer
from app.db import dialects
from app.errors import Corrupt, EverwasError, Unavailable
from app.fetch import observations
from app.fetch.client import Client, Disallowed
from app.fetch.documents import context_loader
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.polite_downloads import PoliteDownloader
from app.notify import alerts
from app.rdf.parse import Document
from app.sources.spool import Spool
from app.sources.states import Choice
from app.watch import advice, held_files, mirrors, results, truncation, watches
from app.watch.files import AccessDenied, Fetched, Fetcher, WebPage
from app.watch.held import Held
from app.watch.make_releases import Releaser
from app.watch.options import Kind
from app.watch.results import Check
from app.watch.sources import Sources
from app.watch.tables import watch

PURPOSE = "watch"

_FAILURES_BEFORE_ALERT = 3  # in a row, and they must have lasted for a whole interval
_FIRST_RETRY, _MAX_ALERT_DELAY = timedelta(minutes=5), timedelta(days=1)
_POSTPONE_BY = timedelta(seconds=2)
_MAX_RESULT, _MAX_LEFT_OUT = 2000, 1000

_checks = timing.OnePerUser(2)  # in one worker, which has other kinds of job too


def run_now(archive: Archive, target: watches.Watch) -> Check:
    """Check a watch in this process. If a worker is checking it, wait for that to end first."""
    with leases.taking(archive.database, target.job.id, archive.settings.job_lease) as lease:
        return _Checker(archive, lease).run()


def accept_now(archive: Archive, target: watches.Watch) -> Check:
    """Store the held state. If a worker stores it first, report that worker's release."""
    repo = repos.by_id(archive.database, target.repo_id)
    before = results.latest(archive, repo)
    watches.accept(archive.database, target, target.held.id if target.held else None)
    with leases.taking(archive.database, target.job.id, archive.settings.job_lease) as lease:
        found, after = watches.get(archive.database, repo), results.latest(archive, repo)
        is_open = after == before or found.options.kind is Kind.EVERWAS
        if after is None or is_open or (found.held and found.held.is_accepted):
            return _Checker(archive, lease).run()
        archive.database.retrying(lambda own: lease.finish(own, found.job.due))
    return Check("released", results.archived(after))


def run(archive: Archive, lease: Lease) -> None:
    with _checks.slot(lease.author) as is_free:
        if is_free:
            _Checker(archive, lease).run()
        else:
            lease.postpone(archive.database, _POSTPONE_BY)


class _Checker:
    def __init__(self, archive: Archive, lease: Lease) -> None:
        self._archive, self._lease, self._database = archive, lease, archive.database
        with self._database.read() as connection:
            found = watches.find(connection, lease.repo_id)
        if found is None or found.job.id != lease.job_id:
            raise LeaseLost
        self._before = self._watch = found
        """The watch before the check, and as it will be saved if the check succeeds."""
        self._repo = repos.by_id(self._database, lease.repo_id)
        self._recognised: Kind | None = None
        self._seen = observations.Observation(str(found.address), PURPOSE)
        client = Client(archive, self._repo.id)
        self._downloader = PoliteDownloader(found.address, client, self._seen)
        contexts, limit = context_loader(archive, self._repo.id), archive.settings.max_dump
        # Read leniently, because a user who watches a source cannot fix it.
        self._reading = Document(io.BytesIO(), lenient=True, max_bytes=limit, contexts=contexts)
        self._releaser = Releaser(archive, self._repo, found, self._reading, lease.author)

    def run(self) -> Check:
        held = self._watch.held
        if self._watch.is_secret_lost and not (held and held.is_accepted and held.files):
            check = Check("failed", watches.LOST)
            self._database.retrying(partial(self._save_failure, check))
            return check
        try:
            if not self._repo.origin:  # a mirror must still follow takedowns
                disk_use.check_room(self._database, self._repo.id)
            with Spool() as spool:
                check = self._attempt(spool)
        except disk_use.DiskFull as error:  # no fault of the source, so no observation is added
            self._watch, check = self._before, Check("failed", str(error))
            self._seen = observations.Observation(self._seen.url, self._seen.purpose)
            self._database.retrying(partial(self._save_failure, check))
        except (Unavailable, LeaseLost, Stopped, Corrupt):
            raise
        except (FetchFailure, EverwasError) as error:
            cause = error if isinstance(error, FetchFailure) else error.__cause__
            outcome = cause.outcome if isinstance(cause, FetchFailure) else Outcome.NOT_RDF
            explanation = self._explained(error, outcome)
            message = advice.without_import_hints(explanation, self._watch.address.scrubbed)
            self._seen.fail(FetchFailure(outcome, hints.worded(message, hints.API)))
            self._watch, check = self._before, Check("failed", message)
            self._database.retrying(partial(self._save_failure, check))
        held_files.clear_others(self._database, self._watch.id, self._watch.held)
        return replace(check, warnings=[*self._watch.warnings, *check.warnings])

    def _explained(self, error: Exception, outcome: Outcome) -> str:
        text, address = str(error), self._watch.address
        if (last := next(reversed(self._seen.chain), None)) is None:
            return text
        if isinstance(refusal := error.__cause__ or error, Disallowed):
            kind, repo = self._watch.options.kind, str(self._repo)
            is_named = kind in (None, Kind.DUMP) and self._downloader.refused_named_file
            return advice.when_disallowed(refusal.location, is_named, repo)
        if isinstance(error, WebPage) and not self._watch.succeeded:
            return text + advice.instead(address.url, str(self._repo))
        is_git = self._watch.options.kind is Kind.GIT and "/info/refs" in last.url
        if last.status in (401, 403) and (is_git or isinstance(error, AccessDenied)):
            cause = f"The server answered {last.status}." if is_git else text
            return f"{cause} {advice.why_access_denied(address, last)}"
        if is_git and outcome is Outcome.HTTP_ERROR and last.status in (400, 404, 405, 410):
            self._recognised = None
            return advice.not_a_git_repository(address, last)
        return text

    def _attempt(self, spool: Spool) -> Check:
        known, held = self._watch, self._watch.held
        if held and held.is_accepted and held.files:
            state = held_files.restore(self._database, known.id, held, spool)
            self._watch = replace(known, held=None)
            return self._store(state, [], times.parse_time(held.seen))
        takes_pages = known.options.kind is Kind.DUMP and known.memory.get("is_page", True)
        followed = known.memory.get("archived", {}).get("files", ())
        sources = Sources(Fetcher(self._downloader, spool, takes_pages), self._reading, followed)
        # A watch that an earlier release of Everwas began keeps to the files that it has read.
        sources.reads_obo_and_manchester = known.memory.get("reads_obo", not known.succeeded)
        sources.has_graphs = known.memory.get("has_graphs", bool(known.succeeded))
        self._remember(reads_obo=sources.reads_obo_and_manchester)
        found = None
        if known.options.kind is None and (behind := sources.behind_page()):
            self._follow_in_git(*behind)
        elif known.options.kind is None:
            kind, found = sources.recognise()
            self._watch = replace(self._watch, options=replace(known.options, kind=kind))
            # A dump is the fallback for anything, so that kind is certain only once it is read.
            self._recognised = None if kind is Kind.DUMP else kind
            self._remember(is_recognised=True)
        options = self._watch.options
        if options.kind is Kind.GIT:
            return self._check_git()
        if options.kind is Kind.EVERWAS:
            given = self._archive, self._watch, self._downloader, self._lease
            return mirrors.Mirror(*given, self._save_mirror).check()
        found = found or sources.fetch(options, known.memory.get("validators", {}))
        warnings = [*map(known.address.scrubbed, sources.warnings)]
        self._remember(has_graphs=sources.has_graphs, of_description=warnings)
        self._remember(warnings=warnings + known.memory.get("of_files", []))
        if found is None:
            self._seen.outcome = Outcome.NOT_MODIFIED
            return self._end(self._without_release())
        if found.is_unframed and found.digest != known.memory.get("digest"):
            again = sources.fetch(options, {})
            if again is None or again.digest != found.digest:
                reason = "The server gives no length, and two answers differed. One may be cut off."
                raise FetchFailure(Outcome.BROKEN_ANSWER, reason)
        self._remember(digest=found.digest, validators=found.validators, is_page=found.is_page)
        sums = {url: truncation.checksums(file.content) for url, file in found.by_url().items()}
        self._remember(offered={"files": sums, "left_out": sources.left_out[:_MAX_LEFT_OUT]})
        if found.digest == known.memory.get("digest"):
            return self._end(self._without_release())
        self._watch = replace(self._watch, held=None)
        if self._watch.has_rejected_state:
            return self._end(self._without_release())
        return self._store(found, sources.left_out[:_MAX_LEFT_OUT], None)

    def _store(self, state: Fetched, left_out: list[str], accepted: datetime | None) -> Check:
        def finish(writer: Writer, reports: list[Report]) -> None:
            self._save_success(results.released(reports), writer.history.connection)

        def on_read(choice: Choice) -> None:
            own = [self._watch.address.scrubbed(one) for one in choice.warnings]
            listed = self._watch.memory.get("of_description", [])
            unread = sorted(choice.left_out.unread)[:_MAX_LEFT_OUT]
            self._remember(of_files=own, warnings=listed + own, unread_offered=unread)

        reads = self._watch.memory.get("reads_obo", False)
        choice = Choice(reads_obo_and_manchester=reads)
        imported = self._releaser.of_files(state, left_out, accepted, finish, choice, on_read)
        if imported.reports:
            return results.released(imported.reports)
        if imported.held:
            if not (self._before.held and self._before.held.id == state.digest):
                held_files.keep(self._database, self._lease, self._watch.id, state)
            self._hold(imported.held)
        return self._end(self._without_release())

    def _follow_in_git(self, url: str, branch: str, path: str) -> None:
        """Turn a watch of a forge's page into one of that file or folder in git."""
        address = self._watch.address.at(url)
        options = replace(self._watch.options, kind=Kind.GIT, branch=branch, paths=[path or "."])
        self._watch = replace(self._watch, address=address, options=options)
        self._downloader.url, self._downloader.address = url, address
        self._releaser = Releaser(
            self._archive, self._repo, self._watch, self._reading, self._lease.author
        )

    def _check_git(self) -> Check:
        self._downloader.credentials = self._watch.address.headers(for_git=True)
        imported = self._releaser.of_git(
            self._downloader, lambda writer, _: self._lease.confirm(writer.history.connection)
        )
        if imported is None:
            return self._end(self._without_release())
        self._remember(**imported.memory)
        self._watch = replace(self._watch, held=None)
        if imported.held:
            self._hold(imported.held)
        if not imported.reports:
            return self._end(self._without_release())
        check = results.released(imported.reports)
        check.warnings = [*filter(None, [self._watch.fault])]
        return self._end(check)

    def _save_mirror(self, after: watches.Watch, check: Check, connection: sa.Connection) -> None:
        self._watch = after
        self._save_success(check, connection)

    def _remember(self, **facts: object) -> None:
        self._watch = replace(self._watch, memory=self._watch.memory | facts)

    def _hold(self, held: Held) -> None:
        if (earlier := self._before.held) and earlier.id == held.id and held.files:
            held = replace(held, seen=earlier.seen)
        self._watch = replace(self._watch, held=held)

    def _without_release(self) -> Check:
        return results.without_release(self._watch, results.latest(self._archive, self._repo))

    def _end(self, check: Check) -> Check:
        self._database.retrying(partial(self._save_success, check))
        return check

    def _save_success(self, check: Check, connection: sa.Connection) -> None:
        found, now, every = self._watch, dialects.clock(connection), self._watch.options.every
        due, memory = self._lease.started + every, found.memory
        if (held := self._before.held) and held.is_accepted and held.files:
            due = min(due, now + _FIRST_RETRY)  # the source was not asked, and may have moved on
        self._lease.finish(connection, due)
        if "offered" in memory and not (found.held or found.has_rejected_state):
            memory = memory | {"archived": memory["offered"]}
            memory["unread"] = memory.get("unread_offered", [])
        values: dict[str, object] = {"succeeded": now, "failures": 0, "failing_since": None}
        values |= {"is_reported": False, "options": found.options.as_json(), "memory": memory}
        if found.address != self._before.address:
            values["address"] = watches.stored_address(found.address, is_lost=False)
        for title, text in results.alerts_for(self._before, found):
            alerts.add(connection, found.repo_id, title, advice.for_an_alert(text), "/watches")
        self._save(connection, check, now, values | {"held": found.held and asdict(found.held)})

    def _save_failure(self, check: Check, connection: sa.Connection) -> None:
        found, now = self._watch, dialects.clock(connection)
        pause = timing.backoff(found.failures + 1, _FIRST_RETRY, found.options.every)
        self._lease.finish(connection, now + pause)
        since, failures = found.failing_since or now, found.failures + 1
        delay = min(found.options.every, _MAX_ALERT_DELAY)
        is_long = failures >= _FAILURES_BEFORE_ALERT and now - since >= delay
        if is_long and not found.is_reported:
            start = times.iso(since.replace(microsecond=0))
            reason = advice.for_an_alert(check.message)[:500]
            text = f"{found.address} has been failing since {start}. {reason}"
            alerts.add(connection, found.repo_id, "The watched source is failing", text, "/watches")
        values: dict[str, object] = {"failures": failures, "failing_since": since}
        values["is_reported"] = is_long or found.is_reported
        if self._recognised:
            values["options"] = replace(found.options, kind=self._recognised).as_json()
            values["memory"] = found.memory | {"is_recognised": True}
        self._save(connection, check, now, values)

    def _save(
        self, connection: sa.Connection, check: Check, now: datetime, values: dict[str, Any]
    ) -> None:
        found = self._watch
        own = (one for one in check.warnings if one != found.fault)
        result = hints.shortened(hints.join(" ", [check.message, *own]), _MAX_RESULT)
        result = hints.edited(result, lambda text: text.encode(errors="replace").decode())
        # The column holds only text, so the result is kept with its hints in `memory` too.
        memory = hints.with_parts(values.get("memory", found.memory) | {"result": result})
        row = values | {"checked": now, "result": result[:_MAX_RESULT], "memory": memory}
        connection.execute(sa.update(watch).filter_by(id=found.id).values(row))
        if self._seen.chain or self._seen.error:
            with disk_use.charging(self._database, connection, found.repo_id, may_exceed=True):
                observations.insert(connection, self._seen, found.repo_id)
