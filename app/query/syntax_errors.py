"""Saying in a sentence what is wrong with a query that does not parse. There is no I/O here.

The parser only lists the characters that it expected. Its position and the query's tokens tell the
common mistakes apart.
"""

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches

from app.errors import Invalid, excerpt
from app.query import dataset
from app.rdf.prefixes import PREFIXES
from app.text import printable

_FORMS = ("SELECT", "ASK", "CONSTRUCT", "DESCRIBE")
_UPDATES = ("INSERT", "DELETE", "LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY", "WITH")
_AGGREGATES = ("COUNT", "SUM", "MIN", "MAX", "AVG", "SAMPLE", "GROUP_CONCAT")
_KEYWORDS = """
    A ABS ADJUST AS ASC BASE BIND BNODE BOUND BY CEIL COALESCE CONCAT CONTAINS DATATYPE DAY DESC
    DISTINCT ENCODE_FOR_URI EXISTS FALSE FILTER FLOOR FROM GRAPH GROUP HASLANG HASLANGDIR HAVING
    HOURS IF IN IRI ISBLANK ISIRI ISLITERAL ISNUMERIC ISTRIPLE ISURI LANG LANGDIR LANGMATCHES
    LATERAL LCASE LIMIT MINUS MINUTES MONTH NAMED NOT NOW OBJECT OFFSET OPTIONAL ORDER PREDICATE
    PREFIX RAND REDUCED REGEX REPLACE ROUND SAMETERM SECONDS SEPARATOR SERVICE SILENT STR STRAFTER
    STRBEFORE STRDT STRENDS STRLANG STRLANGDIR STRLEN STRSTARTS STRUUID SUBJECT SUBSTR TIMEZONE
    TRIPLE TRUE TZ UCASE UNDEF UNION URI UUID VALUES VERSION WHERE YEAR
"""
_KNOWN = (*_FORMS, *_AGGREGATES, *_KEYWORDS.split())
_IN_SQL = {"AND": "&&", "OR": "||", "LOWER": "LCASE", "UPPER": "UCASE", "LIKE": "REGEX or CONTAINS"}
_CLOSING = {"{": "}", "(": ")", "[": "]"}
_PREFIXED = re.compile(r"([^\W\d_][\w.-]*|):")
_SHOWN = 100  # characters of a line


class BadSyntax(Invalid):
    def __init__(self, query: str, offset: int, reason: str) -> None:
        start = query.rfind("\n", 0, offset) + 1
        self.line, self.offset = query.count("\n", 0, offset) + 1, offset
        self.sentence = f"The query cannot be run. Line {self.line}: {reason}"
        first = max(start, offset - _SHOWN // 2)
        text = query[first:].partition("\n")[0].rstrip().replace("\t", " ")
        self.place = f"{printable(text, _SHOWN)}\n{' ' * (offset - first)}^"
        """The line, and under it a caret."""
        super().__init__(f"{self.sentence}\n{self.place}")


def explain(query: str, offset: int, said: str, declared: Mapping[str, str]) -> BadSyntax:
    """`offset` is that of the first word that cannot be there, and `said` the parser's message.

    `declared` has the repository's prefixes.
    """
    offset = min(offset, len(query.rstrip()))
    tokens = dataset.tokens(query)
    token = next((one for one in tokens if one.end() > offset), None)
    word = token[0] if token and token.start() <= offset else query[offset : offset + 1]
    offset = token.start() if token and token.start() <= offset else offset
    before = [one[0].upper() for one in tokens if one.start() < offset]
    for prefix, start in undeclared(query).items():
        if start <= offset + len(word):
            if query.startswith(f"{prefix}://", start):
                return BadSyntax(query, start, "Put this IRI between < and >.")
            namespace = declared.get(prefix) or PREFIXES.get(prefix, "…")
            advice = f"Put PREFIX {prefix}: <{namespace}> at the top."
            return BadSyntax(query, start, f"The prefix {prefix}: is not declared. {advice}")
    if "IRI parsing failed" in said and (start := query.rfind("<", 0, offset + 1)) >= 0:
        return BadSyntax(
            query, start, "This is not a valid IRI. Has it a space, or no > at its end?"
        )
    if not word and (opened := _unclosed(query)) is not None:
        bracket = query[opened]
        return BadSyntax(query, opened, f"This {bracket} is never closed with {_CLOSING[bracket]}.")
    return BadSyntax(query, offset, _reason(word, before, said, query[:offset].rstrip()[-1:]))


def _reason(word: str, before: list[str], said: str, last: str) -> str:
    upper, has_begun = word.upper(), not set(_FORMS).isdisjoint(before)
    if upper == "SERVICE":
        return "SERVICE is not allowed here, since a query cannot reach the network."
    if not has_begun and upper in _UPDATES:
        return f"{upper} would change data, and this endpoint is read-only."
    if "variable that is unbound" in said:
        return "With GROUP BY or an aggregate, each selected variable must be in GROUP BY."
    if word[:1] in ("'", '"') and (len(word) < 2 or word[-1] != word[0]):
        return "This text is never closed with its quotation mark."
    if word.replace("_", "").isalpha() and upper not in _KNOWN:
        advice = "Write an IRI in <> or with a prefix, a variable with ?, and a text in quotes."
        if upper in _IN_SQL:
            advice = f"Use {_IN_SQL[upper]}."
        elif alike := get_close_matches(upper, _KNOWN, 1, 0.75):
            advice = f"Did you mean {alike[0]}?"
        return f"{excerpt(word, 40)} is not a keyword of SPARQL. {advice}"
    if not has_begun and before[-1:] != ["PREFIX"] and not "".join(before[-1:]).endswith(":"):
        return "A query begins with SELECT, ASK, CONSTRUCT or DESCRIBE, after any PREFIX."
    if not word:
        return "The query ends too early."
    if upper in _AGGREGATES and last != "(":
        return f"Put this in brackets and name it, as in ({upper}(?x) AS ?result)."
    is_after_term = last not in "{(.;,"
    if is_after_term and re.match(r"[?$<\[]|\S*:", word):
        return f"{excerpt(word, 40)} cannot come here. Is a dot or a semicolon missing before it?"
    return f"{excerpt(word, 40)} cannot come here."


def undeclared(query: str) -> dict[str, int]:
    """The prefixes that the query uses and does not declare, each with its first offset."""
    known, found, previous = set[str](), dict[str, int](), ""
    for token in dataset.tokens(query):
        if name := _PREFIXED.match(token[0]):
            if previous.upper() == "PREFIX":
                known.add(name[1])
            elif name[1] not in known:
                found.setdefault(name[1], token.start())
        previous = token[0]
    return found


def missing_declarations(query: str, declared: Mapping[str, str]) -> str:
    """The lines that declare those of the missing prefixes that are known."""
    known = PREFIXES | dict(declared)
    return "".join(f"PREFIX {one}: <{known[one]}>\n" for one in undeclared(query) if one in known)


def _unclosed(query: str) -> int | None:
    opened: list[int] = []
    for offset in _between_tokens(query):
        if query[offset] in _CLOSING:
            opened.append(offset)
        elif opened and query[offset] == _CLOSING[query[opened[-1]]]:
            opened.pop()
    return opened[-1] if opened else None


def _between_tokens(query: str) -> Iterator[int]:
    end = 0
    for token in dataset.tokens(query, with_comments=True):
        yield from range(end, token.start())
        end = token.end()
    yield from range(end, len(query))
