"""Making release notes from a repository's history."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import chain

import sqlalchemy as sa

from app import times
from app.archive.patterns import find_keys
from app.archive.read.history import History
from app.archive.reports import exports, log_and_stats
from app.archive.split.rules import NEEDS_STATING, By, document_of
from app.archive.storage.csets import REPO
from app.archive.storage.shape_flags import ShapeFlag
from app.archive.storage.tables import hmap
from app.archive.write import filing, releases
from app.archive.write.releases import Release
from app.batching import batched
from app.errors import NotFound
from app.notes.compare import Comparison
from app.notes.notes import Notes
from app.notes.past import ArchivedPast
from app.notes.policies import stored_policy
from app.notes.policies.policy import NO_POLICY, Policy
from app.notes.states import Filing, Row, States
from app.notes.successors import Successor

_AT_ONCE = 250
_SMALL = 100_000  # statements

Keys = str | Sequence[str] | None
"""One resource, or several, or None for all."""


@dataclass(frozen=True)
class Period:
    start: datetime
    end: datetime
    first: Release | None = None
    last: Release | None = None
    """`first` and `last` are the releases whose states are at `start` and `end`, if there are any.
    """

    @property
    def names(self) -> tuple[str, str]:
        return _name_of(self.first, self.start), _name_of(self.last, self.end)

    @property
    def start_of_state(self) -> datetime:
        """A time with the same state as `start`: that of its release, if it has one."""
        return self.first.time if self.first else self.start

    @property
    def title(self) -> str:
        start, end = self.names
        return f"{end}, the first state" if self.start == times.BEGINNING else f"{start} to {end}"

    def as_json(self) -> dict[str, object]:
        def end(time: datetime, release: Release | None) -> dict[str, str | None]:
            known = None if time in (times.BEGINNING, times.END) else times.iso(time)
            return {"datetime": known, "release": release.name if release else None}

        return {"from": end(self.start, self.first), "to": end(self.end, self.last)}


def _name_of(release: Release | None, time: datetime) -> str:
    if release and release.name:
        return release.name
    time = release.time if release else time
    if time in (times.BEGINNING, times.END):
        return "now" if time == times.END else "the beginning"
    return times.iso(time.replace(microsecond=0)).removesuffix("T00:00:00Z")


def period(
    history: History, start: datetime | None, end: datetime = times.END, key: Keys = None
) -> Period:
    """The period from `start` to `end`.

    Without a start, it is the period of the last release up to `end`, or else of the last change.
    """
    if start is not None:
        return Period(start, end, _release_of(history, start), _release_of(history, end))
    if latest := releases.listed(history, end, 1):
        return of_release(history, latest[0])
    wanted: list[str | None] = [history.key_for(one, end) for one in _listed(key)] or [None]

    def last_change(until: datetime) -> datetime | None:
        found = (log_and_stats.changes_around(history, until, one)[0] for one in wanted)
        return max(filter(None, found), default=None)

    if changed := last_change(end):
        return period(history, last_change(times.just_before(changed)) or times.BEGINNING, changed)
    until = f" up to {times.iso(end)}" * (end != times.END)
    raise NotFound(f"{history.repo} has no release or change{until}, so there are no notes.")


def of_release(history: History, release: Release) -> Period:
    """The period since the previous release, which includes any pushes between the two."""
    earlier = next(iter(releases.listed(history, times.just_before(release.time), 1)), None)
    return Period(earlier.time if earlier else times.BEGINNING, release.time, earlier, release)


def _release_of(history: History, time: datetime) -> Release | None:
    changed = log_and_stats.changes_around(history, time)[0]
    found = releases.listed(history, time, 1)
    return found[0] if found and (changed is None or changed <= found[0].time) else None


def is_quick(history: History, start: datetime = times.END, end: datetime = times.END) -> bool:
    """Whether notes are cheap: either only changed keys are read, or the repository is small."""
    if _has_known_keys(history, start, end):
        return True
    totals = log_and_stats.totals(history)
    return totals.statements <= _SMALL


def _has_known_keys(history: History, start: datetime, end: datetime) -> bool:
    """Whether a term's IRI says which key describes it, at both times."""
    is_by_document = all(history.repo.rules.at(one) is By.DOCUMENT for one in (start, end))
    return is_by_document or not history.ledger().traits & ShapeFlag.OTHER_SUBJECT


def filing_of(history: History, start: datetime, end: datetime) -> Filing:
    rules, (first, last) = history.repo.rules, sorted((start, end))
    by = rules.at(last)
    return Filing(
        by if by in NEEDS_STATING else None,
        (rules.at(start) is By.FILE, rules.at(end) is By.FILE),
        # Nothing moves between the empty state and another.
        first != times.BEGINNING and any(first < one <= last for one in rules.refiled),
    )


