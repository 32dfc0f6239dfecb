"""Making a batch of the records in files, folders and archives."""

import json
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from pathlib import Path
from typing import IO

from app import hints
from app.batches import fields
from app.errors import Invalid
from app.rdf import decode, parse
from app.rdf import syntax as syntaxes
from app.sources import names
from app.sources.decompression import Budget, Stream
from app.sources.members import Gatherer, Member, Source
from app.sources.spool import Spool
from config import Settings

_START = 1 << 16


class Files:
    """Writes the lines of a batch to `output`, and knows which file each came from."""

    def __init__(self, output: IO[bytes]) -> None:
        self._output, self._written = output, 0
        self._ends: list[int] = []
        self._places: list[tuple[str, int | None]] = []
        """For each file its path and, if it has a record on each line, the lines before it."""
        self.notes: list[str] = []

    def add(self, sources: Sequence[Source], settings: Settings) -> None:
        with Spool() as spool:
            gatherer = Gatherer(spool, Budget(settings.max_members, settings.max_unpacked))
            for source in sources:
                for member in gatherer.members(source, is_alone=False):
                    try:
                        self._add(member)
                    except Invalid as error:
                        error.args = (f"{member.path or 'Standard input'}: " + str(error),)
                        raise
        for reason, paths in gatherer.skipped.items():
            self.notes.append(f"Skipped {len(paths):,} ({reason}): {names.some(paths)}.")
        self.notes += gatherer.left_out.warnings()

    def place_of(self, line: int) -> str:
        path, before = self._places[bisect_left(self._ends, line)]
        return path if before is None else f"{path}, line {line - before}"

    def located(self, message: str, line: int) -> str:
        """An error's message, with the file in place of the batch's line."""
        plain = hints.edited(message, lambda text: text.removeprefix(fields.label(line)))
        return f"{self.place_of(line)}: " + plain

    def _add(self, member: Member) -> None:
        reading, before = member.source.reading, self._written
        syntax = reading.syntax or syntaxes.by_file_name(member.path)
        common = {"base": reading.base} if reading.base else {}
        with (
            _opened(member) as stream,
            parse.decoded(parse.Document(stream, syntax, reading.charset, reading.base)) as text,
        ):
            if is_lines := _has_a_record_on_each_line(text, syntax):
                for line in text:  # a blank one stays, so that the numbers match
                    record = {"text": line.decode(), "format": syntaxes.JSONLD.name} | common
                    self._write(None if line.isspace() else record)
            else:
                common |= {"format": syntax.name} if syntax else {}
                common |= {"file": member.path} if member.path else {}
                self._write({"text": text.read().decode()} | common)
        self._ends.append(self._written)
        self._places.append((member.path or "Standard input", before if is_lines else None))

    def _write(self, record: dict[str, str] | None) -> None:
        line = json.dumps(record, ensure_ascii=False) if record else ""
        self._output.write(line.encode(errors="backslashreplace") + b"\n")
        self._written += 1


def _opened(member: Member) -> AbstractContextManager[decode.Readable]:
    content = member.content
    if isinstance(content, Invalid):
        raise content
    if isinstance(content, Path):
        return content.open("rb")
    return nullcontext(content) if isinstance(content, Stream) else content.open()


def _has_a_record_on_each_line(text: IO[bytes], declared: syntaxes.Syntax | None) -> bool:
    syntax = syntaxes.choose(declared, text.read(_START).decode(errors="ignore"))
    text.seek(0)
    if syntax is syntaxes.JSONLD:  # NDJSON-LD may be named so, or begin with a very long line
        start = b"".join(islice((line for line in text if not line.isspace()), 2))
        syntax = syntaxes.sniff(start.decode())
        text.seek(0)
    return syntax is syntaxes.NDJSONLD
