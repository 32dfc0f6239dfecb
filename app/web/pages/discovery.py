"""Search, lookup and entity pages."""

import re
from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter

from flask import Blueprint, Response, render_template, request

from app.archive import repos
from app.discover import descriptions, lookup, pings
from app.discover.descriptions import Description, Statement
from app.rdf import nquads, outline, prefixes
from app.rdf.labels import label_of
from app.rdf.outline import Row
from app.web import context, finding
from app.web.pages import terms
from app.web.pages.layout import asked_time, go, page, submit
from app.web.pages.terms import Shown

blueprint = Blueprint("discovery", __name__, url_prefix="/-")


class _EntityTerms:
    """Like `Terms`, with labels from the index, and links to entities."""

    by_property = staticmethod(terms.by_property)

    def __init__(self, found: Description, nested: Iterable[Row]) -> None:
        pairs = [(one.predicate, one.other) for one in (*found.statements, *found.inlinks)]
        pairs += [(inner.predicate, inner.object) for row in nested for inner in row.walk()]
        used = set(terms.iris_in(term for pair in pairs for term in pair))
        self.labels = descriptions.labels(context.archive(), used)
        self.namespace = terms.namespace_of(found.uri)

    def show(self, term: bytes) -> Shown:
        if term.startswith(b'"'):
            return terms.show_literal(term, self.show)
        if nquads.is_triple(term):
            return terms.show_triple(term)
        if nquads.is_blank(term):
            return Shown("blank", "something unnamed")
        iri = nquads.iri_of(term)
        text = terms.shortened(iri, self.namespace)
        if iri in self.labels:
            return Shown("archived", text, page("-/entity", uri=iri), iri, self.labels[iri])
        return Shown("web", text, terms.web_address(iri), iri)


@blueprint.get("/search")
def search() -> Response | str:
    text = request.args.get("q", "").strip()
    if re.fullmatch(r"<?(https?://|urn:)\S+", uri := prefixes.expand(text)):
        return go(page("-/lookup", uri=uri.strip("<>")))
    hits, number, more = finding.hits()
    named = (
        repos.visible(context.database(), context.actor(), containing=text[:200], limit=3)
        if text and number == 1
        else []
    )
    return render_template(
        "discovery/search.html", q=text, hits=hits, number=number, more=more, repos=named
    )


@blueprint.get("/lookup")
def look_up(problem: str | None = None) -> str:
    uri, time = finding.uri(), asked_time()
    found = lookup.sources(context.database(), uri, time)
    address = terms.web_address(uri)
    return render_template(
        "discovery/lookup.html", uri=uri, time=time, sources=found, address=address, problem=problem
    )


@blueprint.post("/lookup")
def ping() -> Response:
    who = finding.who_pings()

    def action() -> Response:
        pings.submit(context.archive(), finding.uri(), who)
        return go(
            page("-/lookup", uri=finding.uri()),
            "It is being fetched. Reload this page in a moment.",
        )

    return submit(action, look_up)


@blueprint.get("/entity")
def entity() -> str:
    found, following = finding.entity()
    own = [
        nquads.statement(nquads.iri_term(found.uri), one.predicate, one.other)
        for one in found.statements
    ]

    rows = outline.outline(sorted(set(found.asserted)))
    nested = {row.object: row for row in rows if row.nested or row.items}

    def grouped(statements: list[Statement]) -> list[tuple[bytes, list[Statement]]]:
        ordered = sorted(
            statements,
            key=lambda one: (outline.rank_of(one.predicate), one.predicate, bool(one.rule)),
        )
        return [
            (predicate, list(group))
            for predicate, group in groupby(ordered, attrgetter("predicate"))
        ]

    return render_template(
        "discovery/entity.html",
        entity=found,
        label=label_of(found.uri, nquads.join(own), terms.languages()),
        sections={"Statements": grouped(found.statements), "Links to it": grouped(found.inlinks)},
        sources=dict.fromkeys(
            origin for one in (*found.statements, *found.inlinks) for origin in one.sources
        ),
        terms=_EntityTerms(found, nested.values()),
        nested=nested,
        following=following,
    )
