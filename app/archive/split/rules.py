"""Which key a statement belongs to, and which rule a repository has stated at which time.

Every writer asks this module, which is why a push, a patch and a dump of the same statements store
the same descriptions. The answers decide where data is stored, so changing them makes unchanged
data look changed. docs/reference/records.md states them.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import EnumType, StrEnum
from functools import lru_cache
from hashlib import sha256
from typing import Any, NamedTuple

from app import times
from app.archive.split import axiom_owner
from app.archive.storage import keys
from app.errors import Conflict, Invalid, excerpt
from app.rdf import blank, nquads

DEFAULT_GRAPH_KEY = "urn:everwas:default-graph"
UNATTACHED_KEY_PREFIX = "urn:everwas:blank:"
NO_RULE = "none"
"""What users give to take back a rule."""


class _WithoutFile(EnumType):
    """Leaves `FILE` out of a loop over `By`.

    Released programs loop over `By` and expect each member to split any dump, which `FILE` does
    not. `ALL_RULES` has every member.
    """

    def __iter__(cls) -> Iterator[Any]:
        return iter(SPLITTING)

    def __reversed__(cls) -> Iterator[Any]:
        return reversed(SPLITTING)

    def __len__(cls) -> int:
        return len(SPLITTING)


class By(StrEnum, metaclass=_WithoutFile):
    SUBJECT = "subject"
    DOCUMENT = "document"
    GRAPH = "graph"
    FILE = "file"

    @classmethod
    def named(cls, text: str) -> "By":
        if text not in ALL_RULES:
            raise Invalid(f"`by` must be subject, document, graph or file, not {excerpt(text)}.")
        return cls(text)


SPLITTING = (By.SUBJECT, By.DOCUMENT, By.GRAPH)
"""The rules under which a statement itself says which key it belongs to."""
ALL_RULES = (*SPLITTING, By.FILE)
NEEDS_STATING = (By.DOCUMENT, By.FILE)
"""An import cannot choose these for itself alone, since later writes could not guess them."""


class Rule(NamedTuple):
    since: datetime
    by: By | None
    """None if the owner took the rule back."""
    author: str


@dataclass(frozen=True)
class Rules:
    """The rules that a repository has stated, oldest first."""

    stated: tuple[Rule, ...] = ()

    @staticmethod
    @lru_cache(maxsize=1024)
    def parse(text: str | None) -> "Rules":
        rows = json.loads(text) if text else ()
        return Rules(tuple(Rule(times.parse_time(t), by and By(by), who) for t, by, who in rows))

    @property
    def text(self) -> str | None:
        rows = [(times.iso(since), by, author) for since, by, author in self.stated]
        return json.dumps(rows) if rows else None

    def at(self, time: datetime = times.END) -> By | None:
        return next((one.by for one in reversed(self.stated) if one.since <= time), None)

    @property
    def refiled(self) -> list[datetime]:
        """When the whole state was filed anew, under one of `SPLITTING`."""
        return [
            since for since, by, _ in self.stated if by in SPLITTING and since > times.BEGINNING
        ]

    def choose(self, time: datetime, asked: By | None) -> By | None:
        """The rule for a write at `time` whose sender `asked` for one. None if nobody has said."""
        stated, latest = self.at(time), self.at()
        if stated and asked not in (None, stated, latest):
            raise Conflict(
                f"The rule of this repository{f' at {times.iso(time)}' * (stated != latest)} is "
                f"`{stated}`, so it cannot be written to by {asked}. Name no rule, and it follows "
                "its own. Nothing was stored."
            )
        return stated or (None if asked in NEEDS_STATING else asked)


def checksum(text: str | None) -> int | None:
    return keys.number(text) if text else None


def document_of(iri: str) -> str:
    return iri.partition("#")[0] or iri


def key_of(statement: bytes, by: By) -> str:
    """The key that a statement without a blank node belongs to, under one of `SPLITTING`."""
    return key_for(term_of(statement, by), by)


def owner_of(structure: list[bytes], form: bytes, by: By, *, with_terms: bool) -> str:
    """The key that a structure of blank nodes belongs to, under one of `SPLITTING`."""
    term = attached_to(structure, by)
    if term is None and with_terms and by is not By.GRAPH:
        term = axiom_owner.term_of(structure)
    return key_for(unattached(form) if term is None else term, by)


def keys_of(state: bytes, by: By) -> Iterator[str]:
    """The keys that a description's statements belong to: one for each, or for each structure."""
    blanks = []
    for statement in nquads.lines(state):
        if nquads.has_blank_node(statement):
            blanks.append(statement)
        else:
            yield key_of(statement, by)
    for structure in blank.structures(blanks):
        form = blank.labelled_form(structure) or blank.canonical_form(structure)
        yield owner_of(structure, form, by, with_terms=True)


def term_of(statement: bytes, by: By) -> bytes:
    """The term that decides a statement's key: its graph's name, or its subject."""
    return nquads.terms(statement)[3] if by is By.GRAPH else statement.partition(b" ")[0]


@lru_cache(maxsize=1 << 14)  # releases mostly describe the same resources
def key_for(term: bytes, by: By) -> str:
    """The key that a subject or a graph's name stands for."""
    if not term:
        return DEFAULT_GRAPH_KEY
    iri = nquads.iri_of(term)
    return keys.check(document_of(iri) if by is By.DOCUMENT else iri)


def attached_to(structure: list[bytes], by: By) -> bytes | None:
    """A structure is never divided. It goes to the first of the resources that link to it."""
    named = (term for term in (term_of(one, by) for one in structure) if term[:2] != b"_:")
    return min(named, key=lambda term: (not term, term[:-1]), default=None)


def unattached(form: bytes) -> bytes:
    return b"<%s%s>" % (UNATTACHED_KEY_PREFIX.encode(), sha256(form).hexdigest()[:24].encode())


def subjects_of(state: bytes) -> set[str]:
    """The IRIs that a description has statements about."""
    terms = {statement.partition(b" ")[0] for statement in nquads.lines(state)}
    return {nquads.iri_of(term) for term in terms if not nquads.is_blank(term)}
