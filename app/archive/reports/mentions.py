"""The keys that have ever spoken of an IRI. After a takedown, they are what is left of it."""

from typing import NamedTuple

from app.archive.read.history import History
from app.archive.read.scan_revisions import walk
from app.rdf import nquads

LISTED = 1000


class Mentions(NamedTuple):
    describing: list[str]
    """Some of the keys that have had statements about it, or about it with a fragment."""
    linking: list[str]
    """Some of those that have only named it."""
    total: int


def of(history: History, iri: str) -> Mentions:
    """This reads every revision, since the pattern index cannot find an IRI by its beginning."""
    term = nquads.iri_term(iri)
    terms = (term,) if "#" in iri else (term, term[:-1] + b"#")
    found: tuple[set[str], set[str]] = set(), set()
    total, last = 0, None
    for step in walk(history):  # which gives each key's revisions together
        if not (step.key and step.state and any(one in step.state for one in terms)):
            continue
        total, last = total + (step.key != last), step.key
        describes = any(line.startswith(terms) for line in nquads.lines(step.state))
        if len(own := found[not describes]) < LISTED:
            own.add(step.key)
    return Mentions(sorted(found[0]), sorted(found[1] - found[0]), total)
