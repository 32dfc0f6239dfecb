"""Change reports. One is stored for each update that finds something new."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.errors import NotFound
from app.monitor import profile_parts, triples
from app.monitor.knowledge import KINDS, PRESENT, STILL_MISSING, Finding, Known
from app.monitor.profiles import Profile
from app.monitor.tables import finding, report, triple
from app.notes import archived
from app.notes.changes import Summary
from app.rdf import nquads


@dataclass(frozen=True)
class Report:
    number: int | None
    """Counts from 1 in each profile. None if nothing was new, and the report was not stored."""
    time: datetime
    counts: dict[str, int]
    findings: list[Finding] = field(default_factory=list)
    notes: Summary | None = None
    """The findings as a summary of release notes. None if the set of valid triples is unchanged."""

    @property
    def summary(self) -> str:
        return ", ".join(f"{n:,} {kind}" for kind, n in self.counts.items() if n) or "no change"

    def head_as_json(self) -> dict[str, object]:
        head = {"number": self.number, "datetime": times.iso(self.time), "counts": self.counts}
        return head | {"notes": self.notes and self.notes.as_json()}

    def as_json(self) -> dict[str, object]:
        lists: dict[str, list[object]] = {kind: [] for kind in KINDS}
        for one in self.findings:
            lists["missing" if one.kind == STILL_MISSING else one.kind].append(_as_json(one))
        return self.head_as_json() | lists


def _as_json(one: Finding) -> dict[str, object]:
    terms = (term.decode() for term in nquads.terms(one.text))
    data: dict[str, object] = {"statement": one.text.decode()}
    data |= zip(("subject", "predicate", "object"), terms, strict=False)
    if one.old:
        data["old"] = nquads.terms(one.old)[2].decode()
    if one.reason:
        data |= {"reason": one.reason, "last_seen": times.iso(one.last_seen)}
    if one.kind in ("missing", STILL_MISSING):
        data["outstanding"] = one.kind == STILL_MISSING
    return data | {"sources": one.sources}


def of_findings(time: datetime, findings: list[Finding], number: int | None = None) -> Report:
    counts = Counter(one.kind for one in findings)
    return Report(number, time, {kind: counts[kind] for kind in KINDS}, findings)


def notes_on(
    uri: str, before: Mapping[bytes, Known], after: Mapping[bytes, Known]
) -> Summary | None:
    """Summarise an update's changes as release notes.

    A triple whose source is only unreachable still counts as valid, so an outage deletes no term.
    """
    old, new = (
        nquads.join(
            sorted(text for text, one in side.items() if one.status in (*PRESENT, "unreachable"))
        )
        for side in (before, {**before, **after})
    )
    if old == new:
        return None
    with archived.of_states([(uri, old)], [(uri, new)]) as notes:
        return notes.summary


def save(
    connection: sa.Connection,
    profile: Profile,
    time: datetime,
    findings: list[Finding],
    notes: Summary | None = None,
) -> Report:
    saved = replace(
        of_findings(time, findings, latest_number(connection, profile) + 1), notes=notes
    )
    own = {"profile_id": profile.id}
    connection.execute(
        sa.insert(report).values(
            **own,
            number=saved.number,
            time=time,
            counts=saved.counts,
            notes=notes and notes.as_json(),
        )
    )
    rows = [
        {
            **own,
            "report": saved.number,
            "position": position,
            "kind": one.kind,
            "triple": triples.hashed(one.text),
            "old": one.old and triples.hashed(one.old),
            "reason": one.reason,
            "sources": triples.pack_sources(one.sources),
            "last_seen": one.last_seen,
        }
        for position, one in enumerate(findings)
    ]
    connection.execute(sa.insert(finding), rows)
    return saved


def latest_number(connection: sa.Connection, profile: Profile) -> int:
    query = sa.select(sa.func.max(report.c.number)).where(report.c.profile_id == profile.id)
    return connection.scalar(query) or 0


def heads(
    connection: sa.Connection, profile: Profile, limit: int | None, until: int | None = None
) -> list[Report]:
    """Reports without their findings, newest first."""
    query = sa.select(report.c.number, report.c.time, report.c.counts, report.c.notes).where(
        report.c.profile_id == profile.id
    )
    if until is not None:
        query = query.where(report.c.number <= min(until, 1 << 31))
    return [
        Report(number, time, counts, notes=notes and Summary.from_json(notes))
        for number, time, counts, notes in connection.execute(
            query.order_by(report.c.number.desc()).limit(limit)
        )
    ]


def get(
    connection: sa.Connection,
    profile: Profile,
    number: int | None,
    limit: int | None = None,
    offset: int = 0,
) -> Report:
    """The report with that number, or the latest."""
    found = heads(connection, profile, 1, number)
    if not found or number not in (None, found[0].number):
        raise NotFound(
            f"The profile of {profile.uri} has no "
            + (f"report {number}." if number is not None else "report yet.")
        )

    def text(of: sa.Column[bytes]) -> sa.ScalarSelect[bytes]:
        same = (triple.c.profile_id == finding.c.profile_id, triple.c.hash == of)
        return sa.select(triple.c.text).where(*same).scalar_subquery()

    query = (
        sa.select(
            finding.c.kind,
            text(finding.c.triple),
            finding.c.sources,
            finding.c.last_seen,
            text(finding.c.old),
            finding.c.reason,
            finding.c.triple,
            finding.c.old,
        )
        .where(
            finding.c.profile_id == profile.id,
            finding.c.report == found[0].number,
            finding.c.position >= offset,
        )
        .order_by(finding.c.position)
    )
    for row in connection.execute(query.limit(limit)).all():
        kind, statement, sources, last_seen, old, reason, own_hash, old_hash = row
        statement = statement or profile_parts.joined(connection, profile.id, own_hash)
        old = old_hash and (old or profile_parts.joined(connection, profile.id, old_hash))
        found[0].findings.append(
            Finding(kind, statement, tuple(sources.split(" ")), last_seen, old, reason)
        )
    return found[0]
