"""Getting whole floating-point numbers from an endpoint that rounds them. No I/O.

Virtuoso gives 6 digits in its results, and 16 in `STR`. A double can need 17, so the query also
asks for the difference between the number and that text. On other endpoints, both change nothing.
"""

import math
import struct
from contextlib import suppress
from typing import Any

from app.rdf.prefixes import PREFIXES

_DOUBLE, _FLOAT = (PREFIXES["xsd"] + name for name in ("double", "float"))
_COLUMN = "everwasExact_"


def column(variable: str) -> str:
    """What to add to a SELECT for one variable."""
    own = f"?{variable}"
    text = f'CONCAT(STR({own}), " ", STR({own} - <{_DOUBLE}>(STR({own}))))'
    is_floating = f"DATATYPE({own}) IN (<{_DOUBLE}>, <{_FLOAT}>)"
    return f' (IF(isNumeric({own}), IF({is_floating}, {text}, ""), "") AS ?{_COLUMN}{variable})'


def restored(row: dict[str, Any]) -> dict[str, Any]:
    """A row of JSON results with its numbers whole, and without the added columns."""
    found = {name: one for name, one in row.items() if not name.startswith(_COLUMN)}
    for name, one in found.items():
        if one.get("datatype") in (_DOUBLE, _FLOAT):
            with suppress(KeyError, ValueError, OverflowError):
                text, rest = row[_COLUMN + name]["value"].split()
                found[name] = one | {"value": _exact(one["value"], text, rest, one["datatype"])}
    return found


def _exact(given: str, text: str, rest: str, datatype: str) -> str:
    """The endpoint's own spelling stays, unless it stands for another number."""
    if not math.isfinite(number := float(text)):
        return given
    if datatype == _FLOAT:
        spellings = (given, *(f"{number:.{digits}g}" for digits in (7, 8, 9)))
        return next(s for s in spellings if struct.pack("f", float(s)) == struct.pack("f", number))
    number += float(rest)
    return next((one for one in (given, text) if float(one) == number), repr(number))
