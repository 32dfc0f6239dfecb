"""Finding the RDF files in a file, folder, archive or stream that a user names or sends."""

import os
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from app.archive.dumps.read_files import Content
from app.errors import BadDocument, Invalid, Unsupported
from app.fetch.credentials import without_secret
from app.rdf import other_formats
from app.rdf.decode import Readable
from app.rdf.parse import Document
from app.rdf.syntax import by_file_name
from app.sources import archives, decompression, left_out, names
from app.sources.decompression import Budget, Kind, PastLimit, Stream
from app.sources.left_out import LeftOut
from app.sources.spool import Spool
from app.sources.urls import Downloaded

_START = 1 << 16
_SIGNS_OF_RDF = re.compile(
    rb'1999/02/22-rdf-syntax-ns#|2002/07/owl#|"@(?:context|id|graph)"'
    rb'|"type"\s*:\s*"(?:uri|literal|bnode)"'
)
_SIGNS_IN_A_PAGE = re.compile(rb"application/ld\+json|\s(?:typeof|vocab|about)\s*=")
_PAGE = re.compile(r"\.x?html?(?:\.\w+)?$", re.IGNORECASE)
_NESTED = "This is an archive within an archive. Unpack the outer one, and import that folder."
_LEADS_OUT = "a link to a folder outside, which is read only if you name it"
_MAX_PROBED = 1000  # files behind such a link
_HIDDEN, _OTHER, _LINKED = "hidden", "not RDF", "links to folders"


@dataclass(frozen=True)
class Source:
    name: str | None
    """A path, as the user gave it. Standard input and the body of a request have none."""
    reading: Document
    """How to read it, or the files in it. Its stream is not used."""
    data: Path | Readable
    """A file or folder, or else a stream, which is read before the next source is asked for."""

    @classmethod
    def downloaded(cls, got: Downloaded, reading: Document) -> Self:
        """Make a source of a download.

        Its syntax comes from the user, else from the file's name, else from the server.
        """
        syntax = reading.syntax or (None if by_file_name(got.name) else got.syntax)
        charset, base = reading.charset or got.charset, reading.base or without_secret(got.url)
        # The folders of an address date a file as those of a path do.
        folder = unquote(urlsplit(got.url).path).rpartition("/")[0].lstrip("/")
        name = f"{folder}/{got.name}".strip("/") or urlsplit(got.url).hostname
        with got.content.open() as stream:  # which stays open as long as its spool
            return cls(name, replace(reading, syntax=syntax, charset=charset, base=base), stream)


@dataclass(frozen=True)
class Member:
    source: Source
    inner: str | None
    """Its path within a folder or archive. None if it is the source itself."""
    content: Path | Content | Stream | Invalid
    """Its data, or the error. It is a `Stream` only if it is the import's single file."""

    @cached_property
    def path(self) -> str:
        return _path(self.source, self.inner)


def _path(source: Source, inner: str | None) -> str:
    outer = source.name or ""
    if inner is None:
        return names.shown(outer)
    return names.shown(f"{outer.rstrip('/')}/{inner}" if outer else inner)


