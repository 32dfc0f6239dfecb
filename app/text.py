"""Checks on the short texts that users give: names, notes and messages."""

import re

from app.errors import Invalid

UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_SIGNED_NUMBER = re.compile(r"[+-]\d*\.?\d+(?:[eE][+-]?\d+)?", re.ASCII)
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def one_line(text: str, what: str, limit: int) -> str:
    """`text` on one line, with ". " for each line break as in TailR."""
    if UNSTORABLE.search(text):
        raise Invalid(f"{what} has a character that is not text.")
    line = re.sub(r"[\r\n]+", ". ", text.strip())
    if len(line) > limit:
        raise Invalid(f"{what} has {len(line):,} characters, and the limit is {limit:,}.")
    return line


def as_cell(cell: object) -> object:
    """Escape a cell of a table that begins like a formula, which a spreadsheet would run."""
    is_formula = isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r"))
    return f"'{cell}" if is_formula and not _SIGNED_NUMBER.fullmatch(str(cell)) else cell


def printable(text: str, limit: int) -> str:
    """Cut the text to `limit`, and replace control characters and those that reorder text."""
    return _UNPRINTABLE.sub("\ufffd", text if len(text) <= limit else text[:limit].rstrip() + "…")
