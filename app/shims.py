"""What earlier releases offered and Everwas no longer calls, built on what has replaced it.

Only the table in `aliases.py` leads here, when a program uses one of the old names.
"""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import filterfalse, groupby
from pathlib import Path
from typing import IO, Any

from flask import Blueprint

from app import hints
from app.archive.dumps.imports import EMPTY, DumpFile, Import, Progress
from app.archive.read import change_log
from app.archive.split.splitter import Splitter
from app.archive.storage.timeline import Edit
from app.archive.write import releases
from app.archive.write.writer import Writer, check_time
from app.errors import BadDocument, Invalid
from app.external_sort import Run, Sorter
from app.query import runner, stores
from app.rdf.parsers import html, json_tree, jsonld_contexts, rdfa
from app.rdf.parsers.document import Document
from app.rdf.parsers.validate import Validator
from app.web import api
from app.web.routes.api import Api
from app.web.routes.schemas import Json
from config import Settings

NO_TRIPLE_TERMS = "This is an RDF 1.2 triple term. Everwas keeps RDF 1.1 statements only."
"""Programs may still compare errors with it, though none is raised."""


@dataclass(frozen=True)
class Part:
    runs: list[Run]
    warnings: list[str]


def split(splitter: Splitter, document: Document) -> Part:
    _, warnings = splitter.sort_into(document, pieces := Sorter(splitter.scratch))
    return Part(pieces.spill(), warnings)


def descriptions(splitter: Splitter, parts: Iterable[Part]) -> Iterator[tuple[bytes, str, bytes]]:
    """The hash, key and state of each description in what `split` gave, by hash."""
    records = splitter.scratch.merge([run for part in parts for run in part.runs])
    for (key_hash, name), own in groupby(records, lambda record: record[:2]):
        state = splitter.assemble(name.decode(), ((sort, text) for *_, sort, text in own))
        yield key_hash, name.decode(), state or b""


def record_dump(
    writer: Writer, time: datetime, name: str | None, message: str | None, *, complete: bool
) -> None:
    releases.record(writer, {time: releases.Label(name, message=message)}, complete=complete)


def rows_of(edit: Edit) -> list[dict[str, Any]]:
    events = change_log.events_of(edit)
    return [{"time": time, "event": event, "mark": mark} for time, event, mark, _ in events]


def load_store(store: Path, nquads: Path) -> None:
    settings = Settings()
    deadline = time.monotonic() + settings.query_load_timeout.total_seconds()
    with nquads.open("rb") as file:
        runner.fill(settings, store, file, deadline)


def rdfa_as_turtle(text: bytes, base: str | None, warn: Callable[[str], None]) -> bytes:
    validator = Validator(lenient=False)
    turtle, has_data = rdfa.statements_in(html.dom_of(text.decode()), base, validator)
    if not has_data:
        raise BadDocument("This is an HTML page with no RDFa in it.")
    for warning in validator.warnings:
        warn(warning)
    return turtle


def prepare_jsonld(
    text: bytes, base: str | None, loader: jsonld_contexts.ContextLoader | None
) -> tuple[bytes, bool]:
    """The text with its remote contexts put in place, and whether any key is no keyword."""
    tree = json_tree.load(text)
    whole = json_tree.dump(tree) if jsonld_contexts.inline_contexts(tree, base, loader) else text
    nodes = [tree] if isinstance(tree, json_tree.Object) else tree
    return whole, any(
        not isinstance(node, json_tree.Object) or any(name[:1] != "@" for name, _ in node)
        for node in nodes
    )


def openapi_description(server: str) -> Json:
    return api.openapi.describe(api.ROUTES, server)


def repository_blueprint(name: str) -> Blueprint:
    return Api.of_repository(name, name).blueprint


def without_import_advice(text: str) -> str:
    """Drop the sentences that recommend an option which only an import has."""
    options = "skip-bad|allow-empty|lenient|encoding|base|update|partial|force|datetime|data-binary"
    flag = re.compile(rf"(?<![\w/-])--(?:{options}|sparse)\b")
    lines = (re.split(r"(?<=[.?]) +(?=[A-Z])", line) for line in text.split("\n"))
    return "\n".join(" ".join([one[0], *filterfalse(flag.search, one[1:])]) for one in lines)


def with_watch_fields(text: str) -> str:
    """Put the fields of the watch's form in place of the command's options."""
    fields = {"path": "“Files in git”", "tags": "“Tags in git”", "branch": "“Branch in git”"}
    paths = r"add ((?:--path \S+ ?)+?)(?= and [\d,]+ more|\.(?: |$))"
    text = re.sub(paths, lambda m: f"add to {fields['path']}: {m[1].replace('--path ', '')}", text)
    text = re.sub(r"\bwith --(path|tags)\b", lambda m: f"in {fields[m[1]]}", text)
    return re.sub(r"(?<!\S)--(path|tags|branch)\b", lambda m: fields[m[1]], text)


def add_files(
    run: Import, files: Sequence[DumpFile], progress: Progress = lambda done: None
) -> None:
    for file in files:
        check_time(file.time)
    faults = []
    for file, part in zip(files, run.reader.files(files, progress), strict=True):
        if isinstance(part, Invalid):
            faults.append(str(part))
        elif part.is_empty and not run.options.allow_empty:
            faults.append(f"{file.path}: " + EMPTY)
        else:
            run.include(part, file.time)
    if faults:
        raise Invalid(hints.join("\n", faults))


@contextmanager
def using_store(
    settings: Settings, name: str, version: object, write: Callable[[IO[bytes]], None]
) -> Iterator[str]:
    """Hold a query store, loading it from `write` if need be, without queueing."""
    identity = stores.Identity(name, version)
    with ExitStack() as in_use:
        if not (store := stores.held(settings, identity, in_use)):
            deadline = time.monotonic() + settings.query_load_timeout.total_seconds()
            with stores.scratch_file(settings) as file, stores.draft(settings, identity) as made:
                write(file)
                stores.fill(settings, made, file, deadline)
                store = stores.publish(settings, identity, made, in_use)
        yield store
