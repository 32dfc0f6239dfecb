"""Finding a query's FROM and FROM NAMED clauses, which pyoxigraph does not reveal. No I/O."""

import re
from contextlib import suppress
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


def graphs_of(query: str, base: str) -> tuple[list[str], list[str]]:
    """The IRIs of the default graphs, and of the named ones. The engine judges the syntax."""
    default: list[str] = []
    named: list[str] = []
    if "from" not in query.lower():
        return default, named
    namespaces: dict[str, str] = {}
    tokens = (token for token in _TOKEN.findall(query) if token[0] != "#")

    def iri(token: str) -> str:
        if token.startswith("<"):
            # With one more letter, or a final `#` or `?` would be dropped.
            return token[1:-1] if _ABSOLUTE.match(token) else urljoin(base, f"{token[1:-1]}x")[:-1]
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
