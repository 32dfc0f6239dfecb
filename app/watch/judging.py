"""Whether a source's new states are to be stored: they may be no news, or a mistake."""

from collections.abc import Collection, Sequence
from datetime import datetime
from hashlib import sha256
from itertools import accumulate

from app import times
from app.archive.history import reading
from app.archive.imports import Import, Report
from app.archive.repos import Repository
from app.archive.store import Archive
from app.rdf import blank, nquads


def without_news(
    archive: Archive,
    repo: Repository,
    run: Import,
    reports: Sequence[Report],
    ignore: Collection[str],
) -> list[datetime]:
    """The releases that differ from the one before in nothing but the `ignore`d properties."""
    if not ignore or not any(report.counts.resources for report in reports):
        return [report.time for report in reports if not report.counts.resources]
    ignored = set(map(nquads.iri_term, ignore))

    def weight(state: bytes) -> int:
        """A state's fingerprint is the sum of these, whatever its keys are."""
        if any(one in state for one in ignored) or b"_:" in state:
            kept = blank.pruned(nquads.lines(state), ignored)
            state = blank.normalise(
                "", (one for one in kept if nquads.terms(one)[1] not in ignored)
            )
        return int.from_bytes(sha256(state).digest()) if state else 0

    with reading(archive, repo) as history:
        states = history.descriptions(times.just_before(reports[0].time))
        before = sum(weight(state) for _, state in states)
    steps = [0] * (len(reports) + 1)
    for first, end, state in run.stretches():
        steps[first] += (own := weight(state))
        steps[end] -= own
    sums = [before, *accumulate(steps)]
    return [report.time for n, report in enumerate(reports) if sums[n] == sums[n + 1]]


def first_to_hold(reports: Sequence[Report], accepted: str | None, is_past: bool) -> Report | None:
    """A release that deletes most resources, unless a later one brings most of them back.

    In a source's past that is history, unless it meets what the repository had, or is the end.
    """
    for number, report in enumerate(reports):
        if not report.deletes_most or (accepted is not None and report.name == accepted):
            continue
        is_undone = any(
            2 * one.counts.created > report.counts.deleted for one in reports[number + 1 :]
        )
        is_history = is_past and 0 < number < len(reports) - 1
        if not (is_undone or is_history):
            return report
    return None
