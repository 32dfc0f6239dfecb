"""Computing an import's rows without the lock: comparing states, and compressing what differs.

Keys do not depend on each other. So each key is taken through all the releases at once, in memory,
and any range of hashes can be planned by another process, or planned again. Dumps are sorted by key
hash for that reason. It also makes the comparison with the stored state a single merge, and lets
rows be inserted in the order of the primary key.

The cost depends on the number of changes: a release is looked at only where it says something new
about a key, or where something is stored.
"""

import json
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import sqlalchemy as sa

from app import hints
from app.archive.dumps import remarks
from app.archive.dumps.combine_files import HELD_BYTES, Composition, Spared
from app.archive.dumps.remarks import Kind, Remark
from app.archive.read import authorship, takedowns
from app.archive.read.history import History, reading
from app.archive.repositories.repos import Repository
from app.archive.split.rules import By
from app.archive.storage import csets, keys, shape_flags
from app.archive.storage.archive import Archive
from app.archive.storage.chains import Attribution, Cset, Decoder, Encoder, State, checksum
from app.archive.storage.csets import REPO, TIME, near, nearest
from app.archive.storage.shape_flags import ShapeFlag
from app.archive.storage.tables import hmap
from app.archive.storage.timeline import Confirmation, Edit, Outcome, Timeline
from app.archive.write import filing, history_slice
from app.archive.write.history_slice import Window
from app.archive.write.rows import Rows
from app.batching import batches
from app.db.bulk import Row
from app.db.prepared import Prepared
from app.external_sort import Block, Record, Run, Scratch
from config import Settings

Reading = Callable[[], AbstractContextManager[History]]
_Held = State | Block | Spared

_BATCH_BYTES, _BATCH_KEYS, _PAGE = 4 << 20, 500, 5000

_IN_FORCE = (
    sa.select(hmap.c.hash, csets.checksum_in_force)
    .where(hmap.c.repo_id == REPO, hmap.c.hash > sa.bindparam("after"))
    .where(hmap.c.hash < sa.bindparam("before"))
    .order_by(hmap.c.hash)
    .limit(sa.literal_column(str(_PAGE)))
    .offset(sa.literal_column("0"))
)
_AT_ONE_TIME = Prepared(_IN_FORCE.add_columns(sa.null()))
_OVER_TIME = Prepared(_IN_FORCE.add_columns(nearest(near.c.time, near.c.time > TIME, latest=False)))


class Staged(NamedTuple):
    """What is to be stored for some keys."""

    rows: Block
    outcomes: Block
    """For each change: the repository, the hash, the release's number, and the outcome."""
    remarks: Block
    """For each: the same three, then its kind and its text."""


@dataclass
class Planned:
    staged: list[Staged] = field(default_factory=list)
    resources: Counter[int] = field(default_factory=Counter)
    """For each release, by its number, how many more resources it has than the one before."""
    traits: int = 0
    blocked: set[bytes] = field(default_factory=set)
    sampled: int = 0
    named: Counter[int] = field(default_factory=Counter)


@dataclass
class _Batch:
    """What is being planned for a few hundred keys."""

    history: History
    decoder: Decoder
    rows: Rows
    planned: Planned
    fetched: dict[bytes, bytes | None]
    """By hash, the checksum of what a profile or a crawl last stored."""
    outcomes: list[Row] = field(default_factory=list)
    remarks: list[Row] = field(default_factory=list)
    changed: dict[int, list[tuple[str, State]]] = field(default_factory=lambda: defaultdict(list))
    """By release, the new states of an import that may overlap with the keys that it leaves."""

    def remark(self, key_hash: bytes, number: int, found: Iterable[Remark]) -> None:
        own = self.rows.repo_id, key_hash, number
        for kind, text in found:
            self.remarks.append((*own, int(kind), json.dumps(hints.with_parts({"text": text}))))


class _Wanted(NamedTuple):
    """What the releases say about one key."""

    hash: bytes
    key: str | None
    """None if no release has the key."""
    states: list[tuple[int, _Held]]
    """Each state with its release's number. For complete releases, only changes are listed."""
    size: int = 0
    may_be_stored: bool = True


