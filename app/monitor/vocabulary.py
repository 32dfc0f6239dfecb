"""Profiles and reports as RDF: All About That's annotated form, and Talis Changesets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

from app import times
from app.monitor import triples
from app.monitor.knowledge import STILL_MISSING, Finding, Known
from app.monitor.profiles import Profile
from app.monitor.reports import Report
from app.rdf import nquads
from app.rdf.nquads import iri_term, literal_term
from app.rdf.prefixes import about, term, typed


def _time(time: datetime | None) -> bytes | None:
    return typed(times.iso(time), "dateTime") if time else None


def _reified(
    node: bytes, text: bytes, status: str, reason: str | None, sources: Iterable[str]
) -> Iterator[bytes]:
    return about(
        node,
        ("rdf:type", term("rdf:Statement")),
        *zip(("rdf:subject", "rdf:predicate", "rdf:object"), nquads.terms(text), strict=False),
        ("aat:status", literal_term(status)),
        ("aat:reason", literal_term(reason) if reason else None),
        *(("aat:source", iri_term(source)) for source in sources),
    )


@dataclass(frozen=True)
class Publisher:
    profile: Profile
    url: str

    def report_url(self, number: int | None) -> str:
        return f"{self.url}/reports/{number or 'latest'}"

    def header(self) -> Iterator[bytes]:
        return about(
            iri_term(self.url),
            ("rdf:type", term("aat:Profile")),
            ("aat:profileSource", iri_term(self.profile.uri)),
            ("aat:created", _time(self.profile.created)),
            ("aat:updated", _time(self.profile.updated)),
            ("aat:export", iri_term(f"{self.url}/export")),
            ("aat:history", iri_term(f"{self.url}/history")),
        )

    def annotated(self, known: Iterable[Known]) -> Iterator[bytes]:
        yield from self.header()
        for one in known:
            node = iri_term(f"{self.url}#t{triples.hashed(one.text).hex()}")
            reason = one.status if one.status != one.shown_status else None
            yield from _reified(node, one.text, one.shown_status, reason, one.sources)
            seen = (
                ("aat:firstAsserted", _time(one.first_seen)),
                ("aat:lastAsserted", _time(one.last_seen)),
            )
            yield from about(node, *seen)

    def history(
        self, reports: Iterable[Report], versions: Iterable[tuple[datetime, str]]
    ) -> Iterator[bytes]:
        yield from self.header()
        for report in reports:
            yield from about(
                iri_term(self.url), ("aat:changeSet", iri_term(self.report_url(report.number)))
            )
            yield from self._changeset_header(report)
        for time, url in versions:
            yield from about(iri_term(self.url), ("dct:hasVersion", iri_term(url)))
            yield from about(iri_term(url), ("dct:created", _time(time)))

    def changeset(self, report: Report) -> Iterator[bytes]:
        """A report as a changeset. Applying all of them in order gives the latest triples."""
        yield from self._changeset_header(report)
        url = self.report_url(report.number)
        for position, finding in enumerate(report.findings):
            if finding.kind == STILL_MISSING and finding.reason != "unreachable":
                continue  # an earlier changeset has removed it
            kind = "missing" if finding.kind == STILL_MISSING else finding.kind
            rows = [(_role(finding), finding.text, kind)]
            rows += [("cs:removal", finding.old, "replaced")] if finding.old else []
            for role, text, status in rows:
                node = iri_term(f"{url}#{status}-{position}")
                yield from about(iri_term(url), (role, node))
                yield from _reified(node, text, status, finding.reason, finding.sources)

    def _changeset_header(self, report: Report) -> Iterator[bytes]:
        before = (report.number or 0) - 1
        return about(
            iri_term(self.report_url(report.number)),
            ("rdf:type", term("cs:ChangeSet")),
            ("cs:subjectOfChange", iri_term(self.profile.uri)),
            ("cs:createdDate", literal_term(times.iso(report.time))),
            ("cs:creatorName", literal_term("Everwas")),
            ("cs:changeReason", literal_term(report.summary)),
            ("cs:precedingChangeSet", iri_term(self.report_url(before)) if before > 0 else None),
        )


def _role(finding: Finding) -> str:
    if finding.reason == "unreachable" and finding.kind != "retracted":
        return "cs:statement"  # an outage, or its end, changes nothing
    return "cs:removal" if finding.kind in ("missing", "retracted") else "cs:addition"
