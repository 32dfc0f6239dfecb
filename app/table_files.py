"""Writing a table as CSV or JSON, one row at a time."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import IO

from app.text import as_cell

Rows = Iterable[Iterable[object]]


def write_csv(header: Sequence[str], rows: Rows, output: IO[bytes]) -> None:
    text = io.TextIOWrapper(output, "utf-8", newline="", write_through=True)
    try:
        table = csv.writer(text)
        table.writerow(header)
        table.writerows(map(as_cell, row) for row in rows)
    finally:
        text.detach()


def write_json(header: Sequence[str], rows: Rows, output: IO[bytes]) -> None:
    """An object with the `columns`, and the `rows` as objects. A decimal keeps all its digits."""
    names, separator = [json.dumps(one) for one in header], "\n"
    output.write(f'{{"columns": [{", ".join(names)}], "rows": ['.encode())
    for row in rows:
        cells = (str(one) if isinstance(one, Decimal) else json.dumps(one) for one in row)
        fields = ", ".join(map(": ".join, zip(names, cells, strict=True)))
        output.write(f"{separator}{{{fields}}}".encode())
        separator = ",\n"
    output.write(b"\n]}\n")
