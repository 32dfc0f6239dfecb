"""Release notes as the Compare page and a release's page show them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from flask import request

from app.archive.read.history import History
from app.archive.reports.browse import Archived
from app.errors import Invalid, excerpt
from app.notes import layout, pair_edits, plain_text
from app.notes.archived import Period
from app.notes.changes import NEWS, Change, Edit, Kind, Section, Severity
from app.notes.layout import Part
from app.notes.notes import OF_VOCABULARY, Notes, Selection
from app.rdf import nquads
from app.rdf.display import manchester
from app.rdf.display.assertions import Assertion, Value, heading
from app.rdf.display.owl_outline import MAX_TOKENS
from app.web.inputs import params
from app.web.render import patch_view
from app.web.render.layout import here
from app.web.render.terms import Shown, Terms, namespace_of

_IN_A_SECTION, _ON_A_PAGE, _EDITS = 15, 100, 12
_MAX_COMPARED = 1 << 20
_SEVERAL = "several"  # in place of a property, for records in which more than one changed
FILTERS = ("kind", "severity", "class", "property", "namespace", "page")


@dataclass
class Side:
    """An old or a new value."""

    phrase: manchester.Phrase
    marks: set[int] = field(default_factory=set)
    words: pair_edits.Words | None = None


class Contrast(NamedTuple):
    predicate: bytes
    on: bytes | None
    """For an annotation, the predicate of the statement that it annotates."""
    old: Side | None
    new: Side | None


class _Labelled(Terms):
    def show(self, term: bytes) -> Shown:
        return replace(super().show(term), is_by_label=True)


class View:
    """The notes on a page: each section's first changes, or one page of those a filter selects."""

    max_edits = _EDITS

    def __init__(self, history: History, period: Period, notes: Notes) -> None:
        self.notes, self.period, self.summary = notes, period, notes.summary
        self.asides = layout.asides(notes)
        self.chosen, self.number = _chosen(), params.number("page", 1, 10**7)
        if self.chosen is None:
            self.parts = [
                layout.part_of(notes, one, _IN_A_SECTION) for one in notes.listed_sections
            ]
            self.more = False
        else:
            found = notes.changes(self.chosen, _ON_A_PAGE + 1, (self.number - 1) * _ON_A_PAGE)
            self.parts, self.more = self._parts(found[:_ON_A_PAGE]), len(found) > _ON_A_PAGE
        self.stamps = notes.count(Selection(Kind.STAMP))
        self.accepted = (
            [] if self.chosen else notes.changes(Selection(is_accepted=True), _ON_A_PAGE)
        )
        shown = [*(one for part in self.parts for one in _listed(part)), *self.accepted]
        names = notes.names(plain_text.terms_in(shown, _EDITS))
        known = {
            nquads.iri_of(term): Archived(
                name.key, name.label, period.start if name.is_gone else None
            )
            for term, name in names.items()
            if name.key is not None
        }
        iris = [nquads.iri_of(one.parts[0] if one.parts else one.term) for one in shown]
        usual = Counter(map(namespace_of, iris))
        iris.sort(key=lambda iri: -usual[namespace_of(iri)])
        self.terms = _Labelled(history, period.end, [], keys=iris, known=known)

    def _parts(self, found: list[Change]) -> list[Part]:
        assert self.chosen is not None
        parts: dict[tuple[Severity, Kind], Part] = {}
        for one in found:
            if (section_key := (one.severity, one.kind)) not in parts:
                size = self.notes.count(replace(self.chosen, severity=one.severity))
                known = (s for s in self.notes.sections if s[:2] == section_key)
                parts[section_key] = Part(next(known, Section(*section_key, 0))._replace(size=size))
            parts[section_key].changes.append(one)
        return list(parts.values())

    @property
    def is_plain(self) -> bool:
        """Whether the changes concern only resources without a class, so statements are clearer."""
        counts, classless = self.summary.counts, self.notes.count(Selection(instance_of=b""))
        is_all_classless = 0 < sum(counts.values()) <= classless
        return self.chosen is None and is_all_classless and Kind.RELOCATED not in counts

    @property
    def has_replacements(self) -> bool:
        return not self.summary.counts.keys().isdisjoint(
            (Kind.DELETED, Kind.RELOCATED, Kind.DEPRECATED)
        )

    def highest_severity(self, kind: Kind) -> Severity:
        return max(one.severity for one in self.notes.sections if one.kind is kind)

    def link(self, which: Selection | None) -> str:
        query: dict[str, object] = dict.fromkeys(FILTERS)
        if which:
            query["kind"] = which.kind
            query["severity"] = str(which.severity) if which.severity else None
            query["namespace"] = None if which.move is None else which.move + 1
            query["property"] = (which.property and nquads.iri_of(which.property)) or None
            if which.kind is Kind.OTHER and which.property == b"" and self.notes.has_records:
                query["property"] = _SEVERAL
            if which.only == OF_VOCABULARY or which.instance_of == b"":
                query["class"] = "terms" if which.only else "none"
            elif which.instance_of:
                query["class"] = nquads.iri_of(which.instance_of)
        return here(**query)

    def link_to(self, kind: str, severity: Severity | None = None) -> str:
        return self.link(Selection(Kind(kind), severity))

    def namesakes(self, change: Change) -> set[bytes]:
        return plain_text.namesakes(self.notes, change, _EDITS)

    def key_of(self, change: Change) -> str | None:
        return self.notes.names([change.term])[change.term].key

    @staticmethod
    def contrasts(change: Change) -> list[Contrast]:
        if change.kind is Kind.MOVED:
            return [_of_parents(change)]
        return [_contrast(edit, change.term) for edit in change.details[:_EDITS]]


