"""A patch arranged for reading: by subject and property, with the changed words marked."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

from app.batching import batches
from app.notes import pair_edits
from app.notes.pair_edits import Words, compare, split_words
from app.rdf import nquads
from app.rdf.display import manchester
from app.rdf.display.outline import Row
from app.rdf.display.owl_outline import MAX_TOKENS, rows_of
from app.rdf.patch import Patch

__all__ = ["Changes", "Line", "arrange", "compare", "split_words"]

_MAX_TEXT = 1 << 20
_CONTEXT = 300  # characters around a change
_MAX_CHANGED = 5000
_MAX_PAIRS = 8


@dataclass
class Line:
    sign: str
    """`removed`, `added`, or `same` for a statement whose annotations have changed."""
    row: Row
    words: Words | None = None
    marks: set[int] = field(default_factory=set)
    """The positions of the tokens in its phrase that differ between the old and the new form."""
    annotations: list["Line"] = field(default_factory=list)


@dataclass
class Changes:
    own: bytes
    lines: list[Line]
    pages: int

    @property
    def rows(self) -> list[Row]:
        return [one.row for line in self.lines for one in (line, *line.annotations)]

    def by_subject(self) -> dict[bytes, dict[bytes, list[Line]]]:
        groups = _grouped(self.lines)
        for properties in groups.values():
            for lines in properties.values():
                _mark_words(lines)
                for line in lines:
                    _mark_words(line.annotations)
        return groups


def arrange(key: str, patch: Patch, size: int, page: int = 1, state: bytes = b"") -> Changes:
    """One page of about `size` statements. `state` has the statements that may be annotated."""
    first = nquads.iri_term(key)
    old, new = (rows_of(side, first, state) for side in (patch.removed, patch.added))
    lines = _paired(_lines(old, new))
    groups = _grouped(sorted(lines, key=lambda line: line.row.subject != first)).values()
    ordered = [line for properties in groups for group in properties.values() for line in group]
    pages = list(batches(ordered, lambda line: line.row.size, size)) or [[]]
    return Changes(first, pages[min(page, len(pages)) - 1], len(pages))


def _lines(old: list[Row], new: list[Row]) -> list[Line]:
    """Turn removed and added rows into lines.

    A row that is on both sides, or is there only for its annotations, gets the sign `same`.
    """
    sides = ("removed", old), ("added", new)
    in_old, in_new = ({(r.assertion, r.graph) for r in rows if r.phrase} for rows in (old, new))
    kept = in_old & in_new
    lines, same = [], dict[object, Line]()
    for sign, rows in sides:
        for row in rows:
            if row.statement and (row.assertion, row.graph) not in kept:
                lines.append(Line(sign, row))
                continue
            if (statement_key := (row.assertion, row.graph)) not in same:
                same[statement_key] = Line("same", replace(row, annotations=[]))
                lines.append(same[statement_key])
            same[statement_key].annotations += [Line(sign, one) for one in row.annotations]
    for line in same.values():
        counts = Counter(one.row.assertion for one in line.annotations)
        line.annotations = [one for one in line.annotations if counts[one.row.assertion] == 1]
    return lines


def _paired(lines: list[Line]) -> list[Line]:
    """Put each edited structure straight after its old form, and mark their difference."""
    old, new = (
        {
            r: line
            for line in lines
            if line.sign == sign and (r := line.row.assertion) and not isinstance(r.value, bytes)
        }
        for sign in ("removed", "added")
    )
    following = {}
    for was, now in pair_edits.pair_up(old, new):
        if was and now:
            pair = old[was], new[now]
            a, b = (
                line.row.phrase or manchester.phrase(one.value, one.predicate)
                for line, one in zip(pair, (was, now), strict=True)
            )
            if max(len(a), len(b)) <= MAX_TOKENS:
                pair[0].row.phrase, pair[1].row.phrase = a, b
                pair[0].marks, pair[1].marks = pair_edits.differing(a, b)
                following[id(pair[0])] = pair[1]
    moved = set(map(id, following.values()))
    in_order = ((line, following.get(id(line))) for line in lines if id(line) not in moved)
    return [line for pair in in_order for line in pair if line]


def _grouped(lines: list[Line]) -> dict[bytes, dict[bytes, list[Line]]]:
    groups: dict[bytes, dict[bytes, list[Line]]] = defaultdict(lambda: defaultdict(list))
    for line in lines:
        groups[line.row.subject][line.row.predicate].append(line)
    return groups


def _mark_words(lines: list[Line]) -> None:
    """Pair each removed text with the most similar added one, and mark the changed words.

    Texts in the same language are tried first.
    """
    texts: dict[str, list[tuple[Line, list[str], str]]] = {"removed": [], "added": []}
    for line in lines:
        value = line.row.object
        if line.sign in texts and value.startswith(b'"') and len(value) <= _MAX_TEXT:
            text, language, _ = nquads.literal_of(value)
            if " " in text or len(text) > 20:
                texts[line.sign].append((line, split_words(text), language))
    for old, words, language in texts["removed"]:
        free = [entry for entry in texts["added"] if entry[0].words is None]
        candidates = sorted(free, key=lambda entry: entry[2] != language)[:_MAX_PAIRS]
        scored = [(pair_edits.likeness(words, one[1]), -i) for i, one in enumerate(candidates)]
        if scored and max(scored)[0] >= pair_edits.MIN_SHARED:
            new, other, _ = candidates[-max(scored)[1]]
            old.words, new.words = map(shortened, compare(words, other))


def shortened(stretches: Words) -> Words:
    return [(_cut(text, changed), changed) for text, changed in stretches]


def _cut(text: str, is_changed: bool) -> str:
    keep = _MAX_CHANGED if is_changed else _CONTEXT
    left_out = len(text) - 2 * keep
    return text if left_out < keep else f"{text[:keep]} [{left_out:,} characters] {text[-keep:]}"
