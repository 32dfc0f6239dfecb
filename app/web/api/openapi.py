"""The OpenAPI 3.1 description, built from the routes' declarations. The reference page shows it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from http import HTTPStatus

from flask import current_app, request

from app import __version__, hints
from app.web.routes.api import Answer, Api, Operation
from app.web.routes.parameters import IN_PATH, Parameter
from app.web.routes.schemas import Json, json_of, one_of, record, schema, with_optional

ROUTES = "everwas.routes"
"""The key in `Flask.extensions` of the routes to describe."""

_VARIABLE = re.compile(r"<(?:[^>]*:)?(\w+)>")
_PUBLIC_NAMES = {"owner": "user", "name": "repo"}

_HINT = record(action=one_of(*sorted(hints.API)), values=dict)
_ERROR = with_optional(
    record(code=int, message=str), line=int, hints=[_HINT], message_parts=[str | dict]
)

_COMPONENTS = {
    "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
    "headers": {
        "Warning": {
            "description": "Names what was ignored or is not known: a parameter, or a prefix.",
            "schema": schema(str),
        }
    },
    "responses": {"Error": {"description": "What went wrong", "content": json_of(error=_ERROR)}},
}


def of_this_app() -> Json:
    return describe(current_app.extensions[ROUTES], request.root_url.rstrip("/"))


def describe(sections: Sequence[Api], server: str) -> Json:
    operations = [one for routes in sections for one in routes.operations]
    paths: dict[str, Json] = defaultdict(dict)
    for one in operations:
        path = _VARIABLE.sub(lambda name: f"{{{_PUBLIC_NAMES.get(name[1], name[1])}}}", one.path)
        paths[path][one.method.lower()] = _operation(one, re.findall(r"{(\w+)}", path))
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Everwas",
            "version": __version__,
            "description": "Push Linked Data, and read any resource as it was at any time.",
        },
        "servers": [{"url": server}],
        "tags": [{"name": name} for name in dict.fromkeys(one.section for one in operations)],
        "paths": dict(paths),
        "components": _COMPONENTS,
    }


def _operation(operation: Operation, in_path: list[str]) -> Json:
    details = operation.details
    parameters = [*(IN_PATH[name] for name in in_path), *details.get("takes", ())]
    status = details.get("status", 200)
    usual = _answer(Answer(HTTPStatus(status).phrase, details.get("answer")))
    usual["headers"] = {"Everwas-Warning": {"$ref": "#/components/headers/Warning"}}
    others = {str(code): _answer(one) for code, one in details.get("also", {}).items()}
    needs_token = details.get("token", operation.method != "GET")
    return {
        "tags": [operation.section],
        "summary": operation.summary,
        **({"description": "An unknown parameter is refused."} if details.get("strict") else {}),
        "parameters": [_parameter(one) for one in parameters if one.is_listed],
        **({"requestBody": {"content": details["body"]}} if "body" in details else {}),
        "responses": {
            str(status): usual,
            **others,
            "default": {"$ref": "#/components/responses/Error"},
        },
        "security": [{"token": []}] if needs_token else [{}, {"token": []}],
    }


def _parameter(parameter: Parameter) -> Json:
    return {
        "name": parameter.name,
        "in": parameter.location,
        "required": parameter.is_required,
        "schema": schema(parameter.shape),
        "description": parameter.meaning,
    }


def _answer(answer: Answer) -> Json:
    content = {"content": answer.content} if answer.content else {}
    return {"description": answer.meaning, **content}
