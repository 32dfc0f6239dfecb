"""Notes as Markdown that can be pasted into a release on GitHub."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from typing import cast

from app.notes import layout, pair_edits, plain_text
from app.notes.changes import Change, Edit, Kind, Severity
from app.notes.dependants import Use
from app.notes.notes import ACCEPTED, Notes, Selection
from app.rdf import nquads
from app.rdf.display import manchester
from app.rdf.display.assertions import Assertion, Value
from app.text import printable

LIMIT = 50
"""The default limit on the entries in a section."""
# GitHub accepts 125,000 characters, and there are at most 14 sections.
_CHARS_PER_ENTRY = 160  # on average, which limits the length of a section
_EDITS = 6
_ONE_LINE = 150
_NOUNS = {Kind.RELABELLED: "label", Kind.REDEFINED: "definition"}
_TEXT, _LABEL, _AROUND, _TOKENS = 240, 120, 50, 120

_MARKUP = re.compile(r"[\\`*\[\]<>&|~#$]|(?<![^\W_])_|_(?![^\W_])|:(?=[a-z+][\w+-]*:)")
_MENTION = re.compile(r"(?<!\w)@(?=\w)|(?:(?<=#)|(?<=GH-))(?=\d)")


def escaped(text: str, limit: int = _TEXT) -> str:
    """The text on one line, escaped so that it cannot format, link, or notify anyone."""
    text = " ".join(text[: 4 * limit].split())
    text = printable(text, limit)
    # A backslash does not stop GitHub from linking @name and #1, but an invisible word joiner does.
    return _MENTION.sub("\\g<0>\u2060", _MARKUP.sub(r"\\\g<0>", text))


def _code(text: str) -> str:
    text = printable(text, len(text)).replace("`", "%60")
    return f"`{text if len(text) <= _TEXT else text[:_TEXT] + '…'}`"


def render(notes: Notes, title: str, limit: int = LIMIT) -> str:
    return f"# {escaped(title)}\n\n{body(notes, limit)}"


def body(notes: Notes, limit: int = LIMIT) -> str:
    summary, writer = notes.summary, _Writer(notes)
    if summary.counts:
        counts = ", ".join(summary.count_texts.values())
        blocks = [f"**{str(summary.severity).capitalize()}:** {counts}. {summary.verdict}"]
    else:
        blocks = [
            summary.verdict
            if notes.affected is None
            else "No change affects the terms that you use."
        ]
    if (
        notes.affected is None
        and summary.counts
        and not summary.is_first
        and not notes.is_of_instances
    ):
        blocks.append(f"By Semantic Versioning, this calls for a {summary.bump} version.")
    for severity, sections in groupby(notes.listed_sections, lambda one: one.severity):
        blocks.append(f"## {str(severity).capitalize()}")
        for section in sections:
            blocks.append(f"### {section.title} ({section.size:,})")
            blocks += writer.part(layout.part_of(notes, section, limit), limit)
    if accepted := notes.changes(Selection(only=ACCEPTED), limit):
        blocks.append(f"## Accepted by the policy ({summary.accepted:,})")
        blocks += writer.accepted(accepted)
    blocks += [f"Warning: {escaped(one, 1000)}" for one in notes.comparison.effects.warnings]
    if asides := layout.asides(notes):
        blocks.append(f"Not listed: {' '.join(asides)}")
    return "\n\n".join(blocks) + "\n"


class _Writer:
    def __init__(self, notes: Notes) -> None:
        self._notes, self._namesakes = notes, set[bytes]()

    def part(self, part: layout.Part, limit: int) -> Iterator[str]:
        self._notes.names(plain_text.terms_in(part.changes, _EDITS))
        if shared := part.shared_reason:
            yield self._reason(shared)
        yield "\n".join(self._items(part, limit, with_reasons=not shared))

    def accepted(self, changes: list[Change]) -> Iterator[str]:
        lines = [f"- {self._entry(one, with_reason=True)}" for one in changes]
        if left := self._notes.summary.accepted - len(changes):
            lines.append(f"- and {left:,} more")
        yield "\n".join(lines)

    def _entry(self, change: Change, *, with_reason: bool) -> str:
        remarks = [self._reason(change)] * with_reason
        if change.accepted:
            remarks = [
                f"{change.kind.capitalize()}. {remarks[0]}",
                f"Accepted: {escaped(change.accepted, 1000)}",
            ]
        if through := [one for one in change.affects if one != change.term]:
            remarks.append(f"It affects you through {self._short_list(through)}.")
        return "\n  - ".join([self._change(change), *remarks])

    def _reason(self, change: Change) -> str:
        pieces = change.explanation
        return "".join(self._name(t) if isinstance(t, bytes) else _spaced(t) for t in pieces)

    def _items(self, part: layout.Part, limit: int, *, with_reasons: bool) -> Iterator[str]:
        chars_left, left = _CHARS_PER_ENTRY * max(limit, LIMIT), part.section.size
        for text, size in chain(
            ((self._sum(one), one.size) for one in part.sums if one.move),
            ((self._entry(one, with_reason=with_reasons), size) for one, size in part.by_term),
            ((self._sum(one), one.size) for one in part.sums if not one.move),
        ):
            yield f"- {text}"
            chars_left, left = chars_left - len(text), left - size
            if chars_left <= 0:
                break
        if left:
            yield f"- and {left:,} more"

    def _sum(self, total: layout.Sum) -> str:
        names = ", ".join(self._example(one) for one in total.examples)
        if more := total.size - len(total.examples):
            names += f" and {more:,} more"
        if move := total.move:
            old, new = (_code(one[1:].decode()) for one in (move.source, move.target))
            changed = f" {total.also_changed:,} of them also changed, as listed in these notes."
            return (
                f"**{total.size:,} terms moved to a new namespace,** from {old} to {new}: {names}."
                + (changed * bool(total.also_changed))
            )
        instance_of, predicate = total.which.instance_of, total.which.property
        noun = "term" if instance_of is None else "instance" if instance_of else "resource"
        subjects = f"{total.size:,} {noun}{'s' * (total.size != 1)}"
        if instance_of is not None:
            subjects += f" of {self._name(instance_of)}" if instance_of else " without a class"
        return (
            f"{self._name(predicate)} {total.verb} {subjects}{total.remark}: {names}"
            if predicate
            else f"{subjects}{total.remark}: {names}"
        )

    def _example(self, change: Change) -> str:
        label = change.label and escaped(change.label, _LABEL)
        return label or change.structure or _code(plain_text.identifier(change.term))

    def _change(self, change: Change) -> str:
        head, self._namesakes = _heading(change), plain_text.namesakes(self._notes, change, _EDITS)
        why = f" ({change.evidence_words})" if change.evidence_words else ""
        if change.kind is Kind.DELETED and (change.new or change.deprecation_words):
            use = f"se {self._replacements(change)}{why}" if change.new else ""
            told = (
                escaped(change.deprecation_words) + ", u" * bool(use)
                if change.deprecation_words
                else "U"
            )
            return f"{head}{self._introduction(change)}. {told}{use}"
        if change.kind in (Kind.ADDED, Kind.DELETED) and not change.structure:
            return head + self._introduction(change)
        if change.kind is Kind.RELOCATED:
            return f"{head} is now {_code(plain_text.identifier(cast(bytes, change.new[0])))}{why}"
        if change.kind is Kind.MOVED:
            return f"{head}: {self._move(change)}"
        edits = change.details
        lines = [self._edit(one, change) for one in edits[:_EDITS]]
        lines += [f"and {len(edits) - _EDITS:,} more"] * (len(edits) > _EDITS)
        if change.kind is Kind.DEPRECATED and change.new:
            head += f": use {self._short_list(change.new)}{why}"
        elif len(lines) == 1:
            return f"{head}: {lines[0]}".replace("\n    - ", "\n  - ")
        return "\n  - ".join([head, *lines])

    def _replacements(self, change: Change) -> str:
        self._namesakes.update(one for one in change.new if isinstance(one, bytes))
        return self._short_list(change.new)

    def _introduction(self, change: Change) -> str:
        parents, text = change.introduction
        context = f", under {self._short_list(parents)}" * bool(parents)
        context += (
            f", an instance of {self._name(change.instance_of)}" if change.instance_of else ""
        )
        return f"{context}: {escaped(text, 160)}" if text and change.kind is Kind.ADDED else context

    def _move(self, change: Change) -> str:
        now, was = self._short_list(change.new), self._short_list(change.old)
        text = f"now under {now}" if now else "now has no parent"
        text += f", was under {was}" if was else ", had no parent"
        if further := [one for one in change.lost if one not in change.old]:
            text += f"; no longer below {self._short_list(further)}"
        return text

    def _short_list(self, values: list[Value] | list[bytes]) -> str:
        shown = ", ".join(self._phrase(manchester.phrase(one)) for one in values[:4])
        return shown + f" and {len(values) - 4:,} more" * (len(values) > 4)

    def _edit(self, edit: Edit, change: Change) -> str:
        one = edit.either
        is_whole = one.subject not in (change.term, b"") or not one.predicate
        noun = None if one.on else _NOUNS.get(change.kind)
        what = "" if is_whole else f"{noun or self._name(one.predicate, '')} "
        where = (
            f" (on its {self._name(one.on.predicate, '')})" if one.on and one.on.predicate else ""
        )
        old, new = (side and self._value(side, change.term, is_whole) for side in edit)
        if not (edit.old and edit.new):
            return f"added {what}{new}{where}" if new else f"removed {what}{old}{where}"
        if marked := self._marked(edit.old.value, edit.new.value):
            return f"{what * (not noun)}{marked}{where}"
        if old == new:  # they differ only in datatype, or in a part that was cut off
            old, new = self._exactly(edit.old), self._exactly(edit.new)
        if len(f"{old}{new}") > _ONE_LINE:
            return f"{what}replaced{where}\n    - was: {old}\n    - now: {new}"
        return f"{what * (not noun)}{old} → {new}{where}"

    def _value(self, one: Assertion, own: bytes, is_whole: bool) -> str:
        if is_whole:
            return self._phrase(manchester.sentence(one, own))
        plain = isinstance(one.value, bytes)
        return self._phrase(
            manchester.number(one.value) if plain else manchester.phrase(one.value, one.predicate)
        )

    def _exactly(self, one: Assertion) -> str:
        said = manchester.phrase(one.value, one.predicate)
        return _code("".join(t if isinstance(t, str) else t.decode() for t in said))

    def _marked(self, old: Value, new: Value) -> str | None:
        """Show an edited long text once, with removed words struck out and added words in bold."""
        if pair_edits.language_of(old) is None or pair_edits.language_of(new) is None:
            return None
        texts = [plain_text.plain(self._notes, one) for one in (old, new)]
        a, b = (re.findall(r"\S+", one[:20_000]) for one in texts)
        if a == b:
            return (
                "only spacing changed" if texts[0] != texts[1] and len(texts[0]) < 20_000 else None
            )
        if max(map(len, texts)) < 80 or pair_edits.likeness(a, b) < pair_edits.MIN_SHARED:
            return None
        runs = [*pair_edits.merged(a, b)]
        parts = [
            _run(sign, " ".join(words), n == 0, n == len(runs) - 1)
            for n, (sign, words) in enumerate(runs)
        ]
        return " ".join(parts[:15]) + " …" * (len(parts) > 15)

    def _phrase(self, phrase: manchester.Phrase) -> str:
        shown = (
            t.replace("[", r"\[").replace("<", r"\<") if isinstance(t, str) else self._name(t)
            for t in phrase[:_TOKENS]
        )
        return "".join(shown) + "…" * (len(phrase) > _TOKENS)

    def _name(self, term: bytes, emphasis: str = "*") -> str:
        if term.startswith(b'"'):
            text, language, _ = nquads.literal_of(term)
            return f"“{escaped(text)}”" + f" ({escaped(language)})" * bool(language)
        if not nquads.is_iri(term):
            return _code(term.decode())
        label = escaped(plain_text.label(self._notes, term) or "", _LABEL)
        name = _code(plain_text.identifier(term))
        return (
            f"{emphasis}{label}{emphasis}" + f" ({name})" * (term in self._namesakes)
            if label
            else name
        )


def places(uses: Sequence[Use]) -> str:
    """Where a user's files have the terms that the changes affect."""
    rows = [
        f"| {_cell(plain_text.identifier(nquads.iri_term(use.uri)))} | {_cell(use.file)} "
        f"| {', '.join(map(str, use.lines))} | {use.times:,} |\n"
        for use in uses
    ]
    head = "\n## Where you use these terms\n\n| Term | File | Lines | Count |\n|---|---|---|---|\n"
    return head + "".join(rows) if rows else ""


def _cell(text: str) -> str:
    return _code(text).replace("|", "\\|")


def _spaced(text: str) -> str:
    """Escape a part of a sentence, and keep the spaces at its ends."""
    return " " * text.startswith(" ") + escaped(text, 1000) + " " * text.endswith(" ")


def _heading(change: Change) -> str:
    label = escaped(change.label or "", _LABEL)
    if change.structure:
        unnamed = change.structure.capitalize()
        return f"{unnamed} **{label}**" if label else unnamed
    name = _code(plain_text.identifier(change.term))
    is_worth_saying = change.is_deprecated and change.severity is not Severity.EDITORIAL
    remark = ", deprecated" * (is_worth_saying and change.kind is not Kind.DEPRECATED)
    return f"**{label}** ({name}{remark})" if label else name + remark


def _run(sign: str, text: str, is_first: bool, is_last: bool) -> str:
    if sign != " ":
        mark = "**" if sign == "+" else "~~"
        return f"{mark}{escaped(text)}{mark}"
    if len(text) > 2 * _AROUND + 10:
        start, end = text[:_AROUND].rpartition(" ")[0], text[-_AROUND:].partition(" ")[2]
        text = f"{start * (not is_first)} … {end * (not is_last)}"
    return escaped(text)
