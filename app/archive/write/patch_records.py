"""Which records gain what a patch adds under the rule `file`, where records may overlap."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from datetime import datetime

from app.archive.patterns import find_keys
from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.archive.split import axiom_owner, rules
from app.archive.split.rules import By
from app.archive.storage import keys
from app.archive.storage.shape_flags import ShapeFlag
from app.errors import Conflict
from app.rdf import blank, nquads

_MAX_NAMED = 5


class Records:
    def __init__(
        self,
        history: History,
        time: datetime,
        lost: Iterable[tuple[str, bytes]],
        ground: Collection[bytes],
        structures: Collection[list[bytes]],
    ) -> None:
        """`lost` is each key with each statement that the patch deletes from it.

        `ground` and `structures` are what it adds.
        """
        self._history, self._time = history, time
        self._losing: dict[tuple[bytes, ...], set[str]] = defaultdict(set)
        for key, statement in lost:
            self._losing[_property(statement)].add(key)
        added = [(rules.term_of(one, By.SUBJECT), [one]) for one in ground]
        added += [(subject, one) for one in structures if (subject := _subject_of(one))]
        self._own = self._own_records({subject for subject, _ in added})
        self._describing: dict[bytes, list[str]] = defaultdict(list)
        self._holding: dict[bytes, list[str]] = defaultdict(list)
        self._search({s for s, rows in added if not (s in self._own or self._losers(rows))}, ground)
        self._copies: Counter[tuple[str, bytes]] = Counter()

    def keys_for(self, statement: bytes, line: int) -> Collection[str]:
        """The records that gain a statement without a blank node."""
        subject, found = rules.term_of(statement, By.SUBJECT), self._losers([statement])
        if subject in self._own:
            found.add(self._own[subject])
        return found or self._holding.get(statement) or [self._only_record(subject, line)]

    def key_for_structure(self, structure: list[bytes], form: bytes, line: int | None) -> str:
        """The one record that gains a structure. A copy in a second one would be another node."""
        subject = _subject_of(structure)
        own = self._own.get(subject or b"")
        if losers := self._losers(structure):
            # A diff's labels tell which record they were made for. Otherwise, if the patch replaces
            # each record's copy, each gets one of the new copies.
            stem = blank.stem_of(blank.blank_nodes(structure[0])[0])
            meant = [one for one in losers if stem in blank.stems(one, form, 1)]
            key = min(meant or losers, key=lambda one: (self._copies[one, form], one != own, one))
            self._copies[key, form] += 1
            return key
        if subject is None:
            return rules.key_for(rules.unattached(form), By.SUBJECT)
        return own or self._only_record(subject, line)

    def _losers(self, statements: list[bytes]) -> set[str]:
        return {key for one in statements for key in self._losing.get(_property(one), ())}

    def _only_record(self, subject: bytes, line: int | None) -> str:
        found = self._describing[subject]
        if len(found) > 1:
            more = len(found) - _MAX_NAMED
            named = ", ".join(found[:_MAX_NAMED]) + f" and {more:,} more" * (more > 0)
            raise Conflict(
                f"Line {line}: {nquads.iri_of(subject)} has no record of its own, and several "
                f"describe it: {named}. Send its rows in a patch of their own, and name the "
                "record with `key=`. Nothing was stored."
            )
        return found[0] if found else rules.key_for(subject, By.DOCUMENT)

    def _own_records(self, subjects: set[bytes]) -> dict[bytes, str]:
        iris = {subject: nquads.iri_of(subject) for subject in subjects}
        wanted = filter(keys.is_valid, {*iris.values(), *map(rules.document_of, iris.values())})
        found = scan_at_time.descriptions(self._history, self._time, sorted(wanted))
        alive = {key for key, _ in found}
        return {
            subject: key
            for subject, iri in iris.items()
            if (key := iri if iri in alive else rules.document_of(iri)) in alive
        }

    def _search(self, subjects: set[bytes], ground: Collection[bytes]) -> None:
        if not subjects or not self._history.ledger().traits & ShapeFlag.OTHER_SUBJECT:
            return
        found = find_keys.describing(self._history, subjects)
        among = None if found is None else sorted(found)
        for key, state in scan_at_time.descriptions(self._history, self._time, among):
            statements = nquads.lines(state)
            for subject in subjects & {rules.term_of(one, By.SUBJECT) for one in statements}:
                self._describing[subject].append(key)
            for statement in statements:
                if statement in ground:
                    self._holding[statement].append(key)


def _property(statement: bytes) -> tuple[bytes, ...]:
    subject, predicate, _, graph = nquads.terms(statement)
    return subject, predicate, graph


def _subject_of(structure: list[bytes]) -> bytes | None:
    return rules.attached_to(structure, By.SUBJECT) or axiom_owner.term_of(structure)
