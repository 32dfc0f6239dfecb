"""Telling a vocabulary's own terms from those that it borrows.

Without a policy, its own namespaces are those of its ontology headers, and the one in which it
defines most terms. A doubt makes a term its own, since that gives the graver severity.
"""

import re
from collections import Counter
from functools import cached_property

from app.notes import vocabulary as v
from app.notes.lookups import Lookups
from app.rdf import nquads
from app.rdf.prefixes import PREFIXES

_OBO = re.compile(rb"<https?://purl\.obolibrary\.org/obo/([A-Za-z]+)")
# On these hosts, a publisher has a folder and not the whole host.
_SHARED = re.compile(
    rb"<https?://(www\.w3\.org/[^#]*(?=#)|purl\.org/(?:net|NET|ontology|vocab)/[^/#>]*|"
    rb"(?:purl\.org|w3id\.org|www\.w3\.org|data\.europa\.eu|github\.com|xmlns\.com)/[^/#>]*)"
)
_HOST = re.compile(rb"<(?:https?://(?:www\.)?([^/#>]*)|(urn:[^:>]*|[^:]*))")
_IS_TERM = re.compile(b"|".join(map(re.escape, v.TERM_TYPES | v.PARENTS)))


def publisher_of(term: bytes) -> bytes:
    """What the IRIs of one vocabulary have in common: a host, a folder or OBO's prefix."""
    if found := _OBO.match(term):
        return b"obo:" + found[1].lower()
    found = _SHARED.match(term) or _HOST.match(term)
    return b"".join(filter(None, found.groups())) if found else term


_WELL_KNOWN = {publisher_of(nquads.iri_term(iri + "x")) for iri in PREFIXES.values()}


class Ownership:
    def __init__(self, lookups: Lookups, namespaces: tuple[str, ...]) -> None:
        self._lookups = lookups
        starts = {one: nquads.iri_term(one)[:-1] for one in namespaces}
        # A typing error must not make every term a borrowed one, and so let every change pass.
        unknown = [one for one, start in starts.items() if not lookups.has_term_in(start)]
        self._stated = () if len(unknown) == len(starts) else tuple(starts.values())
        guessed = " So the vocabulary's own terms were guessed." * (not self._stated)
        self.warnings = [
            f"No term is in the policy's namespace {one}.{guessed}"
            for one in unknown
            if not one.endswith(":")
        ]

    def is_own(self, term: bytes) -> bool:
        if self._stated:
            return term.startswith(self._stated)
        publisher = publisher_of(term)
        if publisher == self._only or not self._commonest or publisher in self._commonest:
            return True
        if self._of_headers:
            return publisher in self._of_headers
        pair = self._lookups.pair(term)
        is_defined = any(side.is_described for side in (pair.before, pair.after))
        return is_defined and not (publisher in _WELL_KNOWN or publisher.startswith(b"obo:"))

    @property
    def is_ontology(self) -> bool:
        """Whether the data is mostly terms, and has a header. Records have no borrowed things."""
        return self.is_mostly_terms and bool(self._lookups.headers)

    @cached_property
    def is_mostly_terms(self) -> bool:
        sampled = [*self._lookups.sample[0], *self._lookups.sample[1]]
        terms = sum(bool(_IS_TERM.search(text)) for _, text in sampled)
        return 2 * terms > len(sampled)

    @cached_property
    def _only(self) -> bytes | None:
        """The publisher of all keys, if there is but one. This spares reading a sample."""
        ends = {(one.partition(b"/")[0], publisher_of(one)) for one in self._lookups.first_and_last}
        return ends.pop()[1] if len(ends) == 1 else None

    @cached_property
    def _commonest(self) -> set[bytes]:
        """In each state, whoever has most of the terms that are more than declared."""
        found = set()
        for sample in self._lookups.sample:
            defined = (
                term for term, text in sample if text.count(b"\n") > 1 and _IS_TERM.search(text)
            )
            counts = Counter(map(publisher_of, defined))
            found |= {one for one, count in counts.items() if count == max(counts.values())}
        return found

    @cached_property
    def _of_headers(self) -> set[bytes]:
        found = set()
        for header in self._lookups.headers:
            pair = self._lookups.pair(header)
            for name in (
                *pair.before.terms_of(v.NAMESPACE_OF),
                *pair.after.terms_of(v.NAMESPACE_OF),
            ):
                iri = nquads.iri_of(name) if nquads.is_iri(name) else nquads.literal_of(name)[0]
                found.add(publisher_of(nquads.iri_term(iri + "x")))
            found |= {publisher_of(header), publisher_of(header[:-1] + b"#x>")}
        return found