@contextmanager
def between(
    history: History,
    start: datetime,
    end: datetime,
    key: Keys = None,
    languages: Sequence[str] = (),
    *,
    policy: Policy | None = None,
    used: Collection[str] | None = None,
) -> Iterator[Notes]:
    """The notes on the changes from `start` to `end`, of all keys or only of `key`.

    Without a `policy`, the repository's own applies. With `used`, the notes keep only what reaches
    those IRIs.
    """
    if policy is None:
        policy = stored_policy.of(history).for_dependants(used is not None)

    def step(before: datetime, after: datetime) -> dict[bytes, Successor]:
        with states_of(history, before, after) as states:
            return dict(Comparison(states).successors.of_all_gone())

    past = ArchivedPast(history, start, end, step) if start < end else None
    with states_of(history, start, end, key) as states:
        yield Notes(states, languages, policy, used, past)


@contextmanager
def states_of(
    history: History, start: datetime, end: datetime, key: Keys = None
) -> Iterator[States]:
    reader, is_by_subject = _StateReader(history, start, end), _has_known_keys(history, start, end)
    with States(reader if is_by_subject else None, filing_of(history, start, end)) as states:
        if key is None:
            changed: Iterable[str] = exports.changed_keys(history, *sorted((start, end)))
        else:
            found = (_keys_of_resource(history, one, start, end) for one in _listed(key))
            changed = dict.fromkeys(chain.from_iterable(found))
        had_any = False
        for row in reader.named(changed):
            had_any |= bool(row[1])
            states.reverted += key is None and row[1] == row[2] and not states.filing.is_refiled
            states.add([row])
        states.is_first = not had_any and not log_and_stats.changes_around(history, start)[0]
        if key is None and not is_by_subject:  # any key may say something about any term
            states.add(reader.untouched())
        yield states


def _listed(key: Keys) -> Sequence[str]:
    return [key] if isinstance(key, str) else key or ()


def _keys_of_resource(history: History, iri: str, start: datetime, end: datetime) -> list[str]:
    """The key that answers for the IRI, with those that it was joined from or divided into."""
    key = history.position(history.key_for(iri, max(start, end))).key
    if sum(history.repo.rules.at(one) is By.DOCUMENT for one in (start, end)) != 1:
        return [key]
    document = document_of(key)
    fragments = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO, filing.fragments_of(document))
    return [document, *history.execute(fragments).scalars()]


@contextmanager
def of_states(
    before: Iterable[tuple[str, bytes]],
    after: Iterable[tuple[str, bytes]],
    by: By | None = None,
    *,
    policy: Policy = NO_POLICY,
    used: Collection[str] | None = None,
) -> Iterator[Notes]:
    """The notes on two states, each as pairs of key and description. `after` is read first.

    `by` is the rule that both follow, if it is `document` or `file`.
    """
    with States(None, Filing(by, (by is By.FILE, by is By.FILE))) as states:
        states.add((key, None, state) for key, state in after)
        states.add((key, state, None) for key, state in before)
        yield Notes(states, (), policy, used)


@dataclass(frozen=True)
class _StateReader:
    history: History
    start: datetime
    end: datetime

    def named(self, wanted: Iterable[str], at_once: int = _AT_ONCE) -> Iterator[Row]:
        for batch in batched(wanted, at_once):
            before, after = (self.history.states(batch, time) for time in (self.start, self.end))
            yield from zip(batch, before, after, strict=True)

    def matching(self, is_wanted: Callable[[bytes], object]) -> Iterator[str]:
        return (key for key, state in self.history.descriptions(self.end) if is_wanted(state))

    def first_and_last(self) -> Sequence[str]:
        own = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO).limit(1)
        ends = (own.order_by(order).scalar_subquery() for order in (hmap.c.key, hmap.c.key.desc()))
        return [*filter(None, self.history.execute(sa.select(*ends)).one())]

    def has_key_in(self, start: str) -> bool:
        own = hmap.c.repo_id == REPO, hmap.c.key >= start
        first = sa.select(hmap.c.key).where(*own).order_by(hmap.c.key).limit(1)
        return (self.history.execute(first).scalar() or "").startswith(start)

    def by_hash(self) -> Iterator[str]:
        query = sa.select(hmap.c.hash, hmap.c.key).where(hmap.c.repo_id == REPO)
        query, after = query.order_by(hmap.c.hash).limit(_AT_ONCE), b""
        while page := self.history.execute(query.where(hmap.c.hash > after)).all():
            yield from (key for _, key in page)
            after = page[-1].hash

    def having(self, patterns: Sequence[tuple[bytes, bytes]]) -> Iterable[str]:
        if (found := find_keys.having(self.history, patterns)) is not None:
            return sorted(found)
        pairs = (re.escape(b" %s %s" % pattern) for pattern in patterns)
        return self.matching(re.compile(b"|".join(pairs)).search)

    def untouched(self) -> Iterator[Row]:
        touched = exports.changed_keys(self.history, *sorted((self.start, self.end)))
        upcoming = next(touched, None)
        for key, state in self.history.descriptions(self.end):  # in the same order
            while upcoming is not None and upcoming.encode() < key.encode():
                upcoming = next(touched, None)
            if key != upcoming:
                yield key, state, state
