"""Bundles: imports that are arranged on one machine and stored on another.

In a remote import, the command arranges the files into releases, not the server. Dating, guesses
and git then have one implementation, behind `destinations.py`, and only RDF files leave the
publisher's machine.

A bundle is a zip archive of the documents, with a manifest that says how to read each and which
releases have it. The server parses the documents again, and so does not have to trust the sender.
"""

import io
import json
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from app import hints, times
from app.archive.dumps.imports import EMPTY, Import, Options
from app.archive.dumps.read_files import DumpFile, Part, Progress, Reader, Survey
from app.archive.split.splitter import Splitter
from app.archive.storage.tables import MAX_NAME
from app.archive.write import pushes
from app.archive.write.releases import Label
from app.errors import Invalid, TooLarge
from app.rdf import decode
from app.rdf import syntax as syntaxes
from app.rdf.decode import Readable
from app.rdf.parse import Document
from app.sources import decompression
from app.sources.archives import ZIP_ERRORS
from app.sources.decompression import Budget, Stream
from app.sources.spool import Spool, Spooled
from app.text import one_line
from config import Settings

_MANIFEST, _MAX_MANIFEST = "manifest.json", 64 << 20
_MALFORMED = (*ZIP_ERRORS, LookupError, TypeError, AttributeError, RuntimeError)

_Span = tuple[datetime | None, datetime | None]
"""The times of the first and the last release that have a document. None is now."""


class _Packer(Reader):
    """A reader that also copies each readable document into the bundle."""

    def __init__(self, splitter: Splitter, packed: zipfile.ZipFile) -> None:
        super().__init__(splitter)
        self._packed = packed
        self.kept: dict[bytes, dict[str, object]] = {}

    def document(
        self,
        document: Document,
        name: str | None = None,
        survey: Survey | None = None,
        path: str | None = None,
    ) -> Part:
        with decode.scratch_file() as copy:
            copy.writelines(decode.chunks(document.stream))
            copy.seek(0)
            part = super().document(replace(document, stream=copy), name, survey, path)
            copy.seek(0)
            self._keep(part, document, copy)
        return part

    def files(
        self,
        files: Sequence[DumpFile],
        progress: Progress = lambda done: None,
        survey: Callable[[], Survey] | None = None,
    ) -> list[Part | Invalid]:
        parts = super().files(files, progress, survey)
        for file, part in zip(files, parts, strict=True):
            if isinstance(part, Part):
                with file.content.open() if file.content else file.path.open("rb") as stream:
                    self._keep(part, file.reading, stream)
        return parts

    def _keep(self, part: Part, reading: Document, stream: Readable) -> None:
        member, syntax = str(len(self.kept)), reading.syntax
        with self._packed.open(member, "w", force_zip64=True) as copy:
            copy.writelines(decode.chunks(stream))
        how = {name: getattr(reading, name) for name in ("charset", "base", "lenient", "skip_bad")}
        syntax = syntax or syntaxes.by_file_name(part.name or "")
        self.kept[part.mark] = {"member": member, "format": syntax and syntax.name, **how}
        self.kept[part.mark] |= {"path": part.path} if part.path else {}


class Bundle:
    """Collects releases with the same methods as `Import`. `finish` completes the zip in `file`."""

    def __init__(self, options: Options, splitter: Splitter, file: IO[bytes]) -> None:
        self.options, self.file = options, file
        self._packed = zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=3)
        packer = _Packer(splitter, self._packed)
        self.reader: Reader = packer
        self._kept = packer.kept
        self._documents: dict[bytes, dict[str, Any]] = {}
        self.releases: list[dict[str, object]] = []

    def expect(self, moments: Iterable[datetime | None]) -> None:
        """The server splits the documents again, and knows which rule held when."""

    def describe(self, time: datetime | None, label: Label, warnings: Sequence[str] = ()) -> None:
        release = {"datetime": times.iso_or_none(time), **vars(label), "warnings": [*warnings]}
        self.releases.append(release)

    def include(self, part: Part, time: datetime | None, until: datetime | None = None) -> None:
        new = self._kept[part.mark] | {"name": part.name, "spans": []}
        span = [times.iso_or_none(time), times.iso_or_none(until)]
        self._documents.setdefault(part.mark, new)["spans"].append(span)

    def finish(self) -> None:
        manifest = {"releases": self.releases, "documents": [*self._documents.values()]}
        self._packed.writestr(_MANIFEST, json.dumps(hints.with_parts(manifest)))
        self.close()

    def close(self) -> None:
        self._packed.close()


