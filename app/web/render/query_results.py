"""A query's result as a page shows it: its first rows, and for a series its numbers as charts."""

import re
from collections import defaultdict
from datetime import datetime
from decimal import Decimal
from itertools import islice
from typing import IO

from app import times
from app.archive.read.history import History
from app.query.results import SERIES_TYPES, TABLE_TYPES
from app.query.series import COLUMNS
from app.rdf import nquads, values
from app.rdf.display.outline import Row
from app.rdf.limits import MAX_TRIPLE_DEPTH
from app.web.render import charts
from app.web.render.layout import short
from app.web.render.terms import Terms

_ROWS, _CHARTED_ROWS, _CHARTS = 500, 50_000, 8
_TRIPLE = re.compile(rb"(<[^>]*+>|_:\S++) (<[^>]*+>) (.+)")


def of_query(
    history: History, time: datetime, file: IO[bytes], is_graph: bool
) -> dict[str, object]:
    """The file is N-Triples, or else TSV."""
    lines = [line.rstrip(b"\n") for line in islice(file, _ROWS + 2)]
    if lines in ([b"true"], [b"false"]):
        return {"truth": lines[0].decode(), "formats": ["json", "xml"]}
    header = ["subject", "predicate", "object"] if is_graph else lines.pop(0).decode().split()
    rows = [
        _triple(line[:-2]) if is_graph else list(map(_term, line.split(b"\t")))
        for line in lines[:_ROWS]
    ]
    syntaxes = ["ttl", "nt", "jsonld", "rdf"]
    if any(nquads.is_triple(cell) for row in rows for cell in row):
        syntaxes.remove("jsonld")
    return {
        "header": [name.lstrip("?") for name in header],
        "rows": rows,
        "is_cut": len(lines) > _ROWS,
        "terms": Terms(
            history, time, [Row(b"", b"", b"", one, b"") for row in rows for one in row]
        ),
        "formats": syntaxes if is_graph else list(TABLE_TYPES),
    }


def of_series(history: History, file: IO[bytes], moments: list[datetime]) -> dict[str, object]:
    """`moments` are the points at which no row means no value."""
    shown = of_query(history, times.END, file, is_graph=False)
    file.seek(0)
    names = [name[1:].decode() for name in file.readline().split()][len(COLUMNS) :]
    table = [[*map(values.plain, one[:-1].split(b"\t"))] for one in islice(file, _CHARTED_ROWS)]
    points = [(times.parse_time(str(row[0])), row[1], row[2]) for row in table[:_ROWS]]
    plots = [] if file.readline() else _plots(names, table, moments)
    more = {"points": points, "plots": plots[:_CHARTS], "has_more_plots": len(plots) > _CHARTS}
    return shown | more | {"formats": [*SERIES_TYPES]}


def _plots(
    names: list[str], table: list[list[values.Value]], moments: list[datetime]
) -> list[charts.Plot]:
    """One for each column of numbers and each combination of the other columns' values."""
    columns = [*zip(*(row[len(COLUMNS) :] for row in table), strict=True)]
    numeric = [n for n, own in enumerate(columns) if {*map(type, own)} - {type(None)} == {Decimal}]
    courses = defaultdict[tuple[int, tuple[str, ...]], dict[datetime, Decimal | None]](dict)
    seen = set(moments)
    for stamp, _, _, *cells in table:
        seen.add(time := times.parse_time(str(stamp)))
        group = tuple(
            str(one) for n, one in enumerate(cells) if n not in numeric and one is not None
        )
        for number in numeric:
            if isinstance(value := cells[number], Decimal):
                if time in courses[number, group]:  # several values at once are no line
                    return []
                courses[number, group][time] = value
    in_order = sorted(seen)
    return [
        charts.values_over_time(
            ", ".join([names[number], *map(short, group)])[:200],
            [(time, course.get(time)) for time in in_order],
        )
        for (number, group), course in [*courses.items()][: _CHARTS + 1]
        if len(in_order) > 1
    ]


def _triple(text: bytes, depth: int = 0) -> list[bytes]:
    """Split a triple into its terms.

    Splitting at spaces would fail, since the engine does not escape those in a leniently kept IRI.
    """
    if not (parts := _TRIPLE.fullmatch(text)):
        return [b"", b"", nquads.literal_term(text.decode())]
    return [_term(part, depth) for part in parts.groups()]


def _term(cell: bytes, depth: int = 0) -> bytes:
    """A TSV cell as a term. Bare numbers and too deeply nested triples become plain literals."""
    if nquads.is_triple(cell):
        if depth < MAX_TRIPLE_DEPTH and all(parts := _triple(cell[4:-4], depth + 1)):
            return nquads.triple_term(*parts)
    elif nquads.is_iri(cell):
        return cell.replace(b" ", rb"\u0020")
    elif not cell or cell.startswith((b'"', b"_:")):
        return cell
    return nquads.literal_term(cell.decode())
