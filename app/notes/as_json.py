"""Writing notes as JSON, without holding them in memory."""

import json
from collections.abc import Mapping
from typing import IO

from app.notes import plain_text
from app.notes.changes import Change, Edit, Kind
from app.notes.notes import OF_INSTANCES, Entry, Notes, Selection
from app.notes.pair_edits import language_of
from app.rdf import nquads
from app.rdf.display.assertions import Assertion, Value

LIMIT = 10_000
"""The default limit on the changes that are listed of each kind."""
_GROUPS = 1000


def write(
    notes: Notes,
    output: IO[bytes],
    heading: Mapping[str, object],
    limit: int = LIMIT,
    only: Kind | None = None,
) -> None:
    left = {kind: limit if only in (None, kind) else 0 for kind in notes.summary.counts}
    omitted = {str(k): n - left[k] for k, n in notes.summary.counts.items() if n > left[k]}
    head = {
        **heading,
        **notes.summary.as_json(),
        "bump": notes.summary.bump,
        "omitted": omitted,
        "reverted": notes.reverted,
        "statements": _sizes(*notes.statements(Selection())),
        "restated": _sizes(*notes.statements(Selection(Kind.RESTATED))),
        "namespaces": [
            {"old": _namespace(one.source), "new": _namespace(one.target), "terms": one.size}
            for one in notes.moves
        ],
        "instances": [
            {"kind": kind, "class": _iri(one.instance_of), "property": _iri(one.property)}
            | {"count": one.size}
            for kind in notes.summary.counts
            for one in notes.groups(Selection(kind, only=OF_INSTANCES), _GROUPS)
        ],
    }
    if warnings := notes.comparison.effects.warnings:
        head["warnings"] = warnings
    if notes.affected is not None:
        head |= {"affected": [*map(_iri, sorted(notes.affected))], "unaffecting": notes.unaffecting}
    output.write(json.dumps(head)[:-1].encode() + b', "changes": [')
    comma = b"\n"
    for severity, kind, size, *_ in notes.sections:
        for entry in notes.entries(Selection(kind, severity), left[kind]):
            output.write(comma + json.dumps(_entry(notes, entry)).encode())
            comma = b",\n"
        left[kind] = max(0, left[kind] - size)
    output.write(b'],\n"stamps": [')
    for number, entry in enumerate(notes.entries(Selection(Kind.STAMP), limit)):
        output.write(b",\n" * bool(number) + json.dumps(_entry(notes, entry)).encode())
    output.write(b"]}\n")


def _sizes(removed: int, added: int) -> dict[str, int]:
    return {"removed": removed, "added": added}


def _namespace(start: bytes) -> str:
    return nquads.iri_of(start + b">")


def _iri(term: bytes | None) -> str | None:
    return nquads.iri_of(term) if term and nquads.is_iri(term) else None


def _entry(notes: Notes, entry: Entry) -> dict[str, object]:
    change = entry.change
    by_value = {one.value: one for edit in change.edits for one in edit if one}

    def text(value: Value) -> str:
        found = by_value.get(value)
        return _text(notes, found, change) if found else plain_text.plain(notes, value)

    data: dict[str, object] = {
        "kind": change.kind,
        "severity": str(change.severity),
        "uri": _iri(change.term),
        "label": change.label,
        "old": [*map(text, change.old)],
        "new": [*map(text, change.new)],
    }
    more = {
        "effect": change.effect,
        "reason": plain_text.reason(notes, change),
        "accepted": change.accepted,
        "affects": [*map(_iri, change.affects)],
        "evidence": change.evidence,
        "was_deprecated": change.deprecated_since is not None,
        "deprecated_since": change.deprecated_since,
        "property": _iri(change.predicate),
        "class": _iri(change.instance_of),
    }
    data |= {name: value for name, value in more.items() if value}
    if change.kind is Kind.MOVED or change.lost:
        data["lost"] = [*map(_iri, change.lost)]
    data["edits"] = [_edit(notes, edit, change) for edit in change.edits if not edit.is_carried]
    return data | {"statements": _sizes(entry.removed, entry.added)}


def _text(notes: Notes, one: Assertion, change: Change) -> str:
    if one.subject not in (change.term, b""):
        return plain_text.sentence(notes, one, change.term)
    return plain_text.plain(notes, one.value, one.predicate)


def _edit(notes: Notes, edit: Edit, change: Change) -> dict[str, object]:
    old, new = (one and _text(notes, one, change) for one in edit)
    data: dict[str, object] = {"property": _iri(edit.either.predicate), "old": old, "new": new}
    if language := language_of(edit.either.value):
        data["language"] = language
    if on := edit.either.on:
        data["annotates"] = plain_text.sentence(notes, on, change.term)
    return data
