"""The body of a batch: a line of JSON for each record or deletion."""

import bz2
import codecs
import gzip
import json
import lzma
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from itertools import chain
from pathlib import Path
from typing import IO, Any

from rdflib import Graph

from everwas import graphs, transfers
from everwas.connection import as_text
from everwas.errors import Invalid

Line = Mapping[str, Any]
"""The fields of a line. `text` may also be a graph, and `datetime` a date or a datetime."""

_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_COMPRESSED = r"(?:\.(?:gz|bz2|xz))?$"
_RDF = "nt|nq|ttl|trig|n3|rdf|owl|xml|jsonld|json|rj|ndjsonld|ndjson|jsonl"
_IS_RDF = re.compile(rf"\.(?:{_RDF}){_COMPRESSED}", re.IGNORECASE)
_HAS_LINES = re.compile(rf"\.(?:ndjsonld|ndjson|jsonl){_COMPRESSED}", re.IGNORECASE)
_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["'](?!utf-16)([\w.-]+)""", re.IGNORECASE)


def packed(lines: Iterable[Line]) -> IO[bytes]:
    """The compressed body, in a temporary file from which it can be sent again."""
    file = transfers.scratch_file()
    try:
        with gzip.GzipFile("", "wb", 1, file) as packer:
            for number, line in enumerate(lines, 1):
                packer.write(_encoded(line, number))
    except BaseException:
        file.close()
        raise
    return file


def _encoded(line: Line, number: int) -> bytes:
    try:
        if not isinstance(line, Mapping):
            raise TypeError(f"A line is a dictionary, and not a {type(line).__name__}")
        fields = dict(line)
        if isinstance(graph := fields.get("text"), Graph):
            fields |= {"text": "".join(graphs.rows(graph)), "format": "nq"}
        if isinstance(time := fields.get("datetime"), date):
            fields["datetime"] = as_text(time)
        return json.dumps(fields, ensure_ascii=False, allow_nan=False).encode() + b"\n"
    except (TypeError, ValueError, Invalid) as error:
        raise Invalid(f"Line {number}: {str(error).rstrip('.')}.", line=number) from error


class Files:
    """The lines for files and folders. Once iterated, it knows where each line came from."""

    def __init__(self, paths: Iterable[Path | str]) -> None:
        self._paths = paths
        self.places: list[str] = []
        self.skipped: list[str] = []

    def __iter__(self) -> Iterator[Line]:
        for path in chain.from_iterable(map(self._files, map(Path, self._paths))):
            try:
                with _OPENERS.get(path.suffix.lower(), open)(path, "rb") as file:
                    yield from self._lines(path, file)
            except (UnicodeError, LookupError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise Invalid(f"{path} cannot be read: {error}.") from error

    def _files(self, path: Path) -> Iterator[Path]:
        if not path.is_dir():
            yield path
            return
        for inner in sorted(path.iterdir()):
            is_wanted = not inner.is_symlink() if inner.is_dir() else _IS_RDF.search(inner.name)
            if is_wanted and not inner.name.startswith("."):
                yield from self._files(inner)
            else:
                self.skipped.append(str(inner))

    def _lines(self, path: Path, file: IO[bytes]) -> Iterator[Line]:
        if not _HAS_LINES.search(path.name):
            self.places.append(str(path))
            yield {"file": path.as_posix(), "text": _decoded(file.read())}
            return
        for number, line in enumerate(file, 1):
            if text := line.decode("utf-8-sig").strip():
                self.places.append(f"{path}, line {number}")
                yield {"text": text, "format": "jsonld"}


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    declared = _ENCODING.match(data)
    return data.decode(declared[1].decode() if declared else "utf-8-sig")
