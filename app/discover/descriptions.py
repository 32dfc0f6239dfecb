"""All that is known about an entity, read from the archive and reasoned over on request."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import sqlalchemy as sa

from app.archive import repos
from app.archive.history import History
from app.archive.sorting import batches
from app.archive.store import Archive
from app.archive.tables import repo
from app.discover import ids, rules, sameas, state
from app.discover.extraction import SAME_AS, SUBJECT, TYPE, quads_of
from app.discover.reasoning import Reasoner, is_worth_showing
from app.discover.state import IS_PUBLIC
from app.discover.tables import entity, mention, source
from app.discover.terminology import Triple
from app.rdf import nquads

SOURCES_AT_ONCE = 100


class Origin(NamedTuple):
    repository: str
    key: str


@dataclass
class Statement:
    predicate: bytes
    other: bytes
    """The object, or for an in-link the subject."""
    sources: dict[Origin, None] = field(default_factory=dict)
    rule: str | None = None


@dataclass
class Description:
    uri: str
    aliases: list[str]
    statements: list[Statement] = field(default_factory=list)
    inlinks: list[Statement] = field(default_factory=list)
    asserted: list[bytes] = field(default_factory=list)
    """As the sources have them, with the blank nodes that hang from them."""
    has_more: bool = False


def describe(
    archive: Archive, uri: str, part: int = 1, skipped: Collection[str] | None = None
) -> Description:
    """From one `part` of its sources: first those that describe it, then those that link to it.

    With `skipped`, those keys and all monitored ones are left out.
    """
    with archive.database.read() as connection:
        now = state.current(connection)
        members = sameas.members(connection, now, uri)
        result = Description(members[0], members[1:])
        found = _sources(connection, members, part * SOURCES_AT_ONCE + 1, skipped)
        result.has_more = len(found) > part * SOURCES_AT_ONCE
        gatherer = _Gatherer(result, rules.reasoner(connection, now))
        for origin, text in _states(
            archive, connection, found[(part - 1) * SOURCES_AT_ONCE :][:SOURCES_AT_ONCE]
        ):
            gatherer.take(origin, text)
        if part == 1 and not now.is_tainted:
            for concluded in rules.conclusions(
                connection, list(map(ids.of, members[:1000]))
            ).values():
                for triple, rule in concluded:
                    gatherer.note(triple, None, rule)
        others = (nquads.iri_of(other) for _, _, other in gatherer.found if nquads.is_iri(other))
        gatherer.finish(sameas.canonical(connection, now, others))
    return result


def labels(archive: Archive, uris: Collection[str]) -> dict[str, str]:
    """For those that are entities, unless their record may rest on something withdrawn."""
    found = {}
    with archive.database.read() as connection:
        now = state.current(connection)
        withdrawn = state.withdrawn_since(connection, now.clean)
        for batch in batches(map(ids.of, uris), lambda _: 1, 1000):
            for data in connection.scalars(
                sa.select(entity.c.data).where(entity.c.term.in_(batch))
            ):
                if data and withdrawn.isdisjoint((record := json.loads(data))["uses"]):
                    found[record["uri"]] = record["labels"][0]
    return found


def _sources(
    connection: sa.Connection, members: list[str], limit: int, skipped: Collection[str] | None
) -> list[tuple[int, str]]:
    only_links = sa.func.min(1 - mention.c.roles % (2 * SUBJECT))
    joined = mention.join(source, source.c.id == mention.c.source_id).join(
        repo, repo.c.id == source.c.repo_id
    )
    query = sa.select(only_links, source.c.id, source.c.repo_id, source.c.key).select_from(joined)
    query = query.where(
        IS_PUBLIC, mention.c.until.is_(None), sa.true() if skipped is None else ~source.c.monitored
    )
    query = (
        query.group_by(source.c.id, source.c.repo_id, source.c.key)
        .order_by(only_links, source.c.id)
        .limit(limit)
    )
    chunks = batches(map(ids.of, members), lambda _: 1, 2000)
    rows = sorted(
        tuple(row)
        for chunk in chunks
        for row in connection.execute(query.where(mention.c.term.in_(chunk)))
    )
    return list(
        dict.fromkeys((repo_id, key) for _, _, repo_id, key in rows if key not in (skipped or ()))
    )[:limit]


def _states(
    archive: Archive, connection: sa.Connection, found: list[tuple[int, str]]
) -> Iterator[tuple[Origin, bytes]]:
    by_repo = defaultdict(list)
    for repo_id, key in found:
        by_repo[repo_id].append(key)
    for one in repos.matching(archive.database, repo.c.id.in_(by_repo), IS_PUBLIC):
        keys = by_repo[one.id]
        for key, text in zip(keys, History(archive, connection, one).states(keys), strict=True):
            yield Origin(str(one), key), text or b""


class _Gatherer:
    def __init__(self, result: Description, reasoner: Reasoner) -> None:
        self.result, self.reasoner = result, reasoner
        self.names = {nquads.iri_term(uri) for uri in (result.uri, *result.aliases)}
        self.found: dict[tuple[bool, bytes, bytes], Statement] = {}

    def take(self, origin: Origin, text: bytes) -> None:
        about = defaultdict(list)
        for subject, predicate, value, _ in quads_of(text):
            about[subject].append((subject, predicate, value))
            if subject in self.names or value in self.names:
                self.note((subject, predicate, value), origin, None)
        own = [triple for name in self.names & about.keys() for triple in about.pop(name)]
        for _, _, value in own:  # grows as it goes
            for node in filter(nquads.is_blank, nquads.term_tokens(value)):
                own += about.pop(node, [])
        self.result.asserted += (nquads.statement(*triple) for triple in own)

    def note(self, triple: Triple, origin: Origin | None, rule: str | None) -> None:
        self._add(triple, origin, rule)
        for inferred, template in self.reasoner.consequences(triple).items():
            self._add(inferred, origin, template.rule)

    def _add(self, triple: Triple, origin: Origin | None, rule: str | None) -> None:
        subject, predicate, value = triple
        is_own = subject in self.names
        is_alias = predicate == SAME_AS and is_own and value in self.names
        if (
            is_alias
            or not (is_own or value in self.names)
            or (rule and not is_worth_showing(*triple))
        ):
            return
        other = value if is_own else subject
        _merge(
            self.found,
            (is_own, predicate, other),
            Statement(predicate, other, dict.fromkeys([origin] if origin else []), rule),
        )

    def finish(self, canonical: dict[str, str]) -> None:
        """Predicates and classes keep their IRIs: the same individual is not the same class."""
        merged: dict[tuple[bool, bytes, bytes], Statement] = {}
        for (is_own, predicate, other), one in sorted(self.found.items()):
            if nquads.is_iri(other) and not (is_own and predicate == TYPE):
                one.other = nquads.iri_term(canonical.get(iri := nquads.iri_of(other), iri))
            _merge(merged, (is_own, predicate, one.other), one)
        for (is_own, _, _), one in sorted(merged.items()):
            (self.result.statements if is_own else self.result.inlinks).append(one)


def _merge(
    found: dict[tuple[bool, bytes, bytes], Statement],
    key: tuple[bool, bytes, bytes],
    new: Statement,
) -> None:
    """What a source asserts is not shown as inferred."""
    old = found.get(key)
    if old is None or (old.rule and not new.rule):
        found[key] = new
    elif bool(old.rule) == bool(new.rule):
        old.sources |= new.sources
