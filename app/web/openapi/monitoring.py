"""The operations on URI profiles."""

from app.monitor.knowledge import KINDS
from app.web.openapi.parts import (
    COUNT,
    FLAG,
    MAYBE_TEXT,
    RDF_OUT,
    REPO,
    TEXT,
    array,
    fields,
    json_of,
    operation,
    record,
    texts,
)

_P = f"{REPO}/profiles/{{profile_id}}"
_OPTIONS = {
    "expansion": TEXT,
    "every": TEXT,
    "grace": TEXT,
    "single_valued": array(TEXT),
    "ignore": array(TEXT),
}
_JOB = record(state=TEXT, due=MAYBE_TEXT, started=MAYBE_TEXT, finished=MAYBE_TEXT, error=MAYBE_TEXT)
_PROFILE = record(
    id=COUNT,
    creator=TEXT,
    stopped=MAYBE_TEXT,
    uri=TEXT,
    url=TEXT,
    **_OPTIONS,
    last_attempt=MAYBE_TEXT,
    last_success=MAYBE_TEXT,
    overdue=FLAG,
    problem=MAYBE_TEXT,
    job=_JOB,
)
_TRIPLE = record(
    statement=TEXT,
    status=TEXT,
    reason=MAYBE_TEXT,
    sources=array(TEXT),
    first_seen=TEXT,
    last_seen=TEXT,
)
_HEAD = {
    "number": COUNT,
    "url": TEXT,
    "datetime": TEXT,
    "counts": record(**dict.fromkeys(KINDS, COUNT)),
}
_FINDINGS = dict.fromkeys(KINDS, array(record(statement=TEXT, sources=array(TEXT))))
_ATOM = texts("application/atom+xml")
_REPORT = json_of(record(**_HEAD, preceding=MAYBE_TEXT, **_FINDINGS)) | RDF_OUT | _ATOM

SECTIONS = {
    "Monitoring": [
        operation(
            f"GET {REPO}/profiles",
            "List the monitored URIs",
            "page",
            answer=json_of(record(profiles=array(_PROFILE), next=MAYBE_TEXT)),
        ),
        operation(
            f"POST {REPO}/profiles",
            "Monitor a URI",
            body=fields("uri", uri=TEXT, **_OPTIONS),
            answer=json_of(_PROFILE),
            status=201,
        ),
        operation(
            f"GET {_P}",
            "A profile's state, or as RDF its annotated triples",
            "format",
            answer=json_of(_PROFILE) | RDF_OUT,
        ),
        operation(
            f"PATCH {_P}",
            "Change a profile's options",
            body=fields(**_OPTIONS),
            answer=json_of(_PROFILE),
        ),
        operation(f"DELETE {_P}", "Stop monitoring", status=204),
        operation(
            f"POST {_P}/update", "Ask for an update now", answer=json_of(_PROFILE), status=202
        ),
        operation(f"POST {_P}/take-over", "Make a profile yours", answer=json_of(_PROFILE)),
        operation(
            f"GET {_P}/triples",
            "List triples with their sources, times and status",
            "status source page",
            answer=json_of(record(triples=array(_TRIPLE), next=MAYBE_TEXT)),
        ),
        operation(
            f"GET {_P}/export",
            "The triples in their original form, at a time",
            "datetime Accept-Datetime format",
            answer=RDF_OUT,
        ),
        operation(
            f"GET {_P}/history", "Links to all changesets and versions", "format", answer=RDF_OUT
        ),
        operation(
            f"GET {_P}/reports",
            "List the change reports",
            "format page",
            answer=json_of(record(reports=array(record(**_HEAD)), next=MAYBE_TEXT)) | _ATOM,
        ),
        operation(f"GET {_P}/reports/latest", "The latest report", "format", answer=_REPORT),
        operation(
            f"GET {_P}/reports/{{number}}",
            "One report, also as a Talis Changeset",
            "format",
            answer=_REPORT,
        ),
    ],
}
