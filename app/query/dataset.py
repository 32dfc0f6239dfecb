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
    tokens = (token for token in _TOKEN.findall(query) if token[0] != "#")

    def iri(token: str) -> str:
        if token.startswith("<"):
            return _resolved(token, base)
        prefix, _, local = token.partition(":")
        return namespaces.get(f"{prefix}:", "") + local.replace("\\", "")

    with suppress(StopIteration, ValueError):
        for token in tokens:
            match token.upper():
                case "BASE":
                    base = iri(next(tokens))
                case "PREFIX":
                    prefix = next(tokens)
                    namespaces[prefix] = iri(next(tokens))
                case "FROM":
                    name = next(tokens)
                    is_named = name.upper() == "NAMED"
                    (named if is_named else default).append(iri(next(tokens) if is_named else name))
    return default, named


def with_graphs_renamed(query: str, base: str, names: Mapping[str, str]) -> str | None:
    """The query with the IRIs after GRAPH renamed, or None if that might change its answer.

    Each GRAPH must be followed by an IRI in angle brackets, since a variable would be bound to the
    new name.
    """
    tokens = [token for token in _TOKEN.finditer(query) if token[0][0] != "#"]
    # `<` is also the less-than operator, so what looks like an IRI may hide a string or keyword.
    is_unclear = any(one[0][0] == "<" and {"'", ")"} & set(one[0]) for one in tokens)
    if is_unclear or _UNCLEAR.search(query):
        return None
    renamed = query
    for token, following in pairwise([*tokens, None]):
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
