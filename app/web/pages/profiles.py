"""Monitored URIs: their state, triples, expansion and reports."""

from collections import Counter, defaultdict
from typing import Any

from flask import Response, render_template, request

from app import times
from app.accounts.access import Right
from app.archive.repositories.repos import Repository
from app.monitor import plan, profiles, reports, triples
from app.monitor.profiles import Options
from app.monitor.steps import Step
from app.rdf import nquads
from app.rdf.display.outline import Row
from app.web import context
from app.web.inputs import params
from app.web.pages import forms
from app.web.render.layout import errors_shown_on, go, page
from app.web.render.terms import Terms
from app.web.routes import Pages

_PROFILES, _TRIPLES, _REPORTS, _RECENT = 50, 200, 50, 6

routes = Pages("monitoring", "/<owner>/<name>/profiles")


def _options() -> dict[str, Any]:
    form = {name: value.strip() for name, value in request.form.items()}
    periods = {name: form[name] for name in ("every", "grace") if form.get(name)}
    lists = {name: form.get(name, "").split() for name in ("single_valued", "ignore")}
    expansion = form.get("custom") or form.get("expansion") or "default"
    return {"expansion": expansion, **periods, **lists}


def _shown(options: Options) -> forms.Values:
    given = options.as_json()
    is_custom = (expansion := given["expansion"]) not in plan.BUILT_IN
    return {
        **{name: given[name] for name in ("every", "grace")},
        **{name: "\n".join(given[name]) for name in ("single_valued", "ignore")},
        "expansion": "default" if is_custom else expansion,
        "custom": expansion if is_custom else "",
    }


def _rows(statements: list[bytes]) -> dict[bytes, Row]:
    return {text: Row(text, *nquads.terms(text)) for text in statements}


@routes.get("", "page")
def index(repo: Repository, problem: str | None = None) -> str:
    number = params.number("page", 1)
    found = profiles.of(context.database(), repo, _PROFILES + 1, (number - 1) * _PROFILES)
    return render_template(
        "monitoring/index.html",
        repo=repo,
        profiles=found[:_PROFILES],
        more=len(found) > _PROFILES,
        number=number,
        options=Options().as_json(),
        built_in=plan.BUILT_IN,
        problem=problem,
    )


@routes.post("", "page")
@errors_shown_on(index, requires=Right.WRITE)
def add(repo: Repository) -> Response:
    uri, user = request.form.get("uri", "").strip(), context.require_actor().user
    added = profiles.add(context.archive(), repo, uri, Options.from_json(_options()), user)
    return go(page(repo, f"/profiles/{added.id}"))


@routes.get("/<int:profile_id>", "status", "source", "page")
def show(repo: Repository, profile_id: int, problem: str | None = None) -> str:
    profile, number = profiles.get(context.database(), repo, profile_id), params.number("page", 1)
    with context.reading(repo) as history:
        steps, cut_short = profiles.last_steps(history.connection, profile)
        known = triples.load(history.connection, profile)
        chosen = triples.select(known, request.args.get("status"), request.args.get("source"))
        own = nquads.iri_term(profile.uri) + b" "
        chosen.sort(key=lambda one: (not one.text.startswith(own), one.text.startswith(b"_:")))
        shown = chosen[(number - 1) * _TRIPLES :][:_TRIPLES]
        rows = _rows([one.text for one in shown])
        return render_template(
            "monitoring/profile.html",
            repo=repo,
            profile=profile,
            options=profile.options.as_json(),
            built_in=plan.BUILT_IN,
            shown_options=_shown(profile.options),
            steps=steps,
            branches=_branches(steps),
            cut_short=cut_short,
            shown=[(one, rows[one.text]) for one in shown],
            matching=len(chosen),
            statuses=Counter(one.shown_status for one in known),
            sources=Counter(source for one in known for source in one.sources),
            number=number,
            more=number * _TRIPLES < len(chosen),
            terms=Terms(history, times.END, rows.values(), keys=[profile.uri]),
            reports=reports.heads(history.connection, profile, _RECENT),
            versions=history.revisions(profile.uri, limit=_RECENT, newest_first=True),
            problem=problem,
        )


def _branches(steps: list[Step]) -> dict[int | None, list[int]]:
    """The indexes of each step's child steps, by the parent's index. The roots are under None."""
    branches = defaultdict(list)
    for position, step in enumerate(steps):
        branches[step.parent].append(position)
    return branches


@routes.post("/<int:profile_id>", "status", "source", "page")
@errors_shown_on(show, requires=Right.WRITE)
def change(repo: Repository, profile_id: int) -> Response:
    archive, user = context.archive(), context.require_actor().user
    profile = profiles.get(archive.database, repo, profile_id)
    url = page(repo, f"/profiles/{profile_id}")
    if request.form.get("action") == "remove":
        profiles.remove(archive.database, profile)
        notice = "The URI is no longer monitored. Its versions stay in the archive."
        return go(page(repo, "/profiles"), notice)
    if request.form.get("action") == "edit":
        forms.keep_others_changes(_shown(profile.options))
        profiles.change(archive, profile, _options(), user)
        return go(url, "Saved. It applies from the next update.")
    if request.form.get("action") == "take-over":
        profiles.take_over(archive, profile, user)
        return go(url, "The profile is now yours.")
    profiles.request_update(archive, profile, user)
    return go(url)


@routes.get("/<int:profile_id>/reports", "page")
def list_reports(repo: Repository, profile_id: int) -> str:
    profile, number = profiles.get(context.database(), repo, profile_id), params.number("page", 1)
    with context.database().read() as connection:
        until = reports.latest_number(connection, profile) - (number - 1) * _REPORTS
        found = reports.heads(connection, profile, _REPORTS, until)
    return render_template(
        "monitoring/reports.html",
        repo=repo,
        profile=profile,
        reports=found,
        number=number,
        more=until > _REPORTS,
    )


@routes.get("/<int:profile_id>/reports/<int:number>", "page")
def show_report(repo: Repository, profile_id: int, number: int) -> str:
    profile = profiles.get(context.database(), repo, profile_id)
    part = params.number("page", 1, 10**6)
    with context.reading(repo) as history:
        report = reports.get(history.connection, profile, number, _TRIPLES, (part - 1) * _TRIPLES)
        rows = _rows([text for one in report.findings for text in (one.text, one.old) if text])
        return render_template(
            "monitoring/report.html",
            repo=repo,
            profile=profile,
            report=report,
            rows=rows,
            terms=Terms(history, report.time, rows.values(), keys=[profile.uri]),
            latest=reports.latest_number(history.connection, profile),
            part=part,
            more=part * _TRIPLES < sum(report.counts.values()),
        )