_END = _Wanted(b"\xff" * 32, None, [])
_UNKNOWN = b"equal to no checksum"


@dataclass(frozen=True)
class Planner:
    """All that planning needs, in a form that can be sent to another process."""

    settings: Settings
    repo: Repository
    composition: Composition
    runs: list[Run]
    times: list[datetime]
    """The times of the releases, in order."""
    complete: bool
    attribution: Attribution
    update: bool
    encoder: Encoder
    dumps: list[datetime]
    """The times of stored complete dumps, from the first release to the next one after the last."""
    new_releases: frozenset[datetime]
    rules: Sequence[By] = ()
    """How each release is split, if not all as the splitter says."""
    traits: int = 0
    """The repository's shape flags."""
    others: Container[datetime] | None = None
    """If set, what others have written is left alone: pushes, and the releases at these times."""
    names_changes: bool = False
    reached: Sequence[datetime] = ()
    """The times of the stored releases that this import can affect."""

    @property
    def scratch(self) -> Scratch:
        return self.composition.splitter.scratch

    def between_in_subprocess(self, span: tuple[bytes, bytes]) -> Planned:
        """Run `between` in another process, which needs its own database connections."""
        with Archive(self.settings, is_migrated=True) as archive:
            return self.between(lambda: reading(archive, self.repo), span)

    def between(self, read: Reading, span: tuple[bytes, bytes]) -> Planned:
        """Plan the keys whose hashes are in `span`. Its end is exclusive."""
        planned = Planned()
        wanted = self._wanted(self.scratch.between(self.runs, *span), planned)
        if self.complete:
            wanted = self._differing(wanted, self._stored(read, *span))
        return self._plan(read, wanted, planned)

    def among(self, read: Reading, hashes: Sequence[bytes]) -> Planned:
        """Plan the keys with these hashes, which must be sorted."""
        planned = Planned()
        wanted = self._wanted(self.scratch.among(self.runs, hashes), planned)
        if self.complete:
            wanted = self._differing(wanted, ((one, _UNKNOWN, None) for one in hashes))
        return self._plan(read, wanted, planned)

    def _wanted(self, pieces: Iterable[Record], planned: Planned) -> Iterator[_Wanted]:
        resources, is_complete, count = planned.resources, self.complete, len(self.times)
        for key_hash, key, stretches in self.composition.keys(pieces, planned.blocked):
            states: list[tuple[int, _Held]] = []
            last: _Held = None
            expected = size = 0
            for first, end, state in stretches:
                if is_complete and first > expected:
                    states.append((expected, last := None))
                held: _Held = state
                if isinstance(state, bytes):
                    resources[first] += 1
                    resources[end] -= 1
                if not is_complete or state != last:
                    size += len(state) if isinstance(state, bytes) else 0
                    if size > HELD_BYTES and states and isinstance(state, bytes):
                        held = self.scratch.put(state)
                    states += [(n, held) for n in ((first,) if is_complete else range(first, end))]
                expected, last = end, state
            if is_complete and expected < count:
                states.append((expected, None))
            yield _Wanted(key_hash, key, states, size)

    def _stored(self, read: Reading, low: bytes, high: bytes) -> Iterator[Sequence[Any]]:
        """Each key's hash, its checksum at the first release, and the time of its next revision."""
        query = _OVER_TIME if len(self.times) > 1 else _AT_ONE_TIME
        after = low  # a bound is shorter than a hash, so no key's hash equals it
        while True:
            with read() as history:
                page = history.rows(query, after=after, before=high, at=self.times[0])
            yield from page
            if len(page) < _PAGE:
                return
            after = page[-1][0]

    def _differing(
        self, wanted: Iterator[_Wanted], stored: Iterator[Sequence[Any]]
    ) -> Iterator[_Wanted]:
        """Merge complete releases with what is stored, and yield the keys that may differ.

        That includes stored keys that the releases lack. Both inputs are sorted by hash.
        """
        last, head = self.times[-1], next(stored, None)

        def is_unchanged(row: Sequence[Any], state: _Held) -> bool:
            has_no_revision_within = row[2] is None or row[2] > last
            if isinstance(state, tuple | Spared):
                return state is Spared.SPARED
            return has_no_revision_within and bool(row[1] == checksum(state))

        for one in chain(wanted, [_END]):
            while head and head[0] < one.hash:
                if not is_unchanged(head, None):
                    yield _Wanted(head[0], None, [(0, None)])
                head = next(stored, None)
            if head and head[0] == one.hash:
                if len(one.states) > 1 or not is_unchanged(head, one.states[0][1]):
                    yield one
                head = next(stored, None)
            elif one is not _END:
                yield _Wanted(*one[:-1], may_be_stored=False)

    def _plan(self, read: Reading, wanted: Iterable[_Wanted], planned: Planned) -> Planned:
        scratch = self.scratch
        for batch in batches(wanted, lambda one: one.size, _BATCH_BYTES, _BATCH_KEYS):
            with read() as history:
                asked = {one.hash: one.key for one in batch if one.may_be_stored}
                stored = history_slice.load(history, asked, self.times[0], self.times[-1])
                decoder = Decoder(partial(self._dictionary, history))
                fetched = {} if self.others is None else authorship.fetched(history, [*asked])
                work = _Batch(history, decoder, Rows(self.repo.id), planned, fetched)
                for one in batch:
                    window = stored.get(one.hash)
                    if not (window or self.dumps or self.reached or len(one.states) > 1):
                        self._create(one, work)
                    elif window or one.key is not None:
                        self._revise(one, window, work)
                self._note_overlaps(work)
            parts = dict(work.rows.parts), work.outcomes, work.remarks
            planned.staged.append(Staged(*map(scratch.put, parts)))
        return planned

    def _dictionary(self, history: History, number: int) -> bytes:
        """Look up a dictionary. One that this import has just trained is not stored yet."""
        own = self.encoder.dictionary if number == self.encoder.dictionary_id else None
        return own or history.decoder.dictionary(number)

    def _create(self, wanted: _Wanted, work: _Batch) -> None:
        """A fast `_revise` for most keys of a first import: one claim, and no others around it."""
        (number, state), key = wanted.states[0], wanted.key
        if key is None or not isinstance(state, bytes):  # a first state is always in memory
            return
        message, author, _ = self.attribution
        first = self.encoder.cset(key, self.times[number], message, None, state, author=author)
        work.rows.add(key, Edit(new_csets=[first]), is_new=True, key_hash=wanted.hash)
        self._note(work, wanted.hash, key, number, state, Outcome("created", first.added, 0, None))

    def _revise(self, wanted: _Wanted, stored: Window | None, work: _Batch) -> None:
        """Take one key through the releases."""
        before = self._attributed(stored) if stored else Window(wanted.key or "")
        window, withdrawn, key = before.copy(), [], before.key
        splitter = self.composition.splitter
        for number, held in self._claims(wanted, before):
            if isinstance(held, Spared):
                continue
            state: State = self.scratch.get(held) if isinstance(held, tuple) else held
            around, by = window.around(self.times[number], self.dumps), self._by(number)
            timeline = Timeline(around, work.decoder, self.encoder)
            known = timeline.earlier + timeline.existing
            if known and (kept := self._kept(work, wanted.hash, known[-1], state)):
                work.remark(wanted.hash, number, [Remark(kept, key)])
                continue
            if state and not self.complete and splitter.is_only_axioms(key, state, by):
                # A partial release that only has an axiom about a term does not describe it anew.
                state = splitter.union(key, work.decoder.state(key, known) or b"", state)
            done = timeline.claim(
                state, *self.attribution, replace=self.update, implied=self.complete
            )
            window.apply(timeline.edit)
            if not done.change:
                continue
            withdrawn += timeline.edit.withdrawn
            self._note(work, wanted.hash, key, number, state, done)
            if self._has_no_rule and by is By.SUBJECT and self.traits & ShapeFlag.OTHER_SUBJECT:
                old = work.decoder.state(key, known)
                work.remark(wanted.hash, number, remarks.taken_apart(self.repo, key, old))
        edit = window.since(before, self.reached)
        edit.withdrawn = withdrawn
        if stored or edit.new_csets:
            work.rows.add(key, edit, is_new=stored is None, key_hash=wanted.hash)

    def _kept(self, work: _Batch, key_hash: bytes, old: Cset, state: State) -> Kind | None:
        """Why a revision must stay in force, if it is another writer's."""
        if self.others is None or old.deleted:
            return None
        if work.fetched.get(key_hash) == old.checksum:
            return Kind.KEPT if state is None else Kind.FETCHED
        return Kind.KEPT if state is None and (old.attribution or old.time in self.others) else None

    def _note(
        self, work: _Batch, key_hash: bytes, key: str, number: int, state: State, done: Outcome
    ) -> None:
        """Count a change, check it, and remark on it."""
        planned, by, found = work.planned, self._by(number), list[Remark]()
        planned.traits |= shape_flags.of(key, state)
        work.outcomes.append(
            (self.repo.id, key_hash, number, done.change, done.added, done.removed)
        )
        is_split = self.composition.splitter.key is None
        if not is_split:
            filing.check(work.history, key, state, self.times[number])
        elif not self.complete and by in (By.SUBJECT, By.DOCUMENT):
            found += remarks.mention(key, state, done)
        if state and (blocked := self.composition.takedowns.blocked_in(key, state)):
            raise takedowns.Blocked(work.history, blocked)  # a part cannot be left out
        if iri := self.composition.takedowns.returning(key, state):
            found.append(Remark(Kind.RETURNS, takedowns.warning(work.history, key, iri)))
        if state and not self.complete and not self.repo.by:
            work.changed[number].append((key, state))
        if state and done.change == "created" and planned.sampled < remarks.SAMPLE:
            planned.sampled += 1
            found.append(remarks.created(key, state))
        if self.names_changes and planned.named[number] < remarks.EXAMPLES:
            planned.named[number] += 1
            found.append(Remark(Kind.DIFFERS, f"{done.change} {key}"))
        if found:
            work.remark(key_hash, number, found)

    def _note_overlaps(self, work: _Batch) -> None:
        traits = self.traits | work.planned.traits
        for number, claims in work.changed.items():
            for key, text in filing.overlaps(
                work.history, claims, self.times[number], traits
            ).items():
                work.remark(keys.hashed(key), number, [Remark(Kind.OVERLAPS, text)])

    def _by(self, number: int) -> By:
        return self.rules[number] if self.rules else self.composition.splitter.by

    @cached_property
    def _has_no_rule(self) -> bool:
        return self.composition.splitter.key is None and not self.repo.by

    def _claims(self, wanted: _Wanted, stored: Window) -> list[tuple[int, _Held]]:
        """The claims to make, each with its release's number.

        A complete release must repeat an unchanged state if a stored claim comes just before it.
        """
        states = wanted.states
        if not self.complete or len(self.times) == 1:
            return states
        claimed = [one.time for one in stored.csets] + [one.time for one in stored.confirmations]
        numbers = {bisect_left(self.times, time) for time in claimed} | self._after_dumps
        numbers = numbers.union(number for number, _ in states) - {len(self.times)}
        return [
            (number, states[bisect_right(states, number, key=itemgetter(0)) - 1][1])
            for number in sorted(numbers)
        ]

    @cached_property
    def _after_dumps(self) -> set[int]:
        return {bisect_left(self.times, time) for time in self.dumps}

    def _attributed(self, window: Window) -> Window:
        """Change the window's attributions as `releases.begin` will change the stored ones."""
        for revision in window.csets:
            if revision.author is None and revision.time in self.new_releases:
                revision.author = ""
        for i, (time, attribution) in enumerate(window.confirmations):
            if attribution.author is None and time in self.new_releases:
                window.confirmations[i] = Confirmation(time, attribution._replace(author=""))
        return window
