"""Matching old assertions with the new ones that replace them, and comparing texts. No I/O."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from itertools import groupby, product, starmap
from operator import attrgetter, itemgetter
from typing import TypeVar

from app.notes.changes import Edit
from app.rdf import nquads
from app.rdf.display import manchester
from app.rdf.display.assertions import Assertion, Value

T = TypeVar("T", bound=Hashable)
Words = list[tuple[str, bool]]
"""Stretches of a text, and whether each is changed."""

# difflib can take cubic time, so what is left after the common start and end is limited.
_MAX_COMPARED = 2000
_MAX_SCORED = 40_000  # pairs
_MAX_SAMPLED = 5000  # characters of a text
_MIN_PAIRED = 1 / 3  # of the words or terms of both
MIN_SHARED = 0.4


def pair_up(
    old: Iterable[Assertion],
    new: Iterable[Assertion],
    gist: Callable[[Assertion], object] = attrgetter("value"),
) -> list[Edit]:
    """Pair old and new assertions into edits.

    Only values of the same property are paired, and texts only within one language. Those with the
    same `gist` are paired first. Annotations come after the edit of what they annotate.
    """
    old, new = [*old], [*new]
    edits = _in_groups([o for o in old if not o.on], [o for o in new if not o.on], gist, {})
    successors = {edit.old: edit.new for edit in edits if edit.old and edit.new}
    notes = _in_groups([o for o in old if o.on], [o for o in new if o.on], gist, successors)

    def sort_key(edit: Edit) -> tuple[object, ...]:
        one = edit.either
        base = successors.get(one.annotated, one.annotated)
        return _order(base), _order(one) if one.on else ()

    return sorted([*edits, *notes], key=sort_key)


def _in_groups(
    old: list[Assertion],
    new: list[Assertion],
    gist: Callable[[Assertion], object],
    successors: Mapping[Assertion, Assertion],
) -> list[Edit]:
    groups: dict[object, tuple[list[Assertion], list[Assertion]]] = defaultdict(lambda: ([], []))
    for side, found in enumerate((old, new)):
        for one in sorted(found, key=_order):
            subject = one.subject if isinstance(one.subject, bytes) else None
            on = one.on and successors.get(one.on, one.on)
            groups[subject, one.predicate, on, language_of(one.value)][side].append(one)
    edits: list[Edit] = []
    for gone, come in groups.values():
        by_gist = {gist(one): one for one in come} if gone else {}
        matches = {one: match for one in gone if (match := by_gist.pop(gist(one), None))}
        taken = set(matches.values())
        edits += starmap(Edit, matches.items())
        edits += _paired([o for o in gone if o not in matches], [o for o in come if o not in taken])
    return edits


def language_of(value: Value) -> str | None:
    """A literal's language tag, which may be empty. None if the value is not a literal."""
    if not isinstance(value, bytes) or not value.startswith(b'"'):
        return None
    tail = value[value.rindex(b'"') + 1 :]
    return tail[1:].decode() if tail.startswith(b"@") else ""


def _order(one: Assertion) -> tuple[bytes, ...]:
    if isinstance(one.value, bytes) and isinstance(one.subject, bytes):
        return one.predicate, one.value
    return one.predicate, repr(manchester.sentence(one)).encode()


def _paired(gone: list[Assertion], come: list[Assertion]) -> list[Edit]:
    if len(gone) == len(come) == 1 and all(isinstance(o.value, bytes) for o in gone + come):
        return [Edit(gone[0], come[0])]
    partners: dict[int, int] = {}
    if 0 < len(gone) * len(come) <= _MAX_SCORED:
        old, new = ([_features(one) for one in side] for side in (gone, come))
        scores = (
            (len(a & b) / max(1, len(a | b)), -i, -j)
            for (i, a), (j, b) in product(enumerate(old), enumerate(new))
        )
        free = set(range(len(come)))
        for _, i, j in sorted((one for one in scores if one[0] >= _MIN_PAIRED), reverse=True):
            if -i not in partners and -j in free:
                partners[-i] = -j
                free.remove(-j)
    taken = set(partners.values())
    edits = [Edit(one, come[partners[i]] if i in partners else None) for i, one in enumerate(gone)]
    return edits + [Edit(None, one) for j, one in enumerate(come) if j not in taken]


def _features(one: Assertion) -> set[object]:
    if isinstance(one.value, bytes) and one.value.startswith(b'"'):
        return set(re.findall(r"\w+", nquads.literal_of(one.value)[0][:_MAX_SAMPLED].lower()))
    phrase = manchester.phrase(one.value)
    if not isinstance(one.subject, bytes):
        phrase += manchester.phrase(one.subject)
    return {token for token in phrase if isinstance(token, bytes)}


def split_words(text: str) -> list[str]:
    """Split into words, each with the space after it. A Chinese or Japanese character is a word."""
    return re.findall(r"(?:[\u3040-\u30ff\u4e00-\u9fff]|\w+|\S)\s*|\s+", text)


def likeness(a: Sequence[T], b: Sequence[T]) -> float:
    return len(set(a) & set(b)) / max(1, min(len(set(a)), len(set(b))))


def shared_start(a: Sequence[T], b: Sequence[T]) -> int:
    """The length of the common prefix."""
    differing = (i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y)
    return next(differing, min(len(a), len(b)))


def differing(a: Sequence[T], b: Sequence[T]) -> tuple[set[int], set[int]]:
    """For each sequence, the positions of the items that the other one lacks."""
    head = shared_start(a, b)
    tail = shared_start(a[head:][::-1], b[head:][::-1])
    middles = a[head : len(a) - tail], b[head : len(b) - tail]
    changed = set(range(head, len(a) - tail)), set(range(head, len(b) - tail))
    if max(map(len, middles)) <= _MAX_COMPARED:
        for *starts, size in SequenceMatcher(None, *middles).get_matching_blocks():
            for side, start in zip(changed, starts, strict=True):
                side.difference_update(range(head + start, head + start + size))
    return changed


def compare(a: list[str], b: list[str]) -> tuple[Words, Words]:
    def stretches(words: list[str], changed: set[int]) -> Words:
        marked = [(word, i in changed) for i, word in enumerate(words)]
        return [
            ("".join(word for word, _ in run), is_changed)
            for is_changed, run in groupby(marked, itemgetter(1))
        ]

    old, new = differing(a, b)
    return stretches(a, old), stretches(b, new)


def merged(a: list[str], b: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Merge two texts into runs of words that were removed (-), added (+) or kept (a space)."""
    old, new = differing(a, b)
    marked, j = [], 0
    for i, word in enumerate([*a, ""]):
        while j in new and i not in old:
            marked.append(("+", b[j]))
            j += 1
        marked.append(("-" if i in old else " ", word))
        j += i not in old
    for sign, run in groupby(marked[:-1], itemgetter(0)):
        yield sign, [word for _, word in run]
