"""A repository's history as JSON lines, in a package or for a mirror.

See docs/reference/packages.md.

It comes from another server, so `read` trusts nothing: it yields a record only if each field is
one that Everwas could have stored itself.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from typing import IO, Any

from app import __version__, json_lines, times
from app.archive.read.amendments import Action
from app.archive.read.edit_log import Position
from app.archive.repositories.metadata import Metadata
from app.archive.split import record_keys
from app.archive.split.rules import By, Rule, Rules
from app.archive.storage import keys
from app.archive.storage.tables import MAX_MESSAGE, MAX_NAME
from app.archive.write.write_time import MAX_AHEAD
from app.errors import Invalid, excerpt
from app.json_lines import Record
from app.notes.policies.policy import Policy
from app.rdf import nquads
from app.rdf.limits import MAX_STATEMENT, MAX_TRIPLE_DEPTH
from app.rdf.parsers.prefix_declarations import MAX_NAMESPACE, MAX_PREFIX
from app.text import UNSTORABLE

NAME, VERSION = "everwas-history", 1
MEDIA_TYPE = "application/x-ndjson"
RELEASE_COLUMNS = ("time", "complete", "name", "named", "message", "author", "importer", "source")

_Check = Callable[[Any], Any]

_ESCAPE = rb"\\u(?!D[89A-F])[0-9A-F]{4}"
_IRI = rb'<(?:[^\x00-\x20<>"{}|^`\\]++|%s)*+>' % _ESCAPE
_NODE = rb"(?:%s|_:[A-Za-z0-9]++)" % _IRI
_TAG = rb"@[a-zA-Z]++(?:-[a-zA-Z0-9]++)*+(?:--(?:ltr|rtl))?"
_LITERAL = rb'"(?:[^\x00-\x1f"\\]++|\\[btnfr"\\]|%s)*+"(?:%s|\^\^%s)?' % (_ESCAPE, _TAG, _IRI)
_OBJECT = rb"(?:<<\( %s %s )*+(?:%s|%s)(?: \)>>)*+" % (_NODE, _IRI, _NODE, _LITERAL)
_STATEMENTS = re.compile(rb"(?:%s %s %s(?: %s)? \.\n)*+" % (_NODE, _IRI, _OBJECT, _NODE))
_OPENINGS = re.compile(rb"[^ ]++ [^ ]++ ((?:<<\( [^ ]++ [^ ]++ )*+)")
_MAX_RULES = 100


def write(records: Iterable[Record], output: IO[bytes]) -> None:
    header = {"format": NAME, "version": VERSION, "program": __version__}
    for line in json_lines.lines(header, records):
        output.write(line)


def read(file: IO[bytes], what: str, max_line: int, max_size: int) -> Iterator[Record]:
    """Yield the checked records from the start of the file, with times and checksums decoded."""

    def check_header(header: object) -> None:
        if not isinstance(header, dict) or header.get("format") != NAME:
            raise Invalid(f"{what} is not one that Everwas has written.")
        if header.get("version") != VERSION:
            raise Invalid(f"{what} is from a newer Everwas. Upgrade this one to read it.")

    file.seek(0)
    tables = _tables(times.now() + 2 * MAX_AHEAD)  # the other server's clock may differ
    found = json_lines.read(file, what, check_header, max_line=max_line, max_size=max_size)
    for number, record in enumerate(found, 2):
        name = "table"
        try:
            required, checks = tables[record["table"]]
            checked = dict.fromkeys(checks)
            for name, value in record.items():
                checked[name] = None if value is None else checks[name](value)
            for name in required:
                if checked[name] is None:
                    raise Invalid("It is missing.")
        except (Invalid, LookupError, TypeError, ValueError, OverflowError) as error:
            reason = f" {error}" if isinstance(error, Invalid) else ""
            raise Invalid(
                f"{what} has a wrong value for {excerpt(name, 40)} in line {number}.{reason}"
            ) from error
        yield checked


def are_statements(text: bytes) -> bool:
    """Whether the text is N-Quads as the archive keeps them. Readers rely on that unchecked."""
    if not _STATEMENTS.fullmatch(text):
        return False
    if len(text) <= MAX_STATEMENT and nquads.OPEN not in text and nquads.CLOSE not in text:
        return True
    return all(map(_is_readable, nquads.lines(text)))


def _is_readable(statement: bytes) -> bool:
    opened = _OPENINGS.match(statement)
    depth = opened[1].count(nquads.OPEN) if opened else 0
    after_literal = statement[statement.rfind(b'"') + 1 :]
    is_balanced = after_literal.count(b" " + nquads.CLOSE) == depth
    return is_balanced and depth <= MAX_TRIPLE_DEPTH and len(statement) <= MAX_STATEMENT


def rules_as_json(rules: Rules) -> list[Record]:
    return [
        {"since": times.iso(one.since), "by": one.by, "author": one.author} for one in rules.stated
    ]


def _tables(latest: datetime) -> Mapping[str, tuple[list[str], dict[str, _Check]]]:
    """For each table, the fields that it must have, and the check of each that it may have."""

    def time(text: str) -> datetime:
        found = datetime.fromisoformat(text)
        if not text.endswith("Z"):
            raise Invalid("A time must be in UTC.")
        if found > latest:
            raise Invalid(f"{times.iso(found)} is in the future.")
        return found

    def rules(given: list[Record]) -> Rules:
        stated = [
            Rule(
                time(one["since"]),
                None if one["by"] is None else By(one["by"]),
                name(one["author"]),
            )
            for one in _of_type(list)(given)
        ]
        starts = [one.since for one in stated]
        if len(stated) > _MAX_RULES or starts != sorted(set(starts)):
            raise ValueError
        return Rules(tuple(stated))

    flag, name, message = _of_type(bool), _text(MAX_NAME), _text(MAX_MESSAGE)
    key_hash, checksum = _hex(keys.HASH_SIZE), _hex(32)
    release_name = _text(MAX_NAME, is_one_line=False)  # it may be a file's
    attribution = {"message": message, "author": name, "named_author": name}

    def table(
        required: dict[str, _Check], **optional: _Check
    ) -> tuple[list[str], dict[str, _Check]]:
        return [*required], {"table": str, **required, **optional}

    return {
        "repository": table(
            {"name": name, "description": _text(1000), "rules": rules}
            | dict.fromkeys(("private", "guard", "discoverable", "whole"), flag)
            | {"position": lambda text: str(Position.parse(_text(100)(text)))}
            | {"dataset": lambda given: Metadata().changed(_of_type(dict)(given))}
            | {"policy": lambda text: Policy.parse(_of_type(str)(text))},
            axioms_since=time,
            key_template=lambda text: record_keys.check_template(_of_type(str)(text)),
            latest_sha256=checksum,
        ),
        "takedown": table({"hash": key_hash, "amended": time, "author": name}),
        "block": table({"hash": key_hash, "with_fragments": flag, "created": time, "author": name}),
        "prefix": table(
            {"name": _bytes(MAX_PREFIX), "namespace": _bytes(MAX_NAMESPACE), "time": time},
            hash=key_hash,
        ),
        "release": table(
            {"time": time, "complete": flag, "named": flag},
            name=release_name,
            message=message,
            **dict.fromkeys(("author", "importer", "source"), name),
        ),
        "no_release": table({"time": time}),
        "key": table({"key": lambda text: keys.check(_of_type(str)(text))}, since=time),
        "amendment": table(
            {"time": time, "amended": time, "author": name, "change": _action},
            sha256=checksum,
            release=release_name,
        ),
        "confirmation": table({"time": time}, **attribution),
        "revision": table(
            {"time": time},
            sha256=checksum,
            **dict.fromkeys(("state", "patch"), str.encode),
            **attribution,
        ),
    }


def _action(text: str) -> Action:
    return Action[str.upper(text)]


def _of_type(kind: type) -> _Check:
    def check(value: Any) -> Any:
        if not isinstance(value, kind):
            raise TypeError
        return value

    return check


def _text(limit: int, *, is_one_line: bool = True) -> _Check:
    def check(text: str) -> str:
        has_break = is_one_line and ("\n" in text or "\r" in text)
        if UNSTORABLE.search(text) or len(text) > limit or has_break:
            raise ValueError
        return text

    return check


def _bytes(limit: int) -> _Check:
    def check(text: str) -> str:
        if len(str.encode(text)) > limit:
            raise ValueError
        return str(_text(limit)(text))

    return check


def _hex(size: int) -> _Check:
    def check(text: str) -> bytes:
        if len(found := bytes.fromhex(text)) != size:
            raise ValueError
        return found

    return check
