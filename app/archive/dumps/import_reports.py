"""What an import did to each release, and the guard against one that deletes most resources."""

from dataclasses import dataclass, field
from datetime import datetime

from app import times
from app.archive.dumps.import_options import Options
from app.archive.dumps.remarks import Kind, Remarks
from app.archive.repositories.repos import Repository
from app.archive.split.rules import By
from app.archive.storage.tallies import Counts
from app.archive.write import filing
from app.archive.write.releases import removal_hint
from app.errors import Conflict, Invalid
from app.hints import Message, hint

_PARTIAL_OR_FORCE = hint("partial", "To keep what it does not mention, {}.") + hint(
    "force", "If you mean it, {}."
)


@dataclass
class Report:
    """What one release changed, compared with the previous state at its time."""

    time: datetime
    name: str | None
    warnings: list[str]
    resources: int = 0
    counts: Counts = field(default_factory=Counts)
    is_new: bool = True
    """False if a release had this time already. Removing it then takes back more than this."""
    examples: dict[str, list[str]] = field(default_factory=dict)
    """In a dry run, some of the keys that would be `created`, `changed` or `deleted`."""

    @property
    def unchanged(self) -> int:
        return self.resources - self.counts.created - self.counts.changed

    @property
    def deletes_most(self) -> bool:
        return self.counts.deleted > self.unchanged + self.counts.changed

    def as_json(self) -> dict[str, object]:
        return {
            "datetime": times.iso(self.time),
            "name": self.name,
            "resources": self.resources,
            **vars(self.counts),
            "unchanged": self.unchanged,
            "warnings": self.warnings,
        } | ({"examples": self.examples} if self.examples else {})


def guard(repo: Repository, options: Options, report: Report) -> None:
    """Warn of a dump that deletes most resources, or refuse it."""
    if not report.deletes_most:
        return
    time, deleted = times.iso(report.time), report.counts.deleted
    before = deleted + report.unchanged + report.counts.changed
    what = f"{deleted:,} of the {before:,} resources that there were at {time}"
    if options.cautious and not options.dry_run:
        raise Invalid(
            f"{report.name} would mark {deleted:,} resources as deleted, out of {before:,}."
            + _PARTIAL_OR_FORCE
        )
    if repo.guard and not options.force:
        refusal = f"This dump would delete {what}, and {repo} guards against that."
        refusal += _PARTIAL_OR_FORCE
        if not options.dry_run:
            raise Conflict(refusal + " Nothing was stored.")
        report.warnings.append(refusal)
    elif options.dry_run:
        report.warnings.append(
            f"This dump would delete {what}." + (_PARTIAL_OR_FORCE if options.cautious else "")
        )
    else:
        lost = " That does not bring back what it has replaced." * options.update
        sentence = "To undo it, {}." if report.is_new else "To undo all imports of that time, {}."
        undo = removal_hint(sentence, repo, report.time)
        report.warnings.append(f"This dump deleted {what}." + undo + lost)


def guard_mentions(repo: Repository, options: Options, report: Report, found: Remarks) -> None:
    """Warn of a partial dump that empties resources which it merely mentions, or refuse it."""
    if not found.counts[Kind.MENTIONED]:
        return
    what = (
        f"most of what is known of {found.listed(Kind.MENTIONED)}, which it only seems to mention. "
        "A dump replaces the description of every subject that it has."
    )
    advice = hint("send_records", "To keep each record apart, {}.")
    if repo.by:  # which would refuse such a record
        advice = Message(filing.rule_hint(repo, By.FILE))
    if (repo.guard or options.cautious) and not options.force:
        refusal = f"This dump would remove {what}" + advice + hint("force", "If you mean it, {}.")
        if not options.dry_run:
            raise Conflict(refusal + " Nothing was stored.")
        report.warnings.append(refusal)
    else:
        verb = "would remove" if options.dry_run else "removed"
        report.warnings.append(f"This dump {verb} {what}" + advice)
