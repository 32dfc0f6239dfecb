"""The page that browses one state's hierarchy of terms, or a class's members, node by node."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, TypeVar

from flask import render_template, request

from app import times
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.errors import Invalid, excerpt
from app.terms import facts, index_files
from app.terms.queries import Index, Node, Places
from app.web import context
from app.web.render import chosen_time, frame, term_lists
from app.web.render.layout import ASKED_TIME
from app.web.routes import Pages

T = TypeVar("T")

_NODES = 100

routes = Pages("hierarchy", "/<owner>/<name>")


@routes.get("/terms", *ASKED_TIME, "kind", "term", "class", "since", "after", queue="scans")
def show(repo: Repository) -> str:
    chosen = chosen_time.current()
    time, since = chosen.time, chosen.since or times.END
    kind = request.args.get("kind") or None
    if kind not in (None, *facts.KINDS):
        raise Invalid(f"`kind` must be class, property or concept, not {excerpt(kind or '')}.")
    with context.reading(repo) as history:
        shown = _read(history, time, lambda index: _node(index, kind))
        marks = {}
        if since != times.END:
            marks = _marks(history, since, time, [*shown["path"], *shown["nodes"]])
        return render_template(
            "terms/index.html",
            repo=repo,
            time=time,
            since=since,
            marks=marks,
            titles=term_lists.TITLES,
            releases=frame.choices(history, time),
            **shown,
        )


def _read(history: History, time: datetime, work: Callable[[Index], T]) -> T:
    if (found := index_files.read(context.archive(), history, time, work)) is None:
        raise Invalid(
            f"This state has over {index_files.MAX_STATEMENTS:,} statements, "
            "which is too many to browse by term. You can still query or download it."
        )
    return found


def _node(index: Index, kind: str | None) -> dict[str, Any]:
    iri, of_class = request.args.get("term", ""), request.args.get("class", "")
    node, ways_in = index.node(of_class or iri), term_lists.ways_in(index)
    kind = (node and node.kind) or kind or next(iter(ways_in.roots), facts.KINDS[0])
    relation, parent = (facts.INSTANCE, of_class) if of_class else (kind, iri)
    nodes = index.below(relation, parent, _NODES + 1, request.args.get("after", ""))
    path = [*index.ancestors(node), node] if node and not of_class else []
    return {
        "kind": None if of_class else kind,
        "kinds": list(ways_in.roots),
        "parent": parent,
        "node": node,
        "path": path,
        "other_parents": [one for one in index.parents(path[-1]) if one not in path]
        if path
        else [],
        "nodes": nodes[:_NODES],
        "more": len(nodes) > _NODES,
        "size": index.size(relation, parent),
        "members": index.size(facts.INSTANCE, iri),
    }


def _marks(
    history: History, since: datetime, time: datetime, nodes: list[Node]
) -> dict[str, list[str]]:
    """By IRI, what has happened to each node since the other time, which may also be later."""

    def other_state(index: Index) -> tuple[Places, dict[str, Node | None]]:
        found = index.places(nodes)
        return found, {one.iri: index.namesake(one) for one in nodes if one.iri not in found}

    before, former = _read(history, since, other_state)
    namesakes = [*filter(None, former.values())]
    after, kept = _read(history, time, lambda ix: (ix.places(nodes), ix.places(namesakes)))
    marks: dict[str, list[str]] = {}
    for iri, (is_deprecated, parents) in after.items():
        if iri in before:
            changes = {
                "moved": parents != before[iri][1],
                "newly deprecated": is_deprecated and not before[iri][0] and since < time,
                "restored": before[iri][0] and not is_deprecated and since < time,
                "deprecated": before[iri][0] and not is_deprecated and since > time,
            }
            marks[iri] = [name for name, holds in changes.items() if holds]
        elif (namesake := former[iri]) and namesake.iri not in kept:
            marks[iri] = ["new IRI"]
        else:
            marks[iri] = ["added" if since < time else "deleted"]
    later = " later" if since > time else ""
    return {iri: [name + later for name in names] for iri, names in marks.items()}
