"""Reading one line of a batch: its key, its description and who made it when."""

import io
from datetime import datetime
from functools import lru_cache, partial
from typing import NamedTuple

from app import times
from app.archive.read.preconditions import Precondition
from app.archive.repositories.repos import Repository
from app.archive.split import record_keys, rules
from app.archive.storage import keys
from app.archive.storage.archive import Archive
from app.archive.storage.chains import Attribution, State
from app.archive.write import pushes, releases
from app.archive.write.writer import check_time
from app.batches import fields
from app.batches.fields import Fields
from app.batches.options import Options
from app.errors import BadDocument, Invalid
from app.fetch.documents import context_loader
from app.rdf import blank, parse
from app.rdf import syntax as syntaxes

_MAX_CONTEXTS = 32  # that are kept in memory
_NO_BASE = "everwas-relative:"
"""The scheme of the base for a record whose key is not known yet."""
_NOTHING = parse.Parsed([], [])


class Line(NamedTuple):
    number: int
    key: str
    state: State
    time: datetime | None
    attribution: Attribution
    precondition: Precondition | None
    prefixes: dict[str, str]
    warnings: list[str]
    doubt: str | None
    """A warning that is due only if the line removes statements."""
    file: str | None
    """If the key was worked out and not given, the file that it is from, or else this line."""
    is_guessed: bool = False
    """Whether the key is one of several subjects, and so may be another record's."""


class Reader:
    def __init__(self, archive: Archive, repo: Repository, options: Options) -> None:
        self._repo, self._options = repo, options
        self._limit = archive.settings.max_description
        self._template = options.key_template or repo.key_template
        self._contexts = lru_cache(_MAX_CONTEXTS)(context_loader(archive, repo.id))
        self._release_time = lru_cache(partial(releases.instant, archive, repo))
        self.without_file = 0
        """How many lines gave neither a key nor a file."""

    def read(self, number: int, text: bytes) -> Line:
        given, options = fields.read(text), self._options
        time = self._time(given["datetime"]) if "datetime" in given else options.time
        attribution = Attribution(
            pushes.clean_message(given["message"]) if "message" in given else options.message,
            options.sender,
            pushes.clean_author(given["author"]) if "author" in given else options.author,
        )
        condition, key, state = fields.precondition(given), self._stated_key(given), None
        is_stated = key is not None
        if not given.get("delete"):
            key, parsed = (key, self._parse(given, key)) if key else self._find_key(given, time)
            state = blank.normalise(key, parsed.statements)
        elif key:
            parsed = _NOTHING
        else:
            raise Invalid("A deletion needs a `key`, or a `file` and a key template.")
        warnings = pushes.key_warnings(key) + parsed.warnings
        doubt = None if parsed.doubt in warnings else parsed.doubt
        file = None if "key" in given else given.get("file", f"line {number}")
        subjects = () if is_stated else {*map(rules.document_of, rules.subjects_of(state or b""))}
        known = number, key, state, time, attribution, condition
        return Line(*known, dict(parsed.prefixes), warnings, doubt, file, len(subjects) > 1)

    def _time(self, text: str) -> datetime:
        time = self._release_time(text) if releases.is_name(text) else times.parse_time(text)
        check_time(time)
        return time

    def _stated_key(self, given: Fields) -> str | None:
        if "key" in given:
            return keys.check(given["key"])
        if "file" not in given:
            self.without_file += 1
        elif self._template:
            return record_keys.from_template(self._template, given["file"])
        return None

    def _find_key(self, given: Fields, time: datetime | None) -> tuple[str, parse.Parsed]:
        """Take the key from the statements. Those with relative IRIs are then read again."""
        parsed, by = self._parse(given, f"{_NO_BASE}//key/"), self._repo.rules.at(time or times.END)
        mark = b"<" + _NO_BASE.encode()
        relative = [one for one in parsed.statements if mark in one]
        try:
            key = record_keys.from_statements(
                parsed.statements, by, given.get("file"), _content(given)
            )
        except BadDocument:
            if not any(one.startswith(mark) for one in relative):
                raise
            key = _NO_BASE
        if key.startswith(_NO_BASE):
            raise Invalid(
                "This record has a relative IRI as a subject, and does not show its key. Give its "
                "key, a base, or its file's name and a key template."
            )
        if relative or any(one.startswith(_NO_BASE) for one in parsed.prefixes.values()):
            parsed = self._parse(given, key)
        return key, parsed

    def _parse(self, given: Fields, key: str) -> parse.Parsed:
        syntax: syntaxes.Syntax | None = syntaxes.JSONLD
        if "format" in given:
            syntax = syntaxes.by_name(given["format"])
        elif "text" in given:
            syntax = syntaxes.by_file_name(given.get("file", ""))
        reading = "utf-8", given.get("base"), self._options.lenient
        stream = io.BytesIO(_content(given))
        document = parse.Document(stream, syntax, *reading, contexts=self._contexts)
        try:
            return parse.read(pushes.based_on(key, document), self._limit)
        except BadDocument as error:
            # Its own line must not be taken for the batch's.
            is_placed = error.line and "text" in given
            error.args = (f"At line {error.line} of its text: " * bool(is_placed) + error.reason,)
            raise


def _content(given: Fields) -> bytes:
    content: bytes = given["jsonld"] if "jsonld" in given else given["text"].encode()
    return content
