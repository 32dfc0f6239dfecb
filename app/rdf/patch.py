"""The difference between two sets of statements, and its text as RDF Patch rows."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import IO, Self

from app.rdf import nquads
from app.rdf.decode import chunks, scratch_file

MEDIA_TYPE = "application/rdf-patch"


@dataclass(frozen=True)
class Patch:
    removed: list[bytes]
    added: list[bytes]

    @classmethod
    def between(cls, before: bytes, after: bytes) -> Self:
        old, new = set(nquads.lines(before)), set(nquads.lines(after))
        return cls(sorted(old - new), sorted(new - old))

    @classmethod
    def from_rows(cls, text: bytes) -> Self:
        rows = nquads.lines(text)
        return cls(
            [row[2:] for row in rows if row.startswith(b"D ")],
            [row[2:] for row in rows if row.startswith(b"A ")],
        )

    def rows(self) -> bytes:
        return nquads.join([b"D " + s for s in self.removed] + [b"A " + s for s in self.added])

    def bracketed(self) -> Self:
        """Write `_:label` as `<_:label>`, the only form in which Jena keeps a label as it is."""
        return type(self)(list(map(_bracketed, self.removed)), list(map(_bracketed, self.added)))

    def apply(self, state: bytes) -> bytes:
        removed = set(self.removed)
        kept = [statement for statement in nquads.lines(state) if statement not in removed]
        return nquads.join(sorted(kept + self.added))


def _bracketed(statement: bytes) -> bytes:
    if b"_:" not in statement:
        return statement
    terms = nquads.tokens(statement)
    return nquads.statement(*(b"<%s>" % term if nquads.is_blank(term) else term for term in terms))


def write_rows(patches: Iterable[Patch], output: IO[bytes]) -> None:
    output.writelines(patch.rows() for patch in patches)


def write_json(patches: Iterable[Patch], output: IO[bytes], warnings: Sequence[str] = ()) -> None:
    """Write an object with the lists `added` and `removed`, without holding either in memory."""
    with scratch_file() as removed:
        output.write(b'{"added": [')
        commas = [b"", b""]
        for patch in patches:
            for side, file, statements in ((0, output, patch.added), (1, removed, patch.removed)):
                if statements:
                    items = json.dumps([statement.decode() for statement in statements])[1:-1]
                    file.write(commas[side] + items.encode())
                    commas[side] = b", "
        output.write(b'], "removed": [')
        removed.seek(0)
        output.writelines(chunks(removed))
        notes = f', "warnings": {json.dumps(warnings)}' if warnings else ""
        output.write(f"]{notes}}}\n".encode())
