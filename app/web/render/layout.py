"""Helpers for all templates and pages: URLs, times, numbers and the handling of forms."""

import re
import secrets
from collections.abc import Callable
from datetime import datetime
from functools import cache, partial, wraps
from hashlib import sha256
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from flask import Flask, Response, flash, g, make_response, render_template, request
from jinja2 import StrictUndefined

from app import __version__, hints, times
from app.accounts.access import Right
from app.archive.repositories.repos import Repository
from app.archive.write import releases
from app.errors import Conflict, EverwasError, Forbidden, Invalid, NotFound, Throttled
from app.rdf import prefixes
from app.rdf import syntax as syntaxes
from app.sources import names
from app.web import context, errors
from app.web.inputs import params
from app.web.protocol import memento_links
from app.web.render import chosen_time
from app.web.routes import unknown_parameters

ASKED_TIME = ("datetime", "date")
"""The parameters that `asked_time` reads by default."""

_OPTIONS_OF_FORMS = {"pages.upload": hints.IMPORT_OPTIONS, "pages.watching": hints.GIT_OPTIONS}
_LEADING_DATE = re.compile(r"^\d{4}-\d\d-\d\d[_ -]+(?=.)")
_STATIC = Path(__file__).parent.parent / "static"


def install(app: Flask) -> None:
    environment = app.jinja_env
    environment.undefined, environment.finalize = StrictUndefined, worded
    environment.trim_blocks = environment.lstrip_blocks = True
    environment.globals.update(
        api=api,
        page=page,
        here=here,
        choice=chosen_time.current,
        repo_id=lambda: g.repo.id if "repo" in g else None,
        form_id=partial(secrets.token_urlsafe, 12),
        static=static,
        typo_warnings=unknown_parameters.typo_warnings,
        signed_in=context.signed_in,
        may=lambda right: g.right >= Right[right.upper()],
        settings=context.settings,
        syntaxes=syntaxes.WRITABLE,
        version=__version__,
        END=times.END,
    )
    environment.filters.update(
        iso=times.iso,
        moment=moment,
        pair=lambda value: (value, value),
        count_options=lambda counts: [(key, f"{key} ({n:,})") for key, n in sorted(counts.items())],
        when=when,
        day=day,
        zip=zip,
        to_the_second=to_the_second,
        number="{:,}".format,
        count=count,
        short=short,
        release_name=release_name,
    )


def worded(value: object) -> object:
    """Put the hints of a message or error in the pages' words. All template output passes here."""
    if not isinstance(value, hints.Message | EverwasError):
        return value
    options = _OPTIONS_OF_FORMS.get(request.blueprint or "", ())
    return hints.worded(str(value), hints.offering(hints.PAGES, options))


def _query(values: dict[str, object]) -> dict[str, str]:
    """Turn keyword arguments into query parameters, leaving out those that are unset.

    `from_` becomes `from`, and a time is written so that it is read back as the same instant. An
    empty `from` or `until` is kept, since it means the beginning or the end.
    """
    return {
        name.rstrip("_"): moment(value) if isinstance(value, datetime) else str(value)
        for name, value in values.items()
        if value not in (None, "", times.END) or (value == "" and name in ("from", "until"))
    }


def _with_query(path: str, values: dict[str, object]) -> str:
    query = urlencode(_query(values), quote_via=quote, safe=":/")
    return quote(request.root_path + path) + (f"?{query}" if query else "")


def page(where: Repository | str, path: str = "", **query: object) -> str:
    """The URL of a page. Within the request's repository, it keeps the visitor's chosen time."""
    if isinstance(where, Repository) and "repo" in g and where.id == g.repo.id:
        query = chosen_time.added_to(path, query)
    return _with_query(f"/{where}{path}", query)


def api(repo: Repository, path: str = "", **query: object) -> str:
    return memento_links.api_url(repo, path, _query(query))


