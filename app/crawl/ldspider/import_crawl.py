"""Importing LDspider's folder as a snapshot with observations and documents, in one transaction."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path

from app import times
from app.archive.repositories.repos import Repository
from app.archive.storage import chains, keys
from app.archive.storage.archive import Archive
from app.archive.write import cluster_retry, filing
from app.archive.write.writer import OPERATOR, Writer, check_time
from app.batching import batched, batches
from app.crawl import dead_documents, seeds, snapshots, visits
from app.crawl.ldspider import lines
from app.crawl.ldspider.faults import Faults
from app.crawl.ldspider.requests import Requests
from app.crawl.snapshots import DONE, Snapshot
from app.crawl.tables import snapshot
from app.db.collisions import retried
from app.errors import Conflict, Invalid, TooLarge, Unsupported, excerpt
from app.external_sort import Sorter, scratch_space
from app.hints import hint
from app.rdf import blank, decode, nquads, parse
from app.rdf import syntax as syntaxes

_BATCH_BYTES, _BATCH_SIZE = 4 << 20, 1000
_LINES_TO_RECOGNISE = 2000
_MAX_NAMED = 20
_IF_MISSING = {
    "data": "No data was found, so no document is archived.",
    "log": "No access log was found, so only the statuses that other files imply are known.",
    "redirects": "No redirects were found, so each request chain ends at its first answer.",
    "errors": (
        "No standard error was found, so URIs that gave no answer are not observed, "
        "and a document that broke half-way is archived as far as it goes."
    ),
    "headers": "No headers were found.",
}


@dataclass(frozen=True)
class Imported:
    snapshot: Snapshot
    warnings: list[str]


@retried
def import_folder(
    archive: Archive,
    repo: Repository,
    folder: Path,
    time: datetime | None,
    tell: Callable[[str], None] = lambda _: None,
) -> Imported:
    check_time(time)
    filing.check_keeps_documents(repo, "a crawl")
    with closing(Requests()) as requests, scratch_space() as scratch:
        reader = _Reader(requests, Sorter(scratch))
        for path in sorted(folder.iterdir()):
            if path.is_file() and not path.name.startswith("."):
                tell(path.name)
                reader.read(path)
        if not reader.found & {"data", "log"}:
            raise Invalid(f"{folder} has neither N-Quads nor an access log of LDspider in it.")
        time = time or times.time_in_name(folder.resolve().name) or requests.first_time()
        if time is None:
            advice = hint("datetime", "Give it {}.")
            raise Invalid("Neither the folder's name nor a log gives the date." + advice)
        reader.warnings += [text for kind, text in _IF_MISSING.items() if kind not in reader.found]
        reader.assign_faults()
        with cluster_retry.holding(archive, repo, OPERATOR) as writer:
            stored = _store(writer, time, reader, archive.settings.max_description)
    if unnamed := len(reader.losses[_MAX_NAMED:]):
        reader.losses[_MAX_NAMED:] = [f"And {unnamed:,} more of these. See the observations."]
    return Imported(stored, reader.warnings + reader.losses)


def _store(writer: Writer, time: datetime, reader: "_Reader", limit: int) -> Snapshot:
    requests = reader.requests
    connection, repo = writer.history.connection, writer.history.repo
    if snapshots.matching(connection, snapshot.c.repo_id == repo.id, snapshot.c.time == time):
        raise Conflict(f"{repo} has a snapshot of {times.iso(time)} already.")
    snapshot_id = snapshots.add(connection, repo.id, None, time)
    for documents in (reader.documents(limit), reader.empty_documents()):
        for batch in batches(documents, lambda one: len(one[1]), _BATCH_BYTES, _BATCH_SIZE):
            writer.record(time, batch, skip_blocked=True)
            for key, state in batch:
                requests.add_document(key, visits.md5_of(state), chains.checksum(state))
    for found in batched(requests.visits(time), _BATCH_SIZE):
        visits.save(writer, snapshot_id, time, found)
        # Delete even keys that are unknown so far, since an earlier week may be imported later.
        gone = (one for one in found if one.status in visits.GONE and not one.md5)
        urls = {*filter(keys.is_valid, (one.observation.final_url for one in gone))}
        urls -= visits.stored_by_others(writer.history, sorted(urls), time)
        writer.record(time, [(key, None) for key in urls])
    snapshots.close(connection, repo.id, snapshot_id, DONE)
    dead_documents.after_import(writer, snapshot_id)
    return snapshots.matching(connection, snapshot.c.id == snapshot_id)[0]


@contextmanager
def _lines_of(path: Path) -> Iterator[Iterator[bytes]]:
    try:
        with path.open("rb") as file:
            yield decode.lines(file)
    except Invalid as error:
        raise Invalid(f"{path}: " + str(error)) from error


def _text(line: bytes) -> str:
    return line.decode("utf-8-sig", errors="replace").replace("\0", "")


def _kind(path: Path) -> str | None:
    """Recognise a file by its content, because LDspider's user chooses the file names."""
    with _lines_of(path) as text, suppress(Unsupported):
        return _kind_of(path.name, text)
    return None


