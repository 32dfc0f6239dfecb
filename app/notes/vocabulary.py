"""What the terms of OWL, RDFS, SKOS, OBO, schema.org and SHACL mean for release notes.

To teach the notes another vocabulary, add its prefix to `rdf/prefixes.py` and its terms to these
tables. `schema:` stands for both of schema.org's namespaces.
"""

import re
from itertools import pairwise

from app.rdf.labels import LABELS
from app.rdf.prefixes import PREFIXES, term, terms


def _set(*lines: str) -> frozenset[bytes]:
    names = " ".join(lines)
    return frozenset([*terms(names), *terms(names.replace("schema:", "sdo:"))])


def _pairs(*pairs: str) -> frozenset[tuple[bytes, bytes]]:
    return frozenset((term(pair.split()[0]), term(pair.split()[1])) for pair in pairs)


# What a subject is. One that is none of these, and has no parent or constraint, is an instance.
HEADER_TYPES = _set("owl:Ontology skos:ConceptScheme void:Dataset dcat:Catalog dcat:Dataset")
SHAPE_TYPES = _set("sh:NodeShape sh:PropertyShape")
VALUE_SORTS = _set("owl:ObjectProperty owl:DatatypeProperty")
SORTS_OF_PROPERTY = VALUE_SORTS | _set("owl:AnnotationProperty")
CHARACTERISTICS = SORTS_OF_PROPERTY | _set(
    "owl:FunctionalProperty",
    "owl:InverseFunctionalProperty owl:TransitiveProperty owl:SymmetricProperty",
    "owl:AsymmetricProperty owl:ReflexiveProperty owl:IrreflexiveProperty",
)
DECLARATIONS = (
    _set("owl:Class rdfs:Class rdfs:Datatype owl:DeprecatedClass"),
    _set("rdf:Property owl:DeprecatedProperty") | CHARACTERISTICS,
    _set("skos:Concept"),
)
"""A term that loses all its types from one of these sets has lost a constraint."""
VARIABLE_TYPES = _set("swrl:Variable")
TERM_TYPES = (CHARACTERISTICS | SHAPE_TYPES | VARIABLE_TYPES) | _set(
    "owl:Ontology owl:Class rdfs:Class rdfs:Datatype rdf:Property owl:DeprecatedClass",
    "owl:DeprecatedProperty skos:Concept skos:ConceptScheme skos:Collection",
    "skos:OrderedCollection sh:PropertyGroup",
)
SCHEMA_TYPES = DECLARATIONS[0] | DECLARATIONS[1] | SHAPE_TYPES
"""A subject with one of these is never a part of another resource's record."""
ONTOLOGY, IMPORTS, TITLE = terms("owl:Ontology owl:imports dct:title")
IS_AN_ONTOLOGY = b" %s %s " % (term("rdf:type"), ONTOLOGY)
NAMESPACE_OF = frozenset({b"<http://purl.org/vocab/vann/preferredNamespaceUri>"})
BUILT_IN = tuple(term(name)[:-1] for name in ("rdf:", "rdfs:", "owl:", "skos:", "sh:"))
VOCABULARIES = tuple(term(name)[:-1] for name in ("schema:", "sdo:", "obo:"))
"""Everything in these namespaces is a term, such as the members of schema.org's enumerations."""
INDIVIDUAL = term("owl:NamedIndividual")
CURATED = tuple(term(name)[:-1] for name in ("obo:IAO_", "oboInOwl:", "skos:"))
"""A subject without a class is a term if it has a property that starts with one of these."""

# Texts.
NAMES = frozenset(LABELS) | _set("sh:name")
DEFINITIONS = _set("skos:definition obo:IAO_0000115")
DESCRIPTIONS = _set("rdfs:comment dct:description dc:description schema:description sh:description")
"""These count as the definition of a term that has none of `DEFINITIONS`."""
SYNONYMS = _set(
    "skos:altLabel skos:hiddenLabel schema:alternateName dct:alternative obo:IAO_0000118",
    "oboInOwl:hasExactSynonym oboInOwl:hasRelatedSynonym oboInOwl:hasBroadSynonym",
    "oboInOwl:hasNarrowSynonym oboInOwl:hasSynonym",
)
XL_LABELS = {
    term(f"skosxl:{name}"): term(f"skos:{name}")
    for name in ("prefLabel", "altLabel", "hiddenLabel")
}
XL_TEXT, XL_TYPE = terms("skosxl:literalForm skosxl:Label")

# The hierarchy.
PARENTS = _set("rdfs:subClassOf rdfs:subPropertyOf skos:broader")
CHILDREN = {term("skos:narrower"): term("skos:broader")}
"""Each is read as its inverse."""
ROOTS = _set("owl:Thing rdfs:Resource owl:topObjectProperty owl:topDataProperty")
"""These are ancestors of everything, whether or not that is stated."""

