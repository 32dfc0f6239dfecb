"""Storing the reasoning templates and the T-Box's own conclusions, and loading them again."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby

import sqlalchemy as sa

from app.archive.storage.tables import repo
from app.batching import batched
from app.caches import Caches
from app.db.database import Database
from app.discover.analysis import reasoning
from app.discover.analysis.reasoning import Reasoner, Template
from app.discover.index import ids, state, tbox_rules
from app.discover.index.extraction import quads_of
from app.discover.index.state import IS_PUBLIC, State
from app.discover.index.tables import axiom, conclusion, rows_in, source, template
from app.discover.index.tbox_rules import Triple
from app.fetch.tables import redirect
from app.fetch.urls import document_of
from app.rdf import nquads


def refresh(database: Database) -> None:
    bound: list[Template] = []
    tbox: list[Triple] = []
    query = sa.select(axiom, source.c.repo_id).join(source, source.c.id == axiom.c.source_id)
    public = query.join(repo, repo.c.id == source.c.repo_id).where(IS_PUBLIC)
    with database.read() as connection:
        leads_to = _redirects(connection)
        rows = connection.execute(public.order_by(axiom.c.source_id, axiom.c.position)).all()
        for _, (row, *rest) in groupby(rows, lambda one: (one.source_id, one.document)):
            text = b"".join(one.statements for one in (row, *rest))
            triples = [quad[:3] for quad in quads_of(text)]
            is_authoritative_for = _authority(row.document, row.trusted, leads_to)
            bound += reasoning.templates(triples, is_authoritative_for, row.repo_id)
            tbox += triples if row.trusted else tbox_rules.authorised(triples, is_authoritative_for)
        version = ids.of(repr((bound, tbox)))
        if version == state.current(connection).rules:
            return
    conclusions = defaultdict(list)
    for triple, rule in tbox_rules.closure(tbox).items():
        if nquads.is_iri(triple[0]) and not tbox_rules.is_tautology(*triple):
            subject = ids.of(nquads.iri_of(triple[0]))
            conclusions[subject].append([nquads.statement(*triple).decode(), rule])
    packed = (
        [[part.decode() for part in (one.predicate, one.value, *one.then)], one.rule, one.repo_id]
        for one in bound
    )
    with state.locked(database) as connection:
        for table in (template, conclusion):
            connection.execute(sa.delete(table))
        for position, batch in enumerate(batched(packed, 5000)):
            connection.execute(sa.insert(template).values(position=position, batch=batch))
        if new := [{"term": term, "statements": own} for term, own in conclusions.items()]:
            connection.execute(sa.insert(conclusion), new)
        state.update(connection, rules=version)


def _redirects(connection: sa.Connection) -> Callable[[str], set[str]]:
    wanted = redirect.c.document == sa.bindparam("id")
    query = sa.select(redirect.c.target).join(repo).where(IS_PUBLIC, wanted)
    return cache(lambda url: set(connection.scalars(query, {"id": ids.of(url)})))


def _namespace(iri: str) -> str:
    return iri.partition("#")[0] if "#" in iri else iri[: iri.rfind("/") + 1] or iri


def _authority(
    document: str, trusted: bool, leads_to: Callable[[str], set[str]]
) -> Callable[[bytes], bool]:
    """Make a function that says whether the document is authoritative for a term.

    It is for the terms that dereference to it. A trusted repository may have split a vocabulary by
    subject, so there a key is authoritative for its whole namespace.
    """

    def is_authoritative_for(term: bytes) -> bool:
        iri = nquads.iri_of(term)
        if document_of(iri) == document_of(document):
            return True
        is_in_namespace = trusted and _namespace(iri) == _namespace(document)
        return is_in_namespace or document in leads_to(document_of(iri))

    return is_authoritative_for


def reasoner(connection: sa.Connection, now: State, caches: Caches | None = None) -> Reasoner:
    """The cached reasoner, without the templates of repositories that are no longer public."""
    version = (now.rules, now.withdrawn if now.is_tainted else 0)
    cache = (caches or Caches()).named("reasoner", 1)
    return cache.get_or_make(version, lambda: Reasoner(_public_templates(connection, now)))


def _public_templates(connection: sa.Connection, now: State) -> Iterator[Template]:
    withdrawn = state.withdrawn_since(connection, now.clean)
    for batch in connection.scalars(sa.select(template.c.batch).order_by(template.c.position)):
        for parts, rule, repo_id in batch:
            predicate, value, s, p, o = (part.encode() for part in parts)
            if repo_id not in withdrawn:
                yield Template(predicate, value, (s, p, o), rule, repo_id)


def conclusions(connection: sa.Connection, terms: list[int]) -> dict[int, list[tuple[Triple, str]]]:
    rows = rows_in(connection, sa.select(conclusion), conclusion.c.term, terms)
    return {
        term: [(nquads.terms(text.encode())[:3], rule) for text, rule in found]
        for term, found in rows
    }
