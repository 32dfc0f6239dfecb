"""What to use in place of each term that is gone or deprecated, as a table, SSSOM or an update."""

import csv
import io
import json
import re
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from app.notes import vocabulary as v
from app.notes.changes import Change, Effect, Evidence, Kind
from app.notes.notes import Notes, Selection
from app.rdf import nquads, prefixes
from app.text import as_cell

FORMATS = {
    "tsv": "text/tab-separated-values",
    "sssom": "text/tab-separated-values",
    "sparql": "application/sparql-update",
    "json": "application/json",
}
_MATCHING = {
    **dict.fromkeys((Evidence.STATED, Evidence.MERGED), "semapv:ManualMappingCuration"),
    **dict.fromkeys((Evidence.LABEL, Evidence.SYNONYM), "semapv:LexicalMatching"),
}
_SSSOM_PREFIXES = {
    "IAO": prefixes.PREFIXES["obo"] + "IAO_",
    "oboInOwl": prefixes.PREFIXES["oboInOwl"],
    "semapv": "https://w3id.org/semapv/vocab/",
    "sssom": "https://w3id.org/sssom/",
}
_UPDATE = """\
DELETE {{ {old} . GRAPH ?g {{ {old_in_graph} }} }}
INSERT {{ {new} . GRAPH ?g {{ {new_in_graph} }} }}
WHERE {{
  VALUES (?old ?new) {{
{values}  }}
  {{ {old} }} UNION {{ GRAPH ?g {{ {old_in_graph} }} }}
}}"""


class Replacement(NamedTuple):
    old: str
    label: str | None
    kind: str
    """`deleted`, `relocated` or `deprecated`."""
    new: list[str]
    """Only if there is exactly one is the old IRI replaced."""
    new_labels: list[str | None]
    evidence: str | None

    @property
    def problem(self) -> str | None:
        if len(self.new) == 1:
            return None
        return (
            f"has several replacements: {' '.join(self.new)}" if self.new else "has no replacement"
        )


def of(notes: Notes) -> list[Replacement]:
    """Sorted by the old IRI. Another vocabulary's terms are left out: they are still there."""
    kinds = (
        "kind IN ('deleted', 'relocated', 'deprecated') OR kind = 'other' AND effect != 'worded'"
    )
    found = (
        _of_change(notes, entry.change) for entry in notes.entries(Selection(only=f"({kinds})"))
    )
    return sorted({one.old: one for one in found if one}.values())


def _of_change(notes: Notes, change: Change) -> Replacement | None:
    kind, term, comparison = change.kind, change.term, notes.comparison
    if kind is Kind.OTHER:  # a term that was deprecated before may be given its replacement later
        if not (change.is_deprecated and change.predicate in v.REPLACEMENTS):
            return None
        kind = Kind.DEPRECATED
    is_borrowed = change.effect is not Effect.REMOVED and not comparison.effects.is_own(term)
    if is_borrowed and kind is not Kind.DEPRECATED and not change.is_merged:
        return None
    new, evidence = [one for one in change.new if isinstance(one, bytes)], change.evidence
    if kind is Kind.DEPRECATED or (kind is Kind.RELOCATED and not change.parts):
        new, evidence = comparison.successors.of(term) or ([], None)
    names = notes.names([term, *new])
    return Replacement(
        nquads.iri_of(term),
        names[term].label,
        str(kind),
        [*map(nquads.iri_of, new)],
        [names[one].label for one in new],
        evidence and str(evidence),
    )


def mapping(found: Iterable[Replacement]) -> dict[str, str]:
    return {one.old: one.new[0] for one in found if len(one.new) == 1}


def written(found: Sequence[Replacement], form: str) -> bytes:
    if form == "json":
        return json.dumps({"replacements": [one._asdict() for one in found]}).encode() + b"\n"
    text = {"tsv": _as_table, "sssom": _as_sssom, "sparql": _as_update}[form](found)
    return text.encode(errors="replace")


def _tsv(header: str, rows: Iterable[Sequence[str | None]]) -> str:
    table = csv.writer(text := io.StringIO(), dialect="excel-tab", lineterminator="\n")
    table.writerow(header.split())
    table.writerows([as_cell(" ".join((cell or "").split())) for cell in row] for row in rows)
    return text.getvalue()


def _as_table(found: Sequence[Replacement]) -> str:
    def row(one: Replacement) -> list[str | None]:
        new, label = (None, None) if one.problem else (one.new[0], one.new_labels[0])
        return [one.old, new, one.kind, one.evidence, one.label, label, one.problem]

    return _tsv("old new kind evidence old_label new_label note", map(row, found))


def _as_sssom(found: Sequence[Replacement]) -> str:
    """SSSOM wants every identifier as a CURIE, with its prefix in the header."""
    by_namespace = {namespace: prefix for prefix, namespace in _SSSOM_PREFIXES.items()}
    known = {namespace: prefix for prefix, namespace in prefixes.PREFIXES.items()}

    def curie(iri: str) -> str:
        obo = re.match(r"http://purl\.obolibrary\.org/obo/([A-Za-z]+)_", iri)
        namespace = obo[0] if obo else iri[: max(map(iri[:-1].rfind, "#/:")) + 1]
        prefix = obo[1] if obo else known.get(namespace)
        if prefix is None or prefix in by_namespace.values():
            prefix = f"ns{len(by_namespace) - len(_SSSOM_PREFIXES) + 1}"
        return f"{by_namespace.setdefault(namespace, prefix)}:{iri[len(namespace) :]}"

    def rows() -> Iterator[list[str | None]]:
        for one in found:
            evidence = Evidence(one.evidence) if one.evidence else None
            how = (
                _MATCHING.get(evidence, "semapv:CompositeMatching")
                if evidence
                else "semapv:UnspecifiedMatching"
            )
            relation = "oboInOwl:consider" if len(one.new) > 1 else "IAO:0100001"
            targets = [*zip(map(curie, one.new), one.new_labels, strict=True)]
            for name, label in targets or [("sssom:NoTermFound", None)]:
                yield [
                    curie(one.old),
                    one.label,
                    relation,
                    name,
                    label,
                    how,
                    evidence and evidence.words,
                ]

    columns = "subject_id subject_label predicate_id object_id object_label mapping_justification"
    table = _tsv(f"{columns} comment", rows())
    head = [
        "curie_map:",
        *(f"  {prefix}: {json.dumps(iri)}" for iri, prefix in by_namespace.items()),
        f"mapping_set_id: {uuid.uuid5(uuid.NAMESPACE_URL, ascii(table)).urn}",
        "license: https://w3id.org/sssom/license/unspecified",
    ]
    return "".join(f"# {line}\n" for line in head) + table


def _as_update(found: Sequence[Replacement]) -> str:
    """One operation for each place in a statement. No new IRI is an old one, so any order works."""
    notes = (
        " ".join(f"# Left alone: {one.old} {one.problem}".split()) for one in found if one.problem
    )
    pairs = ([nquads.iri_term(iri).decode() for iri in pair] for pair in mapping(found).items())
    values = "".join(f"    ({old} {new})\n" for old, new in pairs)
    operations = [
        _UPDATE.format(
            values=values,
            **{name: shape.format(f"?{name}", "?a", "?b") for name in ("old", "new")},
            **{f"{name}_in_graph": shape.format(f"?{name}", "?c", "?d") for name in ("old", "new")},
        )
        for shape in ("{0} {1} {2}", "{1} {0} {2}", "{1} {2} {0}")
    ]
    return "".join(f"{note}\n" for note in notes) + (" ;\n".join(operations) + "\n") * bool(values)
