"""Finding the documents that failed while LDspider was reading them, from its stderr. No I/O.

LDspider logs such a document with status 200, and keeps the statements that it had read. A parser's
stack trace names no URI, so it belongs to the last lookup of one of the threads.
"""

import re
from typing import NamedTuple

_LOOKUP = re.compile(r"\blookup on (\S+) status (\d+) ([^\s:]*)")
_THROWN = re.compile(r"(?:\w+\.)+([\w$]*(?:Exception|Error))(?:[;:\s]|$)")
_FRAME = re.compile(r"\s+at com\.ontologycentral\.ldspider\.hooks\.content\.")
_POSITION = re.compile(r"lineNumber: (\d{1,12}); columnNumber: (\d{1,12})")
_MAX_SUSPECTS = 8


class Fault(NamedTuple):
    suspects: list[str]
    """The URIs that were being read, the latest first."""
    message: str
    min_size: int
    """The smallest size of a document that has the line and column of the error."""


class Faults:
    def __init__(self) -> None:
        self.found: list[Fault] = []
        self._reading: dict[str, str] = {}  # each thread's URI, the latest last
        self._thrown: Fault | None = None

    def read(self, line: str) -> str | None:
        """Read one line. If it says that a URI has answered 200, return that URI."""
        if lookup := _LOOKUP.search(line):
            self._reading.pop(lookup[3], None)
            if lookup[2] == "200":
                self._reading[lookup[3]] = lookup[1]
                return lookup[1]
        elif thrown := _THROWN.match(line):
            position = _POSITION.search(line)
            size = int(position[1]) + int(position[2]) - 2 if position else 0
            suspects = list(self._reading.values())[::-1][:_MAX_SUSPECTS]
            self._thrown = Fault(suspects, line.strip()[:500], size)
            if re.search("SAX|Parse", thrown[1]):
                self._confirm()
        elif _FRAME.match(line):
            self._confirm()
        return None

    def _confirm(self) -> None:
        if self._thrown:
            self.found.append(self._thrown)
            self._thrown = None
