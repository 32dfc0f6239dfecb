"""A profile's change reports as Atom."""

import sqlalchemy as sa

from app.feeds import atom
from app.monitor import reports
from app.monitor.vocabulary import Publisher

SIZE = 50
_FINDINGS = 20


def as_atom(
    connection: sa.Connection, base: str, author: str, publisher: Publisher, numbers: range
) -> bytes:
    profile, entries = publisher.profile, []
    for number in numbers:
        report = reports.get(connection, profile, number, _FINDINGS)
        url = publisher.report_url(number)
        text = "\n".join(f"{one.kind}: {one.text.decode()[:500]}" for one in report.findings)
        text = f"{str(report.notes).capitalize()}.\n\n{text}" if report.notes else text
        entries.append(atom.Entry(url, url, f"{profile.uri}: {report.summary}", report.time, text))
    links = {"self": f"{publisher.url}/reports?format=atom", "hub": f"{base}/hub"}
    return atom.feed(links, f"Changes to {profile.uri}", author, profile.created, entries)
