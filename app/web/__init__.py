"""The HTTP door."""

from flask import Flask
from flask.json.provider import DefaultJSONProvider

from app.archive.store import Archive
from app.web import api, errors, headers, keypaths
from app.web.proxy import PublicAddress
from config import Settings


class _JSON(DefaultJSONProvider):
    sort_keys = False


def create_app(settings: Settings | None = None) -> Flask:
    settings = settings or Settings.from_environment()
    app = Flask(__name__, static_folder=None)
    app.json = _JSON(app)
    app.extensions["everwas"] = Archive(settings)
    app.url_map.merge_slashes = False  # keys have them
    app.url_map.converters["key"] = keypaths.KeyConverter
    app.register_error_handler(Exception, errors.respond)
    app.before_request(headers.answer_preflight)
    app.after_request(headers.complete)
    for blueprint in api.BLUEPRINTS:
        app.register_blueprint(blueprint)
    if settings.public_url:
        app.wsgi_app = PublicAddress(app.wsgi_app, settings.public_url)  # type: ignore[method-assign]
    return app
