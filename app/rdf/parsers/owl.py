"""OWL's own syntaxes and OBO, mapped to RDF by the optional py-horned-owl and fastobo."""

import re
import subprocess
import sys
import threading
from importlib.util import find_spec
from typing import NoReturn
from xml.parsers import expat

from app.errors import BadDocument, TooLarge, Unsupported, excerpt
from app.rdf import iris, nquads
from app.rdf import syntax as syntaxes
from app.rdf.limits import MAX_NESTING, TooDeep
from app.rdf.parsers import obo, owl_process, xml_parser
from app.rdf.parsers.prefix_declarations import Declared, in_functional_syntax, in_manchester_syntax
from app.rdf.parsers.rdfxml import RDF, escape_text, start_tag
from app.rdf.parsers.validate import Validator
from app.rdf.prefixes import PREFIXES, term

_OWL = PREFIXES["owl"]
# Every ontology may use these (OWL 2 Structural Specification, section 3.7).
_PREFIXES = {name: PREFIXES[name] for name in ("rdf", "rdfs", "xsd", "owl")}
# Manchester syntax writes a float as 1.0f, and py-horned-owl keeps that letter.
_FLOAT = re.compile(
    rb'( "[-+.\deE]+)[fF]("\^\^%s \.)$' % re.escape(term("xsd:float")), re.MULTILINE
)
_PROCESS_SLOTS = threading.BoundedSemaphore(2)  # each process holds a whole ontology


def is_installed(syntax: syntaxes.Syntax) -> bool:
    needed = ["pyhornedowl", *["fastobo"] * (syntax is syntaxes.OBO)]
    return all(find_spec(name) is not None for name in needed)


def as_turtle(
    text: bytes,
    syntax: syntaxes.Syntax,
    base: str | None,
    validator: Validator,
    prefixes: Declared | None = None,
) -> bytes:
    if not is_installed(syntax):
        raise Unsupported(
            f"This is {syntax.label}. To read it, install Everwas with the extra `owl`: "
            "`pip install 'everwas[owl] @ git+URL'`, with the URL of its git repository. "
            "Or save the ontology as RDF/XML or Turtle."
        )
    added_lines, ontology = 0, ""
    if syntax is syntaxes.OBO:
        text, added_lines, declared, ontology = obo.prepared(text, validator)
    elif syntax is syntaxes.MANCHESTER:
        declared = dict(in_manchester_syntax(text))
        missing = [name for name in _PREFIXES if name not in declared]
        text = "".join(f"Prefix: {name}: <{_PREFIXES[name]}> " for name in missing).encode() + text
    elif syntax is syntaxes.OWLXML:
        plain = _PlainXml(base, validator, len(text))
        text, declared = plain.of(text), plain.prefixes
    else:
        declared = dict(in_functional_syntax(text))
        missing = [p for p in _PREFIXES if not re.search(rb"Prefix\s*\(\s*%s:" % p.encode(), text)]
        text = "".join(f"Prefix({name}:=<{_PREFIXES[name]}>)" for name in missing).encode() + text
    seconds = 20 + len(text) // 200_000
    command = [sys.executable, "-P", owl_process.__file__, syntax.name, str(seconds)]
    with _PROCESS_SLOTS:
        done = subprocess.run(command, input=text, capture_output=True, check=False)
    if done.returncode == owl_process.REFUSED:
        raise _syntax_error(done.stdout.decode(), text, syntax)
    if done.returncode == owl_process.BAD_OBO:
        line, _, reason = done.stdout.decode().partition(" ")
        number = max(int(line) - added_lines, 0) or None
        raise BadDocument(f"This is not valid OBO: {reason[:200].rstrip('.')}.", number)
    if done.returncode:
        raise BadDocument(
            f"{'fastobo or ' * (syntax is syntaxes.OBO)}py-horned-owl failed on this "
            f"{syntax.label}, as it does on very deep nesting, on a rule with an empty head or "
            "body, and when it runs out of time or memory. Save the ontology as RDF/XML or Turtle."
        )
    if prefixes is not None:
        prefixes.note(declared.items())
    triples = _FLOAT.sub(rb"\1\2", done.stdout) if syntax is syntaxes.MANCHESTER else done.stdout
    return obo.with_own_iri(_repaired(triples), ontology)


def _syntax_error(error: str, text: bytes, syntax: syntaxes.Syntax) -> BadDocument:
    position = re.search(r"Byte(?:Position|Span)\((\d+)[.\d]*\)\)$", error)
    line = text.count(b"\n", 0, int(position[1])) + 1 if position else None
    reason = error.removeprefix("Failed to open ontology: ")[:200]
    rest = text[int(position[1]) :][:200].decode(errors="ignore").split() if position else []
    if "positives: [" in error:  # what follows are the names of the grammar's rules
        reason = f"{excerpt(rest[0], 60)} is unexpected here" if rest else "it ends too early"
    elif invalid := re.search(r'ValidityError\("(.+)",', error):
        reason = invalid[1][:200] + (f", at {excerpt(rest[0], 60)}" if rest else "")
    return BadDocument(f"This is not valid {syntax.label}: {reason}.", line)


