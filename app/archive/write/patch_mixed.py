"""Whether a patch's row goes by subject or by graph, where no rule is stated and graphs are keys.

Such a repository may be split by graph, or by subject with a few graphs beside that. So each row
follows what is stored about its own subject.
"""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from functools import cached_property

from app.archive.read import scan_at_time
from app.archive.read.history import History
from app.archive.split import axiom_owner, rules
from app.archive.split.rules import DEFAULT_GRAPH_KEY, By
from app.archive.storage import keys
from app.errors import Invalid
from app.rdf import nquads


class Mixed:
    def __init__(self, history: History, time: datetime) -> None:
        self._history, self._time = history, time
        self._has_own_key: dict[bytes, bool] = {}
        self._subjects: dict[bytes, set[bytes] | None] = {}
        """By a graph's name, the subjects in its key. None if that has no description."""

    def read(self, statements: list[bytes]) -> None:
        """Read in batches what would otherwise be read row by row."""
        self.read_subjects(statements)
        known = filter(self.has_own_key, statements)
        self._read_graphs({rules.term_of(one, By.GRAPH) for one in known})

    def read_subjects(self, statements: Iterable[bytes]) -> None:
        self._read_subjects({rules.term_of(one, By.SUBJECT) for one in statements})

    def has_own_key(self, statement: bytes) -> bool:
        """Whether the statement's subject is described under its own key."""
        return self._is_key(rules.term_of(statement, By.SUBJECT))

    def rule_for(self, statement: bytes) -> By:
        subject, _, _, graph = nquads.terms(statement)
        return self._rule(subject, graph)

    def rule_for_structure(self, structure: list[bytes], *, with_terms: bool) -> By:
        subject = rules.attached_to(structure, By.SUBJECT)
        if subject is None and with_terms:
            subject = axiom_owner.term_of(structure)
        return self._rule(subject, rules.attached_to(structure, By.GRAPH))

    def _rule(self, subject: bytes | None, graph: bytes | None) -> By:
        """None stands for a blank node."""
        if subject and self._is_key(subject):
            is_in_graph = graph is not None and subject in (self._subjects_in(graph) or ())
            return By.GRAPH if is_in_graph else By.SUBJECT
        if graph != b"" or self._subjects_in(b"") is not None:
            return By.GRAPH
        return By.SUBJECT if self._has_subject_keys else By.GRAPH

    @cached_property
    def _has_subject_keys(self) -> bool:
        described = scan_at_time.descriptions(self._history, self._time)
        return any(_describes_itself(key, state) for key, state in described)

    def _is_key(self, subject: bytes) -> bool:
        if subject not in self._has_own_key:
            self._read_subjects({subject})
        return self._has_own_key[subject]

    def _subjects_in(self, graph: bytes) -> set[bytes] | None:
        if graph not in self._subjects:
            self._read_graphs({graph})
        return self._subjects[graph]

    def _read_subjects(self, terms: set[bytes]) -> None:
        new = {term for term in terms if term not in self._has_own_key}
        self._has_own_key.update(dict.fromkeys(new, False))
        for term, key, state in self._descriptions(new):
            self._has_own_key[term] = _describes_itself(key, state)

    def _read_graphs(self, names: set[bytes]) -> None:
        self._subjects.update(dict.fromkeys(names))
        for name, _, state in self._descriptions(names):
            self._subjects[name] = {rules.term_of(one, By.SUBJECT) for one in nquads.lines(state)}

    def _descriptions(self, terms: set[bytes]) -> Iterable[tuple[bytes, str, bytes]]:
        named = {
            nquads.iri_of(term) if term else DEFAULT_GRAPH_KEY: term
            for term in terms
            if not nquads.is_blank(term)
        }
        wanted = sorted(filter(keys.is_valid, named))
        for key, state in scan_at_time.descriptions(self._history, self._time, wanted):
            yield named[key], key, state


def rule_behind(key: str, structure: list[bytes], form: bytes, *, with_terms: bool) -> By | None:
    """The rule that gives a stored structure its key. None if a sender chose that key."""
    for by in (By.GRAPH, By.SUBJECT):
        with suppress(Invalid):  # an IRI that is too long for a key is not this key
            if key == rules.owner_of(structure, form, by, with_terms=with_terms):
                return by
    return None


def _describes_itself(key: str, state: bytes) -> bool:
    """A graph that speaks of its own name does not count: it is stored there as a graph."""
    own = nquads.iri_term(key)
    start = own + b" "
    about = (one for one in nquads.lines(state) if one.startswith(start))
    return start in state and any(nquads.terms(one)[3] != own for one in about)
