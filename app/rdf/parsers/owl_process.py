"""The process in which py-horned-owl turns OWL into N-Triples. It runs as a script of its own.

That library panics on some axioms and overflows its stack on deep ones, which must not crash the
server. It is given text and never a path, and it follows no imports in these syntaxes. OBO
goes through fastobo first.
"""

import io
import resource
import sys
from contextlib import suppress
from typing import Any

DISJOINT = "urn:everwas:disjoint:"
REFUSED, BAD_OBO = 3, 4

_MEMORY = 4 << 30


def _with_disjoint_unions(ontology: Any) -> Any:
    """Replace each axiom of three or more disjoint classes with a disjoint union.

    For such an axiom the library writes only the pairs that have the first class. The union's class
    gets a made-up name, by which `owl.py` turns it back.
    """
    import pyhornedowl
    import pyhornedowl.model as model

    def is_long(axiom: Any) -> bool:
        return isinstance(axiom, model.DisjointClasses) and len(axiom.first) > 2

    components = ontology.get_components()
    if not any(is_long(one.component) for one in components):
        return ontology
    result = pyhornedowl.PyIndexedOntology()
    for number, one in enumerate(components):
        axiom = one.component
        if is_long(axiom):
            union = model.Class(model.IRI.parse(f"{DISJOINT}{number}"))
            axiom = model.DisjointUnion(union, axiom.first)
        result.add_component(axiom, one.ann)
    return result


def _as_owl_xml(obo: bytes) -> bytes:
    import fastobo

    output = io.BytesIO()
    try:
        fastobo.dump_owl(fastobo.load(io.BytesIO(obo), threads=1), output, format="owx")
    except (SyntaxError, ValueError) as error:
        line, reason = getattr(error, "lineno", None) or 0, getattr(error, "msg", error)
        sys.stdout.buffer.write(f"{line} {reason}".encode(errors="replace"))
        sys.exit(BAD_OBO)
    return output.getvalue()


def main(syntax: Any, seconds: int) -> None:
    limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: seconds, resource.RLIMIT_DATA: _MEMORY}
    for kind, limit in limits.items():
        with suppress(OSError, ValueError):  # macOS refuses the last
            resource.setrlimit(kind, (limit, limit))
    import pyhornedowl

    text = sys.stdin.buffer.read()
    if syntax == "obo":
        text, syntax = _as_owl_xml(text), "owx"
    try:
        ontology = pyhornedowl.open_ontology_from_string(text.decode(), syntax)
    except ValueError as error:
        sys.stdout.buffer.write(str(error).encode())
        sys.exit(REFUSED)
    sys.stdout.buffer.write(_with_disjoint_unions(ontology).save_to_string("nt").encode())


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
