"""Splitting a dump into descriptions, in bounded memory.

The pieces of the descriptions are sorted on disk by the hash of their key. Comparing a dump with
the stored state is then one merge, any range of hashes can go to another process, and rows are
inserted in the order of the primary key.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache, partial
from itertools import groupby, islice
from operator import eq
from typing import IO

from app import times
from app.archive.split import axiom_owner, record_files, rules
from app.archive.split.blank_structures import StructureFinder
from app.archive.split.rules import DEFAULT_GRAPH_KEY, UNATTACHED_KEY_PREFIX, By, key_of, owner_of
from app.archive.storage import keys
from app.errors import Invalid, TooLarge
from app.external_sort import Block, Record, Run, Scratch, Sorter
from app.parallel import in_processes
from app.rdf import blank, nquads, parse, parse_parallel

__all__ = ["DEFAULT_GRAPH_KEY", "UNATTACHED_KEY_PREFIX", "By", "Splitter", "key_of", "owner_of"]

_GROUND, _RECORD, _STRUCTURE, _SPARED = b"g", b"r", b"s", b"x"

_SMALL = 2048  # bytes. The term of a smaller structure is cached
APART, WITH_TERM = b"a", b"t"
"""Suffixes for a piece's mark: it is only for releases before, or from, `axioms_since`."""

Piece = tuple[bytes, bytes]
"""A part of a description: its kind, such as `_GROUND`, and its text.

A `_RECORD` is a whole description, after a line that says where it comes from.
"""
Watch = Callable[[list[bytes]], None]