def _kind_of(name: str, text: Iterator[bytes]) -> str | None:
    start = [_text(line) for line in islice(text, _LINES_TO_RECOGNISE) if line.strip()]
    if not start:
        return "empty"
    if lines.is_rounds_file(start):
        return "rounds"
    # The majority of lines decides, since a file may begin in the middle of one.
    for kind, parse_line in (("log", lines.access), ("redirects", lines.redirect)):
        if 2 * sum(bool(parse_line(line)) for line in start) >= len(start):
            return kind
    if syntaxes.sniff(start[0]) is syntaxes.NQUADS or ".nq" in name:
        return "data"
    if any("ontologycentral.ldspider" in line or lines.failure(line) for line in start):
        return "errors"
    return "seeds" if any(line.lstrip('<" ').startswith("http") for line in start) else None


class _Reader:
    def __init__(self, requests: Requests, quads: Sorter) -> None:
        self.requests, self.quads = requests, quads
        self.found: set[str] = set()
        self.warnings: list[str] = []
        self.losses: list[str] = []  # a warning for each document that is left out
        self.faults = Faults()

    def read(self, path: Path) -> None:
        kind = _kind(path)
        if kind is None:
            self.warnings.append(f"{path.name} is none of LDspider's files, and was left out.")
        elif kind == "rounds":
            self.warnings.append(f"{path.name} is the log of rounds (-v), which is not needed.")
        elif kind == "data":
            self.read_data(path)
        elif kind != "empty":
            self.found.add(kind)
            with _lines_of(path) as text:
                decoded = (_text(line) for line in text if line.strip())
                skipped = sum(not self.read_line(kind, line) for line in decoded)
            if skipped:
                self.warnings.append(f"{path.name}: {skipped:,} lines could not be read.")

    def read_line(self, kind: str, line: str) -> bool:
        if kind == "log" and (access := lines.access(line)):
            self.requests.add_access(access)
        elif kind == "redirects" and (pair := lines.redirect(line)):
            self.requests.add_redirect(*pair)
        elif kind == "errors":
            if failure := lines.failure(line):
                self.requests.add_failure(*failure)
            elif answered := self.faults.read(line):
                self.requests.add_success(answered)
        elif kind == "seeds":
            try:
                for location in seeds.of_lines([line]):
                    self.requests.add_seed(location.url)
            except Invalid:
                return False
        else:
            return False
        return True

    def read_data(self, path: Path) -> None:
        with decode.scratch_file() as content, _lines_of(path) as text:
            for raw in text:
                if (b"_:header" in raw) and lines.is_header(line := _text(raw)):
                    self.found.add("headers")
                    if header := lines.header(line):
                        self.requests.add_header(*header)
                    raw = b""  # keep an empty line, so that errors have the right line numbers
                elif b'"@' in raw and (unusable := lines.unusable_tag(raw)):
                    url, tag = unusable
                    if not self.requests.why_broken(url):
                        self.requests.add_broken(url, f"{excerpt(tag)} is not a language tag.")
                    # Keep the statement without its tag, so that a warning names the document.
                    raw = raw[: raw.rfind(b'"') + 1] + raw[raw.rfind(b" <") :]
                content.write(raw + b"\n")
            content.seek(0)
            document = parse.Document(content, syntaxes.NQUADS, lenient=True)
            warnings = parse.stream(document, self.take)
        self.warnings += [f"{path.name}: " + warning for warning in warnings]

    def take(self, statements: list[bytes]) -> None:
        by_graph = defaultdict(list)
        for statement in statements:
            self.found.add("data")
            if not (graph := nquads.terms(statement)[3]):
                shown = excerpt(statement.decode())
                raise Invalid(f"The statement {shown} has no graph name to identify its document.")
            by_graph[graph].append(nquads.triple(statement))
        self.quads.extend((graph, nquads.join(triples)) for graph, triples in by_graph.items())

    def assign_faults(self) -> None:
        for fault in self.faults.found:
            possible = self.requests.add_fault(fault)
            if not possible:
                self.losses.append(f"An unknown document may be cut off: {fault.message}")
            elif len(possible) > 1:
                self.losses.append(
                    f"An error that names no document is attributed to {possible[0]}, the last "
                    f"one begun. Other threads had begun {', '.join(possible[1:])}."
                )

    def empty_documents(self) -> Iterator[tuple[str, bytes]]:
        """The documents without statements. They are known only if standard error was saved.

        Without it, a document that failed at its start would look the same.
        """
        if self.found >= {"data", "errors"}:
            yield from ((key, b"") for key in self.requests.empty_documents() if keys.is_valid(key))

    def documents(self, limit: int) -> Iterator[tuple[str, bytes]]:
        for graph, records in groupby(self.quads, itemgetter(0)):
            key = nquads.iri_of(graph) if graph.startswith(b"<") else ""
            if not keys.is_valid(key):
                name = excerpt(graph.decode())
                raise Invalid(f"The graph name {name} cannot be a document's key.")
            if reason := self.requests.why_broken(key):
                self.losses.append(f"{key} was not read whole, and is not archived: {reason}")
                continue
            text = next(batches((triples for _, triples in records), len, limit))
            if sum(map(len, text)) >= limit:
                raise TooLarge(f"The document {key}", limit)
            yield key, blank.normalise(key, nquads.lines(b"".join(text)))
