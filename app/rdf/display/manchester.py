"""OWL on one line, much as in the Manchester syntax: part of some (kidney or bladder)."""

import re
from collections.abc import Iterable

from app.rdf.display.assertions import RULE, TYPE, Assertion, Items, Node, Value
from app.rdf.prefixes import term, terms

Phrase = tuple[str | bytes, ...]
"""A sequence of words, which include their own spaces, and RDF terms."""


def _table(**words: str) -> dict[bytes, str]:
    return {term(name.replace("_", ":", 1)): word for name, word in words.items()}


WORDS = _table(
    rdfs_subClassOf="subclass of",
    rdfs_subPropertyOf="subproperty of",
    rdfs_domain="domain",
    rdfs_range="range",
    owl_equivalentClass="equivalent to",
    owl_equivalentProperty="equivalent to",
    owl_disjointWith="disjoint with",
    owl_propertyDisjointWith="disjoint with",
    owl_disjointUnionOf="disjoint union of",
    owl_inverseOf="inverse of",
    owl_propertyChainAxiom="property chain",
    owl_hasKey="key",
    owl_Axiom="axiom",
    swrl_Imp="rule",
)
"""The words for the predicates of axioms, and for the headings of axioms that have none."""

INVERSES = _table(
    rdfs_subClassOf="subclasses",
    rdfs_subPropertyOf="subproperties",
    skos_broader="narrower concepts",
    skos_narrower="broader concepts",
    rdf_type="instances",
    rdfs_domain="domain of",
    schema_domainIncludes="properties",
    sdo_domainIncludes="properties",
    rdfs_range="range of",
    schema_rangeIncludes="value of",
    sdo_rangeIncludes="value of",
    schema_supersededBy="supersedes",
    sdo_supersededBy="supersedes",
    obo_IAO_0100001="replaces",
    owl_inverseOf="inverse of",
    owl_disjointWith="disjoint with",
    owl_Axiom="in axioms of",
)
"""For each predicate, the heading for the subjects that refer to a term with it."""

CUSTOMARY = _table(
    sd_namedGraph="named graph",
    oboInOwl_consider="consider",
    obo_IAO_0000115="definition",
    obo_IAO_0000112="example of usage",
    obo_IAO_0000114="has curation status",
    obo_IAO_0000116="editor note",
    obo_IAO_0000117="term editor",
    obo_IAO_0000118="alternative label",
    obo_IAO_0000119="definition source",
    obo_IAO_0000231="has obsolescence reason",
    obo_IAO_0100001="term replaced by",
)
"""The labels of properties that ontologies use without describing them."""

_RESTRICTIONS = _table(
    owl_someValuesFrom=" some ",
    owl_allValuesFrom=" only ",
    owl_hasValue=" value ",
    owl_hasSelf=" self",
    owl_cardinality=" exactly ",
    owl_minCardinality=" min ",
    owl_maxCardinality=" max ",
    owl_qualifiedCardinality=" exactly ",
    owl_minQualifiedCardinality=" min ",
    owl_maxQualifiedCardinality=" max ",
)
_JOINED = _table(owl_intersectionOf=" and ", owl_unionOf=" or ", owl_propertyChainAxiom=" then ")
_PREFIXED = _table(
    owl_complementOf="not ", owl_datatypeComplementOf="not ", owl_inverseOf="inverse "
)
_FACETS = _table(
    xsd_minInclusive="≥ ", xsd_maxInclusive="≤ ", xsd_minExclusive="> ", xsd_maxExclusive="< "
)
_GROUPS = _table(
    owl_AllDisjointClasses="all disjoint: ",
    owl_AllDisjointProperties="all disjoint: ",
    owl_AllDifferent="all different: ",
)
_ATOMS = _table(swrl_SameIndividualAtom="same as", swrl_DifferentIndividualsAtom="different from")
_ON_PROPERTY, _ONE_OF, _SELF = terms("owl:onProperty owl:oneOf owl:hasSelf")
_QUALIFIERS = terms("owl:onClass owl:onDataRange")
_ON_DATATYPE, _FACET_LIST = terms("owl:onDatatype owl:withRestrictions")
_MEMBERS = terms("owl:members owl:distinctMembers")
_NEGATED = terms("owl:sourceIndividual owl:assertionProperty owl:targetIndividual owl:targetValue")
_BODY, _HEAD, _PATH, _NIL = terms("swrl:body swrl:head sh:path rdf:nil")
_CALLED = terms("swrl:classPredicate swrl:propertyPredicate swrl:builtin swrl:dataRange")
_ARGUMENTS = terms("swrl:argument1 swrl:argument2 swrl:arguments")
_XSD = rb"\^\^<http://www.w3.org/2001/XMLSchema#"
_PLAIN = re.compile(rb'"(\d+)"%s(?:\w*[iI]nteger|int)>|"(true|false)"%sboolean>' % (_XSD, _XSD))


def sentence(assertion: Assertion, own: bytes = b"") -> Phrase:
    """Write a whole assertion. The subject is left out if it is `own`."""
    subject, predicate, value, _ = assertion
    start = () if subject in (own, b"") else (*_operand(subject), " ")
    verb = (WORDS.get(predicate, predicate), " ") if predicate else ()
    return *start, *verb, *phrase(value, predicate)


