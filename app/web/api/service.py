"""About the service itself."""

import sqlalchemy as sa
from flask import Blueprint, Response, jsonify, request

from app import __version__
from app.query import loading
from app.upkeep import status
from app.web import context, observing, openapi, robots

blueprint = Blueprint("service", __name__)


@blueprint.get("/-/health")
def health() -> Response:
    with context.database().read() as connection:
        connection.execute(sa.text("SELECT version_num FROM alembic_version")).one()
    return jsonify(status="ok", version=__version__)


@blueprint.get("/robots.txt")
def show_robots() -> Response:
    return Response(robots.text(request.root_path), mimetype="text/plain")


@blueprint.get("/-/openapi.json")
def show_openapi() -> Response:
    return jsonify(openapi.description(request.root_url.rstrip("/")))


@blueprint.get("/api/-/status")
def show_status() -> Response:
    context.require_admin()
    return jsonify(status.of(context.archive()))


@blueprint.get("/-/metrics")
def show_metrics() -> Response:
    context.require_admin()
    text = observing.metrics(
        status.of(context.archive()), loading.queue_lengths(context.settings())
    )
    return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")
