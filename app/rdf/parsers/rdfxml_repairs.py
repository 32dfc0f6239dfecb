"""Repairing RDF/XML attributes that pyoxigraph refuses: a relative xml:base, and common errors."""

import re

from app.errors import BadDocument, excerpt
from app.rdf import iris
from app.rdf.parsers.validate import TRY_REPAIR, Validator

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
# RDF/XML of 1999 wrote these without a prefix (RDF 1.1 XML Syntax, section 6.1.4).
_BARE = ("about", "ID", "resource", "parseType", "type")
_NAME = re.compile(r"[^\W\d][\w.\-\u00b7\u0300-\u036f\u203f\u2040]*")
_OWN_PREFIX = "everwas-rdf"


class Repairs:
    def __init__(self, base: str | None, validator: Validator) -> None:
        self.validator = validator
        # For each open element: its base, and whether its children are nodes and not properties.
        self.open: list[tuple[str | None, bool]] = [(base, True)]

    def enter(self, name: str, attributes: dict[str, str], scope: dict[str, str]) -> None:
        base, is_node = self.open[-1]
        holds_nodes = not is_node or (len(self.open) == 1 and name.rpartition(":")[2] == "RDF")
        for key, value in list(attributes.items()):
            if key == "xml:base":
                attributes[key] = base = iris.resolve(base, value)
                continue
            if key == "xml:lang":
                attributes[key] = self.validator.language(value)
                continue
            prefix, _, local = key.rpartition(":")
            if key in _BARE:
                self.report(f"The attribute `{key}` has no prefix", f"rdf:{key}")
                prefix = next((p for p, iri in scope.items() if p and iri == _RDF), _OWN_PREFIX)
                if prefix == _OWN_PREFIX:
                    attributes[f"xmlns:{prefix}"] = scope[prefix] = _RDF
                if (key := f"{prefix}:{local}") in attributes:
                    raise BadDocument(f"This element has both `{local}` and `{key}`.")
                attributes[key] = attributes.pop(local)
            if not prefix or scope.get(prefix) != _RDF:
                continue
            if local == "parseType" and value == "Resource":
                holds_nodes = False
            elif local in ("ID", "nodeID") and value.isascii() and not _NAME.fullmatch(value):
                fault = f"rdf:{local}={excerpt(value)} is no XML name"
                if local == "nodeID":
                    self.report(fault, "a blank node's label")
                    attributes[key] = f"everwas-{value.encode().hex()}"
                elif is_node and f"{prefix}:about" not in attributes:
                    self.report(fault, f"rdf:about={excerpt('#' + value)}")
                    attributes[f"{prefix}:about"] = "#" + attributes.pop(key)
        self.open.append((base, holds_nodes))

    def leave(self) -> None:
        self.open.pop()

    def report(self, fault: str, meant: str) -> None:
        if not self.validator.lenient:
            raise BadDocument(f"This is not valid RDF/XML: {fault}." + TRY_REPAIR)
        self.validator.warn(f"{fault}, and was read as {meant}.")