@dataclass
class Gatherer:
    spool: Spool
    budget: Budget
    skipped: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """The paths that were skipped because they are no RDF, by reason."""
    left_out: LeftOut = field(default_factory=LeftOut)
    """Those that look like RDF or OWL, and are not read. Their paths are like `Member.path`."""
    reads_obo_and_manchester: bool = True
    _unreadable: list[str] = field(default_factory=list)
    _recognised: dict[str, other_formats.Format] = field(default_factory=dict)

    def members(self, source: Source, *, is_alone: bool) -> list[Member]:
        data = source.data
        try:
            if not isinstance(data, Path):
                return self._of_stream(source, Stream.of(data), is_alone)
            if data.is_dir():
                return self._chosen(source, self._of_folder(source, data, "", (data.resolve(),)))
            if data.is_file() and names.is_rdf(data.name) and not is_alone:
                return [Member(source, None, data)]
            with data.open("rb") as file:
                stream = Stream.of(file)
                if data.is_file() and not decompression.kind_of(stream):
                    return [Member(source, None, data)]
                return self._of_stream(source, stream, is_alone=False)
        except Invalid as error:
            if source.name is None:
                raise
            if isinstance(error, PastLimit):
                error.args = (f"{names.shown(source.name)}: " + str(error),)
                raise
            return [Member(source, None, error)]

    def _of_stream(self, source: Source, stream: Stream, is_alone: bool) -> list[Member]:
        if kind := decompression.kind_of(stream):
            return self._chosen(source, self._of_archive(source, stream, kind, ""))
        return [Member(source, None, stream if is_alone else self.spool.add(stream))]

    def _chosen(self, source: Source, found: Iterable[Member]) -> list[Member]:
        self._unreadable, self._recognised = [], {}
        members = list(found)
        paths = [one.inner or "" for one in members if not _PAGE.search(one.inner or "")]
        own = left_out.sort_out(
            [*paths, *self._unreadable], self.reads_obo_and_manchester, self._recognised
        )
        self.left_out.unread |= {_path(source, path): why for path, why in own.unread.items()}
        self.left_out.harmless |= {_path(source, path): why for path, why in own.harmless.items()}
        members = [m for m in members if m.inner not in own.unread and m.inner not in own.harmless]
        if not members and self.left_out.unread:
            raise Invalid(f"It has no RDF file that can be read. {self.left_out.refusal()}")
        if not members:
            raise Invalid(
                "There is no RDF file in it. Files are recognised by extensions such as .ttl, "
                ".nt, .rdf, .owl and .jsonld."
            )
        # If there are other RDF files, web pages are taken to be their documentation.
        data = [one for one in members if not _PAGE.search(one.inner or "")]
        for one in members:
            if data and _PAGE.search(one.inner or ""):
                self._skip("web pages", one.inner or "")
        return data or members

    def _skip(self, reason: str, inner: str) -> None:
        if reason == _OTHER and left_out.needs_a_look(inner):
            self._unreadable.append(inner)
        elif inner not in self._recognised:
            self.skipped[reason].append(names.shown(inner))

    def _shows_rdf(self, inner: str, start: bytes) -> bool:
        if other := other_formats.in_xml_or_json(start):
            self._recognised[inner] = other
        return not other and shows_rdf(inner, start)

    def _of_folder(
        self, source: Source, folder: Path, prefix: str, above: tuple[Path, ...]
    ) -> Iterator[Member]:
        """`above` has the real paths of the source, and of each folder that a link led to since."""
        try:
            with os.scandir(folder) as listing:
                found = sorted(listing, key=lambda entry: entry.name)
        except OSError as error:
            raise Invalid(f"{prefix or 'It'} cannot be read: {error.strerror}.") from error
        for entry in found:
            inner = prefix + entry.name
            if names.is_hidden(entry.name):
                self._skip(_HIDDEN, inner + "/" * entry.is_dir())
            elif entry.is_dir(follow_symlinks=False):
                yield from self._of_folder(source, folder / entry.name, f"{inner}/", above)
            elif entry.is_symlink() and Path(entry).is_dir():
                yield from self._of_linked_folder(source, folder / entry.name, inner, above)
            elif entry.is_symlink() and "." not in entry.name and not os.path.exists(entry):  # noqa: PTH110
                self.left_out.unread[_path(source, inner)] = "a broken link"
            elif not (names.may_be_rdf(inner) or names.is_archive(inner)):
                self._skip(_OTHER, inner)
            elif not (Path(entry).is_file() if entry.is_symlink() else entry.is_file()):
                yield Member(source, inner, Invalid("This is a broken link, or no ordinary file."))
            elif names.is_rdf(inner):
                yield Member(source, inner, folder / entry.name)
            else:
                yield from self._of_unknown_type(source, inner, folder / entry.name)

    def _of_linked_folder(
        self, source: Source, link: Path, inner: str, above: tuple[Path, ...]
    ) -> Iterator[Member]:
        target, here = link.resolve(), link.parent.resolve()
        if not target.is_relative_to(above[0]):
            if any(names.is_rdf(one.name) for one in islice(target.rglob("*"), _MAX_PROBED)):
                self.left_out.unread[_path(source, inner)] = _LEADS_OUT
            else:
                self._skip(_LINKED, inner)
        elif target in above or _is_read_anyway(target.as_posix(), here.as_posix()):
            self._skip(_LINKED, inner)
        else:
            self.budget.count()
            yield from self._of_folder(source, link, f"{inner}/", (*above, target))

    def _of_unknown_type(self, source: Source, inner: str, path: Path) -> list[Member]:
        try:
            with path.open("rb") as file:
                stream = Stream.of(file)
                if kind := decompression.kind_of(stream):
                    return list(self._of_archive(source, stream, kind, f"{inner}/"))
                if names.is_archive(inner):
                    raise BadDocument("This is not a zip or tar archive.")
                if self._shows_rdf(inner, decompression.start_of(stream, _START)):
                    return [Member(source, inner, path)]
        except PastLimit:
            raise
        except Invalid as error:
            return [Member(source, inner, error)]
        except PermissionError as error:
            return [Member(source, inner, Invalid(f"It cannot be read: {error.strerror}."))]
        self._skip(_OTHER, inner)
        return []

    def _of_archive(
        self, source: Source, stream: Stream, kind: Kind, prefix: str
    ) -> Iterator[Member]:
        seen, linked = dict[str, Content | Invalid](), dict[str, str]()
        for entry in archives.entries(stream, kind, self.budget):
            inner = prefix + entry.path
            if names.is_hidden(entry.path):
                self._skip(_HIDDEN, inner)
            elif entry.target is not None and not names.may_be_rdf(entry.path):
                linked[entry.path] = entry.target
            elif names.is_archive(entry.path):
                yield Member(source, inner, Unsupported(_NESTED))
            elif not names.may_be_rdf(entry.path) or not (content := self._content(entry, inner)):
                self._skip(_OTHER, inner)
            elif inner in seen:
                raise BadDocument(f"It has two members called {names.shown(entry.path)}.")
            else:
                seen[inner] = content
                yield Member(source, inner, content)
        for link, given in linked.items():
            here = posixpath.dirname(link)
            target = posixpath.normpath(posixpath.join(here, given))
            start = f"{prefix}{target}/"
            behind = (
                [] if _is_read_anyway(target, here) else [p for p in seen if p.startswith(start)]
            )
            if target.startswith(("/", "../")) and "." not in posixpath.basename(link):
                self.left_out.unread[_path(source, prefix + link)] = _LEADS_OUT
            elif not behind:
                self._skip(_OTHER, prefix + link)
            for path in behind:
                self.budget.count()
                yield Member(source, f"{prefix}{link}/{path.removeprefix(start)}", seen[path])

    def _content(self, entry: archives.Entry, inner: str) -> Content | Invalid | None:
        """Spool an entry's data. Return an error if it is unusable, and None if it is not RDF."""
        if entry.fault:
            return Unsupported(entry.fault)
        stream = Stream(entry.data)
        try:
            # Decompress here and not when parsing, so that all members share one size limit.
            if decompression.is_compressed(stream.peek(8)):
                stream = Stream(self.budget.count_unpacked(decompression.decompressed(stream)))
            start = stream.peek(_START)
            if decompression.is_compressed(start) or decompression.kind_of(stream):
                return Unsupported(_NESTED)
            if names.is_rdf(entry.path) or self._shows_rdf(inner, start):
                return self.spool.add(stream)
        except BadDocument as error:
            return error
        return None


def _is_read_anyway(target: str, here: str) -> bool:
    """Whether a link in the folder `here` leads above it, or below it as `latest` often does."""
    inside, outside = (f"{one}/".lstrip("/") for one in (target, here))
    is_below = inside.startswith(outside) and not names.is_hidden(inside.removeprefix(outside))
    return is_below or outside.startswith(inside) or target == "."


def shows_rdf(path: str, start: bytes) -> bool:
    """Whether a file with an ambiguous extension begins like RDF. UTF-16's zeros are ignored."""
    signs = _SIGNS_IN_A_PAGE if _PAGE.search(path) else _SIGNS_OF_RDF
    return signs.search(start.replace(b"\0", b"")) is not None
