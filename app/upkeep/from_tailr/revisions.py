"""Making the import's claims in one repository equal to TailR's revisions.

The import recognises its own claims by their author, and adds, replaces and erases only those.
Whatever anyone else has written or withdrawn here is kept, and is reported.
"""

import io
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import NamedTuple, TypeVar

from app.archive.read import amendments
from app.archive.read.history import History, reading
from app.archive.reports.verification import Problem
from app.archive.repositories.repos import Repository
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.chains import State, checksum
from app.archive.write import cluster_retry
from app.archive.write.writer import Claim, Writer, check_time
from app.batching import batched, batches
from app.errors import Invalid
from app.rdf import blank, nquads, parse, syntax
from app.upkeep.from_tailr import local_claims
from app.upkeep.from_tailr.accounts import Marks
from app.upkeep.from_tailr.local_claims import Local
from app.upkeep.from_tailr.source_database import Revision, Source, key_of, one_line, sha_of

_PLACEHOLDER_KEY = re.compile(r"urn:sha1:([0-9a-f]{40})")
_TAKEN_DOWN = "kept: it was taken down here, and is not brought back"


class Write(NamedTuple):
    key: str
    time: datetime
    message: str | None
    state: State


class End(NamedTuple):
    """The end of a key's writes, with the times of all its TailR revisions, readable or not."""

    key: str
    times: frozenset[datetime] = frozenset()


Step = TypeVar("Step", bound=Write | End)


@dataclass
class _Plan:
    writes: list[Write] = field(default_factory=list)
    messages: list[Write] = field(default_factory=list)
    erasures: list[tuple[str, datetime, bool]] = field(default_factory=list)
    """The key, the time, and whether the change log already records an erasure there."""
    kept: list[Problem] = field(default_factory=list)


