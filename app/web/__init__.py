"""The web application: the HTTP API, the pages, and the server that runs them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from flask import Flask, Response
from flask.json.provider import DefaultJSONProvider
from flask.typing import ResponseReturnValue
from werkzeug.middleware.proxy_fix import ProxyFix

from app import logs
from app.accounts.rate_limits import Rates
from app.archive.read.access_query import AccessQuery
from app.archive.storage.archive import Archive
from app.upkeep import takedown
from app.web import api, context, errors, pages
from app.web.api import openapi, prefetch
from app.web.fastpath.response_cache import ResponseCache
from app.web.load import admission
from app.web.protocol import headers, key_paths
from app.web.routes import DeclaredRule, Route, unknown_parameters
from app.web.runtime.public_url import PublicAddress
from app.web.runtime.request_metrics import Observed
from config import Settings


class _JSON(DefaultJSONProvider):
    sort_keys = False


class _Flask(Flask):
    response_class = headers.PlainResponse
    url_rule_class = DeclaredRule  # type: ignore[assignment]

    def ensure_sync(self, func: Callable[..., Any]) -> Callable[..., Any]:
        return func  # no view is a coroutine, and Flask's check takes time

    def dispatch_request(self, *context: Any) -> ResponseReturnValue:
        answer = admission.dispatch(partial(super().dispatch_request, *context))
        if isinstance(answer, str):
            answer = self.make_response(answer)
        if isinstance(answer, Response):
            admission.count_large_answer(answer)
        return answer


def _before_views() -> Response | None:
    if (preflight := headers.answer_preflight()) is None:
        context.hide_private_methods()
    return preflight


def _add_routes(app: Flask, settings: Settings) -> None:
    app.static_folder = "static"  # set late, or Flask would add a route without a declaration
    files = Route(takes=("v",), queue="quick")
    app.add_url_rule("/-/static/<path:filename>", "static", app.send_static_file, route=files)
    app.extensions[openapi.ROUTES] = api.ROUTES
    for blueprint in api.BLUEPRINTS:
        app.register_blueprint(blueprint)
    pages.install(app, settings)


def create_app(settings: Settings | None = None, *, is_migrated: bool = False) -> Flask:
    settings = settings or Settings.from_environment()
    app = _Flask(__name__, static_folder=None)
    app.json = _JSON(app)
    app.extensions["everwas"] = Archive(settings, is_migrated=is_migrated)
    app.url_map.merge_slashes = False  # keys contain double slashes
    app.url_map.converters["key"] = key_paths.KeyConverter
    app.register_error_handler(Exception, errors.respond)
    app.before_request(_before_views)
    rates = Rates(settings)
    if settings.reads_per_minute or settings.writes_per_minute:
        app.before_request(partial(context.limit_rate, rates))
    app.before_request(unknown_parameters.check_query)
    admission.install(app, app.extensions["everwas"])
    app.after_request(headers.complete)
    _add_routes(app, settings)
    access_query = app.extensions[prefetch.ACCESS_QUERY] = AccessQuery(app.extensions["everwas"])
    cache = ResponseCache(app.wsgi_app, access_query, rates, settings.reads_per_minute or 0)
    app.wsgi_app = app.extensions["everwas.replays"] = cache  # type: ignore[method-assign]
    if settings.proxies:
        app.wsgi_app = ProxyFix(app.wsgi_app, x_for=settings.proxies, x_proto=1)  # type: ignore[method-assign]
    if settings.public_url:
        app.wsgi_app = PublicAddress(app.wsgi_app, settings.public_url)  # type: ignore[method-assign]
    return app


def create_server_app(settings: Settings | None = None, *, is_migrated: bool = False) -> Flask:
    """Create the app for a dedicated server process, with logging, metrics and takedown sweeps."""
    settings = settings or Settings.from_environment()
    logs.install(settings.log_level)
    app = create_app(settings, is_migrated=is_migrated)
    app.wsgi_app = Observed(app.wsgi_app, settings.log_level == "info")  # type: ignore[method-assign]
    takedown.keep_sweeping(app.extensions["everwas"])
    return app
