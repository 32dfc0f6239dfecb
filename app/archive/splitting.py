"""Splitting a dump into descriptions, in bounded memory."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from hashlib import sha256
from itertools import groupby, islice
from operator import eq

from app.archive import keys
from app.archive.sorting import Block, Record, Run, Scratch, Sorter
from app.archive.structures import StructureFinder
from app.errors import TooLarge
from app.parallel import in_processes
from app.rdf import blank, nquads, parse, slices

DEFAULT_GRAPH_KEY = "urn:everwas:default-graph"
UNATTACHED_KEY_PREFIX = "urn:everwas:blank:"

_GROUND, _STRUCTURE, _SPARED = b"g", b"s", b"x"

Piece = tuple[bytes, bytes]
"""Its sort, and its text."""
Watch = Callable[[list[bytes]], None]


class By(StrEnum):
    SUBJECT = "subject"
    GRAPH = "graph"


@dataclass(frozen=True)
class Splitter:
    """Makes *records*: a key's hash, the key, the mark of a document, and a `Piece` of it."""

    scratch: Scratch
    by: By
    max_description: int
    key: str | None = None
    """If given, everything is this key's description."""
    mark: bytes = b""

    def split(
        self,
        document: parse.Document,
        pieces: Sorter,
        *,
        side_by_side: bool = False,
        watch: Watch | None = None,
    ) -> tuple[bool, list[str]]:
        """Returns whether there was anything in it, and the warnings.

        `watch` is shown each block of statements, and so keeps the work in this process.
        """
        with parse.decoded(document) as text:
            cuts = slices.of(document, text) if side_by_side and not watch else []
            if cuts and (found := self._split_slices(cuts, pieces, document.progress)) is not None:
                return found, []
            before = pieces.count
            if self.key is not None:  # it has a description even if that is empty
                pieces.extend(self._ground_pieces([]))
            with closing(StructureFinder(self.max_description)) as structures:

                def take(statements: list[bytes]) -> None:
                    if watch:
                        watch(statements)
                    structures.extend(self._sort(statements, pieces))

                warnings = parse.stream_decoded(document, text, take)
                pieces.extend(map(self._structure_piece, structures))
        return pieces.count > before, warnings

    def spared(self, term: bytes) -> Record:
        """Says that the key of a subject or graph name is not deleted, even with no statement."""
        return *_place(term), self.mark, _SPARED, b""

    def assemble(self, key: str, pieces: Iterable[Piece]) -> bytes | None:
        """None if all that they say is that the key is spared."""
        ground: list[bytes] = []
        forms: list[bytes] = []
        size = 0
        for sort, text in pieces:
            if sort != _SPARED:
                (ground if sort == _GROUND else forms).append(text)
            if (size := size + len(text)) > self.max_description:
                raise TooLarge(f"The description of {key}", self.max_description)
        if len(ground) < 2 and not forms:
            return ground[0] if ground else None
        return nquads.join(sorted({*nquads.lines(b"".join(ground)), *blank.label(key, forms)}))

    def _split_slices(
        self, cuts: list[slices.Slice], pieces: Sorter, progress: Callable[[float], None] | None
    ) -> bool | None:
        """None, and no pieces, if the document must be read whole after all."""
        runs: list[Run] = []
        shared, before = (self.scratch.descriptor, cuts[0].descriptor), pieces.count
        with (
            closing(StructureFinder(self.max_description)) as structures,
            closing(in_processes(self._split_slice, cuts, shared)) as results,
        ):
            for done, result in enumerate(results, 1):
                if result is None:
                    return None
                runs += result[0]
                structures.extend(self.scratch.get(result[1]))
                if progress:
                    progress(done / len(cuts))
            pieces.extend(map(self._structure_piece, structures))
        pieces.runs += runs
        return bool(runs) or pieces.count > before or self.key is not None

    def _split_slice(self, cut: slices.Slice) -> tuple[list[Run], Block] | None:
        """Its pieces, and its statements with blank nodes, whose structures may span slices."""
        if (statements := cut.statements()) is None:
            return None
        blanks = self._sort(statements, pieces := Sorter(self.scratch))
        return pieces.spill(), self.scratch.put(blanks)

    def _sort(self, statements: list[bytes], pieces: Sorter) -> list[bytes]:
        """Make pieces of the statements without a blank node. Returns the others."""
        blanks = []
        if b"_:" in b"".join(statements):
            blanks = list(filter(nquads.has_blank_node, statements))
            statements = list(set(statements).difference(blanks))
        pieces.extend(self._ground_pieces(statements))
        return blanks

    def _ground_pieces(self, statements: list[bytes]) -> Iterator[Record]:
        statements.sort()
        if any(map(eq, statements, islice(statements, 1, None))):  # quicker than hashing them all
            statements = list(dict.fromkeys(statements))
        if self.key is not None:
            yield *_place(nquads.iri_term(self.key)), self.mark, _GROUND, nquads.join(statements)
        elif self.by is By.GRAPH:
            for term, group in groupby(sorted(statements, key=_graph), _graph):
                yield *_place(term), self.mark, _GROUND, nquads.join(group)
        else:
            # The usual case, so it leaps from subject to subject. "!" sorts just after a space.
            start = 0
            while start < len(statements):
                term = _subject(statements[start])
                end = bisect_left(statements, term + b"!", start)
                yield (
                    *_place(term),
                    self.mark,
                    _GROUND,
                    b"\n".join(statements[start:end]) + b"\n",
                )
                start = end

    def _structure_piece(self, structure: list[bytes]) -> Record:
        """A structure goes, whole, to the first of the resources that it is attached to."""
        form = blank.canonical_form(structure)
        owners = map(_graph if self.by is By.GRAPH else _subject, structure)
        if self.key is not None:
            owner = nquads.iri_term(self.key)
        elif named := [term for term in owners if not nquads.is_blank(term)]:
            owner = min(named, key=lambda term: (not term, term[:-1]))
        else:
            owner = nquads.iri_term(UNATTACHED_KEY_PREFIX + sha256(form).hexdigest()[:24])
        return *_place(owner), self.mark, _STRUCTURE, form


def _subject(statement: bytes) -> bytes:
    return statement.partition(b" ")[0]


def _graph(statement: bytes) -> bytes:
    return nquads.terms(statement)[3]


@lru_cache(maxsize=1 << 14)  # releases mostly describe the same resources
def _place(term: bytes) -> tuple[bytes, bytes]:
    """The hash and the bytes of the key that a subject or graph name stands for."""
    key = keys.check(nquads.iri_of(term)) if term else DEFAULT_GRAPH_KEY
    return keys.hashed(key), key.encode()
