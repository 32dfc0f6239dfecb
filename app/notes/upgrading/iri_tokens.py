"""Finding where IRIs stand in Turtle, TriG, N-Triples, N-Quads or SPARQL. No I/O.

This is no parser, and is only ever used on text that a parser has accepted. Parsers do not say
where a term stood, which is needed to name its line, or to replace it and leave all else alone.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import urljoin

_LOCAL = r"(?:[\w:\u00b7\u0300-\u036f\u203f\u2040-]|%\w\w|\\[^\w\s])"
_TOKEN = re.compile(
    rf"""
    \#[^\n]*+ | \"\"\"(?:[^"\\]++|\\.|"(?!""))*+\"\"\" | '''(?:[^'\\]++|\\.|'(?!''))*+'''
    | "(?:[^"\\\n]++|\\.)*+" | '(?:[^'\\\n]++|\\.)*+' | [?$]\w++ | _:[\w.-]++
    | <(?P<iri>[^<>"{{}}|^`\x00-\x20]*+)>
    | (?P<prefix>[^\W\d_][\w.-]*+)?:(?P<local>(?:{_LOCAL}|\.++(?={_LOCAL}))*+)
    | (?P<word>\^\^|@?[^\W\d][\w-]*+)
    """,
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})|\\U([0-9a-fA-F]{8})")
_BEFORE_A_GRAPH = {
    *("from", "named", "graph", "with", "using", "into", "to"),
    *("copy", "move", "add", "load", "service", "silent"),
}
_OPENING = re.compile(r"\s*+\{")
_SCHEME = re.compile(r"[A-Za-z][\w+.-]*:")
_PLAIN_LOCAL = re.compile(r"[A-Za-z0-9_](?:[\w.-]*[\w-])?", re.ASCII)


class Token(NamedTuple):
    iri: str
    start: int
    end: int
    is_datatype: bool
    prefixes: Mapping[str, str]
    """Those that are declared at this point."""
    is_prefixed: bool
    is_graph: bool = False

    def spelling_of(self, iri: str) -> str | None:
        """Another IRI as a prefixed name, if this one is one and a prefix fits."""
        for prefix, namespace in self.prefixes.items() if self.is_prefixed else ():
            if iri.startswith(namespace) and _PLAIN_LOCAL.fullmatch(iri[len(namespace) :]):
                return f"{prefix}:{iri[len(namespace) :]}"
        return None


def tokens(text: str, base: str = "", *, is_trig: bool = False) -> Iterator[Token]:
    """The IRIs that are terms, which leaves out those in declarations, strings and comments."""
    prefixes: dict[str, str] = {}
    word: str | None = None
    declared: str | None = None
    for found in _TOKEN.finditer(text):
        previous, word = word, (found["word"] or "").lower().removeprefix("@")
        is_graph = previous in _BEFORE_A_GRAPH or bool(
            is_trig and _OPENING.match(text, found.end())
        )
        if found["iri"] is not None:
            iri = _ESCAPE.sub(lambda one: chr(int(one[1] or one[2], 16)), found["iri"])
            iri = iri if _SCHEME.match(iri) else _resolved(base, iri)
            if declared is not None:
                prefixes, declared = prefixes | {declared: iri}, None
            elif previous == "base":
                base = iri
            else:
                yield Token(iri, *found.span(), previous == "^^", prefixes, False, is_graph)
        elif found["local"] is not None:
            if previous == "prefix":
                declared = found["prefix"] or ""
            elif (namespace := prefixes.get(found["prefix"] or "")) is not None:
                iri = namespace + found["local"].replace("\\", "")
                yield Token(iri, *found.span(), previous == "^^", prefixes, True, is_graph)


def _resolved(base: str, reference: str) -> str:
    return urljoin(base, reference) + "#" * reference.endswith("#")  # urljoin drops an empty one
