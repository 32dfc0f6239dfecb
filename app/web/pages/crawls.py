"""The pages of crawls, and the dynamics page, which shows how their snapshots differ."""

from itertools import chain

from flask import Response, render_template, request

from app import times
from app.accounts.access import Right
from app.archive.repositories.repos import Repository
from app.crawl import control, crawls, dynamics, seeds, snapshots, visits, vocabulary
from app.crawl.tables import snapshot
from app.errors import Invalid
from app.web import context
from app.web.inputs import params
from app.web.render import charts
from app.web.render.layout import day, errors_shown_on, go, page, when
from app.web.routes import Pages

_ROWS = 50
# The name of each series of statuses, and its colour.
_CLASSES = {
    "2xx": "created",
    "3xx": "neutral",
    "4xx": "changed",
    "5xx": "deleted",
    "6xx": "other",
    "7xx": "faint",
}

routes = Pages("crawling", "/<owner>/<name>")


@routes.get("/crawls")
def index(repo: Repository, problem: str | None = None) -> str:
    with context.database().read() as connection:
        finished = len(snapshots.series(connection, repo.id))
    found = crawls.of(context.database(), repo)
    return render_template(
        "crawling/index.html", repo=repo, crawls=found, finished=finished, problem=problem
    )


@routes.post("/crawls", queue="imports")
@errors_shown_on(index, requires=Right.WRITE)
def add(repo: Repository) -> Response:
    form, file = request.form, request.files.get("file")
    counts = {name: form.get(name, "").strip() for name in ("rounds", "per_domain")}
    if not all(text.isdecimal() and len(text) < 10 for text in counts.values() if text):
        raise Invalid("The rounds and the cap must be whole numbers.")
    numbers = {name: int(text) for name, text in counts.items() if text}
    options = crawls.Options.from_json({"every": form.get("every", "").strip()} | numbers)
    listed = seeds.read(file.stream, context.settings().max_body) if file else ()
    urls = chain(seeds.of_lines(form.get("seeds", "").split("\n")), listed)
    name = (file.filename or "")[:200] if file else ""
    added = control.add(context.archive(), repo, urls, options, name, context.require_actor().user)
    return go(page(repo, f"/crawls/{added.id}"))


@routes.get("/crawls/<int:crawl_id>", "page")
def show(repo: Repository, crawl_id: int, problem: str | None = None) -> str:
    number = params.number("page", 1)
    with context.database().read() as connection:
        found = crawls.find(connection, repo, crawl_id)
        urls = crawls.seeds_of(connection, crawl_id, _ROWS + 1, (number - 1) * _ROWS)
        runs = snapshots.matching(connection, snapshot.c.crawl_id == crawl_id, limit=_ROWS)
        failed = visits.failures(connection, runs[0].id, _ROWS) if runs else []
    return render_template(
        "crawling/crawl.html",
        repo=repo,
        crawl=found,
        runs=runs,
        failed=failed,
        seeds=urls[:_ROWS],
        number=number,
        more=len(urls) > _ROWS,
        problem=problem,
    )


@routes.post("/crawls/<int:crawl_id>", "page")
@errors_shown_on(show, requires=Right.WRITE)
def steer(repo: Repository, crawl_id: int) -> Response:
    wanted = request.form.get("action", "")
    if wanted == "remove":
        control.remove(context.archive(), repo, crawl_id)
        return go(page(repo, "/crawls"), "The crawl is removed. Its snapshots and documents stay.")
    control.act(context.archive(), repo, crawl_id, wanted, context.require_actor().user)
    notice = "The crawl is now yours." if wanted == "take-over" else None
    return go(page(repo, f"/crawls/{crawl_id}"), notice)


@routes.get("/dynamics", queue="scans")
def show_dynamics(repo: Repository) -> str:
    with context.database().read() as connection:
        limits = {"domains": _ROWS, "dead_and_moved": _ROWS}
        tables = {
            name: list(dynamics.rows(connection, repo.id, name, limits.get(name)))
            for name in dynamics.TABLES
        }

    def histogram(name: str, column: str) -> charts.Plot:
        counts = {row[column]: row["uris"] for row in tables[name]}
        stacks = [(str(n), {"URIs": counts.get(n, 0)}) for n in range(max(counts, default=0) + 1)]
        return charts.columns(f"URIs, by the number of {column}", stacks, {"URIs": "neutral"})

    def counted(name: str, column: str) -> list[list[object]]:
        return [[f"#{column.title()}", "#URIs"], *([r[column], r["uris"]] for r in tables[name])]

    statuses = [
        (times.parse_time(row["datetime"]), {c: row[c] for c in _CLASSES})
        for row in tables["statuses"]
    ]
    by_snapshot = [(day(time), counts) for time, counts in statuses]
    return render_template(
        "crawling/dynamics.html",
        repo=repo,
        tables=tables,
        plots={
            "availability": histogram("availability", "snapshots"),
            "statuses": charts.columns("URIs, by status", by_snapshot, _CLASSES),
            "changes": histogram("changes", "changes"),
        },
        numbers={
            "availability": counted("availability", "snapshots"),
            "changes": counted("changes", "changes"),
            "statuses": [
                ["Snapshot", *(f"#{name}" for name in _CLASSES)],
                *([when(time), *counts.values()] for time, counts in statuses),
            ],
        },
        classes=_CLASSES,
        examples={name: path.read_text() for name, path in vocabulary.EXAMPLES.items()},
        shown=_ROWS,
    )
