"""Finding a query's FROM and FROM NAMED clauses, which pyoxigraph does not reveal. No I/O."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from urllib.parse import urljoin

_TOKEN = re.compile(
    r"""\#[^\r\n]*+
    | "{3}(?:[^"\\]|\\.|"(?!""))*+"{3} | '{3}(?:[^'\\]|\\.|'(?!''))*+'{3}
    | "(?:[^"\\\n]|\\.)*+"? | '(?:[^'\\\n]|\\.)*+'?
    | <[^<>"{}|^`\x00-\x20]*+>
    | [?$@]?(?:[\w.:%-]|\\.)++""",
    re.VERBOSE | re.DOTALL,
)
_ABSOLUTE = re.compile(r"<[A-Za-z][\w+.-]*:")
_VARIABLE = re.compile(r"[?$]\w+")
_UNCLEAR = re.compile(r"""\\[uU]|"{3}|'{3}""")


def graphs_of(query: str, base: str) -> tuple[list[str], list[str]]:
    """The IRIs of the default and of the named graphs. Syntax errors are left to the engine."""
    default: list[str] = []
    named: list[str] = []
    if "from" not in query.lower():
        return default, named
    namespaces: dict[str, str] = {}
    words = (token[0] for token in tokens(query))

    def iri(token: str) -> str:
        if token.startswith("<"):
            return _resolved(token, base)
        prefix, _, local = token.partition(":")
        return namespaces.get(f"{prefix}:", "") + local.replace("\\", "")

    with suppress(StopIteration, ValueError):
        for token in words:
            match token.upper():
                case "BASE":
                    base = iri(next(words))
                case "PREFIX":
                    prefix = next(words)
                    namespaces[prefix] = iri(next(words))
                case "FROM":
                    name = next(words)
                    is_named = name.upper() == "NAMED"
                    (named if is_named else default).append(iri(next(words) if is_named else name))
    return default, named


def with_graphs_renamed(query: str, base: str, names: Mapping[str, str]) -> str | None:
    """The query with the IRIs after GRAPH renamed, or None if that might change its answer.

    Each GRAPH must be followed by an IRI in angle brackets, since a variable would be bound to the
    new name.
    """
    found = tokens(query)
    # `<` is also the less-than operator, so what looks like an IRI may hide a string or keyword.
    is_unclear = any(one[0][0] == "<" and {"'", ")"} & set(one[0]) for one in found)
    if is_unclear or _UNCLEAR.search(query):
        return None
    renamed = query
    for token, following in pairwise([*found, None]):
        assert token
        word = token[0].upper()
        is_term = word[0] in "<\"'" or _VARIABLE.fullmatch(word)
        if is_term or not ("GRAPH" in word or "BASE" in word):
            continue
        if word != "GRAPH" or following is None or following[0][0] != "<":
            return None
        try:
            iri = _resolved(following[0], base)
        except ValueError:
            return None
        if iri not in names or len(new := f"<{names[iri]}>") > len(following[0]):
            return None
        # Padded to the same length, so that the position in an error message stays right.
        start, end = following.span()
        renamed = renamed[:start] + new.ljust(end - start) + renamed[end:]
    return renamed


def tokens(query: str, *, with_comments: bool = False) -> list[re.Match[str]]:
    """The words, names, IRIs and strings. Brackets and operators lie between them."""
    return [token for token in _TOKEN.finditer(query) if with_comments or token[0][0] != "#"]


def keywords(query: str) -> Iterator[tuple[str, int, int]]:
    """Yield each bare word in upper case, with its position and its depth in brackets."""
    depth = end = 0
    for token in _TOKEN.finditer(query):
        gap, end = query[end : token.start()], token.end()
        depth += sum(map(gap.count, "{(")) - sum(map(gap.count, "})"))
        if token[0].replace("_", "").isalpha():
            yield token[0].upper(), token.start(), depth


def _resolved(token: str, base: str) -> str:
    # An `x` is appended and removed again, since `urljoin` drops a final `#` or `?`.
    return token[1:-1] if _ABSOLUTE.match(token) else urljoin(base, f"{token[1:-1]}x")[:-1]
