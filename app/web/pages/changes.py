"""A patch arranged for reading: by subject and property, with the changed words marked."""

import re
from collections import defaultdict
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import groupby
from operator import itemgetter

from app.archive.sorting import batches
from app.rdf import nquads
from app.rdf.outline import Row, outline
from app.rdf.patch import Patch

Words = list[tuple[str, bool]]
"""Stretches of a text, and whether each is changed."""

_MAX_TEXT = 1 << 20
# difflib can take cubic time, so what is left after the common start and end is limited.
_MAX_COMPARED = 2000
_CONTEXT = 300  # characters around a change
_MAX_CHANGED = 5000
_MAX_PAIRS = 8
_MIN_SHARED = 0.4


@dataclass
class Line:
    sign: str
    row: Row
    words: Words | None = None


@dataclass
class Changes:
    own: bytes
    lines: list[Line]
    pages: int

    @property
    def rows(self) -> list[Row]:
        return [line.row for line in self.lines]

    def by_subject(self) -> dict[bytes, dict[bytes, list[Line]]]:
        groups = _grouped(self.lines)
        for properties in groups.values():
            for lines in properties.values():
                _mark_words(lines)
        return groups


def arrange(key: str, patch: Patch, size: int, page: int = 1) -> Changes:
    """One page of about `size` statements."""
    first = nquads.iri_term(key)
    sides = (("removed", patch.removed), ("added", patch.added))
    lines = [Line(sign, row) for sign, statements in sides for row in outline(statements, first)]
    groups = _grouped(sorted(lines, key=lambda line: line.row.subject != first)).values()
    ordered = [line for properties in groups for group in properties.values() for line in group]
    pages = list(batches(ordered, lambda line: line.row.size, size)) or [[]]
    return Changes(first, pages[min(page, len(pages)) - 1], len(pages))


def _grouped(lines: list[Line]) -> dict[bytes, dict[bytes, list[Line]]]:
    groups: dict[bytes, dict[bytes, list[Line]]] = defaultdict(lambda: defaultdict(list))
    for line in lines:
        groups[line.row.subject][line.row.predicate].append(line)
    return groups


def _mark_words(lines: list[Line]) -> None:
    """Pair each removed text with the added one in its language that it is most like."""
    texts: dict[str, list[tuple[Line, list[str], str]]] = {"removed": [], "added": []}
    for line in lines:
        if line.row.object.startswith(b'"') and len(line.row.object) <= _MAX_TEXT:
            text, language, _ = nquads.literal_of(line.row.object)
            if " " in text or len(text) > 20:
                texts[line.sign].append((line, split_words(text), language))
    for old, words, language in texts["removed"]:
        free = [entry for entry in texts["added"] if entry[0].words is None]
        rivals = sorted(free, key=lambda entry: entry[2] != language)[:_MAX_PAIRS]
        scored = [(_likeness(words, other), -i) for i, (_, other, _) in enumerate(rivals)]
        if scored and max(scored)[0] >= _MIN_SHARED:
            new, other, _ = rivals[-max(scored)[1]]
            old.words, new.words = map(_shortened, compare(words, other))


def _shortened(stretches: Words) -> Words:
    def cut(text: str, keep: int) -> str:
        left_out = len(text) - 2 * keep
        return (
            text if left_out < keep else f"{text[:keep]} [{left_out:,} characters] {text[-keep:]}"
        )

    return [
        (cut(text, _MAX_CHANGED if changed else _CONTEXT), changed) for text, changed in stretches
    ]


def split_words(text: str) -> list[str]:
    """Each with the space after it. In Chinese and Japanese, each character is a word."""
    return re.findall(r"(?:[\u3040-\u30ff\u4e00-\u9fff]|\w+|\S)\s*|\s+", text)


def _likeness(a: list[str], b: list[str]) -> float:
    return len(set(a) & set(b)) / max(1, min(len(set(a)), len(set(b))))


def _shared_start(a: list[str], b: list[str]) -> int:
    differing = (i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y)
    return next(differing, min(len(a), len(b)))


def compare(a: list[str], b: list[str]) -> tuple[Words, Words]:
    head = _shared_start(a, b)
    tail = _shared_start(a[head:][::-1], b[head:][::-1])
    middles = a[head : len(a) - tail], b[head : len(b) - tail]
    kept: tuple[set[int], set[int]] = set(), set()
    if max(map(len, middles)) <= _MAX_COMPARED:
        for *starts, size in SequenceMatcher(None, *middles).get_matching_blocks():
            for side, start in zip(kept, starts, strict=True):
                side.update(range(head + start, head + start + size))

    def stretches(words: list[str], same: set[int]) -> Words:
        marked = [
            (word, head <= i < len(words) - tail and i not in same) for i, word in enumerate(words)
        ]
        return [
            ("".join(word for word, _ in run), changed)
            for changed, run in groupby(marked, itemgetter(1))
        ]

    return stretches(a, kept[0]), stretches(b, kept[1])
