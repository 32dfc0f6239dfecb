"""Search, lookup and entity pages."""

import re
from collections import Counter
from contextlib import suppress
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import NamedTuple

from flask import Response, make_response, render_template, request

from app import times
from app.archive.repositories import repos
from app.archive.write.releases import Release
from app.discover import entity_descriptions, lookup, pings, rejections
from app.discover.analysis import sameas
from app.discover.entity_descriptions import Description, Statement
from app.discover.index import state
from app.discover.index.extraction import DESCRIPTIONS, TYPE
from app.errors import NotFound
from app.rdf import nquads, prefixes
from app.rdf.display import manchester, outline
from app.rdf.labels import LABELS, label_of
from app.web import context
from app.web.inputs import discovery_params
from app.web.protocol.memento_links import Links
from app.web.render import charts, frame, terms
from app.web.render.layout import ASKED_TIME, asked_time, form_of, go, page, submit
from app.web.render.terms import Shown
from app.web.routes import Pages

_LIST_CELLS = prefixes.terms("rdf:first rdf:rest")
_LEADING = [*LABELS, TYPE, *DESCRIPTIONS]
_MAX_LOOK_UPS, _TICKS = 5000, 150
_CLAIMS = 20  # shown for each repository

routes = Pages("discovery", "/-")


class _Past(NamedTuple):
    repo: repos.Repository
    key: str
    timeline: charts.Timeline
    releases: list[Release]
    last_turtle: str


class _EntityTerms:
    """Like `Terms`, with labels from the index, and links to entities."""

    by_property = staticmethod(terms.by_property)

    def __init__(self, found: Description) -> None:
        pairs = [(one.predicate, one.other) for one in (*found.statements, *found.inlinks)]
        claimed = (one for own in found.claims.values() for one in own[:_CLAIMS])
        said = (*found.asserted, *found.last_asserted, *claimed)
        terms_said = (term for one in said for term in nquads.terms(one)[:3])
        used = terms.iris_in(chain((term for pair in pairs for term in pair), terms_said))
        wanted = [found.uri, *islice(dict.fromkeys(used), _MAX_LOOK_UPS)]
        self.records = entity_descriptions.records(context.archive(), wanted)
        self.namespace = terms.namespace_of(found.uri)

    def importance(self, one: Statement) -> tuple[object, ...]:
        """A sort key: labels and types first, then by the rank of predicate and other term.

        This follows the SWSE paper, section 11.2.
        """

        def rank(term: bytes) -> float:
            record = self.records.get(nquads.iri_of(term)) if nquads.is_iri(term) else None
            return -record.weight if record else -1

        position = _LEADING.index(one.predicate) if one.predicate in _LEADING else len(_LEADING)
        return (
            position,
            one.predicate in _LIST_CELLS,
            rank(one.predicate),
            one.predicate,
            bool(one.rule),
            rank(one.other),
            -len(one.sources),
        )

    def show(self, term: bytes) -> Shown:
        if term.startswith(b'"'):
            return terms.show_literal(term, self.show)
        if nquads.is_triple(term):
            return terms.show_triple(term)
        if nquads.is_blank(term):
            return Shown("blank", "something unnamed")
        iri = nquads.iri_of(term)
        text = terms.shortened(iri, self.namespace)
        if record := self.records.get(iri):
            kind = "gone" if record.deletion else "archived"
            return Shown(kind, text, page("-/entity", uri=iri), iri, record.labels[0])
        return Shown("web", text, terms.web_address(iri), iri, manchester.CUSTOMARY.get(term))


@routes.get("/search", "q", "type", "repository", "history", "page")
def search() -> Response:
    text = request.args.get("q", "").strip()
    nothing: dict[str, object] = {"hits": [], "repos": []}
    return submit(lambda: _results(text), form_of("discovery/search.html", q=text, **nothing))


def _results(text: str) -> Response:
    hits, number, more = discovery_params.hits(history=True)
    uri = prefixes.expand(text)
    is_term = uri != text and any(uri in (one.uri, *one.aliases) for one in hits)
    if re.fullmatch(r"<?(https?://|urn:)\S+", uri) and not is_term:
        return go(page("-/lookup", uri=uri.strip("<>")))
    named = []
    if text and number == 1:
        named = repos.visible(context.database(), context.actor(), containing=text[:200], limit=3)
    replacements = [uri for one in hits for uri in one.replacements[:3]]
    html = render_template(
        "discovery/search.html",
        q=text,
        hits=hits,
        memento_repos=discovery_params.memento_repos(hits),
        replacing=entity_descriptions.labels(context.archive(), replacements),
        number=number,
        more=more,
        repos=named,
    )
    return make_response(html)