@dataclass
class Transfer:
    archive: Archive
    repo: Repository
    source: Source
    number: int
    """The repository's id in TailR."""
    author: str
    counts: Counter[str]
    warn: Callable[[str], None]

    def run(self) -> None:
        for batch in in_batches(chain(self._steps(), self._vanished())):
            self._store(batch)

    def shares_a_claim(self, author: str | None) -> bool:
        """Whether `author` has a claim at the key and time of one of TailR's first 1,000."""
        wanted = [
            (key_of(one) or placeholder_key(one.sha), one.time)
            for one in islice(self._revisions(), 1000)
        ]
        found = self.local(key for key, _ in wanted)
        claims = (found[key].claims.get(time) for key, time in wanted)
        return any(claim and claim.author == author for claim in claims)

    def local(self, wanted: Iterable[str]) -> dict[str, Local]:
        with reading(self.archive, self.repo) as history:
            return local_claims.load(history, wanted)

    def histories(self) -> Iterator[tuple[Revision, Iterator[Revision]]]:
        """For each key, its first revision and all of them."""
        for _, revisions in groupby(self._revisions(), attrgetter("sha")):
            first = next(revisions)
            yield first, chain([first], revisions)  # noqa: B031

    def write(self, key: str, revision: Revision) -> Write:
        check_time(revision.time)
        if revision.fault:
            raise Invalid(revision.fault)
        state = None
        if revision.lines is not None:
            text = io.BytesIO(nquads.join(sorted(revision.lines)))
            document = parse.Document(text, syntax.NTRIPLES, lenient=True)
            read = parse.read(document, self.archive.settings.max_description)
            state = blank.normalise(key, read.statements)
        return Write(key, revision.time, one_line(revision.message) or None, state)

    def _revisions(self, sha: bytes | None = None) -> Iterator[Revision]:
        return self.source.revisions(self.number, self.archive.settings.max_description, sha)

    def _steps(self) -> Iterator[Write | End]:
        for first, revisions in self.histories():
            if not (key := self._key(first)):
                continue
            times = set()
            for revision in revisions:
                times.add(revision.time)
                try:
                    yield self.write(key, revision)
                except Invalid as error:
                    self.counts["skipped"] += 1
                    self.warn(f"{self.repo}: {Problem(f'left out: {error}', key, revision.time)}")
            yield End(key, frozenset(times))
            if key != first.stored_key and key != (former := placeholder_key(first.sha)):
                yield End(former)

    def _key(self, first: Revision) -> str | None:
        """The key to import a history under. None if the key is garbled and was taken down here."""
        key, former = key_of(first), placeholder_key(first.sha)
        if key == first.stored_key:
            return key
        # Reading the history twice saves holding it in memory until the key turns up.
        key = key or next(filter(None, map(key_of, self._revisions(first.sha))), None)
        key = key or self._known_keys.get(first.sha)
        mark = ("recovered", self.repo.id, first.sha)
        with self.archive.database.read() as connection:
            was_recovered = Marks(connection).has(*mark)
        if not key and was_recovered:  # only a takedown makes the archive forget a key
            self._report([Problem(_TAKEN_DOWN, former)])
            return None
        if not key:
            self.warn(
                f"{self.repo}: the key {first.stored_key!r} is garbled, and is {former} here."
            )
            return former
        found = self.local([former])[former]
        if found.is_taken_down or (found.is_corrected(self.author) and not was_recovered):
            self.warn(f"{self.repo}: {former} is {key}, but was corrected here, so keeps its name.")
            return former
        if found.claims and not was_recovered:
            self.warn(f"{self.repo}: the history of {former} moves to its real key, {key}.")
        if not was_recovered:
            self.archive.database.retrying(lambda to: Marks(to).put(self.repo.id, *mark))
        return key

    @cached_property
    def _known_keys(self) -> dict[bytes, str]:
        """This repository's non-ASCII keys, which latin1 could garble, by SHA-1.

        They are needed because the TailR revision from which a key was recovered may be gone.
        """
        pages = local_claims.key_pages(self.archive, self.repo)
        return {sha_of(key): key for page in pages for key in page if not key.isascii()}

    def _vanished(self) -> Iterator[End]:
        """The keys here for which TailR has no revision, or no longer has one."""
        for page in local_claims.key_pages(self.archive, self.repo):
            shas = {key: {sha_of(key)} for key in page}
            for key in page:
                if match := _PLACEHOLDER_KEY.fullmatch(key):
                    shas[key].add(bytes.fromhex(match[1]))
            present = self.source.having(self.number, set[bytes]().union(*shas.values()))
            yield from (End(key) for key in page if not shas[key] & present)

    def _store(self, steps: list[Write | End]) -> None:
        def store(writer: Writer) -> _Plan:
            plan = self._plan(writer.history, steps)  # someone may have written meanwhile
            _apply(writer, plan)
            return plan

        with reading(self.archive, self.repo) as history:
            plan = self._plan(history, steps)
        if plan.writes or plan.messages or plan.erasures:
            plan = cluster_retry.write(self.archive, self.repo, store, self.author, is_long=True)
        self.counts["erased"] += len(plan.erasures)
        self._report(plan.kept)
        ends = [step for step in steps if isinstance(step, End) and step.times]
        found = self.local(end.key for end in ends)
        for end in ends:
            for time, claim in found[end.key].claims.items():
                if time in end.times:
                    self.counts["revisions" if claim.is_revision else "unchanged"] += 1

    def _report(self, kept: list[Problem]) -> None:
        self.counts["kept"] += len(kept)
        for one in kept:
            self.warn(f"{self.repo}: {one}")

    def _plan(self, history: History, steps: list[Write | End]) -> _Plan:
        found = local_claims.load(history, (step.key for step in steps))
        releases, plan = local_claims.releases(history), _Plan()
        for step in steps:
            if isinstance(step, End):
                self._plan_end(plan, step, found[step.key], releases)
            elif not found[step.key].is_taken_down:
                self._plan_write(plan, step, found[step.key], releases)
        return plan

    def _plan_write(
        self, plan: _Plan, write: Write, local: Local, releases: dict[datetime, bool]
    ) -> None:
        time, wanted, reason = write.time, checksum(write.state), None
        if claim := local.claims.get(time):
            if claim.checksum == wanted:
                if claim.author == self.author and claim.message != write.message:
                    plan.messages.append(write)
                return
            if claim.author != self.author or time in releases:
                reason = "what was written here differs from TailR's revision"
        elif local.is_erased(time, self.author):
            reason = "TailR's revision was taken back here"
        elif releases.get(time) and local.checksum_at(time) != wanted:
            reason = "a release here differs from TailR's revision"
        if reason:
            plan.kept.append(Problem(f"kept: {reason}", write.key, time))
        else:
            plan.writes.append(write)

    def _plan_end(
        self, plan: _Plan, end: End, local: Local, releases: dict[datetime, bool]
    ) -> None:
        if local.is_taken_down:
            if end.times:
                plan.kept.append(Problem(_TAKEN_DOWN, end.key))
            return
        extra = []
        for time, claim in local.claims.items():
            if time in end.times:
                continue
            # A release that agreed with the import's claim has no claim of its own, and relies on
            # this one.
            if claim.author == self.author and time not in releases:
                is_logged = time in local.withdrawn and not claim.is_revision
                plan.erasures.append((end.key, time, is_logged))
            elif end.times or claim.author == self.author:
                extra.append(time)
        if extra:
            later = f", nor {len(extra) - 1:,} later" * (len(extra) > 1)
            reason = f"kept: TailR does not have this write{later}"
            plan.kept.append(Problem(reason, end.key, extra[0]))


def _apply(writer: Writer, plan: _Plan) -> None:
    writer.train(iter({one.key: one.state for one in plan.writes if one.state}.items()))
    # Latest first, so that no erasure turns a claim that is about to go into a revision.
    for key, time, is_logged in reversed(plan.erasures):
        writer.erase(key, time)
        # Otherwise a later run would mistake the log's entry for someone else's erasure.
        if is_logged:
            writer.amend([writer.amendment(amendments.Action.ERASED, keys.hashed(key), time)])
    claims: dict[tuple[datetime, str], list[Claim]] = defaultdict(list)
    for one in plan.writes:
        claims[one.time, one.message or ""].append((one.key, one.state))
    for (time, message), group in sorted(claims.items()):
        for some in batched(group, 2000):
            writer.record(time, some, message or None, replace=True, skip_blocked=True)
    for one in plan.messages:
        local_claims.set_attribution(writer.history, one.key, one.time, message=one.message)
        writer.log_edits([(keys.hashed(one.key), one.time)])


def placeholder_key(sha: bytes) -> str:
    """The key that is used in place of one that cannot be recovered."""
    return f"urn:sha1:{sha.hex()}"


def in_batches(steps: Iterable[Step]) -> Iterator[list[Step]]:
    def size(step: Write | End) -> int:
        return len(step.state or b"") + 500 if isinstance(step, Write) else 100

    return batches(steps, size, 16 << 20)