def phrase(value: Value, predicate: bytes = b"") -> Phrase:
    """Write a value that is the object of `predicate`."""
    if isinstance(value, bytes):
        return (value,)
    if isinstance(value, Items):
        if predicate in _JOINED:
            return _join(_JOINED[predicate], map(_operand, value.values))
        return "(", *_listed(value), ")"
    return expression(value) or _bracketed(value)


def expression(node: Node) -> Phrase | None:
    """Write a node that is exactly one expression, axiom, rule or shape. None for any other."""
    for read in (_restriction, _operation, _datatype, _group, _negation, _rule, _atom, _shape):
        if found := read(node):
            return found
    return None


def _join(separator: str, parts: Iterable[Phrase]) -> Phrase:
    return tuple(token for part in parts for token in (separator, *part))[1:]


def _listed(value: Value, separator: str = ", ") -> Phrase:
    if value == _NIL:
        return ()
    return _join(separator, map(phrase, value.values if isinstance(value, Items) else [value]))


def _operand(value: Value) -> Phrase:
    found = phrase(value)
    return found if len(found) == 1 or not isinstance(value, Node) else _enclosed(found)


def _enclosed(found: Phrase) -> Phrase:
    return found if found[0] in ("[", "{") else ("(", *found, ")")


def number(value: Value) -> Phrase:
    """Write a value like `phrase`, but an integer or a boolean as a plain word."""
    if isinstance(value, bytes) and (plain := _PLAIN.fullmatch(value)):
        return ((plain[1] or plain[2]).decode(),)
    return phrase(value)


def _pairs(node: Node) -> Phrase:
    said = [(p, " ", *(number(v) if isinstance(v, bytes) else phrase(v, p))) for p, v in node.pairs]
    return _join("; ", sorted(said, key=lambda one: (one[0] != TYPE, repr(one))))


def _bracketed(node: Node) -> Phrase:
    return "[", *_pairs(node), "]"


def _restriction(node: Node) -> Phrase | None:
    rest = node.without([_ON_PROPERTY, *_QUALIFIERS]).pairs
    qualifiers = [value for name in _QUALIFIERS for value in node.all(name)]
    if (on := node.only(_ON_PROPERTY)) is None or len(rest) != 1 or len(qualifiers) > 1:
        return None
    ((kind, value),) = rest
    if kind not in _RESTRICTIONS:
        return None
    if kind == _SELF:
        is_true = isinstance(value, bytes) and value.startswith(b'"true"')
        filler = () if is_true else (" ", *phrase(value))
    else:
        filler = number(value) if b"ardinality" in kind else _operand(value)
    qualifier = (" ", *_operand(qualifiers[0])) if qualifiers else ()
    return *_operand(on), _RESTRICTIONS[kind], *filler, *qualifier


def _operation(node: Node) -> Phrase | None:
    if len(node.pairs) != 1:
        return None
    ((operator, value),) = node.pairs
    if operator in _PREFIXED:
        return _PREFIXED[operator], *_operand(value)
    if operator in _FACETS:
        return _FACETS[operator], *number(value)
    if not isinstance(value, Items):
        return None
    if operator == _ONE_OF:
        return "{", *_listed(value), "}"
    return phrase(value, operator) if operator in _JOINED and len(value.values) > 1 else None


def _datatype(node: Node) -> Phrase | None:
    datatype, facets = node.only(_ON_DATATYPE), node.only(_FACET_LIST)
    if datatype is None or facets is None or len(node.pairs) != 2:
        return None
    return *_operand(datatype), "[", *_listed(facets), "]"


def _group(node: Node) -> Phrase | None:
    members = [value for name in _MEMBERS for value in node.all(name)]
    kind = node.only(TYPE)
    if isinstance(kind, bytes) and kind in _GROUPS and len(members) == len(node.pairs) - 1 == 1:
        return _GROUPS[kind], *_listed(members[0])
    return None


def _negation(node: Node) -> Phrase | None:
    parts = [value for value in map(node.only, _NEGATED) if value is not None]
    if len(parts) != 3 or len(node.without([TYPE]).pairs) != 3:
        return None
    return "not (", *_join(" ", map(_operand, parts)), ")"


def _rule(node: Node) -> Phrase | None:
    body, head = node.only(_BODY), node.only(_HEAD)
    if body is None or head is None or node.only(TYPE) != RULE or len(node.pairs) != 3:
        return None
    return "if ", *_listed(body, " and "), ", then ", *_listed(head, " and ")


def _atom(node: Node) -> Phrase | None:
    arguments = [value for value in map(node.only, _ARGUMENTS) if value is not None]
    called = [_operand(value) for name in _CALLED for value in node.all(name)]
    if not arguments or len(node.without([TYPE]).pairs) != len(arguments) + len(called):
        return None
    called += [(word,) for kind, word in _ATOMS.items() if kind in node.all(TYPE)]
    listed = _join(", ", map(_listed, arguments))
    return (*called[0], "(", *listed, ")") if len(called) == 1 else None


def _shape(node: Node) -> Phrase | None:
    if (path := node.only(_PATH)) is None:
        return None
    return *_operand(path), ": ", *(_pairs(node.without([_PATH])) or ["any values"])
