"""Finding the resources that the rows of a patch concern, and what the rows do to each.

An added statement goes to the key that a dump would give it. A deleted statement is looked for
under that key too. Other keys are searched only if no stated rule excludes them, and the repository
has ever held a statement under another key than that. Where the statement alone does not give its
key, `patch_records.py` decides under the rule `file`, and `patch_mixed.py` under no rule.

A blank node is identified by its label, which is a checksum of its key and its whole structure. A
diff contains whole structures, so their labels say which key to read. Any other label is looked up
in the pattern index. A structure that a patch edits gets a key and labels anew, as in a dump.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from app import cancellation
from app.archive.patterns import find_keys
from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.archive.split import rules
from app.archive.split.rules import SPLITTING, UNATTACHED_KEY_PREFIX, By
from app.archive.storage.chains import State
from app.archive.storage.shape_flags import ShapeFlag, may_overlap
from app.archive.write.patch_mixed import Mixed, rule_behind
from app.archive.write.patch_records import Records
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
    is_stated: bool = False
    """Whether it is the repository's own rule, which every stored description follows."""
    is_mixed: bool = False
    """Whether nobody has named a rule, and some keys may be graphs while others are subjects."""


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


class _Origin(NamedTuple):
    """Where an edited structure goes: to this key, or else by this rule, or else like a new one."""

    key: str | None = None
    by: By | None = None


class _Candidate(NamedTuple):
    """Rows that may form a whole structure, with the key and form that it would be stored with."""

    key: str
    form: bytes
    nodes: list[bytes]


def resolve(history: History, changes: Changes, time: datetime, rule: Rule) -> Targets:
    kind = _RecordResolver if rule.by is By.FILE and rule.key is None else _Resolver
    resolver = kind(history, changes, time, rule)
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
        self._is_exact = rule.is_stated and rule.by in SPLITTING
        self._mixed = Mixed(history, time) if rule.is_mixed else None

    def search(self) -> None:
        if self._mixed:
            self._mixed.read([*self._sought, *self._changes.added])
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
            if not self._is_exact:
                self._search_other_keys(default_keys)

    def targets(self) -> Targets:
        changes, fresh = self._changes, dict[bytes, int]()
        self._assign()
        for statement, line in changes.added.items():
            for node in self._blanks.get(statement, ()):
                if node not in self._stored and node not in self._verified:
                    fresh.setdefault(node, line)
        missed = [(line, one) for one, line in changes.expected.items() if one not in self._matched]
        unknown = [(line, node) for node, line in fresh.items() if blank.is_own(node)]
        unmatched = sorted(missed + changes.repeated)
        return Targets(self._edits, unmatched, sorted(unknown), len(fresh))

    def _assign(self) -> None:
        for statement, line in self._changes.added.items():
            if statement not in self._blanks:
                self._edits[self._key_of(statement, line)].added.append(statement)
        for structure, (key, by) in self._edited_structures():
            form = self._form_of(structure)
            self._edits[key or self._owner(structure, form, by)].forms.append(form)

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
        if self._rule.by is not By.GRAPH and not traits & ShapeFlag.OTHER_SUBJECT:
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

    def _edited_structures(self) -> Iterator[tuple[list[bytes], _Origin]]:
        """Remove the structures that the patch mentions, and yield those that it leaves or adds."""
        changes, pool = self._changes, list[bytes]()
        origins: dict[bytes, _Origin] = {}
        for key, statements in set(self._stored.values()):
            structure = sorted(statements)
            self._edits[key].removed.update(structure)
            if left := [one for one in structure if one not in changes.removed]:
                pool += left
                origins.update(dict.fromkeys(left, self._origin(key, structure)))
        pool += (one for one in changes.added if one in self._blanks)
        for result in blank.structures(sorted(pool)):
            cancellation.check()
            found = {origins[one] for one in result if one in origins}
            key_chosen = min((one.key for one in found if one.key), default=None)
            by = max((one.by for one in found if one.by), default=None)
            yield result, _Origin(key_chosen, by)

    def _origin(self, key: str, structure: list[bytes]) -> _Origin:
        """What was pushed under a key of the sender's choice stays there."""
        if self._is_exact:
            return _Origin()
        form = _form(structure)
        if self._mixed:
            if by := rule_behind(key, structure, form, with_terms=self._rule.with_terms):
                return _Origin(by=by)
        elif key == self._owner(structure, form):
            return _Origin()
        return _Origin() if key.startswith(UNATTACHED_KEY_PREFIX) else _Origin(key)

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
        with _at_line(line):
            by = self._mixed.rule_for(statement) if self._mixed else self._rule.by
            return self._rule.key or rules.key_of(statement, by)

    def _owner(self, structure: list[bytes], form: bytes, by: By | None = None) -> str:
        rule = self._rule
        with _at_line(self._line_of(structure)):
            if by is None and self._mixed:
                by = self._mixed.rule_for_structure(structure, with_terms=rule.with_terms)
            by = by or rule.by
            return rule.key or rules.owner_of(structure, form, by, with_terms=rule.with_terms)

    def _line_of(self, structure: list[bytes]) -> int | None:
        rows = (self._changes.added.get(one) or self._sought.get(one) for one in structure)
        return min(filter(None, rows), default=None)


class _RecordResolver(_Resolver):
    """For the rule `file`. A row's subject is only the first key to look under."""

    def _verify_labels(self, candidates: list[_Candidate]) -> set[bytes]:
        return set()  # where a structure goes is not known yet

    def _origin(self, key: str, structure: list[bytes]) -> _Origin:
        return _Origin(key)

    def _assign(self) -> None:
        changes, structures = self._changes, list(self._edited_structures())
        ground = {one: line for one, line in changes.added.items() if one not in self._blanks}
        lost = (
            (key, one)
            for key, edit in self._edits.items()
            for one in edit.removed & changes.removed.keys()
        )
        new = [structure for structure, origin in structures if not origin.key]
        records = Records(self._history, self._time, lost, ground, new)
        for statement, line in ground.items():
            with _at_line(line):
                for key in records.keys_for(statement, line):
                    self._edits[key].added.append(statement)
        labelled = defaultdict(list)
        for structure, origin in structures:
            form, first = self._form_of(structure), self._line_of(structure)
            with _at_line(first):
                key = origin.key or records.key_for_structure(structure, form, first)
            self._edits[key].forms.append(form)
            if not origin.key and blank.labelled_form(structure):
                labelled[key].append(structure)
        self._verify_results(labelled)

    def _verify_results(self, labelled: dict[str, list[list[bytes]]]) -> None:
        """Note the added structures that keep the patch's labels, as those of a diff do."""
        for batch in batched(labelled, KEYS_AT_ONCE):
            for key, state in zip(batch, self._history.states(batch, self._time), strict=True):
                after = set(nquads.lines(self._edits[key].apply(key, state) or b""))
                for structure in filter(after.issuperset, labelled[key]):
                    self._verified.update(node for one in structure for node in self._blanks[one])


@contextmanager
def _at_line(line: int | None) -> Iterator[None]:
    try:
        yield
    except Invalid as error:
        raise BadDocument(str(error), line) from error


def _form(structure: list[bytes]) -> bytes:
    return blank.labelled_form(structure) or blank.canonical_form(structure)
