"""A repository's overview, log and amendments."""

from flask import Response, render_template, request

from app import times
from app.archive.read import amendments
from app.archive.read.history import History
from app.archive.reports import browse, dataset_header, log_and_stats
from app.archive.repositories.repos import Repository
from app.archive.storage.keys import is_valid
from app.archive.write import declared_prefixes
from app.archive.write.releases import Release
from app.notes import archived
from app.notes.changes import Summary
from app.notes.summary_cache import Summaries
from app.watch import watches
from app.web import context
from app.web.inputs import params
from app.web.render import (
    amended,
    charts,
    chosen_time,
    dataset_markup,
    frame,
    resource_view,
    term_lists,
)
from app.web.render.layout import ASKED_TIME, asked_time, page
from app.web.render.terms import languages, web_address
from app.web.routes import Pages, scan_with

_RESOURCES, _RECENT, _LOG = 50, 6, 60

routes = Pages("repository", "/<owner>/<name>")


@routes.get(
    "", "key", *ASKED_TIME, "page", "q", "after", queue=scan_with("q"), strict_slashes=False
)
def show(repo: Repository) -> Response | str:
    time = chosen_time.current().time
    if "key" in request.args:
        return resource_view.render(repo, params.key(), time)
    typed, after = request.args.get("q", "").strip()[:500], request.args.get("after", "")
    with context.reading(repo) as history:
        days = log_and_stats.days(history)
        watch = watches.find(history.connection, repo.id)
        if not days:
            return render_template("empty.html", repo=repo, watch=watch)
        text, warnings = declared_prefixes.searched(history, typed, time)
        keys = browse.resources(history, time, text, after, _RESOURCES + 1)
        if not keys and is_valid(text) and (key := history.key_for(text, time)) != text:
            is_described = not after and history.state(key, time) is not None
            keys = [key] * is_described
        changed = browse.latest_revisions(history, _RECENT, time)
        header, listed = dataset_header.Header(history), frame.choices(history, time)
        about, description = header.described(), repo.description or header.description()
        release = next((one for one in listed if one.time <= time), None)
        is_first_page = not (text or after)
        return render_template(
            "repository.html",
            repo=repo,
            watch=watch,
            time=time,
            q=text,
            about=about,
            description=description,
            license_name=dataset_markup.license_name(about.license or ""),
            license_url=web_address(about.license or ""),
            markup=dataset_markup.of(repo, about, description, release, time),
            choices=listed,
            release=release,
            summary=release and _summary(history, release),
            ways_in=is_first_page and term_lists.if_ready(history, time, term_lists.ways_in),
            titles=term_lists.TITLES,
            hits=[] if after or not typed else term_lists.search(history, time, typed),
            warnings=warnings,
            keys=keys[:_RESOURCES],
            more=len(keys) > _RESOURCES,
            known=browse.look_up(history, keys, time, languages()),
            gone=not keys
            and text.isprintable()
            and text
            and history.find(history.key_for(text, time)),
            totals=log_and_stats.totals(history, time),
            first=days[0][0],
            amendments=amended.of_state(history, time),
            chart=charts.activity(days, time, lambda period: _changes_in(repo, period)),
            releases=log_and_stats.log(history, limit=_RECENT, only_dumps=True),
            changed=changed,
            names=browse.labels_of(history, (key for key, _ in changed), time, languages()),
        )


def _summary(history: History, release: Release) -> Summary | None:
    """The summary of the release's notes, if it is cached. If not, the page's script fetches it."""
    digest = Summaries(context.settings(), history).cached(archived.of_release(history, release))
    return digest.summary if digest else None


def _changes_in(repo: Repository, period: charts.Period) -> str:
    return page(repo, "/diff", from_=times.just_before(period.first), to=period.last)


@routes.get("/history", "key", "until", "unchanged", *ASKED_TIME)
def history(repo: Repository) -> str:
    key, unchanged = params.optional_key(), params.flag("unchanged")
    time = chosen_time.current().time
    until = asked_time("until") if "until" in request.args else time
    with context.reading(repo) as past:
        key = key and past.key_for(key, until)
        entries = log_and_stats.log(past, key, until=until, limit=_LOG + 1, unchanged=unchanged)
        names = browse.labels_of(past, {one.key for one in entries if one.key}, until, languages())
        choices = frame.choices(past, time)
        later = None if entries else log_and_stats.changes_around(past, until)[1]
    older = entries.pop().time if len(entries) > _LOG else None
    return render_template(
        "history.html",
        repo=repo,
        names=names,
        key=key,
        entries=entries,
        time=time,
        choices=choices,
        until=until,
        later=later,
        older=older,
        unchanged=unchanged,
    )


@routes.get("/amendments", "key", "page")
def list_amendments(repo: Repository) -> str:
    key, number = params.optional_key(), params.number("page", 1)
    with context.reading(repo) as past:
        found = amendments.listed(past, key, _LOG + 1, (number - 1) * _LOG)
    more = len(found) > _LOG
    return render_template(
        "amendments.html", repo=repo, key=key, amendments=found[:_LOG], number=number, more=more
    )
