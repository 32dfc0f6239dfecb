"""Following `owl:imports` to other files of a folder or commit. Nothing is ever fetched."""

import posixpath
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple, NoReturn, Protocol
from urllib.parse import quote, unquote, urljoin
from xml.parsers import expat

from app.errors import Invalid
from app.hints import hint
from app.rdf import decode, nquads, parse
from app.rdf.decode import Readable
from app.rdf.parse import Document
from app.rdf.parsers import xml_parser
from app.rdf.prefixes import terms
from app.rdf.syntax import by_file_name
from app.sources import left_out, names
from app.sources.members import Member

CATALOG = "catalog-v001.xml"
MAX_SEARCHED = 200
"""How many files are read to find the one that has an IRI."""

_TYPE, _ONTOLOGY, _IMPORTS, _VERSION = terms("rdf:type owl:Ontology owl:imports owl:versionIRI")
_MAY_IMPORT = re.compile(rb"[:#\"]imports\b|<imports\b|\b[Ii]mport\s*[:(>]")
_HERE = "http://files.invalid/"  # the base of a file, so that a relative import leads to a path
_MAX_TO_WARN = 8 << 20  # bytes. A larger file is not read twice only to warn of its imports
_MAX_CATALOG, _MAX_LISTED = 1 << 20, 20_000


class Files(Protocol):
    """A folder or a commit."""

    def rdf_files(self) -> Sequence[str]: ...

    def identity(self, path: str) -> Hashable | None:
        """Something that changes with the file's content. None if there is no such file."""

    def open(self, path: str) -> AbstractContextManager[Readable]: ...


class Header(NamedTuple):
    iris: frozenset[str] = frozenset()
    imports: tuple[str, ...] = ()
    is_bad: bool = False


@dataclass
class Closure:
    found: dict[str, str] = field(default_factory=dict)
    """The path of each imported IRI."""
    missing: set[str] = field(default_factory=set)
    expected: dict[str, str] = field(default_factory=dict)
    """The path at which a catalog or a relative IRI says that a missing import is."""

    def beyond(self, paths: Iterable[str]) -> list[str]:
        return sorted(set(self.found.values()).difference(paths))

    def warnings(self) -> Iterator[str]:
        if self.missing:
            listed = names.some([names.shown(one[:300]) for one in sorted(self.missing)], 5)
            yield f"These imports are not among the files, and are not fetched: {listed}."


def not_followed(importer: str, paths: Sequence[str]) -> str:
    listed = names.some([*map(names.shown, paths)], 10)
    return (
        f"{importer} imports {listed}, which is not read, so terms that moved there count as "
        "deleted." + hint("imports", "To read what is imported, {}.")
    )


def beside(
    members: Sequence[Member], resolver: "Resolver", omitted: left_out.LeftOut, *, only_warns: bool
) -> tuple[list[Member], list[str]]:
    """The files on this machine that some members import and do not include, and any warnings.

    An import that should be there and cannot be read is added to `omitted`.
    """
    on_disk = [(one, one.content) for one in members if isinstance(one.content, Path)]
    have, found, warnings = set[Hashable](), list[Member](), list[str]()
    for source, own in groupby(on_disk, lambda pair: pair[0].source):
        assert isinstance(source.data, Path)
        if only_warns and source.data.is_dir():  # all its files are read, or named as left out
            continue
        pairs = [
            (m, path) for m, path in own if path.stat().st_size < _MAX_TO_WARN or not only_warns
        ]
        top = source.data if source.data.is_dir() else source.data.parent
        folder = Folder(top)
        closure = resolver.closure(folder, (m.inner or path.name for m, path in pairs))
        have = have or {path.resolve() for _, path in on_disk}
        paths = [one for one in closure.beyond(()) if folder.identity(one) not in have]
        have.update(map(folder.identity, paths))
        if only_warns:
            warnings += [not_followed(names.shown(source.name or ""), paths)] if paths else []
            continue
        within = replace(source, name=str(top), reading=replace(source.reading, syntax=None))
        found += [Member(within, one, top / one) for one in paths]
        warnings += closure.warnings()
        for iri in closure.missing:
            if path := closure.expected.get(iri) or folder.unreadable(_name_in(iri)):
                why = left_out.why_unread(path) or "imported, but missing or a broken link"
                omitted.unread[Member(within, path, top / path).path] = why
    return found, warnings


