"""The routes of the HTML pages, as documented in docs/reference/pages.md.

They work without JavaScript.
"""

from flask import Blueprint, Flask, Request, Response, abort, request
from flask.sessions import SecureCookieSession, SecureCookieSessionInterface
from flask_wtf.csrf import CSRFError, CSRFProtect

from app.accounts import logins
from app.accounts.access import Right
from app.errors import Invalid, NotFound
from app.web import context
from app.web.inputs import write_params
from app.web.pages import (
    account,
    cite,
    crawls,
    diffs,
    discovery,
    forms,
    github,
    hierarchy,
    home,
    mail,
    manual,
    notifications,
    profiles,
    query,
    releases,
    repository,
    repository_settings,
    sign_in,
    sources,
    upload,
    watches,
)
from app.web.render import frame, layout
from config import Settings

_MAX_FORM = 1 << 20


class _Cookies(SecureCookieSessionInterface):
    def open_session(self, app: Flask, request: Request) -> SecureCookieSession | None:
        if "HTTP_COOKIE" not in request.environ:  # skip the cost of setting up the signature check
            return self.session_class()
        return super().open_session(app, request)

    def get_cookie_secure(self, app: Flask) -> bool:
        return request.is_secure

    def get_cookie_path(self, app: Flask) -> str:
        return request.root_path or "/"


def _max_form_size(settings: Settings) -> int:
    """The size limit for this request's form. Only users who may write can send files."""
    files = {"pages.upload.upload": settings.max_dump, "pages.crawling.add": settings.max_body}
    if request.endpoint == "pages.manage.import_package":
        context.require_sign_in()
        return settings.max_dump
    if request.endpoint not in files:
        return _MAX_FORM
    context.require(Right.WRITE)
    write_params.arrival()  # record the arrival time before the files are read
    return files[request.endpoint]


def _open_repository(endpoint: str | None, values: dict[str, object] | None) -> None:
    try:
        context.open_repository(endpoint, values)
    except NotFound:
        # The first of two clicks may have deleted the repository.
        if endpoint == "pages.manage.change" and (user := context.signed_in()):
            request.max_content_length = _MAX_FORM
            if forms.answer_repeat():
                abort(layout.go(layout.page(user.name), "That form has been sent already."))
        raise


def install(app: Flask, settings: Settings) -> None:
    app.session_interface = _Cookies()
    app.config.update(
        SECRET_KEY=settings.secret(),
        SESSION_COOKIE_NAME="everwas",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_REFRESH_EACH_REQUEST=False,
        PERMANENT_SESSION_LIFETIME=logins.LIFETIME,
        WTF_CSRF_CHECK_DEFAULT=False,
        WTF_CSRF_TIME_LIMIT=None,
        WTF_CSRF_SSL_STRICT=False,  # the token is enough, and some browsers send no Referer
    )
    csrf = CSRFProtect(app)
    pages = Blueprint("pages", __name__)
    pages.url_value_preprocessor(_open_repository)

    @pages.before_request
    def check_form() -> Response | None:
        if request.method == "POST":
            request.max_content_length = _max_form_size(settings)
            if request.endpoint == "pages.mail.unsubscribe" and "code" in request.args:
                return None  # the code is proof enough, and a mail program sends nothing else
            try:
                csrf.protect()
            except CSRFError as error:
                raise Invalid(
                    "This form has expired. Go back, reload the page and send it again."
                ) from error
            forms.check_repository()
            return forms.answer_repeat()
        return None

    pages.before_request(frame.read_choice)
    pages.after_request(forms.allow_again_if_refused)
    for module in (
        home,
        sign_in,
        github,
        account,
        mail,
        notifications,
        repository_settings,
        repository,
        hierarchy,
        manual,
        sources,
        releases,
        diffs,
        query,
        cite,
        upload,
        watches,
        profiles,
        crawls,
        discovery,
    ):
        pages.register_blueprint(module.routes.blueprint)
    app.register_blueprint(pages)
    layout.install(app)
    app.jinja_env.globals.update(
        tabs=frame.tabs,
        release_at=frame.release_at,
        release_meant=frame.release_meant,
        in_the_present=frame.in_the_present,
    )
    github.install(app, settings)
