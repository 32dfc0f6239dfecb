"""Preparing an OBO file for fastobo, which maps it to OWL, and saying what that leaves out.

fastobo reads only OBO 1.4, needs two headers that are optional, and knows no built-in prefix.
"""

import re
from typing import NamedTuple

from app.rdf.parsers.validate import Validator
from app.rdf.prefixes import PREFIXES

NO_NAMESPACE = "everwas-no-namespace"
"""Stands in for a missing `default-namespace`. Statements with it are removed afterwards."""

_BUILT_IN = ("owl", "rdf", "rdfs", "xsd", "oboInOwl")
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_OLD_SYNONYM = re.compile(rf"(?:(exact|narrow|broad|related)_)?synonym:\s*({_QUOTED})\s*(?=\[|$)")
_OLD_TAGS = {"xref_analog": "xref", "xref_unknown": "xref", "use_term": "consider"}
_UNMAPPED = {"builtin", "disjoint_over", "is_anonymous", "is_class_level"}
_QUALIFIED = re.compile(rf'(?:[^"\\!{{]|\\.|{_QUOTED})*+\{{')
_DESCRIBED_XREF = re.compile(rf'(?:def|synonym):\s*{_QUOTED}[^\[]*+\[(?:[^"\\\]]|\\.)*+"')
_ESCAPE = re.compile(r"\\.")
_CONDITIONAL = re.compile(
    rf'(?:[^"\\!{{]|\\.|{_QUOTED})*+\{{(?:[^"}}]|{_QUOTED})*?\bgci_(?:relation|filler)\s*='
)
_UNQUOTED_TEXT = re.compile(
    r"((?:name|comment):(?:[^\\!{\s]|\\.|\s++(?![!{]))*+)\s++(!|\{\w++\s*+=)"
)
_HEADERS = {
    *("format-version", "data-version", "date", "saved-by", "auto-generated-by", "import"),
    *("subsetdef", "synonymtypedef", "default-namespace", "namespace-id-rule", "idspace"),
    *("property_value", "remark", "ontology", "owl-axioms", ""),
}
_CONDITIONS = "the axioms with `gci_relation` or `gci_filler`"


class Prepared(NamedTuple):
    text: bytes
    added_lines: int
    prefixes: dict[str, str]
    ontology: str


def prepared(document: bytes, validator: Validator) -> Prepared:
    lines, frame = list[str](), ""
    header, prefixes, left_out = dict[str, str](), dict[str, str](), dict[str, list[int]]()
    for number, line in enumerate(re.split(r"\r?\n|\r", document.decode()), 1):
        line = line.strip(" \t")
        line = "" if line.startswith("!") else line  # fastobo fails on a line that is a comment
        frame = line.partition("]")[0][1:] if line.startswith("[") else frame
        tag, _, value = line.partition(":")
        if not frame:
            header[tag] = value.strip()
            if tag == "idspace" and len(parts := value.split()) > 1:
                prefixes[parts[0]] = parts[1]
        if what := _left_out(frame, tag, line):
            left_out.setdefault(what, []).append(number)
        lines.append(
            "" if frame == "Instance" or what == _CONDITIONS else _in_version_1_4(tag, line)
        )
    for what, (first, *more) in left_out.items():
        others = f" and {len(more):,} more" * bool(more)
        validator.warn_first(f"Left out {what}, which fastobo does not map: line {first}{others}.")
    added = [f"idspace: {name} {PREFIXES[name]}" for name in _BUILT_IN if name not in prefixes]
    if "default-namespace" not in header:
        added.append(f"default-namespace: {NO_NAMESPACE}")
    if "ontology" not in header:
        validator.warn("It has no `ontology:` header, so its ontology is named obo:TEMP.owl.")
        added.append("ontology: TEMP")
    text = "\n".join([*added, *lines, ""]).encode()
    return Prepared(text, len(added), prefixes, header.get("ontology", ""))


def with_own_iri(triples: bytes, ontology: str) -> bytes:
    """fastobo puts OBO's namespace even before an ontology's name that is an IRI."""
    if "://" not in ontology:
        return triples
    wrong, right = f"<{PREFIXES['obo']}{ontology}".encode(), f"<{ontology}".encode()
    return triples.replace(wrong + b".owl>", right + b">").replace(wrong + b"#", right + b"#")


def _left_out(frame: str, tag: str, line: str) -> str | None:
    if frame == "Instance":
        return "[Instance] frames" if line.startswith("[") else None
    if tag in _UNMAPPED or (not frame and tag not in _HEADERS and ":" in line):
        return f"`{tag[:50]}`"
    if tag in ("is_a", "relationship") and "gci_" in line and _CONDITIONAL.match(line):
        return _CONDITIONS  # fastobo would make them hold unconditionally
    if frame == "Typedef" and _QUALIFIED.match(line):
        return "the {qualifiers} in [Typedef] frames"
    if _DESCRIBED_XREF.match(line):
        return "the descriptions in lists of cross-references"
    return None


def _in_version_1_4(tag: str, line: str) -> str:
    if old := _OLD_SYNONYM.match(line):
        return f"synonym: {old[2]} {(old[1] or 'related').upper()} {line[old.end() :] or '[]'}"
    if text := _UNQUOTED_TEXT.match(line):  # fastobo would keep the space in the text
        line = text[1] + line[text.start(2) :]
    line = _OLD_TAGS.get(tag, tag) + line[len(tag) :]
    return _ESCAPE.sub(lambda found: r"\ " if found[0] == r"\W" else found[0], line)