def read(
    run: Import, stream: Readable, reading: Document, settings: Settings, progress: Progress
) -> None:
    """Add a bundle's releases to `run`, which is then ready to store."""
    with decode.scratch_file() as copy, Spool() as spool:
        copy.writelines(decode.chunks(stream))
        budget = Budget(settings.max_members, min(settings.max_unpacked, settings.max_dump))
        budget.packed = copy.tell()
        try:
            with zipfile.ZipFile(copy) as packed:
                manifest = _manifest(packed)
                moments = {_describe(run, one) for one in manifest["releases"]}
                run.expect(moments)
                documents = manifest["documents"]
                files = [
                    _file(one, reading, _unpacked(packed, one["member"], budget, spool))
                    for one in documents
                ]
            spans = [_spans(one["spans"], moments) for one in documents]
        except _MALFORMED as error:
            raise Invalid("The body is not a valid bundle from `everwas import`.") from error
        parts = run.reader.files(files, progress)
    if faults := [one for one in parts if isinstance(one, Invalid)]:
        raise faults[0]
    filled: list[_Span] = []
    for document, part, own in zip(documents, parts, spans, strict=True):
        assert isinstance(part, Part)
        filled += [] if part.is_empty else own
        for first, last in own:
            run.include(replace(part, name=document["name"]), first, last)
    if not run.options.allow_empty and _has_gap(moments, filled):
        raise Invalid(EMPTY)


def _manifest(packed: zipfile.ZipFile) -> Any:
    if packed.getinfo(_MANIFEST).file_size > _MAX_MANIFEST:
        raise TooLarge("The list of files and releases", _MAX_MANIFEST, "Import fewer at a time.")
    with _opened(packed, _MANIFEST) as member:
        return json.loads(member.read(_MAX_MANIFEST))


def _opened(packed: zipfile.ZipFile, name: str) -> IO[bytes]:
    """Open a stored or deflated member. For other methods, zipfile does not limit a read's size."""
    if packed.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(name)
    return packed.open(name)


def _unpacked(packed: zipfile.ZipFile, name: str, budget: Budget, spool: Spool) -> Spooled:
    """Spool a document. It is decompressed here, so that all documents share one size limit."""
    budget.count()
    with _opened(packed, name) as member:
        return spool.add(budget.count_unpacked(decompression.decompressed(Stream.of(member))))


def _file(given: dict[str, Any], reading: Document, content: Spooled) -> DumpFile:
    syntax = syntaxes.by_name(given["format"]) if given["format"] else None
    reading = replace(
        reading,
        stream=io.BytesIO(),
        syntax=syntax,
        charset=_text(given["charset"]),
        base=_text(given["base"]),
        lenient=given["lenient"] is True,
        skip_bad=given["skip_bad"] is True,
    )
    path = _text(given.get("path")) or _text(given["name"]) or "standard input"
    return DumpFile(Path(path), None, reading, content)


def _describe(run: Import, given: dict[str, Any]) -> datetime | None:
    name, author, source = (_text(given[field]) for field in ("name", "author", "source"))
    is_chosen = given["is_chosen"] is True
    label = Label(
        name and (one_line(name, "A release's name", MAX_NAME) if is_chosen else name),
        is_chosen,
        pushes.clean_message(_text(given["message"])),
        author and one_line(author, "The author", MAX_NAME),
        source and one_line(source, "The source", MAX_NAME),
    )
    warnings = hints.from_parts(given)["warnings"]
    run.describe(time := _time(given["datetime"]), label, [*map(str, warnings)])
    return time


def _spans(given: list[list[str | None]], moments: set[datetime | None]) -> list[_Span]:
    spans = [(_time(first), _time(last or first)) for first, last in given]
    for first, last in spans:
        if not {first, last} <= moments or (first or times.END) > (last or times.END):
            raise ValueError("a span of no releases")
    return spans


def _has_gap(moments: set[datetime | None], spans: list[_Span]) -> bool:
    """Whether there is a release in none of the spans."""
    ends: dict[datetime | None, datetime] = {}
    for first, last in spans:
        ends[first] = max(ends.get(first, times.BEGINNING), last or times.END)
    reach = None
    for time in sorted(moments, key=lambda one: one or times.END):
        if time in ends:
            reach = max(reach or times.BEGINNING, ends[time])
        if reach is None or reach < (time or times.END):
            return True
    return False


def _time(text: str | None) -> datetime | None:
    return None if text is None else times.parse_time(text)


def _text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    raise TypeError(value)
