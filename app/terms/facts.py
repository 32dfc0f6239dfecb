"""What one description says about the name, class and parents of each of its subjects."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field

from app.rdf import labels, nquads
from app.rdf.prefixes import term, terms

KINDS = ("class", "property", "concept")
INSTANCE = "instance"
"""The relation between a class and its members. Each of the `KINDS` is a relation too."""

PARENTS = {
    term("rdfs:subClassOf"): "class",
    term("rdfs:subPropertyOf"): "property",
    term("skos:broader"): "concept",
}
_KIND_OF_TYPE = {
    **dict.fromkeys(terms("rdfs:Class owl:Class"), "class"),
    **dict.fromkeys(
        terms("rdf:Property owl:ObjectProperty owl:DatatypeProperty owl:AnnotationProperty"),
        "property",
    ),
    term("skos:Concept"): "concept",
}
_TYPE, _NARROWER, _DEPRECATED, _STATUS = terms(
    "rdf:type skos:narrower owl:deprecated vs:term_status"
)
_SUPERSEDED = frozenset(terms("schema:supersededBy sdo:supersededBy"))
_NAMES = frozenset([*labels.LABELS, term("skos:altLabel")])
_MAX_LABEL, _MAX_WORDS = 200, 100
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_STROKED = str.maketrans("łøđħı", "lodhi")
_UNSPACED = re.compile("[\u3040-\u30ff\u3400-\u9fff]")
_ACCENTS = re.compile("[\u0300-\u036f]")


@dataclass
class Subject:
    kind: str | None = None
    label: str | None = None
    is_deprecated: bool = False
    words: list[str] = field(default_factory=list)
    """The words of all its names, in every language."""


Link = tuple[str, str, str]
"""A relation, a parent and a child."""


def words_of(text: str) -> list[str]:
    """The words in lower case and without accents. In a script without spaces, each character."""
    if not text.isascii():
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold())
        text = _UNSPACED.sub(r" \g<0> ", text.translate(_STROKED))
    return re.findall(r"[^\W_]+", text.casefold())


def read(state: bytes) -> tuple[dict[str, Subject], set[Link]]:
    subjects: dict[str, Subject] = defaultdict(Subject)
    names: dict[str, list[bytes]] = defaultdict(list)
    links: set[Link] = set()
    for line in nquads.lines(state):
        subject, predicate, value, _ = nquads.terms(line)
        if not nquads.is_iri(subject):
            continue
        own = subjects[iri := nquads.iri_of(subject)]
        if predicate in _SUPERSEDED:
            own.is_deprecated = True
        elif value.startswith(b'"'):
            if predicate in _NAMES:
                names[iri].append(line)
                text = nquads.literal_of(value)[0][:_MAX_LABEL]
                own.words += words_of(f"{text} {_CAMEL.sub(' ', text)}")
            elif predicate in (_DEPRECATED, _STATUS):
                own.is_deprecated |= value.startswith((b'"true"', b'"1"', b'"deprecated"'))
        elif nquads.is_iri(value) and value != subject:
            if predicate == _TYPE:
                own.kind = _KIND_OF_TYPE.get(value, own.kind)
                links.add((INSTANCE, nquads.iri_of(value), iri))
            elif predicate in PARENTS:
                own.kind = own.kind or PARENTS[predicate]
                links.add((PARENTS[predicate], nquads.iri_of(value), iri))
            elif predicate == _NARROWER:
                own.kind = own.kind or "concept"
                links.add(("concept", iri, nquads.iri_of(value)))
    for iri, lines in names.items():
        label = labels.label_of(iri, nquads.join(lines))
        subjects[iri].label = label and label[:_MAX_LABEL]
        subjects[iri].words = [*dict.fromkeys(subjects[iri].words)][:_MAX_WORDS]
    return subjects, links
