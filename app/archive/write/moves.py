"""What a change of rule does: each statement of the state before it moves to the key it belongs to.

The revisions at that instant are derived from the state just before it. So when a back-dated write
or a removal changes that state, they are worked out again in the same transaction. History then
does not depend on whether the rule or the write came first.

Only the descriptions that do not fit the rule are taken apart. Their statements are sorted on disk.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.archive.read import authorship, scan_at_time, takedowns
from app.archive.read.history import History
from app.archive.split import rules
from app.archive.split.rules import SPLITTING, By, Rule
from app.archive.storage.chains import State, checksum
from app.archive.storage.csets import REPO
from app.archive.storage.tables import hmap
from app.archive.storage.timeline import Outcome, Timeline
from app.archive.write.patch_targets import Edit
from app.archive.write.rows import LOGGED, Rows
from app.batching import batched, batches
from app.db.schema import ticks
from app.errors import TooLarge
from app.external_sort import Record, Sorter, scratch_space
from app.rdf import blank, nquads

_KEYS_AT_ONCE, _BYTES_AT_ONCE = 200, 8 << 20
_ASKED, _EMPTIED, _GROUND, _STRUCTURE = b"a", b"e", b"g", b"s"
_PUSHED = b"p"
_FEW = 50  # keys
_NOT_IN_TEXT = rules.DEFAULT_GRAPH_KEY, rules.UNATTACHED_KEY_PREFIX
_KEYS = sa.select(hmap.c.key).where(
    hmap.c.repo_id == REPO, hmap.c.hash.in_(sa.bindparam("hashes", expanding=True))
)


class Move(NamedTuple):
    """A key's description under the new rule."""

    key: str
    state: State
    is_emptied: bool
    """Whether its old description was taken apart."""
    is_released: bool
    """Whether only complete releases had stored its statements."""

    def claim(self, author: str, line: Timeline) -> Outcome:
        if checksum(self.state) == (line.earlier[-1].checksum if line.earlier else None):
            return line.erase()
        if line.existing and line.existing[0].checksum == checksum(self.state):
            return Outcome(None, 0, 0, line.time)
        # What only releases had stored stays theirs, so that a watch may still delete it.
        own = None if self.is_released else author
        return line.claim(self.state, None, own, replace=True, implied=True)


@dataclass(frozen=True)
class _Target:
    key: str
    edit: Edit
    is_emptied: bool
    has_pushed: bool
    size: int


def moves(
    history: History, by: By, time: datetime, among: Collection[str] | None = None
) -> Iterator[list[Move]]:
    """The keys that a rule from `time` on changes, or else those `among`. This reads every key."""
    before, limit = time - times.TICK, history.settings.max_description
    with scratch_space() as scratch:
        pieces = Sorter(scratch)
        pieces.extend((key.encode(), _ASKED, b"", b"") for key in among or ())
        found = _pieces(history, by, before, among)
        pieces.extend(one for one in found if among is None or one[0].decode() in among)
        targets = _targets(pieces, by, limit)
        for batch in batches(targets, lambda one: one.size, _BYTES_AT_ONCE, _KEYS_AT_ONCE):
            names, done = [one.key for one in batch], []
            pushed = authorship.not_released(history, names, before)
            for one, old in zip(batch, history.states(names, before), strict=True):
                new = None if one.is_emptied else old
                if one.size:
                    new = one.edit.apply(one.key, new)
                if len(new or b"") > limit:
                    raise _too_large(by, one.key, limit)
                is_released = not (one.has_pushed or one.key in pushed)
                done.append(Move(one.key, new, one.is_emptied, is_released))
            yield done


def renewed(history: History, rule: Rule, outdated: set[str]) -> Iterator[list[Move]]:
    """The moves of these keys, except those that are empty since a takedown, and must stay so."""
    assert rule.by
    gone, moments = takedowns.every(history, rule.since), (rule.since - times.TICK, rule.since)
    covered = set(filter(gone.covers, outdated))
    back = {key for key in covered if any(history.state(key, at) is not None for at in moments)}
    if rule.by is By.DOCUMENT:  # a fragment that is written again brings back its document
        back |= {key for key in map(rules.document_of, back) if not gone.blocks(key)}
    return moves(history, rule.by, rule.since, outdated - (covered - back))