@routes.get("/lookup", "uri", *ASKED_TIME)
def look_up(problem: str | None = None) -> str:
    uri, time = discovery_params.uri(), asked_time()
    found = lookup.sources(context.database(), uri, time)
    address = terms.web_address(uri)
    with context.database().read() as connection:
        canonical = sameas.canonical(connection, state.current(connection), [uri]).get(uri, uri)
    twin = sameas.twin_of(uri)
    records = entity_descriptions.records(context.archive(), [canonical, twin])
    return render_template(
        "discovery/lookup.html",
        uri=uri,
        time=time,
        sources=found,
        address=address,
        record=records.get(canonical),
        twin=None if canonical in records else records.get(twin),
        problem=problem,
    )


@routes.post("/lookup", "uri", *ASKED_TIME)
def ping() -> Response:
    who = discovery_params.ping_sender()

    def action() -> Response:
        uri = discovery_params.uri()
        pings.submit(context.archive(), uri, who)
        notice = "The document is being fetched. Reload this page in a moment."
        return go(page("-/lookup", uri=uri), notice)

    return submit(action, look_up)


@routes.get("/entity", "uri", "part", "page")
def entity(problem: str | None = None) -> str:
    shown: dict[str, object] = {}

    def arrange(whole: Description) -> None:
        shown["terms"] = names = _EntityTerms(whole)
        for statements in (whole.statements, whole.inlinks):
            statements.sort(key=names.importance)
        subject = nquads.iri_term(whole.uri)
        own = (nquads.statement(subject, one.predicate, one.other) for one in whole.statements)
        label = label_of(whole.uri, nquads.join(own), terms.languages())
        shown["record"] = record = names.records.get(whole.uri)
        # If several repositories describe it, the index knows whose label has priority.
        repo_names = {one.repository for s in whole.statements[:9] for one in s.sources}
        prefers_index = len(repo_names) > 1 or not label
        shown["label"] = record.labels[0] if record and prefers_index else label

    found, following = discovery_params.entity(arrange)
    origins = [origin for one in (*found.statements, *found.inlinks) for origin in one.sources]
    apart = {one.uri for one in found.links if one.how == "one-way"}
    rows = outline.outline(sorted({*found.asserted, *found.last_asserted}))

    def grouped(statements: list[Statement]) -> list[tuple[bytes, list[Statement]]]:
        return [(name, list(own)) for name, own in groupby(statements, attrgetter("predicate"))]

    return render_template(
        "discovery/entity.html",
        entity=found,
        sections={"Statements": grouped(found.statements), "Links to it": grouped(found.inlinks)},
        sources=dict.fromkeys(origins),
        claims={
            name: ([*map(nquads.terms, own[:_CLAIMS])], len(own))
            for name, own in found.claims.items()
        },
        names={nquads.iri_term(one) for one in (found.uri, *found.aliases) if one not in apart},
        iri_term=nquads.iri_term,
        nested={row.object: row for row in rows if row.nested or row.items},
        following=following,
        past=_past(found),
        problem=problem,
        **shown,
    )


def _past(found: Description) -> _Past | None:
    """The history of the source that says the most about the entity."""
    counts = Counter(origin for one in found.statements for origin in one.sources)
    if not counts:
        return None
    origin = max(counts, key=lambda one: (one.key == found.uri, counts[one]))
    with suppress(NotFound):  # it has just been deleted, or made private
        repo = repos.get_as(context.database(), origin.repository, None)[0]
        with context.reading(repo) as history:
            revisions = history.revisions(origin.key, limit=_TICKS, newest_first=True)
            last = next((one.time for one in revisions if one.checksum), None)
            if last:
                timeline = charts.timeline(revisions[::-1], revisions[0].time)
                releases = frame.choices(history, times.END)
                turtle = Links(repo, origin.key).memento(last, "ttl")
                return _Past(repo, origin.key, timeline, releases, turtle)
    return None


@routes.post("/entity", "uri", "part", "page")
def reject_link() -> Response:
    context.require_admin()

    def action() -> Response:
        form = request.form
        rejections.reject(context.archive(), form.get("of", ""), form.get("alias", ""))
        notice = "The link is rejected. It is shown until a worker has separated the two entities."
        return go(page("-/entity", uri=discovery_params.uri()), notice)

    return submit(action, entity)
