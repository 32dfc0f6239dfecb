"""Reading the files of an import in parallel. Each becomes a part that releases can include."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache, partial
from hashlib import sha256
from itertools import starmap
from operator import itemgetter
from pathlib import Path
from typing import Protocol

from app import parallel
from app.archive.split import record_files
from app.archive.split.rules import ALL_RULES, NEEDS_STATING
from app.archive.split.splitter import By, Splitter
from app.archive.write import pushes
from app.batching import batches
from app.errors import BadDocument, Invalid
from app.external_sort import Run, Sorter
from app.rdf import parse
from app.rdf.decode import Readable
from app.rdf.parse import Document
from app.rdf.parsers.jsonld_contexts import RemoteContext
from app.rdf.syntax import by_file_name

Progress = Callable[[float], None]
"""Called with the share of the work that is done, from 0 to 1."""

_LARGE = 8 << 20  # bytes, from which it pays to start other processes
_SMALL = 512 << 10  # bytes, below which it does not even pay to fork
_TASK_BYTES, _TASK_FILES = 1 << 20, 200  # small files go to another process together


class Content(Protocol):
    """Bytes that are not in a file of their own. It is pickled, to be opened in another process."""

    @property
    def size(self) -> int: ...
    @property
    def descriptors(self) -> Sequence[int]:
        """The file descriptors that it needs in the other process."""

    def open(self) -> AbstractContextManager[Readable]: ...


class Survey(Protocol):
    """Collects facts about one file from its statements. It is pickled on its way back."""

    def see(self, statements: list[bytes]) -> None: ...


@dataclass(frozen=True)
class DumpFile:
    path: Path
    """If there is a `content`, this is only the file's name."""
    time: datetime | None
    reading: Document
    """How to read it. The stream is replaced by the file's."""
    content: Content | None = None


@dataclass(frozen=True)
class Part:
    """One document, whose pieces lie sorted in the scratch file."""

    mark: bytes
    name: str | None
    is_empty: bool
    warnings: list[str]
    survey: Survey | None = None
    prefixes: tuple[tuple[str, str], ...] = ()
    path: str | None = None
    """Its name with its folder, if that may decide its key."""
    rules: tuple[By, ...] = ALL_RULES
    """The rules by which it was split."""
    unfit: Invalid | None = None
    """Why it could not be split by `file`, though it could by another rule."""
    record: tuple[str, bytes] | None = None
    """Under the rule `file`, the key and checksum of its last record, which is usually its only."""

    def check_split_by(self, rules: Iterable[By]) -> None:
        """A release would otherwise lack this part, and delete its resources."""
        for by in rules:
            if by not in self.rules:
                raise self.unfit or AssertionError(f"{self.name} was not split by {by}")


_Task = list[tuple[bytes, DumpFile]]


