"""Finding the resources that the rows of a patch concern, and what the rows do to each.

An added statement goes to the key that a dump would give it. A deleted statement is looked for
under that key too. Other keys are searched only if the repository has ever held a statement under
another key than that.

A blank node is identified by its label, which is a checksum of its key and its whole structure. A
diff contains whole structures, so their labels say which key to read. Any other label is looked up
in the pattern index. A structure that a patch edits gets a key and labels anew, as in a dump.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from app import cancellation
from app.archive.patterns import find_keys
from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.archive.split import splitter
from app.archive.split.splitter import UNATTACHED_KEY_PREFIX, By
from app.archive.storage.chains import State
from app.archive.storage.shape_flags import ShapeFlag, may_overlap
from app.batching import batched
from app.errors import BadDocument, Invalid
from app.rdf import blank, nquads
from app.rdf.parsers.rdf_patch import Changes

KEYS_AT_ONCE = 200


class Rule(NamedTuple):
    """How a dump of the same date would be split."""

    by: By
    with_terms: bool
    key: str | None = None
    """If given, all rows apply to this key."""


@dataclass
class Edit:
    """What happens to one description."""

    removed: set[bytes] = field(default_factory=set)
    added: list[bytes] = field(default_factory=list)
    """Statements without a blank node."""
    forms: list[bytes] = field(default_factory=list)
    """The canonical forms of the structures that it gains."""

    def apply(self, key: str, state: State) -> State:
        """Returns the new state.

        If no statement is left, that is None, which deletes the resource.
        """
        kept = set(nquads.lines(state or b"")) - self.removed
        if self.forms or any(map(nquads.has_blank_node, self.removed)):
            # Equal structures are numbered, so one that comes or goes may renumber others.
            blanks = sorted(filter(nquads.has_blank_node, kept))
            forms = [*map(_form, blank.structures(blanks)), *self.forms]
            kept = kept.difference(blanks).union(blank.label(key, forms))
        return nquads.join(sorted(kept.union(self.added))) or None


@dataclass(frozen=True)
class Targets:
    edits: dict[str, Edit]
    unmatched: list[tuple[int, bytes]]
    """The line and the statement of each deletion that found nothing, in order."""
    unknown: list[tuple[int, bytes]]
    """The line and the label of each added node that looks like a stored one, but is not."""
    renamed: int
    """How many blank nodes are new, and will not keep the label that the patch gave them."""


class _Stored(NamedTuple):
    key: str
    structure: frozenset[bytes]


class _Candidate(NamedTuple):
    """Rows that may form a whole structure, with the key and form that it would be stored with."""

    key: str
    form: bytes
    nodes: list[bytes]


def resolve(history: History, changes: Changes, time: datetime, rule: Rule) -> Targets:
    resolver = _Resolver(history, changes, time, rule)
    resolver.search()
    return resolver.targets()


class _Resolver:
    def __init__(self, history: History, changes: Changes, time: datetime, rule: Rule) -> None:
        self._history, self._changes, self._time, self._rule = history, changes, time, rule
        self._sought = changes.expected | changes.removed
        self._blanks = {
            one: nodes
            for one in (*self._sought, *changes.added)
            if b"_:" in one and (nodes := blank.blank_nodes(one))
        }
        self._labels = {n for nodes in self._blanks.values() for n in nodes if blank.is_own(n)}
        self._edits: dict[str, Edit] = defaultdict(Edit)
        self._read_keys: set[str] = set()
        self._matched: set[bytes] = set()
        self._stored: dict[bytes, _Stored] = {}
        """The stored structures that the patch mentions, by the label of each of their nodes."""
        self._copies: Counter[tuple[str, bytes]] = Counter()
        """For each key and form, how many structures there can be, counting those of the patch."""
        self._verified: set[bytes] = set()
        """Added labels that match the structure and the key that the patch gives them."""

    def search(self) -> None:
        ground = [one for one in self._sought if one not in self._blanks]
        default_keys = {one: self._key_of(one, self._sought[one]) for one in ground}
        outgoing, incoming = map(self._whole_structures, (self._sought, self._changes.added))
        self._copies.update((one.key, one.form) for one in outgoing + incoming)
        self._read([*default_keys.values(), *(one.key for one in outgoing + incoming)])
        if self._labels:  # an edit to a structure often has a row about its parent resource
            self._read(self._owner([one], b"") for one in self._blanks if not nquads.is_blank(one))
        self._verified = self._verify_labels(incoming)
        if self._rule.key is None:
            self._find_labels(self._labels - self._verified - self._verify_labels(outgoing))
            self._search_other_keys(default_keys)

    def targets(self) -> Targets:
        changes, fresh = self._changes, dict[bytes, int]()
        for statement, line in changes.added.items():
            if statement not in self._blanks:
                self._edits[self._key_of(statement, line)].added.append(statement)
            for node in self._blanks.get(statement, ()):
                if node not in self._stored and node not in self._verified:
                    fresh.setdefault(node, line)
        self._assign_structures()
        missed = [(line, one) for one, line in changes.expected.items() if one not in self._matched]
        unknown = [(line, node) for node, line in fresh.items() if blank.is_own(node)]
        unmatched = sorted(missed + changes.repeated)
        return Targets(self._edits, unmatched, sorted(unknown), len(fresh))

    def _whole_structures(self, statements: Iterable[bytes]) -> list[_Candidate]:
        found = []
        for structure in blank.structures(one for one in statements if one in self._blanks):
            cancellation.check()
            if form := blank.labelled_form(structure):
                nodes = [node for one in structure for node in self._blanks[one]]
                found.append(_Candidate(self._owner(structure, form), form, nodes))
        return found

    def _verify_labels(self, candidates: list[_Candidate]) -> set[bytes]:
        """The labels of the candidates that really are whole, and so can be under no other key."""
        pairs = {(one.key, one.form) for one in candidates}
        stems = {pair: set(blank.stems(*pair, self._copies[pair])) for pair in pairs}
        whole = (one for one in candidates if blank.stem_of(one.nodes[0]) in stems[one[:2]])
        return {node for one in whole for node in one.nodes}

    def _find_labels(self, labels: set[bytes]) -> None:
        if not (missing := labels - self._stored.keys()):
            return
        self._read_or_scan(find_keys.mentioning(self._history, missing))
        missing -= self._stored.keys()
        # The index knows neither graph names nor what is inside a triple term.
        for statement, nodes in self._blanks.items():
            if missing.intersection(nodes).difference(nquads.terms(statement)[:3]):
                self._read_or_scan(None)
                return

    def _search_other_keys(self, default_keys: dict[bytes, str]) -> None:
        """Search for statements under keys other than their default ones.

        A push may hold statements about anything, and two resources may hold the same statement.
        """
        traits = self._history.ledger().traits
        if self._rule.by is By.SUBJECT and not traits & ShapeFlag.OTHER_SUBJECT:
            return
        sought = (one for one in default_keys if may_overlap(traits) or one not in self._matched)
        if asked := [(one, [default_keys[one]]) for one in sought]:
            self._read_or_scan(find_keys.other_holders(self._history, asked))

    def _read_or_scan(self, candidates: Iterable[str] | None) -> None:
        self._read(scan_at_time.all_keys(self._history) if candidates is None else candidates)

    def _read(self, wanted: Iterable[str]) -> None:
        for batch in batched(wanted, KEYS_AT_ONCE):
            if new := list(set(batch) - self._read_keys):
                self._read_keys.update(new)
                for key, state in zip(new, self._history.states(new, self._time), strict=True):
                    self._match(key, nquads.lines(state or b""))

    def _match(self, key: str, statements: list[bytes]) -> None:
        for statement in self._sought.keys() & statements:
            self._matched.add(statement)
            if statement in self._changes.removed:
                self._edits[key].removed.add(statement)
        if not self._labels:
            return
        for structure in blank.structures(filter(nquads.has_blank_node, statements)):
            if (pair := (key, _form(structure))) in self._copies:
                self._copies[pair] += 1
            nodes = {node for one in structure for node in blank.blank_nodes(one)}
            if not nodes.isdisjoint(self._labels):
                self._stored.update(dict.fromkeys(nodes, _Stored(key, frozenset(structure))))

    def _assign_structures(self) -> None:
        """Remove the structures that the patch mentions, and add their edited versions."""
        changes, pool = self._changes, list[bytes]()
        origins: dict[bytes, str] = {}
        for key, statements in set(self._stored.values()):
            structure = sorted(statements)
            self._edits[key].removed.update(structure)
            pool += (left := [one for one in structure if one not in changes.removed])
            # What was pushed under a key of the sender's choice stays there.
            is_chosen = left and key != self._owner(structure, _form(structure))
            if is_chosen and not key.startswith(UNATTACHED_KEY_PREFIX):
                origins.update(dict.fromkeys(left, key))
        pool += (one for one in changes.added if one in self._blanks)
        for result in blank.structures(sorted(pool)):
            cancellation.check()
            form = self._form_of(result)
            chosen = min((origins[one] for one in result if one in origins), default=None)
            self._edits[chosen or self._owner(result, form)].forms.append(form)

    def _form_of(self, structure: list[bytes]) -> bytes:
        """The structure's form. If it is still as the archive labelled it, it keeps its old form.

        That matters because a very symmetric structure has many possible forms.
        """
        node = blank.blank_nodes(structure[0])[0]
        if stored := self._stored.get(node):
            is_intact = stored.structure == set(structure)
        else:
            is_intact = node in self._verified
        return _form(structure) if is_intact else blank.canonical_form(structure)

    def _key_of(self, statement: bytes, line: int) -> str:
        try:
            return self._rule.key or splitter.key_of(statement, self._rule.by)
        except Invalid as error:
            raise BadDocument(str(error), line) from error

    def _owner(self, structure: list[bytes], form: bytes) -> str:
        by, with_terms, key = self._rule
        try:
            return key or splitter.owner_of(structure, form, by, with_terms=with_terms)
        except Invalid as error:
            rows = (self._changes.added.get(one) or self._sought.get(one) for one in structure)
            raise BadDocument(str(error), min(filter(None, rows), default=None)) from error


def _form(structure: list[bytes]) -> bytes:
    return blank.labelled_form(structure) or blank.canonical_form(structure)
