"""Splitting a dump into descriptions, in bounded memory."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from hashlib import sha256
from itertools import groupby, islice
from operator import eq, itemgetter

from app.archive import keys
from app.archive.sorting import Block, Record, Run, Scratch, Sorter
from app.archive.structures import StructureFinder
from app.errors import TooLarge
from app.parallel import in_processes
from app.rdf import blank, nquads, parse, slices

DEFAULT_GRAPH_KEY = "urn:everwas:default-graph"
UNATTACHED_KEY_PREFIX = "urn:everwas:blank:"

_GROUND, _STRUCTURE = b"g", b"s"

Descriptions = tuple[bytes, str, Iterator[tuple[bytes, bytes]]]
"""A key's hash, the key, and its state in each release that has it."""


class By(StrEnum):
    SUBJECT = "subject"
    GRAPH = "graph"


@dataclass(frozen=True)
class Part:
    """One document, cut into pieces of descriptions that lie sorted in the scratch file."""

    runs: list[Run]
    warnings: list[str]


@dataclass(frozen=True)
class Splitter:
    scratch: Scratch
    by: By
    max_description: int
    key: str | None = None
    """If given, everything is this key's description."""
    release: bytes = b""
    """Marks the pieces. Those of one key are sorted by it."""

    def split(self, document: parse.Document, *, side_by_side: bool = False) -> Part:
        with parse.decoded(document) as text:
            cuts = slices.of(document, text) if side_by_side else []
            if cuts and (part := self._split_slices(cuts, document.progress)):
                return part
            pieces = Sorter(self.scratch)
            if self.key is not None:  # it has a description even if that is empty
                pieces.extend(self._ground_pieces([]))
            with closing(StructureFinder(self.max_description)) as structures:
                warnings = parse.stream_decoded(
                    document, text, lambda block: structures.extend(self._sort(block, pieces))
                )
                pieces.extend(map(self._structure_piece, structures))
        return Part(pieces.spill(), warnings)

    def descriptions(self, pieces: Iterable[Record]) -> Iterator[Descriptions]:
        """From pieces in their order, which is that of the keys' hashes."""
        for (key_hash, name), own in groupby(pieces, itemgetter(0, 1)):
            yield key_hash, (key := name.decode()), self._states(key, own)

    def _states(self, key: str, pieces: Iterable[Record]) -> Iterator[tuple[bytes, bytes]]:
        for release, own in groupby(pieces, itemgetter(2)):
            yield release, self._assemble(key, own)

    def _split_slices(
        self, cuts: list[slices.Slice], progress: Callable[[float], None] | None
    ) -> Part | None:
        runs: list[Run] = []
        shared = self.scratch.descriptor, cuts[0].descriptor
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
            pieces = Sorter(self.scratch)
            pieces.extend(map(self._structure_piece, structures))
        return Part(runs + pieces.spill(), [])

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
            yield *_place(nquads.iri_term(self.key)), self.release, _GROUND, nquads.join(statements)
        elif self.by is By.GRAPH:
            for term, group in groupby(sorted(statements, key=_graph), _graph):
                yield *_place(term), self.release, _GROUND, nquads.join(group)
        else:
            # The usual case, so it leaps from subject to subject. "!" sorts just after a space.
            start = 0
            while start < len(statements):
                term = _subject(statements[start])
                end = bisect_left(statements, term + b"!", start)
                yield (
                    *_place(term),
                    self.release,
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
        return *_place(owner), self.release, _STRUCTURE, form

    def _assemble(self, key: str, pieces: Iterable[Record]) -> bytes:
        ground: list[bytes] = []
        forms: list[bytes] = []
        size = 0
        for _, _, _, sort, text in pieces:
            (ground if sort == _GROUND else forms).append(text)
            if (size := size + len(text)) > self.max_description:
                raise TooLarge(f"The description of {key}", self.max_description)
        if len(ground) == 1 and not forms:
            return ground[0]
        return nquads.join(sorted({*nquads.lines(b"".join(ground)), *blank.label(key, forms)}))


def _subject(statement: bytes) -> bytes:
    return statement.partition(b" ")[0]


def _graph(statement: bytes) -> bytes:
    return nquads.terms(statement)[3]


@lru_cache(maxsize=1 << 14)  # releases mostly describe the same resources
def _place(term: bytes) -> tuple[bytes, bytes]:
    """The hash and the bytes of the key that a subject or graph name stands for."""
    key = keys.check(nquads.iri_of(term)) if term else DEFAULT_GRAPH_KEY
    return keys.hashed(key), key.encode()
