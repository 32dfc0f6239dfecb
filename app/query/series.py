"""Series: one query at each release, change or period, as one table in SPARQL's TSV."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from hashlib import sha256
from pathlib import Path
from time import monotonic
from typing import IO, NamedTuple

from app import cancellation, times
from app.archive.read.history import History, reading
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.write import lock_queue
from app.errors import Invalid, Unavailable
from app.query import at_time, load_queue, runner, series_points
from app.query.host_limits import SERIES, share_of
from app.query.moving_store import MovingStore
from app.query.results import TABLE_TYPES
from app.query.runner import Query
from app.query.series_points import Point, Span
from app.query.states import Part, States
from app.rdf import nquads, prefixes
from app.rdf.syntax import NTRIPLES
from config import Settings

COLUMNS = (b"?datetime", b"?release", b"?author")

_EACH = times.END - times.TICK  # stands for each point's time while the query is planned

Progress = Callable[[float], object]


class Asked(NamedTuple):
    query: Query
    span: Span
    changes_only: bool = False


def lines(
    archive: Archive, repo: Repository, asked: Asked, progress: Progress = lambda share: None
) -> Generator[bytes, None, None]:
    """Yield the header, and then the rows, oldest first. All are from one snapshot."""
    settings, (parts, query, header) = archive.settings, plan(archive, repo, asked.query)
    with reading(archive, repo) as past:
        wanted = series_points.moments(past, asked.span)
    with ExitStack() as in_use:
        if wanted:
            _wait_for_turn(settings, query.client, in_use)
            base = load_queue.held(archive, repo, _at(parts, wanted[0]), query.client, in_use)
        yield b"\t".join([*COLUMNS, *header]) + b"\n"
        if not wanted:
            return
        past = in_use.enter_context(reading(archive, repo))
        if not Path(base).parent.name.startswith(_at(parts, _EACH).family(past)):
            raise Unavailable("A resource has just been taken down. Try again.")
        answers = _Answers(settings, past, MovingStore(settings, past, base, in_use), in_use)
        wanted, bytes_left = series_points.moments(past, asked.span), settings.query_result_size
        for number, point in enumerate(series_points.described(past, wanted), 1):
            has_changed = answers.move_to(_at(parts, point.time), query)
            if has_changed or not asked.changes_only:
                for line in _rows(point, answers.rows(), len(header), asked.changes_only):
                    if (bytes_left := bytes_left - len(line)) < 0:
                        raise runner.too_large(settings)
                    yield line
            progress(number / len(wanted))


def plan(archive: Archive, repo: Repository, query: Query) -> tuple[list[Part], Query, list[bytes]]:
    """What each store must hold, the query for that, and its own columns."""
    query = replace(query, table_type=TABLE_TYPES["tsv"], graph_type=NTRIPLES.media_type)
    media_type, first = at_time.check(archive, repo, query)
    if media_type == NTRIPLES.media_type:
        raise Invalid("A series is a table, so its query must be a SELECT or an ASK.")
    parts, query = at_time.plan(archive, repo, _EACH, at_time.with_default_graph(query, _EACH))
    if all(part.time != _EACH for part in parts):
        raise Invalid(
            "A series chooses the time itself, so leave the dump out of FROM. To compare with a "
            "fixed time, name that in FROM NAMED."
        )
    names = [b"?answer"] if first.strip() in (b"true", b"false") else first.split()
    for number, name in enumerate(names):
        while names[number] in (*COLUMNS, *names[:number], *names[number + 1 :]):
            names[number] = name = b"?query_" + name[1:]
    return parts, query, names


def _at(parts: list[Part], time: datetime) -> States:
    return States([one._replace(time=time) if one.time == _EACH else one for one in parts])


def _wait_for_turn(settings: Settings, client: str | None, held: ExitStack) -> None:
    shares, seconds = share_of(client), settings.query_load_timeout.total_seconds()
    SERIES.admit(settings, held, shares)
    if free_slot := lock_queue.before_waiting.get():
        free_slot()
    if not SERIES.wait(settings, held, shares, settings.query_loads, seconds):
        raise Unavailable("Other series are still running. Try again later.")


class _Answers:
    """The answer at one point after another. A state that stays the same is not asked again."""

    def __init__(
        self, settings: Settings, past: History, store: MovingStore, in_use: ExitStack
    ) -> None:
        self._past, self._store, self._limit = past, store, settings.query_load_timeout
        self._deadline = monotonic() + self._limit.total_seconds()
        self._stamps: object = None
        self._digest: int | None = None
        self._result: IO[bytes] | None = None
        in_use.callback(self._close)

    def move_to(self, states: States, query: Query) -> bool:
        """Returns whether the answer has changed. The order of its rows does not count."""
        cancellation.check()
        if monotonic() > self._deadline:
            raise Invalid(
                f"The series was stopped after the limit of {times.duration(self._limit)}. "
                "Choose a shorter span, or a quicker query."
            )
        if (stamps := states.stamps(self._past)) == self._stamps:
            return False
        self._close()
        self._stamps, self._result, before = stamps, self._store.run(states, query), self._digest
        self._digest = sum(int.from_bytes(sha256(row).digest()) for row in self.rows())
        return self._digest != before

    def rows(self) -> Iterator[bytes]:
        assert self._result
        self._result.seek(0)
        if (first := self._result.readline().strip()) in (b"true", b"false"):
            yield first + b"\n"
        yield from self._result

    def _close(self) -> None:
        if self._result:
            self._result.close()


def _rows(point: Point, rows: Iterator[bytes], width: int, shows_none: bool) -> Iterator[bytes]:
    """With `shows_none`, an answer without rows gets one with empty cells."""
    texts = (nquads.literal_term(one) if one else b"" for one in point[1:])
    start = b"\t".join([prefixes.typed(times.iso(point.time), "dateTime"), *texts])
    start, row = start + b"\t" * bool(width), None
    for row in rows:
        yield start + row
    if row is None and shows_none:
        yield start + b"\t" * (width - 1) + b"\n"