@dataclass(frozen=True)
class Splitter:
    """Turns documents into *records*: a key's hash, the key, the document's mark, and a `Piece`."""

    scratch: Scratch
    by: By
    max_description: int
    key: str | None = None
    """If set, all statements belong to this key's description."""
    mark: bytes = b""
    axioms_since: datetime | None = None
    """Releases from this time on store each axiom in the description of its term."""
    key_template: str | None = None
    path: str | None = None
    """The document's path, from which a record may get its key."""
    on_record: Callable[[str, bytes], None] | None = None
    """Called with the key and description of each record, under the rule `file`."""

    @property
    def needs_paths(self) -> bool:
        """Whether the same file under another name may give other descriptions."""
        return self.key is None and (self.by is By.FILE or self.key_template is not None)

    def sort_into(
        self,
        document: parse.Document,
        pieces: Sorter,
        *,
        in_parallel: bool = False,
        watch: Watch | None = None,
    ) -> tuple[bool, list[str]]:
        """Add the document's records to `pieces`. Returns whether it had any, and the warnings.

        `watch` is called with each block of statements, so with it the document is not split in
        parallel.
        """
        with parse.decoded(document) as text:
            return self.sort_decoded(document, text, pieces, in_parallel=in_parallel, watch=watch)

    def sort_decoded(
        self,
        document: parse.Document,
        text: IO[bytes],
        pieces: Sorter,
        *,
        in_parallel: bool = False,
        watch: Watch | None = None,
    ) -> tuple[bool, list[str]]:
        before = pieces.count
        if self.key is None and self.by is By.FILE:

            def take_record(key: str, origin: str, state: bytes) -> None:
                text = origin.replace("\n", " ").encode(errors="replace") + b"\n" + state
                pieces.extend([(keys.hashed(key), key.encode(), self.mark, _RECORD, text)])
                if self.on_record:
                    self.on_record(key, state)

            naming = self.key_template, self.path
            warnings = record_files.read(document, text, *naming, self.max_description, take_record)
            return pieces.count > before, warnings
        cuts = parse_parallel.of(document, text) if in_parallel and not watch else []
        if cuts and (found := self._split_slices(cuts, pieces, document.progress)) is not None:
            return found, []
        if self.key is not None:  # the key has a description, even an empty one
            pieces.extend(self._ground_pieces([]))
        with closing(StructureFinder(self.max_description)) as structures:

            def take(statements: list[bytes]) -> None:
                if watch:
                    watch(statements)
                structures.extend(self._add_ground_pieces(statements, pieces))

            warnings = parse.stream_decoded(document, text, take)
            pieces.extend(self._structure_pieces(structures))
        return pieces.count > before, warnings

    def spared(self, term: bytes) -> Record:
        """A record that protects a subject's or graph's key from deletion, even if it is empty."""
        return (
            *_hash_and_key(term, By.DOCUMENT if self.by is By.FILE else self.by),
            self.mark,
            _SPARED,
            b"",
        )

    def assemble(self, key: str, pieces: Iterable[Piece]) -> bytes | None:
        """Join a key's pieces into its description. Returns None if all of them are `_SPARED`."""
        ground: list[bytes] = []
        forms: list[bytes] = []
        size, origins = 0, dict[bytes, bytes]()
        for kind, text in pieces:
            if kind == _RECORD:
                origin, _, state = text.partition(b"\n")
                origins.setdefault(state, origin)
                continue
            if kind != _SPARED:
                (ground if kind == _GROUND else forms).append(text)
            if (size := size + len(text)) > self.max_description:
                raise TooLarge(f"The description of {key}", self.max_description)
        if len(origins) > 1:
            one, other, *_ = (origin.decode() for origin in origins.values())
            raise Invalid(record_files.same_key(key, one, other))
        ground += origins
        if len(ground) < 2 and not forms:
            return ground[0] if ground else None
        return nquads.join(sorted({*nquads.lines(b"".join(ground)), *blank.label(key, forms)}))

    def is_only_axioms(self, key: str, state: bytes, by: By | None = None) -> bool:
        """Whether a term's description consists only of axioms that were assigned to the term."""
        is_term = self.key is None and (by or self.by) in (By.SUBJECT, By.DOCUMENT)
        # Statements are sorted, and those about an IRI come first.
        return is_term and nquads.is_blank(state) and not key.startswith(UNATTACHED_KEY_PREFIX)

    def union(self, key: str, first: bytes, second: bytes) -> bytes:
        """Merge two states of a key. A structure that is in both has the same labels in both."""
        state = nquads.join(sorted({*nquads.lines(first), *nquads.lines(second)}))
        if len(state) > self.max_description:
            raise TooLarge(f"The description of {key}", self.max_description)
        return state

    def _split_slices(
        self,
        cuts: list[parse_parallel.Slice],
        pieces: Sorter,
        progress: Callable[[float], None] | None,
    ) -> bool | None:
        """Split the slices in parallel, and return whether the document had any records.

        Returns None, and adds nothing, if the document has to be parsed in one piece after all.
        """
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
            pieces.extend(self._structure_pieces(structures))
        pieces.runs += runs
        return bool(runs) or pieces.count > before or self.key is not None

    def _split_slice(self, cut: parse_parallel.Slice) -> tuple[list[Run], Block] | None:
        """Split one slice. Returns its runs of records, and its statements with blank nodes.

        The caller groups those statements, since a structure may span several slices.
        """
        if (statements := cut.statements()) is None:
            return None
        blanks = self._add_ground_pieces(statements, pieces := Sorter(self.scratch))
        return pieces.spill(), self.scratch.put(blanks)

    def _add_ground_pieces(self, statements: list[bytes], pieces: Sorter) -> list[bytes]:
        """Add records for the statements that have no blank node. Returns the other statements."""
        blanks: list[bytes] = []
        if b"_:" in b"".join(statements):
            ground: list[bytes] = []
            for one in statements:
                at = one.find(b"_:")
                (blanks if at == 0 or (at > 0 and blank.blank_nodes(one)) else ground).append(one)
            statements = ground
        pieces.extend(self._ground_pieces(statements))
        return blanks

    def _ground_pieces(self, statements: list[bytes]) -> Iterator[Record]:
        statements.sort()
        if any(map(eq, statements, islice(statements, 1, None))):  # quicker than hashing them all
            statements = list(dict.fromkeys(statements))
        if self.key is not None:
            term = nquads.iri_term(self.key)
            yield *_hash_and_key(term, By.SUBJECT), self.mark, _GROUND, nquads.join(statements)
        elif self.by is By.GRAPH:
            graph_of = partial(rules.term_of, by=self.by)
            for term, group in groupby(sorted(statements, key=graph_of), graph_of):
                yield *_hash_and_key(term, self.by), self.mark, _GROUND, nquads.join(group)
        else:
            # This is the usual case, so it finds the end of each subject by bisection. "!" sorts
            # just after a space.
            start = 0
            while start < len(statements):
                term = rules.term_of(statements[start], self.by)
                end = bisect_left(statements, term + b"!", start)
                text = b"\n".join(statements[start:end]) + b"\n"
                yield *_hash_and_key(term, self.by), self.mark, _GROUND, text
                start = end

    def _structure_pieces(self, structures: Iterable[list[bytes]]) -> Iterator[Record]:
        for structure in structures:
            form = blank.canonical_form(structure)
            for owner, only in self._owners(structure, form):
                yield (
                    *_hash_and_key(owner, self.by if self.key is None else By.SUBJECT),
                    self.mark + only,
                    _STRUCTURE,
                    form,
                )

    def _owners(self, structure: list[bytes], form: bytes) -> list[tuple[bytes, bytes]]:
        """The terms whose descriptions get the structure, each with a suffix for the mark.

        A structure is never divided. It goes to the first of the resources that it is attached to.
        """
        if self.key is not None:
            return [(nquads.iri_term(self.key), b"")]
        if (named := rules.attached_to(structure, self.by)) is not None:
            return [(named, b"")]
        own, term = rules.unattached(form), None
        if self.axioms_since and self.by is not By.GRAPH:
            term = _term_of(form) if len(form) < _SMALL else axiom_owner.term_of(structure)
        if term is None or self.axioms_since == times.BEGINNING:
            return [(term or own, b"")]
        # The document's time may not be known yet, and it may belong to releases under either rule.
        return [(own, APART), (term, WITH_TERM)]


@lru_cache(maxsize=1 << 12)  # releases mostly have the same axioms
def _term_of(form: bytes) -> bytes | None:
    return axiom_owner.term_of(nquads.lines(form))


@lru_cache(maxsize=1 << 14)  # releases mostly describe the same resources
def _hash_and_key(term: bytes, by: By) -> tuple[bytes, bytes]:
    """The hash and the bytes of the key that a subject or graph name stands for."""
    key = rules.key_for(term, by)
    return keys.hashed(key), key.encode()
