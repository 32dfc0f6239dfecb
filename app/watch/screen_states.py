"""Deciding whether to store a source's new states, which may be unchanged or a mistake."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from hashlib import sha256
from itertools import accumulate
from typing import Any

from app import times
from app.archive.dumps.imports import Import, Report
from app.archive.read import authorship
from app.archive.read.history import History, reading
from app.archive.reports import log_and_stats
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.write import releases
from app.batching import batched
from app.rdf import blank, nquads
from app.sources import names
from app.sources.left_out import LeftOut
from app.watch import truncation
from app.watch.files import Fetched
from app.watch.held import Held

_RECENT, _EXAMPLES = 10, 10
_PAGE, _IN_MEMORY = 250, 200_000  # keys
# If a file came with its length and lacks less than this share, its end was probably just edited.
_MIN_TRUNCATION = 0.1

_Keys = Callable[[], Iterator[str]]


def unchanged_times(
    archive: Archive,
    repo: Repository,
    run: Import,
    reports: Sequence[Report],
    ignore: Collection[str],
) -> list[datetime]:
    """The times of the releases that change nothing, or only the `ignore`d properties."""
    if not ignore or not any(report.counts.resources for report in reports):
        return [report.time for report in reports if not report.counts.resources]
    ignored = set(map(nquads.iri_term, ignore))

    def fingerprint(state: bytes) -> int:
        """Hash one description. The sum of these identifies a release, whatever its keys are."""
        if any(one in state for one in ignored) or b"_:" in state:
            kept = blank.pruned(nquads.lines(state), ignored)
            others = (one for one in kept if nquads.terms(one)[1] not in ignored)
            state = blank.normalise("", others)
        return int.from_bytes(sha256(state).digest()) if state else 0

    with reading(archive, repo) as history:
        time, before = times.just_before(reports[0].time), 0
        kept: dict[str, int] = {}  # what others wrote, which stays unless a release has the key
        for page in batched(history.descriptions(time), _PAGE):
            others = authorship.not_released(history, [key for key, _ in page], time)
            own = {key: fingerprint(state) for key, state in page}
            before += sum(own.values())
            kept |= {key: own[key] for key in others}
    steps = [sum(kept.values())] + [0] * len(reports)
    for key, first, end, state in run.descriptions():
        steps[first] += (number := fingerprint(state)) - kept.pop(key, 0)
        steps[end] -= number
    sums = [before, *accumulate(steps)]
    return [report.time for n, report in enumerate(reports) if sums[n] == sums[n + 1]]


def first_to_hold(
    history: History, run: Import, reports: Sequence[Report], accepted: str | None, is_past: bool
) -> int | None:
    """The number of the first release to hold back, because it deletes most resources.

    A release is not held if a later one brings most of them back, or if it recovers from such a
    deletion itself. With `is_past`, the releases are the source's past, in which a mass deletion is
    just history. Then only the first, which meets what the repository had, and the last can be
    held.
    """

    for number, report in enumerate(reports):
        if not report.deletes_most or (accepted is not None and report.name == accepted):
            continue
        is_undone = any(_undoes(one, report) for one in reports[number + 1 :])
        is_history = is_past and 0 < number < len(reports) - 1
        is_recovery = report.counts.growth > 0 and (
            any(_undoes(report, one) for one in reports[:number]) or _recovers(history, run, number)
        )
        if not (is_undone or is_history or is_recovery):
            return number
    return None


def _undoes(later: Report, mistake: Report) -> bool:
    return mistake.deletes_most and 2 * later.counts.created > mistake.counts.deleted


def held_and_undone(reports: Sequence[Report], held: Held | None) -> Sequence[Report]:
    """A version that is held and those that have waited behind it, if a later one undoes it."""
    if held and not held.is_accepted:
        for first in (n for n, one in enumerate(reports) if one.name == held.id):
            for end in range(first + 1, len(reports)):
                if _undoes(reports[end], reports[first]):
                    return reports[first:end]
    return []


def reason_among_unread(
    report: Report, unread: Mapping[str, str], known: Collection[str]
) -> str | None:
    """Why removed statements may only have moved, into a file that is new and is not read."""
    before = set(map(names.series, known))
    new = {path: why for path, why in unread.items() if names.series(path) not in before}
    if new and report.counts.removed:
        return f"That may only have moved. {LeftOut(new).refusal()}"
    return None


def _recovers(history: History, run: Import, number: int) -> bool:
    """Whether the release has most of the keys that there were before a recent mass deletion."""
    for release in releases.listed(history, limit=_RECENT):
        before = times.just_before(release.time)
        if 2 * release.counts.deleted > (had := log_and_stats.totals(history, before).growth):
            pages = batched(run.keys(number), _PAGE)
            states = (state for some in pages for state in history.states(some, before))
            return 2 * sum(state is not None for state in states) > had
    return False


def reason_to_hold(
    history: History,
    report: Report,
    state: Fetched,
    left_out: Sequence[str],
    last: Mapping[str, Any],
) -> str | None:
    """Why the files may be an accident although they keep most resources, or None.

    `last` is what the watch remembers of the files that were last archived.
    """
    counts, files, earlier = report.counts, state.by_url(), last.get("files", {})
    if not counts.removed:
        return None
    # Another file may begin with the same prefixes. One that is cut off adds next to nothing.
    for url in files.keys() & earlier.keys() if counts.added <= report.unchanged else ():
        share = truncation.missing(files[url].content, earlier[url])
        if share >= _MIN_TRUNCATION or (share and state.is_unframed and not counts.added):
            return f"{files[url].name} is only the start of what it was, so it may be cut off."
    unclear = [one for one in left_out if one not in last.get("left_out", ())]
    if unclear and (gone := sorted(earlier.keys() - files.keys())):
        return (
            f"The description no longer names {gone[0]}, which may have moved to what is left "
            f"out: {unclear[0]}."
        )
    totals = log_and_stats.totals(history)
    if 2 * (counts.removed - counts.added) > (had := totals.statements):
        return None if report.deletes_most else f"That is most of the {had:,} that there are."
    return None


def examples(history: History, run: Import, number: int, report: Report) -> dict[str, list[str]]:
    """Some of the keys that a release would delete, and some that it would create."""

    def before(deletable: bool = False) -> Iterator[str]:
        if number:
            yield from run.keys(number - 1)
            return
        time, page = times.just_before(report.time), [""]
        while page := history.keys(time, limit=_PAGE, after=page[-1]):
            others = authorship.not_released(history, page, time) if deletable else set()
            yield from (key for key in page if key not in others)

    after = partial(run.keys, number)
    return {
        "deleted": _only_in(partial(before, deletable=True), after, report.counts.deleted),
        "created": _only_in(after, before, report.counts.created),
    }


def _only_in(own: _Keys, other: _Keys, count: int) -> list[str]:
    found: list[str] = []
    for some in batched(own(), _IN_MEMORY) if count else ():
        found += sorted(set(some).difference(other()))[:_EXAMPLES]
        if len(found) >= min(count, _EXAMPLES):
            break
    return found[:_EXAMPLES]