def _listed(part: Part) -> Iterator[Change]:
    yield from part.changes
    for total in part.sums:
        yield from total.examples


def _chosen() -> Selection | None:
    given = request.args
    if not given.get("kind"):
        return None
    severities = {str(one): one for one in Severity}
    for name, known in (("kind", [*NEWS, Kind.STAMP]), ("severity", [*severities])):
        if given.get(name, known[0]) not in known:
            choices = ", ".join(known)
            raise Invalid(f"`{name}` must be one of {choices}, not {excerpt(given[name])}.")
    of, predicate = given.get("class"), given.get("property")
    return Selection(
        Kind(given["kind"]),
        severities.get(given.get("severity", "")),
        None if of in (None, "terms") else b"" if of == "none" else nquads.iri_term(of or ""),
        b"" if predicate == _SEVERAL else nquads.iri_term(predicate) if predicate else None,
        params.number("namespace", 1) - 1 if "namespace" in given else None,
        OF_VOCABULARY if of == "terms" else "",
    )


def _of_parents(change: Change) -> Contrast:
    def side(own: list[Value], other: list[Value]) -> Side | None:
        tokens = [token for one in own[:_EDITS] for token in (", ", *manchester.phrase(one))]
        phrase = tuple(tokens[1:]) + (" …",) * (len(own) > _EDITS)
        marks = {n for n, one in enumerate(phrase) if isinstance(one, bytes) and one not in other}
        return Side(phrase, marks if len(phrase) > 1 else set()) if phrase else None

    predicate = change.edits[0].either.annotated.predicate
    return Contrast(predicate, None, side(change.old, change.new), side(change.new, change.old))


def _contrast(edit: Edit, own: bytes) -> Contrast:
    one = edit.either
    is_whole = one.subject not in (own, b"") or not one.predicate

    def side(said: Assertion) -> Side:
        if is_whole:
            phrase = manchester.sentence(said, own)
        else:
            phrase = manchester.phrase(said.value, said.predicate)
        return Side(phrase[:MAX_TOKENS] + (" …",) * (len(phrase) > MAX_TOKENS))

    old, new = (said and side(said) for said in edit)
    if old and new:
        _mark(old, new)
    return Contrast(heading(one), one.on and heading(one.on), old, new)


def _mark(old: Side, new: Side) -> None:
    first = [one.phrase[0] for one in (old, new) if len(one.phrase) == 1]
    texts = [one for one in first if isinstance(one, bytes) and one.startswith(b'"')]
    if len(first) < 2:
        old.marks, new.marks = pair_edits.differing(old.phrase, new.phrase)
    elif len(texts) == 2 and max(map(len, texts)) <= _MAX_COMPARED:
        a, b = (pair_edits.split_words(nquads.literal_of(one)[0]) for one in texts)
        if pair_edits.likeness(a, b) >= pair_edits.MIN_SHARED:
            old.words, new.words = map(patch_view.shortened, pair_edits.compare(a, b))
