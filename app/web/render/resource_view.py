"""The page that shows a resource as it was at one time."""

from datetime import datetime

from flask import Response, make_response, render_template

from app import times
from app.archive.read import amendments
from app.archive.read.history import History, Position
from app.archive.reports import backlinks, browse, changing_numbers, log_and_stats
from app.archive.repositories.repos import Repository
from app.rdf import labels, nquads
from app.rdf.display.manchester import INVERSES
from app.rdf.display.outline import Row
from app.rdf.display.owl_outline import rows_of
from app.rdf.patch import Patch
from app.rdf.syntax import JSONLD, WRITABLE
from app.web import context
from app.web.inputs import params
from app.web.protocol.memento_links import Links
from app.web.render import charts, chosen_time, frame, patch_view, term_lists, terms

_PAGE_SIZE = 500
_CHANGES_SHOWN = 40
_NEIGHBOURS = 8
_TICKS = 150
_AMENDMENTS = 5
_CHARTS = 4
_BACKLINKS = 60  # of each property


def render(repo: Repository, key: str, time: datetime) -> Response:
    chosen_time.choose(time)  # the URL of a memento has it in its path
    with context.reading(repo) as history:
        key = history.key_for(key, time)
        with amendments.explaining(history, key):
            position = history.position(key, time)
        memento = history.memento_at(position) if position.current else None
        state = memento.state if memento else None
        pages = terms.paged(_rows(history, key, state or b""), _PAGE_SIZE)
        number = min(params.number("page", 1), len(pages))
        rows = pages[number - 1]
        latest = history.state(key) if position.next else state
        # A fragment that was a key of its own was not deleted, but became part of its document.
        document = found if (found := history.key_for(key)) != key else None
        is_compared = position.next and not document
        later = Patch.between(state or b"", latest or b"") if is_compared else None
        since = patch_view.arrange(key, later, _CHANGES_SHOWN, 1, state or b"") if later else None
        pointing = backlinks.of(history, key, time) if state is not None else []
        has_triple_term = nquads.has_triple_term(state or b"")
        numbers = [*changing_numbers.of(history, position, state or b"").items()][:_CHARTS]
        html = render_template(
            "resource.html",
            numbers=[(one, own, charts.values_over_time("", own, time)) for one, own in numbers],
            repo=repo,
            key=key,
            time=time,
            position=position,
            choices=frame.choices(history, time),
            ancestors=term_lists.ancestors(history, key, state or b"", time),
            document=document,
            revision=memento and memento.revision,
            state=state,
            statements=(state or b"").count(b"\n"),
            subjects=terms.by_subject(rows),
            syntaxes=[one for one in WRITABLE if one is not JSONLD or not has_triple_term],
            own=nquads.iri_term(key),
            terms=terms.Terms(history, time, rows, state or b"", [key, *_named_in(pointing)]),
            pointing=pointing,
            inverses=INVERSES,
            backlinks_shown=_BACKLINKS,
            ages=memento and browse.ages(history, memento, (row.statement for row in rows)),
            number=number,
            pages=len(pages),
            since=since,
            is_gone=latest is None,
            since_terms=since and terms.Terms(history, times.END, since.rows, keys=[key]),
            original=terms.web_address(key),
            links=Links(repo, key),
            own_until=times.just_before(position.last) if document else "",
            entry=memento
            and log_and_stats.log(history, key, until=memento.revision.time, limit=1)[0],
            amended=_amended(history, position, time),
            amendments=amendments.of_key(history, key, _AMENDMENTS),
            **_timeline(history, position, time),
        )
    return make_response(html, 404 if state is None else 200)


def _rows(history: History, key: str, state: bytes) -> list[Row]:
    """What is said about the key comes first, and in a record its main thing comes next."""
    own, statements = nquads.iri_term(key), nquads.lines(state)
    rows = rows_of(statements, own)
    if history.has_records and (main := labels.main_thing(own, statements)) != own:
        return sorted(rows, key=lambda row: (row.subject != own, row.subject != main))
    return rows


def _named_in(pointing: backlinks.Backlinks | None) -> list[str]:
    named = (one for predicate, own in pointing or () for one in (predicate, *own[:_BACKLINKS]))
    return [*terms.iris_in(named)]


def _amended(history: History, position: Position, time: datetime) -> amendments.Amendment | None:
    """The amendment, if any, because of which a link to this time once showed something else."""
    first = position.current or times.BEGINNING
    last = first if time == times.END else time
    return amendments.last_between(history, position.key, first, last)


def _timeline(history: History, position: Position, time: datetime) -> dict[str, object]:
    key = position.key
    earlier = history.revisions(key, until=time, limit=_TICKS, newest_first=True)
    later = history.revisions(key, position.next, limit=_TICKS) if position.next else []
    shown = [*reversed(later[:_NEIGHBOURS]), *earlier[:_NEIGHBOURS]]
    return {
        "timeline": charts.timeline([*reversed(earlier), *later], position.current),
        "revisions": shown,
        "more_revisions": len(shown) < len(earlier) + len(later),
    }
