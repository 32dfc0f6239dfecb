"""About the service itself."""

import sqlalchemy as sa
from flask import Blueprint, Response, jsonify, request

from app import __version__
from app.web import context, openapi

blueprint = Blueprint("service", __name__)


@blueprint.get("/-/health")
def health() -> Response:
    with context.database().read() as connection:
        connection.execute(sa.text("SELECT version_num FROM alembic_version")).one()
    return jsonify(status="ok", version=__version__)


@blueprint.get("/-/openapi.json")
def show_openapi() -> Response:
    return jsonify(openapi.description(request.root_url.rstrip("/")))
