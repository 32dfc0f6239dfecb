"""The result of a check, and the alerts that it causes."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from app import times
from app.archive.dumps.imports import Report
from app.archive.read.history import reading
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.write import releases
from app.archive.write.releases import Release
from app.watch import advice
from app.watch.options import Kind
from app.watch.watches import Watch


@dataclass
class Check:
    outcome: str
    """`released`, `unchanged`, `held` or `failed`."""
    message: str
    reports: list[Report] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """This check's own warnings. When it ends, the watch's lasting warnings are added."""

    def as_json(self) -> dict[str, object]:
        return {
            "outcome": self.outcome,
            "message": self.message,
            "releases": [report.as_json() for report in self.reports],
            "warnings": self.warnings,
        }


def display_name(release: Release | Report) -> str:
    return release.name or times.iso(release.time.replace(microsecond=0))


def latest(archive: Archive, repo: Repository) -> Release | None:
    with reading(archive, repo) as history:
        return next(iter(releases.listed(history, limit=1)), None)


def released(reports: list[Report]) -> Check:
    last = reports[-1]
    if len(reports) > 1:
        message = f"Archived {len(reports):,} releases, up to {display_name(last)}."
        return Check("released", message, reports)
    warnings = [*map(advice.without_import_hints, last.warnings[:5])]
    return Check("released", archived(last), reports, warnings)


def archived(release: Release | Report) -> str:
    counts = "{created:,} created, {changed:,} changed, {deleted:,} deleted"
    return f"Archived {display_name(release)}: {counts.format_map(vars(release.counts))}."


def without_release(watch: Watch, last: Release | None) -> Check:
    if watch.held:
        return Check("held", f"{watch.held} It is held until the owner accepts it.")
    if watch.fault:
        return Check("failed", watch.fault)
    since = f" The latest release is {display_name(last)}." if last else ""
    if watch.has_rejected_state:
        return Check("unchanged", f"The source has the state that was rejected.{since}")
    return Check("unchanged", f"Nothing has changed.{since}")


def alerts_for(before: Watch, after: Watch) -> Iterator[tuple[str, str]]:
    """The title and text of each alert. A lasting problem is reported only once."""
    if after.held and (not before.held or before.held.is_accepted):
        title = "The mirror waits" if after.options.kind is Kind.EVERWAS else "A release is held"
        yield title, f"{after.held} Nothing is stored until the owner accepts it."
    # Each unreadable tag is a missed release, so each gets an alert. A branch gets only one,
    # because it may be broken for many commits.
    if after.fault and after.fault != before.fault and (after.options.tags or not before.fault):
        yield "The newest version cannot be read", after.fault
    if (text := after.memory.get("rewritten")) and text != before.memory.get("rewritten"):
        yield "The source's history was rewritten", text
