"""The operations of watches."""

from app.watch.options import Kind
from app.web.openapi.parts import (
    COUNT,
    MAYBE_TEXT,
    REPO,
    TEXT,
    array,
    fields,
    json_of,
    operation,
    record,
)

_OPTIONS = dict.fromkeys(("every", "tags", "branch", "query", "by", "token"), TEXT)
_OPTIONS |= {"kind": {"enum": [*map(str, Kind)]}, "paths": array(TEXT), "ignore": array(TEXT)}
_WATCH = record(
    id=COUNT,
    url=TEXT,
    kind=MAYBE_TEXT,
    every=TEXT,
    state=TEXT,
    last_success=MAYBE_TEXT,
    result=MAYBE_TEXT,
    problem=MAYBE_TEXT,
    held={"type": ["object", "null"]},
    warnings=array(TEXT),
)
_ONE, _ANSWER = f"{REPO}/watches/{{number}}", json_of(_WATCH)

SECTIONS = {
    "Watches": [
        operation(
            f"GET {REPO}/watches",
            "What the repository watches",
            answer=json_of(record(watches=array(_WATCH))),
        ),
        operation(
            f"POST {REPO}/watches",
            "Watch a source",
            body=fields("url", url=TEXT, **_OPTIONS),
            answer=_ANSWER,
            status=201,
        ),
        operation(
            f"GET {_ONE}",
            "A watch, and how its last check went",
            answer=_ANSWER,
            also={404: {"description": "There is none"}},
        ),
        operation(
            f"PATCH {_ONE}",
            "Change its options or its token, or correct its URL",
            body=fields(url=TEXT, **_OPTIONS),
            answer=_ANSWER,
        ),
        operation(f"DELETE {_ONE}", "Stop watching", status=204),
        operation(f"POST {_ONE}/run", "Have a worker check it now", answer=_ANSWER, status=202),
        operation(
            f"POST {_ONE}/accept",
            "Store the state that is held",
            "held",
            answer=_ANSWER,
            status=202,
        ),
        operation(f"POST {_ONE}/take-over", "Make it yours", answer=_ANSWER),
    ]
}
