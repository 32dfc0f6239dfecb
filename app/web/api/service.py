"""Routes about the server itself: health, status, metrics, robots.txt and OpenAPI."""

import sqlalchemy as sa
from flask import Response, jsonify, request

from app import __version__
from app.query import host_limits
from app.upkeep import status
from app.web import context
from app.web.api import openapi
from app.web.protocol import robots
from app.web.routes import Route
from app.web.routes.api import Api
from app.web.routes.schemas import json_of, record, texts
from app.web.runtime import request_metrics

routes = Api("service", "Service")


@routes.get(
    "/-/health",
    "Check that the database answers",
    answer=json_of(status=str, version=str),
    queue="quick",
)
def health() -> Response:
    with context.database().read() as connection:
        connection.execute(sa.text("SELECT version_num FROM alembic_version")).one()
    return jsonify(status="ok", version=__version__)


@routes.add("GET", "/robots.txt", Route(queue="quick"))  # not in the API reference
def show_robots() -> Response:
    return Response(robots.text(request.root_path), mimetype="text/plain")


@routes.get("/-/openapi.json", "This OpenAPI description", answer=json_of(openapi=str))
def show_openapi() -> Response:
    return jsonify(openapi.of_this_app())


@routes.get(
    "/api/-/status",
    "Jobs, index lag, storage, verification and backups, for administrators",
    answer=json_of(jobs=record(), problems=int, repositories=[record()], backup=record()),
    token=True,
)
def show_status() -> Response:
    context.require_admin()
    return jsonify(status.of(context.archive()))


@routes.get(
    "/-/metrics", "Metrics for Prometheus", answer=texts("text/plain"), token=True, queue="quick"
)
def show_metrics() -> Response:
    context.require_admin()
    figures = status.of(context.archive())
    series = {"series": host_limits.SERIES.lengths(context.settings())}
    text = request_metrics.metrics(figures, host_limits.queue_lengths(context.settings()) | series)
    return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")