class Resolver:
    """Finds an import by a catalog in the importer's folder or above, or by the files' IRIs."""

    def __init__(self, reading: Document) -> None:
        self._reading = replace(reading, syntax=None, lenient=True, progress=None)
        self._headers: dict[Hashable, Header] = {}
        self._imports: dict[Hashable, tuple[str, ...]] = {}
        self._catalogs: dict[Hashable, dict[str, str]] = {}

    def closure(
        self, files: Files, roots: Iterable[str], earlier: Mapping[str, str] | None = None
    ) -> Closure:
        """An import stays with its `earlier` file if that exists and no other is found."""
        done, waiting = Closure(), sorted(roots, reverse=True)
        seen = set(waiting)
        while waiting:
            for iri in self.imports_of(files, importer := waiting.pop()):
                if iri in done.found:
                    continue
                path = self._find(files, importer, iri) or (earlier or {}).get(iri)
                if path is None or files.identity(path) is None:
                    done.missing.add(iri)
                    if expected := path or next(self._in_catalogs(files, importer, iri), None):
                        done.expected[iri] = expected
                    continue
                done.found[iri] = path
                waiting += {path} - seen
                seen.add(path)
        done.missing.difference_update(done.found)
        return done

    def imports_of(self, files: Files, path: str) -> tuple[str, ...]:
        """Searches the text first, which spares parsing most files twice."""
        if (key := (path, files.identity(path))) not in self._imports:
            may_import = False
            with (
                suppress(Invalid, OSError),
                files.open(path) as stream,
                parse.decoded(replace(self._reading, stream=stream)) as text,
            ):
                may_import = any(map(_MAY_IMPORT.search, text))
            self._imports[key] = self._header(files, path).imports if may_import else ()
        return self._imports[key]

    def _find(self, files: Files, importer: str, iri: str) -> str | None:
        if iri.startswith(_HERE):
            return unquote(iri.removeprefix(_HERE))
        if listed := next(filter(files.identity, self._in_catalogs(files, importer, iri)), None):
            return listed
        name = _name_in(iri)

        def is_namesake(path: str) -> bool:
            return names.stem(posixpath.basename(path)) == name

        def likelihood(path: str) -> tuple[object, ...]:
            shared = len(posixpath.commonprefix([path.split("/"), importer.split("/")[:-1]]))
            return (
                -shared,
                not is_namesake(path),
                left_out.needs_a_look(path),
                path.count("/"),
                path,
            )

        searched = sorted(files.rdf_files(), key=likelihood)[:MAX_SEARCHED]
        own = (one for one in searched if iri.rstrip("/#") in self._header(files, one).iris)
        # A module that has stopped parsing must make an error, and not go missing.
        bad = (one for one in searched if is_namesake(one) and self._header(files, one).is_bad)
        return next(own, None) or next(bad, None)

    def _in_catalogs(self, files: Files, importer: str, iri: str) -> Iterator[str]:
        folder = importer
        while folder != (folder := posixpath.dirname(folder)):
            if listed := self._catalog(files, posixpath.join(folder, CATALOG)).get(iri):
                yield posixpath.normpath(posixpath.join(folder, listed))

    def _header(self, files: Files, path: str) -> Header:
        if (key := (path, files.identity(path))) in self._headers:
            return self._headers[key]
        iris, imports = set[str](), set[str]()

        def see(statements: list[bytes]) -> None:
            for one in (one for one in statements if b"/2002/07/owl#" in one):
                subject, predicate, value, _ = nquads.terms(one)
                if predicate == _IMPORTS and nquads.is_iri(value):
                    imports.add(nquads.iri_of(value))
                own = subject if (predicate, value) == (_TYPE, _ONTOLOGY) else b""
                if nquads.is_iri(own := value if predicate == _VERSION else own):
                    iris.add(nquads.iri_of(own).rstrip("/#"))

        base = _HERE + quote(path, errors="replace")
        try:
            with files.open(path) as stream:
                syntax = by_file_name(posixpath.basename(path))
                parse.stream(replace(self._reading, stream=stream, syntax=syntax, base=base), see)
            self._headers[key] = Header(frozenset(iris), tuple(sorted(imports)))
        except (Invalid, OSError):
            self._headers[key] = Header(is_bad=True)
        return self._headers[key]

    def _catalog(self, files: Files, path: str) -> dict[str, str]:
        """The relative path for each IRI. Protégé writes these files, as OASIS XML Catalogs."""
        if (identity := files.identity(path)) is None:
            return {}
        if identity in self._catalogs:
            return self._catalogs[identity]
        found, bases = dict[str, str](), [""]

        def start(name: str, attributes: dict[str, str]) -> None:
            bases.append(urljoin(bases[-1], attributes.get("xml:base", "")))
            if name.rpartition(":")[2] == "uri" and attributes.keys() >= {"name", "uri"}:
                target = posixpath.join(bases[-1].rpartition("/")[0], attributes["uri"])
                if not re.match(r"/|[\w+.-]+:", target):
                    found.setdefault(attributes["name"], unquote(target))

        def refuse(*_: object) -> NoReturn:
            raise Invalid(xml_parser.EXTERNAL_ENTITY)

        parser = xml_parser.create(start, lambda _: bases.pop(), len, refuse)
        with (
            suppress(Invalid, OSError, ValueError, expat.ExpatError),
            files.open(path) as stream,
            decode.to_utf8(stream, None, _MAX_CATALOG) as text,
        ):
            parser.Parse(text.read().lstrip(), True)
        return self._catalogs.setdefault(identity, found)


@dataclass
class Folder:
    """The files in a folder on this machine, by their paths within it."""

    path: Path

    @cached_property
    def _listed(self) -> list[str]:
        inner = (one.relative_to(self.path).as_posix() for one in _walk(self.path))
        return [*islice(inner, _MAX_LISTED)]

    def rdf_files(self) -> Sequence[str]:
        return [*filter(names.is_rdf, self._listed)]

    def unreadable(self, name: str) -> str | None:
        """A file with this stem that is in a format that is not read, or is a broken link."""
        own = (one for one in self._listed if left_out.stem(posixpath.basename(one)) == name)
        return next(
            (one for one in own if left_out.why_unread(one) or not self.identity(one)), None
        )

    def identity(self, path: str) -> Hashable | None:
        with suppress(OSError, ValueError):
            return (self.path / path).resolve() if (self.path / path).is_file() else None
        return None

    def open(self, path: str) -> AbstractContextManager[Readable]:
        return (self.path / path).open("rb")


def _name_in(iri: str) -> str:
    return names.stem(iri.rstrip("/#").rpartition("/")[2])


def _walk(top: Path) -> Iterator[Path]:
    """The visible files, those of higher folders first."""
    folders = [top]
    for folder in folders:
        with suppress(OSError):
            for one in sorted(folder.iterdir()):
                if one.is_dir() and not (one.is_symlink() or names.is_hidden(one.name)):
                    folders.append(one)
                elif not names.is_hidden(one.name):
                    yield one
