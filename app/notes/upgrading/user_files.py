"""Reading a user's data, ontologies, shapes and queries, to see which IRIs they use and where."""

import io
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from app.archive.dumps.read_files import Content
from app.errors import BadDocument, Invalid
from app.notes.dependants import MAX_TERMS, Use
from app.notes.upgrading import iri_tokens
from app.rdf import nquads, parse
from app.rdf import syntax as syntaxes
from app.rdf.decode import Readable
from app.rdf.display.assertions import TYPE
from app.rdf.parse import Document
from app.rdf.prefixes import PREFIXES
from app.sources import names
from app.sources.decompression import Budget, Stream
from app.sources.members import Gatherer, Source
from app.sources.spool import Spool
from config import Settings

QUERIES = (".rq", ".ru", ".sparql", ".rqg", ".spq")
NO_BASE = "http://relative.invalid/"
"""The base of a file that is given none. Its relative IRIs are its own, and are not reported."""
WITH_TOKENS = (syntaxes.TURTLE, syntaxes.TRIG, syntaxes.N3, syntaxes.NTRIPLES, syntaxes.NQUADS)
_WITH_QUERIES = {PREFIXES["sh"] + name for name in ("select", "ask", "construct")}
_MAX_LINES = 20  # that are listed for one term in one file


@dataclass
class UserFile:
    name: str
    content: Path | Content
    reading: Document
    counts: Counter[str] = field(default_factory=Counter)
    """How often each IRI occurs."""

    @property
    def is_query(self) -> bool:
        return self.name.lower().endswith(QUERIES)

    @property
    def base(self) -> str:
        return self.reading.base or NO_BASE

    def document(self, stream: Readable) -> Document:
        syntax = self.reading.syntax or syntaxes.by_file_name(self.name)
        return replace(self.reading, stream=stream, syntax=syntax, base=self.base)

    def open(self) -> AbstractContextManager[Readable]:
        return self.content.open("rb") if isinstance(self.content, Path) else self.content.open()

    def decoded(self) -> tuple[IO[bytes], syntaxes.Syntax | None]:
        """The file in plain UTF-8, and its syntax unless it is a query."""
        with self.open() as stream:
            text = parse.decoded(document := self.document(stream))
        start = text.read(1 << 16).decode(errors="replace")
        text.seek(0)
        return text, None if self.is_query else syntaxes.choose(document.syntax, start)


class UserFiles:
    def __init__(self, sources: Sequence[Source], spool: Spool, settings: Settings) -> None:
        self.warnings: list[str] = []
        self._gatherer = Gatherer(spool, Budget(settings.max_members, settings.max_unpacked))
        self.files = [file for source in sources for file in self._files_of(source)]
        self._described, self._of_schema = set[str](), set[str]()
        for file in self.files:
            try:
                self._count(file)
            except Invalid as error:
                raise Invalid(f"{file.name}: " + str(error)) from error
        self.left_out = self._gatherer.left_out
        self.warnings += self.left_out.warnings()
        for reason, paths in self._gatherer.skipped.items():
            if left := [
                one for one in paths if reason != "hidden" and not one.lower().endswith(QUERIES)
            ]:
                more = f" and {len(left) - 3:,} more" * (len(left) > 3)
                self.warnings.append(f"Not read ({reason}): {', '.join(left[:3])}{more}.")

    def iris(self) -> list[str]:
        """The IRIs in use. Of very many, those of the files' own resources are left out."""
        found = {iri for file in self.files for iri in file.counts if not iri.startswith(NO_BASE)}
        if len(found) > MAX_TERMS:
            found -= (own := self._described - self._of_schema)
            self.warnings.append(
                f"The files have over {MAX_TERMS:,} IRIs, so the {len(own):,} resources that they "
                "describe themselves are not looked for. Their classes and properties are."
            )
        if len(found) > MAX_TERMS:
            raise Invalid(
                f"The files use {len(found):,} IRIs, and the limit is {MAX_TERMS:,}. "
                "Give a sample of the data."
            )
        return sorted(found)

    def uses(self, iris: Collection[str]) -> list[Use]:
        """Where each of some IRIs is used. This reads the files that have one again."""
        found = []
        for file in self.files:
            if wanted := file.counts.keys() & iris:
                lines: dict[str, list[int]] = defaultdict(list)
                for iri, number in _places(file, wanted):
                    if len(lines[iri]) < _MAX_LINES and lines[iri][-1:] != [number]:
                        lines[iri].append(number)
                found += [Use(iri, file.name, lines[iri], file.counts[iri]) for iri in wanted]
        return sorted(found)

    def _files_of(self, source: Source) -> Iterator[UserFile]:
        path, queries = source.data, []
        if isinstance(path, Path) and path.is_dir():
            inner = (one.relative_to(path) for one in sorted(path.rglob("*")) if one.is_file())
            visible = (one for one in inner if not any(map(names.is_hidden, one.parts)))
            queries = [path / one for one in visible if one.name.lower().endswith(QUERIES)]
        elif isinstance(path, Path) and path.name.lower().endswith(QUERIES):
            yield UserFile(names.shown(str(path)), path, source.reading)
            return
        yield from (UserFile(names.shown(str(one)), one, source.reading) for one in queries)
        for member in self._gatherer.members(source, is_alone=False):
            if isinstance(member.content, Invalid):
                if member.inner or not queries:  # a folder of queries needs no RDF
                    raise Invalid(f"{member.path or 'Standard input'}: " + str(member.content))
            elif not isinstance(member.content, Stream):
                yield UserFile(member.path or "standard input", member.content, source.reading)

    def _count(self, file: UserFile) -> None:
        def count(statements: list[bytes]) -> None:
            for subject, predicate, value, _ in map(nquads.terms, statements):
                inner = nquads.term_tokens(value) if nquads.is_triple(value) else [value]
                named = [one.rpartition(b'"^^')[2] for one in (subject, predicate, *inner)]
                file.counts.update(map(nquads.iri_of, filter(nquads.is_iri, named)))
                self._described.update([nquads.iri_of(subject)] if nquads.is_iri(subject) else ())
                of_schema = filter(nquads.is_iri, (predicate, value * (predicate == TYPE)))
                self._of_schema.update(map(nquads.iri_of, of_schema))

        if file.is_query:
            with file.decoded()[0] as decoded:
                text = decoded.read().decode()
            written = Counter(one.iri for one in iri_tokens.tokens(text, file.base))
            file.counts.update({iri: written[iri] or 1 for iri in iris_of_query(text, file.base)})
            self._of_schema.update(file.counts)
        else:
            with file.open() as stream:
                found = parse.stream(file.document(stream), count)
            self.warnings += [f"{file.name}: " + one for one in found]
            if not _WITH_QUERIES.isdisjoint(file.counts):
                self.warnings.append(f"{file.name}: the SPARQL inside its shapes is not looked at.")