def here(**changes: object) -> str:
    """The URL of this page, with some query parameters changed."""
    kept: dict[str, object] = {**request.args.to_dict()}
    return _with_query(request.path, kept | {name.rstrip("_"): v for name, v in changes.items()})


def static(name: str) -> str:
    return _with_query(f"/-/static/{name}", {"v": _fingerprint(name)})


@cache
def _fingerprint(name: str) -> str:
    return sha256((_STATIC / name).read_bytes()).hexdigest()[:8]


def moment(time: datetime) -> str:
    """Write a time for a URL. There, a whole second without a fraction means its last instant."""
    if time.microsecond == 999_999:
        return times.iso(time.replace(microsecond=0))
    return times.iso(time) if time.microsecond else times.iso(time).replace("Z", ".0Z")


def asked_time(name: str = "datetime", default: datetime = times.END) -> datetime:
    """The time in a link, or the end of the day or year that someone picked in a form."""
    if name == "datetime" and (picked := request.args.get("date")):
        if releases.is_name(picked):
            return params.time_of(picked)
        last_day = times.parse_time(f"{picked}-12-31" if len(picked) == 4 else picked)
        return last_day.replace(hour=23, minute=59, second=59, microsecond=999_999)
    return params.read_time(name) if request.args.get(name) else default


def to_the_second(time: datetime, *, earlier: bool) -> str:
    """Write a time for a form field, in whole seconds.

    A whole second is read as its last instant, so the start of a period (`earlier`) rounds down.
    """
    if time in (times.BEGINNING, times.END):
        return ""
    if earlier and time.microsecond != 999_999:
        time = times.just_before(time.replace(microsecond=0))
    return times.iso(time)[:19]


def day(time: datetime) -> str:
    return f"{time.day} {time:%b} {time.year}"


def when(time: datetime) -> str:
    if time == times.END:
        return "now"
    if time == times.BEGINNING:
        return "the beginning"
    is_whole_day = f"{time:%H%M%S%f}" in ("000000000000", "000000999999", "235959999999")
    return day(time) if is_whole_day else f"{day(time)}, {time:%H:%M:%S}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def short(iri: str) -> str:
    return prefixes.abbreviate(iri) or iri


def release_name(name: str) -> str:
    """A name that was taken from a file, without its extension and its leading date."""
    stem = names.stem(name)
    return name if stem == name else _LEADING_DATE.sub("", stem) or name


def submit(action: Callable[[], Response], show: Callable[[str], str]) -> Response:
    """Run a form's action. If that is refused, show the form again with the reason."""
    try:
        return action()
    except (Invalid, Conflict, NotFound, Forbidden, Throttled) as error:
        response = make_response(show(str(error)), errors.status_of(error))
        if isinstance(error, Throttled):
            response.headers["Retry-After"] = str(error.seconds)
        return response


def errors_shown_on(
    show: Callable[..., str], requires: Right | None = None
) -> Callable[[Callable[..., Response]], Callable[..., Response]]:
    """Decorate a view that receives a form, so that all of it runs under `submit`.

    `show` gets the view's arguments, and the error as `problem`. The right that the view `requires`
    is checked first, so a user who lacks it gets an error page and not the form.
    """

    def decorate(view: Callable[..., Response]) -> Callable[..., Response]:
        @wraps(view)
        def handle(*args: Any, **kwargs: Any) -> Response:
            if requires is not None:
                context.require(requires)
            action = partial(view, *args, **kwargs)
            return submit(action, lambda problem: show(*args, **kwargs, problem=problem))

        return handle

    return decorate


def form_of(template: str, **values: object) -> Callable[[str], str]:
    return lambda problem: render_template(template, problem=problem, **values)


def go(url: str, notice: str | None = None) -> Response:
    """Redirect with 303, and show `notice` on the next page."""
    if notice:
        flash(str(worded(notice)))
    return Response(status=303, headers={"Location": url})
