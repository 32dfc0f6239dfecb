"""The operations on notifications."""

from app.web.openapi.parts import (
    COUNT,
    FLAG,
    MAYBE_TEXT,
    REPO,
    TEXT,
    Json,
    array,
    fields,
    json_of,
    operation,
    record,
)

_ON: Json = {"enum": ["any", "breaking"]}
_NOTIFICATION: dict[str, Json] = {
    "id": COUNT,
    "target": TEXT,
    "creator": TEXT,
    "on": _ON,
    "terms": array(TEXT),
    "state": {"enum": ["active", "unconfirmed", "failing", "stopped"]},
    "delivered": MAYBE_TEXT,
    "waiting": COUNT,
    "dropped": COUNT,
    "error": MAYBE_TEXT,
}

SECTIONS = {
    "Notifications": [
        operation(
            f"GET {REPO}/notifications",
            "Your notifications, with their failures",
            answer=json_of(record(notifications=array(record(**_NOTIFICATION)))),
            token=True,
        ),
        operation(
            f"POST {REPO}/notifications",
            "Be told of changes, at a webhook's URL or a mailto: address",
            body=fields("target", target=TEXT, on=_ON, terms=array(TEXT)),
            answer=json_of(record(**_NOTIFICATION, secret=MAYBE_TEXT)),
            status=201,
        ),
        operation(f"DELETE {REPO}/notifications/{{number}}", "Remove one", status=204),
        operation(
            f"POST {REPO}/notifications/{{number}}/test",
            "Send it a test message now",
            answer=json_of(record(id=COUNT, sent=FLAG, error=MAYBE_TEXT)),
        ),
    ]
}