def iris_of_query(text: str, base: str) -> set[str]:
    """The IRIs in a SPARQL query or update, wherever they stand in it."""
    from pyparsing import ParseBaseException, ParseResults  # slow to import
    from rdflib import Literal, URIRef
    from rdflib.plugins.sparql import parser
    from rdflib.plugins.sparql.parserutils import CompValue

    errors: list[ParseBaseException] = []
    for read in (parser.parseQuery, parser.parseUpdate):
        try:
            tree = read(text)
            break
        except ParseBaseException as error:
            errors.append(error)
        except RecursionError as error:
            raise BadDocument("This query is nested too deeply.") from error
    else:
        worst = max(errors, key=lambda one: one.loc)
        raise BadDocument(f"Line {worst.lineno}, column {worst.col}: this is not valid SPARQL.")
    # The tokens have each IRI with its prefix and base resolved. The tree says which are terms.
    declared = next(
        (one.prefixes for one in iri_tokens.tokens(f"{text}\n<>", base) if one.end > len(text)), {}
    )
    found, waiting = set[str](), list[Any]([tree])
    while waiting:
        one = waiting.pop()
        if isinstance(one, CompValue) and one.name == "pname":
            if (prefix := one.prefix or "") not in declared:
                raise BadDocument(f"The prefix {prefix}: is not declared.")
            found.add(declared[prefix] + (one.localname or "").replace("\\", ""))
        elif isinstance(one, CompValue):
            waiting += () if one.name in ("PrefixDecl", "Base") else one.values()
        elif isinstance(one, URIRef):
            found.add(str(one))
        elif isinstance(one, list | tuple | ParseResults) and not isinstance(one, Literal):
            waiting.extend(one)
    relative = {one for one in found if not parse.is_iri(one)}
    written = {one.iri for one in iri_tokens.tokens(text, base)} if relative else set()
    return (found - relative) | written


def _places(file: UserFile, wanted: set[str]) -> Iterator[tuple[str, int]]:
    """Each occurrence of one of the IRIs, with its line."""
    stream, syntax = file.decoded()
    with io.TextIOWrapper(stream, "utf-8", "replace", newline="\n") as lines:
        if syntax in (syntaxes.NTRIPLES, syntaxes.NQUADS):
            for number, line in enumerate(lines, 1):
                yield from ((t.iri, number) for t in iri_tokens.tokens(line) if t.iri in wanted)
        elif syntax is None or syntax in WITH_TOKENS:
            text, number, position = lines.read(), 1, 0
            for token in iri_tokens.tokens(text, file.base):
                if token.iri in wanted:
                    number, position = number + text.count("\n", position, token.start), token.start
                    yield token.iri, number
        else:  # in XML and JSON, a term is known by its local name
            by_name = defaultdict(list)
            for iri in wanted:
                by_name[re.split("[#/:]", iri)[-1]].append(iri)
            for number, line in enumerate(lines, 1):
                for name in re.findall(
                    r"""(?<!</)(?:["'<][\w-]+:|["'<#/;])([\w.%-]+)(?=["'>/]|\s+[\w:]+=|\s*$)""",
                    line,
                ):
                    yield from ((iri, number) for iri in by_name.get(name, ()))
