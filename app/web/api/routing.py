from collections.abc import Callable
from typing import Any

from flask import Blueprint

from app.web import context


def repository_blueprint(
    name: str, opener: Callable[[str | None, dict[str, Any] | None], None] = context.open_repository
) -> Blueprint:
    """Routes under `/api/{user}/{repo}`. Their views get a `repo` that the client may read."""
    blueprint = Blueprint(name, __name__, url_prefix="/api/<owner>/<name>")
    blueprint.url_value_preprocessor(opener)
    return blueprint