class Outdated:
    """Notes which keys of each change of rule a transaction makes outdated."""

    def __init__(self, history: History) -> None:
        self._history, self._keys = history, dict[Rule, set[str]]()

    @contextmanager
    def saving(self, rows: Rows) -> Iterator[None]:
        """Compare the states just before each change of rule, without and with these rows."""
        edited = {
            rule: {row[1] for row in rows.parts[LOGGED] if row[2] < ticks(rule.since)}
            for rule in self._history.repo.rules.stated
            if rule.by in SPLITTING
        }
        old = {rule: self._states(rule, hashes) for rule, hashes in edited.items() if hashes}
        yield
        for rule, before in old.items():
            assert rule.by
            for key, after in self._states(rule, edited[rule]).items():
                if after != (was := before.get(key)):
                    targets = (rules.keys_of(state or b"", rule.by) for state in (was, after))
                    self._keys.setdefault(rule, set()).update([key], *targets)

    def __iter__(self) -> Iterator[tuple[Rule, set[str]]]:
        """The earliest first, since renewing it may outdate the next."""
        while self._keys:
            rule = min(self._keys, key=lambda one: one.since)
            yield rule, self._keys.pop(rule)

    def _states(self, rule: Rule, hashes: Iterable[bytes]) -> dict[str, State]:
        history, found = self._history, dict[str, State]()
        for batch in batched(hashes, 500):
            names = history.execute(_KEYS, hashes=batch).scalars().all()
            found.update(zip(names, history.states(names, rule.since - times.TICK), strict=True))
        return found


def _pieces(
    history: History, by: By, time: datetime, among: Collection[str] | None
) -> Iterator[Record]:
    """The parts of the descriptions that do not fit, each with the key that it belongs to."""
    found = scan_at_time.descriptions(history, time)
    if among and len(among) <= _FEW and not any(key.startswith(_NOT_IN_TEXT) for key in among):
        starts = [nquads.iri_term(key)[:-1] for key in among]  # searching is quicker than splitting
        found = (one for one in found if one[0] in among or any(s in one[1] for s in starts))
    misfiled = (
        (key, old)
        for key, old in found
        if any(one != key for one in rules.keys_of(old, by)) or not (old or by is By.GRAPH)
    )
    for batch in batches(misfiled, lambda one: len(one[1]), _BYTES_AT_ONCE, _KEYS_AT_ONCE):
        pushed = authorship.not_released(history, [key for key, _ in batch], time)
        for key, old in batch:
            origin, blanks = _PUSHED * (key in pushed), []
            yield key.encode(), _EMPTIED, b"", origin
            for statement in nquads.lines(old):
                if nquads.has_blank_node(statement):
                    blanks.append(statement)
                else:
                    yield rules.key_of(statement, by).encode(), _GROUND, statement, origin
            for structure in blank.structures(blanks):
                form = blank.labelled_form(structure) or blank.canonical_form(structure)
                owner = rules.owner_of(structure, form, by, with_terms=True)
                yield owner.encode(), _STRUCTURE, form, origin


def _targets(pieces: Sorter, by: By, limit: int) -> Iterator[_Target]:
    for name, own in groupby(pieces, itemgetter(0)):
        key, edit, kinds, origins, size = name.decode(), Edit(), set(), set(), 0
        for _, kind, text, origin in own:
            kinds.add(kind)
            origins.add(origin)
            if kind == _STRUCTURE:
                edit.forms.append(text)
            elif kind == _GROUND and edit.added[-1:] != [text]:
                edit.added.append(text)
            else:
                continue
            if (size := size + len(text)) > limit:
                raise _too_large(by, key, limit)
        yield _Target(key, edit, _EMPTIED in kinds, _PUSHED in origins, size)


def _too_large(by: By, key: str, limit: int) -> TooLarge:
    return TooLarge(
        f"Under the rule `{by}`, the description of {key}", limit, "Nothing was changed."
    )