# Constraints. A parent that is an expression is one too.
EXPECTED_CLASSES = _set("schema:domainIncludes schema:rangeIncludes") | {
    b"<http://purl.org/dc/dcam/%sIncludes>" % name for name in (b"domain", b"range")
}
"""Unlike with `rdfs:domain`, any one of a property's values of these will do."""
EQUIVALENCES = _set("owl:equivalentClass owl:equivalentProperty")
INFERRING = _set("owl:propertyChainAxiom schema:inverseOf")
"""These give more conclusions, and forbid nothing."""
CONSTRAINTS = EXPECTED_CLASSES | _set(
    "rdfs:domain rdfs:range schema:inverseOf",
    "owl:equivalentClass owl:equivalentProperty owl:disjointWith owl:propertyDisjointWith",
    "owl:disjointUnionOf owl:inverseOf owl:propertyChainAxiom owl:hasKey owl:intersectionOf",
    "owl:unionOf owl:complementOf owl:oneOf owl:onProperty owl:someValuesFrom owl:allValuesFrom",
    "owl:hasValue owl:cardinality owl:minCardinality owl:maxCardinality owl:onDatatype",
    "owl:withRestrictions owl:qualifiedCardinality owl:minQualifiedCardinality",
    "owl:maxQualifiedCardinality owl:onClass owl:onDataRange",
)
SYMMETRIC = _set(
    "owl:equivalentClass owl:equivalentProperty owl:disjointWith owl:propertyDisjointWith",
    "owl:inverseOf schema:inverseOf",
)
"""These properties mean the same in both directions."""
CONSTRAINT_NAMESPACES = (b"<" + PREFIXES["sh"].encode(),)
TARGETS = _set("sh:targetClass sh:targetNode sh:targetSubjectsOf sh:targetObjectsOf sh:target")
DATATYPES = (term("xsd:")[:-1], term("rdf:")[:-1])
WIDER_DATATYPES = {
    term(f"xsd:{narrow}"): [term(f"xsd:{wide}")]
    for chain in (
        "byte short int long integer decimal",
        "unsignedByte unsignedShort unsignedInt unsignedLong nonNegativeInteger integer",
        "positiveInteger nonNegativeInteger",
        "negativeInteger nonPositiveInteger integer",
        "NCName Name token normalizedString string",
        "language token",
        "dateTimeStamp dateTime",
    )
    for narrow, wide in pairwise(chain.split())
}
REMARKS = (NAMES | DEFINITIONS | DESCRIPTIONS) | _set(
    "sh:message sh:order sh:group sh:defaultValue sh:declare sh:prefixes rdfs:seeAlso",
    "skos:example skos:note skos:scopeNote",
)
"""These properties constrain nothing, even inside a constraint."""
UNORDERED = _set(
    "owl:intersectionOf owl:unionOf owl:oneOf owl:members owl:distinctMembers owl:disjointUnionOf",
    "owl:hasKey owl:withRestrictions swrl:body swrl:head sh:in sh:and sh:or sh:xone",
    "sh:languageIn sh:ignoredProperties",
)
"""The order of these properties' lists has no meaning."""
RULE_ARGUMENTS = _set("swrl:argument1 swrl:argument2")

# Codes, schemes and mappings.
CODES = _set("skos:notation")
IN_SCHEME = _set("skos:inScheme skos:topConceptOf")
MAPPINGS = _set(
    "skos:exactMatch skos:closeMatch skos:broadMatch skos:narrowMatch skos:relatedMatch owl:sameAs"
)

# Deprecation. A vocabulary's own property counts like `owl:deprecated` if it has that local name.
OWN_DEPRECATED = re.compile(rb"[/#:](?:is_?)?(?:deprecated|obsolete)>$", re.IGNORECASE)
DEPRECATING_TEXTS = {
    term("owl:deprecated"): {"true", "1"},
    term("vs:term_status"): {"deprecated", "archaic"},
}
DEPRECATING_PAIRS = _pairs(
    "rdf:type owl:DeprecatedClass",
    "rdf:type owl:DeprecatedProperty",
    "rdfs:subClassOf oboInOwl:ObsoleteClass",
    "rdfs:subPropertyOf oboInOwl:ObsoleteProperty",
)
SUPERSEDED = _set("schema:supersededBy dct:isReplacedBy")
"""Naming a replacement this way is enough to deprecate a term."""
REPLACEMENTS = SUPERSEDED | _set("obo:IAO_0100001")
REPLACES = _set("oboInOwl:hasAlternativeId dct:replaces")
"""With these, a term names those that were merged into it."""
EXACT_SYNONYMS = _set("skos:altLabel skos:hiddenLabel oboInOwl:hasExactSynonym")
DEPRECATION_NOTES = _set("oboInOwl:consider obo:IAO_0000231")

# Version stamps.
STAMPS = _set("owl:versionIRI owl:versionInfo owl:priorVersion dct:modified pav:lastUpdateOn")
HEADER_STAMPS = _set(
    "dct:issued dct:date dc:date dct:hasVersion dcat:version pav:version pav:previousVersion",
    "schema:version schema:dateModified schema:datePublished prov:generatedAtTime oboInOwl:date",
    "oboInOwl:saved-by oboInOwl:auto-generated-by void:triples",
)
"""These are version stamps only on an ontology, a concept scheme or a dataset."""
