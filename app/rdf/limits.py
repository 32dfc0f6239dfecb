"""Limits that keep the parsers from getting slow or crashing.

docs/operating/settings.md lists them.
"""

from app.errors import BadDocument

# pyoxigraph takes quadratic time on nested XML and JSON, and overflows its stack on the latter.
MAX_NESTING = 400
# How deeply triple terms may nest. In RDF/XML or JSON, each takes two levels of `MAX_NESTING`.
MAX_TRIPLE_DEPTH = 64
# pyoxigraph could not read a statement back whose longest term had 16 MB.
MAX_STATEMENT = 15 << 20
# JSON-LD, RDF/JSON and RDFa are parsed in memory, whole.
MAX_UNSTREAMED = 256 << 20


class TooDeep(BadDocument):
    def __init__(self, line: int | None = None) -> None:
        super().__init__(f"The nesting is deeper than the limit of {MAX_NESTING} levels.", line)