def _repaired(triples: bytes) -> bytes:
    """Give anonymous individuals valid labels, and undo `owl_process`'s disjoint unions."""

    def node(name: bytes) -> bytes:
        name = merged.get(name, name)
        return b"_:o" + name.hex().encode() if name.startswith((b"_:", mark)) else name

    mark = f"<{owl_process.DISJOINT}".encode()
    a, source = term("rdf:type"), term("owl:annotatedSource")
    rows = [line[:-2].split(b" ", 2) for line in nquads.lines(triples)]
    # The annotations of such an axiom are on its node (OWL 2 Mapping to RDF, section 2.3.3).
    merged = {s: o for s, p, o in rows if p == source and o.startswith(mark)}
    scaffolding = {a, source, term("owl:annotatedProperty"), term("owl:annotatedTarget")}
    statements, placeholder = [], nquads.literal_term(obo.NO_NAMESPACE)
    for subject, predicate, value in (row for row in rows if row[2] != placeholder):
        if subject.startswith(mark):
            statements.append(nquads.statement(node(subject), a, term("owl:AllDisjointClasses")))
            predicate = term("owl:members")
        if subject not in merged or predicate not in scaffolding:
            statements.append(nquads.statement(node(subject), predicate, node(value)))
    return nquads.join(dict.fromkeys(statements))


class _PlainXml:
    """Rewrites OWL/XML with absolute IRIs and plain text, keeping its line numbers.

    py-horned-owl ignores xml:base, appends a relative IRI to the ontology's, and garbles CDATA.
    """

    def __init__(self, base: str | None, validator: Validator, size: int) -> None:
        self.validator = validator
        self.bases = [base]
        self.prefixes = dict(_PREFIXES)
        self.parts: list[str] = []
        self.content: list[str] = []
        self.line = 1
        self.limit = self.remaining = max(8 << 20, 20 * size)
        self.parser = xml_parser.create(self.start, self.end, self.text, self.refuse_entity)

    def text(self, text: str) -> None:
        self.content.append(self.counted(text))

    def of(self, text: bytes) -> bytes:
        try:
            self.parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            reason = expat.ErrorString(error.code)
            raise BadDocument(f"The XML cannot be read: {reason}.", error.lineno) from error
        return "".join(self.parts).encode()

    def counted(self, text: str) -> str:
        self.remaining -= len(text)
        if self.remaining < 0:
            raise TooLarge("The XML with its entities expanded", self.limit)
        return text

    def write(self, markup: str) -> None:
        self.parts.append(self.counted(markup))
        self.line += markup.count("\n")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        name, base = name.rpartition(":")[2], self.bases[-1]
        if len(self.bases) > MAX_NESTING:
            raise TooDeep(self.parser.CurrentLineNumber)
        if "xml:base" in attributes:
            base = iris.resolve(base, attributes.pop("xml:base"))
        self.bases.append(base or attributes.get("ontologyIRI"))
        self.content = []
        attributes = {key: value for key, value in attributes.items() if key[:5] != "xmlns"}
        if len(self.bases) == 2:
            if name != "Ontology":
                raise BadDocument("This is not valid OWL/XML: its root is not an Ontology.")
            attributes["xmlns"] = _OWL
        if name == "Prefix":
            self.prefixes[attributes.get("name", "")] = self.absolute(attributes.get("IRI", ""))
            return
        if "abbreviatedIRI" in attributes:
            attributes["IRI"] = self.expanded(attributes.pop("abbreviatedIRI"))
        for key in attributes.keys() & {"IRI", "datatypeIRI", "ontologyIRI", "versionIRI", "facet"}:
            attributes[key] = self.absolute(attributes[key])
        if attributes.get("datatypeIRI") == f"{RDF}PlainLiteral":  # how older editors write text
            del attributes["datatypeIRI"]
        if tag := self.validator.language(attributes.pop("xml:lang", "")):
            attributes["xml:lang"] = tag
        self.write("\n" * (self.parser.CurrentLineNumber - self.line))
        self.write(start_tag(name.removeprefix("Abbreviated"), attributes.items()))

    def end(self, name: str) -> None:
        name, text = name.rpartition(":")[2], "".join(self.content)
        if name == "AbbreviatedIRI":
            name, text = "IRI", self.expanded(text.strip())
        elif name in ("IRI", "Import"):
            text = self.absolute(text.strip())
        elif name != "Literal":
            text = text.strip()
        if name != "Prefix":
            self.write(f"{escape_text(text)}</{name}>")
        self.content = []
        self.bases.pop()

    def absolute(self, reference: str) -> str:
        base = self.bases[-1]
        iri = iris.resolve(base, reference)
        if base and iri not in (reference, base + reference) and not reference.startswith("#"):
            self.validator.warn(
                f"Resolved {excerpt(reference)} as {excerpt(iri)}, as the standard says. "
                "Some editors mean it to be appended to the base."
            )
        return iri

    def expanded(self, name: str) -> str:
        prefix, _, local = name.partition(":") if ":" in name else ("", "", name)
        if prefix not in self.prefixes:
            line = self.parser.CurrentLineNumber
            raise BadDocument(f"The prefix {excerpt(prefix)} is not declared.", line)
        return self.prefixes[prefix] + local

    def refuse_entity(self, *_: object) -> NoReturn:
        raise BadDocument(xml_parser.EXTERNAL_ENTITY, self.parser.CurrentLineNumber)