class Reader:
    def __init__(self, splitter: Splitter) -> None:
        self.splitter = splitter
        self.rules: tuple[By, ...] = (splitter.by,)
        """Each document is split by all of these. A change of rule can make it several."""
        self._pieces, self._count = Sorter(splitter.scratch), 0

    def runs(self) -> list[Run]:
        """The sorted runs of all documents so far.

        A document that failed may have left pieces, but no part has their mark.
        """
        return self.splitter.scratch.fewer(self._pieces.spill())

    def document(
        self,
        document: Document,
        name: str | None = None,
        survey: Survey | None = None,
        path: str | None = None,
    ) -> Part:
        splitter = replace(self.splitter, mark=self._mark(), path=path or name)
        return _split(splitter, self.rules, document, name, self._pieces, survey, in_parallel=True)

    def files(
        self,
        files: Sequence[DumpFile],
        progress: Progress = lambda done: None,
        survey: Callable[[], Survey] | None = None,
    ) -> list[Part | Invalid]:
        """Read the files. Returns for each its part, or an error that names its path."""
        sizes = [file.content.size if file.content else file.path.stat().st_size for file in files]
        marked, found = [(self._mark(), file) for file in files], list[Part | Invalid]()
        read_here = partial(
            _split_file, self.splitter, self.rules, self._pieces, survey, in_parallel=True
        )
        has_huge_file = max(sizes, default=0) > max(2 * _LARGE, 0.7 * sum(sizes))
        # A huge file is read here too, because its own slices are then parsed in parallel.
        in_this_process = len(files) == 1 or has_huge_file or sum(sizes) < _SMALL
        if in_this_process:
            parts: Iterator[Part | Invalid] = starmap(read_here, marked)
        else:
            parts = self._read_in_subprocesses(marked, sizes, survey)
        for part in parts:
            # Loading a JSON-LD context uses the database, which other processes must not do.
            is_unread = isinstance(part, RemoteContext) and not in_this_process
            found.append(read_here(*marked[len(found)]) if is_unread else part)
            if len(found) % max(1, len(files) // 200) == 0:
                progress(len(found) / len(files))
        return [
            named(file.path, part) if isinstance(part, Invalid) else part
            for file, part in zip(files, found, strict=True)
        ]

    def _read_in_subprocesses(
        self, marked: _Task, sizes: list[int], survey: Callable[[], Survey] | None
    ) -> Iterator[Part | Invalid]:
        readings = {id(file.reading): file.reading for _, file in marked}
        offline = {key: replace(one, contexts=None, progress=None) for key, one in readings.items()}
        marked = [(mark, replace(one, reading=offline[id(one.reading)])) for mark, one in marked]
        groups = batches(zip(marked, sizes, strict=True), itemgetter(1), _TASK_BYTES, _TASK_FILES)
        tasks = [[one for one, _ in group] for group in groups]
        shared = {self.splitter.scratch.descriptor}.union(
            *(file.content.descriptors for _, file in marked if file.content)
        )
        work = partial(_split_files, self.splitter, self.rules, survey)
        results = parallel.in_processes(work, tasks, [*shared] if sum(sizes) > _LARGE else None)
        with closing(results):
            for runs, parts in results:
                self._pieces.runs += runs
                yield from parts

    def _mark(self) -> bytes:
        self._count += 1
        return self._count.to_bytes(4)


def named(path: object, error: Invalid) -> Invalid:
    fault = BadDocument(f"{path}: " + str(error))
    fault.line = getattr(error, "line", None)
    return fault


def mark_for(mark: bytes, by: By, splitter: Splitter) -> bytes:
    """The mark of the pieces that a part has under one rule."""
    return mark if by is splitter.by else mark + by[0].upper().encode()


def _split(
    splitter: Splitter,
    rules: Sequence[By],
    document: Document,
    name: str | None,
    pieces: Sorter,
    survey: Survey | None,
    *,
    in_parallel: bool,
) -> Part:
    if splitter.key is not None:
        document = pushes.based_on(splitter.key, document)
    if any(by in NEEDS_STATING for by in rules):
        document = record_files.based_on_template(document, splitter.key_template, splitter.path)
    watch, prefixes = survey.see if survey else None, dict[str, str]()
    document = replace(document, declare=prefixes.update)
    spared = Sorter(splitter.scratch)  # separate, so that an empty document still counts as empty
    results, unfit = dict[By, tuple[bool, list[str]]](), None
    records = deque[tuple[str, bytes]](maxlen=1)
    with parse.decoded(document) as text:
        for by in sorted(rules, key=lambda one: one is By.FILE):
            own = replace(splitter, by=by, mark=mark_for(splitter.mark, by, splitter))
            if by is By.FILE:
                own = replace(own, on_record=lambda *record: records.append(record))
            if document.skip_bad and splitter.key is None:
                document = replace(document, spare=partial(_spare, own, spared))
            text.seek(0)
            try:
                found = own.sort_decoded(
                    document, text, pieces, in_parallel=in_parallel, watch=watch
                )
            except Invalid as error:
                if by is not By.FILE or not results:
                    raise
                unfit = named(name, error) if name else error
            else:
                results[by] = found
            watch = None
    pieces.runs += spared.spill()
    (has_any, warnings), declared = next(iter(results.values())), _shared(*prefixes.items())
    record = (records[0][0], sha256(records[0][1]).digest()) if records else None
    path = splitter.path if splitter.needs_paths or By.FILE in rules else None
    return Part(
        splitter.mark,
        name,
        not has_any,
        warnings,
        survey,
        declared,
        path,
        (*results,),
        unfit,
        record,
    )


@lru_cache(maxsize=64)
def _shared(*prefixes: tuple[str, str]) -> tuple[tuple[str, str], ...]:
    """Intern the prefixes, so that thousands of files with the same ones share one copy."""
    return prefixes


def _spare(splitter: Splitter, spared: Sorter, subject: bytes, graph: bytes) -> None:
    """Keep the resource of a skipped line from being treated as deleted."""
    term = graph if splitter.by is By.GRAPH else subject
    if term.startswith(b"<") or (not term and splitter.by is By.GRAPH):
        with suppress(Invalid, ValueError):  # what cannot be a key is not stored either
            spared.extend([splitter.spared(term)])


def _split_file(
    splitter: Splitter,
    rules: Sequence[By],
    pieces: Sorter,
    survey: Callable[[], Survey] | None,
    mark: bytes,
    file: DumpFile,
    *,
    in_parallel: bool = False,
) -> Part | Invalid:
    name, path = file.path.name, file.path if file.content else file.path.absolute()
    splitter = replace(splitter, mark=mark, path=f"{path.parent.name}/{name}".lstrip("/"))
    try:
        with file.content.open() if file.content else file.path.open("rb", buffering=0) as stream:
            syntax = file.reading.syntax or by_file_name(name)
            document = replace(file.reading, stream=stream, syntax=syntax)
            own_survey = survey() if survey else None
            return _split(
                splitter, rules, document, name, pieces, own_survey, in_parallel=in_parallel
            )
    except Invalid as error:
        return error
    except PermissionError as error:
        return Invalid(f"It cannot be read: {error.strerror}.")


def _split_files(
    splitter: Splitter, rules: Sequence[By], survey: Callable[[], Survey] | None, task: _Task
) -> tuple[list[Run], list[Part | Invalid]]:
    pieces = Sorter(splitter.scratch)
    parts = [_split_file(splitter, rules, pieces, survey, *one) for one in task]
    return pieces.spill(), parts
