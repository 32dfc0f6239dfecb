"""Which sources are accepted for an IRI. docs/reference/discovery.md states the rule for users.

A source *claims* an IRI if it describes the IRI, or links to it by owl:sameAs. The source's
*contributor* is its repository's owner. For a pinged document it is the document's site, since
anyone may ping.

Trusted repositories and the IRI's own publisher are always accepted. So is the contributor that
claimed the IRI first, unless a trusted repository or the publisher has given it a label or a type
and none of those sources is that contributor's. Who was first depends on when the archive recorded
each claim, so back-dating a write does not change it.

All this is computed whenever it is needed, and is not stored. It depends on times in the change log
and not on the order in which sources were indexed, so a rebuilt index agrees with one that was
updated step by step.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.accounts.tables import user
from app.accounts.users import SERVICE
from app.archive.split.rules import NEEDS_STATING, By, Rules
from app.archive.storage import keys
from app.archive.storage.tables import amendment, change, repo
from app.batching import batched
from app.db.prepared import Prepared
from app.db.schema import instant
from app.discover.index import ids
from app.discover.index.extraction import NAMED, OWN, SAME, SUBJECT
from app.discover.index.state import IS_PUBLIC
from app.discover.index.tables import raw_mention, rejected_link, source
from app.fetch.tables import redirect

_AT_ONCE = 1000


class IndexedRepo(NamedTuple):
    """A repository that discovery may use."""

    owner_id: int
    trusted: bool
    is_service: bool
    listed: datetime | None
    rule_history: str | None = None

    @property
    def by(self) -> By | None:
        return Rules.parse(self.rule_history).at()

    def contributor(self, host: int) -> int:
        """The owner's id or, in the service's own repositories, the negated id of the host."""
        return -host if self.is_service else self.owner_id


@dataclass(slots=True)
class Claim:
    """A period in which one source described an IRI, or linked to it by owl:sameAs."""

    source_id: int
    repo_id: int
    key: str
    contributor: int
    roles: int
    times: int
    since: int
    until: int | None
    """When the period ended, in ticks. None while it lasts."""
    document: int
    is_trusted: bool
    is_published: bool
    """Whether Everwas fetched the source from the IRI's own publisher."""
    fetched: int | None
    is_large: bool
    is_monitored: bool
    is_stub: bool = False
    """Whether the source is a record about something else, in a repository of files."""

    @property
    def is_authority(self) -> bool:
        return self.is_trusted or self.is_published

    @property
    def precedence(self) -> tuple[bool, bool, bool, int]:
        """A sort key: publishers, then trusted repositories, and a record before its stubs."""
        return not self.is_published, not self.is_trusted, self.is_stub, self.source_id

    @property
    def describes(self) -> bool:
        """Whether the source has the IRI as a subject at present."""
        return self.until is None and bool(self.roles & SUBJECT)


@dataclass(slots=True)
class Authority:
    """All claims on one IRI, and which of them are accepted."""

    claims: list[Claim] = field(default_factory=list)
    contributors: set[int] = field(default_factory=set)
    """The contributors whose sources are all accepted."""

    def accepts(self, claim: Claim) -> bool:
        return claim.is_authority or claim.contributor in self.contributors

    def accepts_contributor(self, contributor: int, is_trusted: bool) -> bool:
        """If nobody claims the IRI, every contributor is accepted."""
        return is_trusted or contributor in self.contributors or not self.claims

    @property
    def accepted(self) -> list[Claim]:
        return list(filter(self.accepts, self.claims))

    def past_claim(self, source_id: int) -> Claim | None:
        """A claim by that source, if the source's former statements are accepted too."""
        for one in self.claims:
            is_reliable = one.is_trusted or (one.is_published and one.contributor < 0)
            if one.source_id == source_id and (is_reliable or one.contributor in self.contributors):
                return one
        return None

    def may_merge(self, claim: Claim) -> bool:
        """Whether an owl:sameAs link in that source may merge this IRI with another.

        A user who was merely first may not merge an IRI that another contributor has published.
        That publisher's statements would then be accepted for both IRIs.
        """
        published = {one.contributor for one in self.claims if one.is_published}
        return claim.is_authority or (
            self.accepts(claim) and (not published or claim.contributor in published)
        )


_REPOS = sa.select(
    repo.c.id,
    repo.c.owner_id,
    repo.c.trusted,
    user.c.name == SERVICE,
    *repo.c["listed", "rule_history"],
)
_REPOS = _REPOS.join(user).where(IS_PUBLIC, repo.c.id.in_(sa.bindparam("ids", expanding=True)))
_raw = raw_mention.c
_CLAIMS = (
    sa.select(*_raw["term", "roles", "times", "since", "until", "document"])
    .add_columns(*source.c["id", "repo_id", "key", "host", "fetched", "is_large", "monitored"])
    .where(source.c.id == _raw.source_id, _raw.term.in_(sa.bindparam("terms", expanding=True)))
    .where(
        _raw.roles.bitwise_and(sa.case((_raw.until.is_(None), SUBJECT | SAME), else_=SUBJECT)) > 0
    )
)
_OWN_KEY = (sa.bindparam("repo", type_=sa.Integer), sa.bindparam("hash", type_=sa.LargeBinary))
_RECORDED = Prepared(
    sa.select(change.c.time, sa.func.min(change.c.recorded), sa.func.max(change.c.recorded))
    .where(change.c.repo_id == _OWN_KEY[0], change.c.hash == _OWN_KEY[1])
    .group_by(change.c.time)
)
_AMENDED = Prepared(
    sa.select(amendment.c.time).where(
        amendment.c.repo_id == _OWN_KEY[0], amendment.c.hash == _OWN_KEY[1]
    )
)


class AuthorityResolver:
    """Computes the `Authority` of IRIs, as one transaction sees the database."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection
        self._repos: dict[int, IndexedRepo | None] = {}
        self._logs: dict[int, list[tuple[datetime, datetime, datetime, bool]]] = {}

    def indexed_repos(self, repo_ids: Iterable[int]) -> dict[int, IndexedRepo | None]:
        """The repositories by id, with None for those that discovery may not use."""
        for some in batched(set(repo_ids) - self._repos.keys(), _AT_ONCE):
            self._repos |= dict.fromkeys(some)
            for row in self.connection.execute(_REPOS, {"ids": some}):
                self._repos[row.id] = IndexedRepo._make(row[1:])
        return self._repos

    def of(self, terms: Collection[int]) -> dict[int, Authority]:
        """The authority of each term. For any other term, the result gives an empty one."""
        found: dict[int, Authority] = defaultdict(Authority)
        for some in batched(terms, _AT_ONCE):
            self._add_claims(found, some)
            self._logs.clear()
        return found

    def _add_claims(self, found: dict[int, Authority], terms: list[int]) -> None:
        rows = self.connection.execute(_CLAIMS, {"terms": terms}).all()
        indexed_repos, maybe_redirected = self.indexed_repos(row[7] for row in rows), []
        rejected = self._rejected({row[0] for row in rows if not row[1] & SUBJECT})
        for term, roles, count, since, until, document, number, repo_id, key, host, *more in rows:
            indexed = indexed_repos[repo_id]
            if indexed is None or (term in rejected and not roles & SUBJECT):
                continue
            # The pings' repository holds only fetched states. In any other, a past state may have
            # been pushed.
            is_fetched = indexed.is_service or (more[0] is not None and until is None)
            where = number, repo_id, key, indexed.contributor(host)
            what = roles, count, since, until, document or term
            claim = Claim(*where, *what, indexed.trusted, is_fetched and bool(roles & OWN), *more)
            claim.is_stub = indexed.by is By.FILE and ids.of(key) not in (term, claim.document)
            found[term].claims.append(claim)
            if is_fetched and not claim.is_published:
                maybe_redirected.append(claim)
        self._follow_redirects(maybe_redirected)
        for term in terms:
            if term in found:
                found[term].contributors = self._contributors(term, found[term].claims)

    def _rejected(self, terms: set[int]) -> set[int]:
        """The terms that have a rejected link. A link to such a term is not a claim."""
        query = sa.select(rejected_link.c.term).where(rejected_link.c.term.in_(terms))
        return set(self.connection.scalars(query)) if terms else set()

    def _follow_redirects(self, claims: list[Claim]) -> None:
        """Mark a claim as published if its IRI was seen to redirect to the source's document."""
        query = sa.select(redirect.c.document, redirect.c.target).join(repo).where(IS_PUBLIC)
        for some in batched(claims, _AT_ONCE):
            wanted = redirect.c.document.in_({one.document for one in some})
            leads = set(map(tuple, self.connection.execute(query.where(wanted))))
            for one in some:
                one.is_published = (one.document, one.key) in leads

    def _contributors(self, term: int, claims: list[Claim]) -> set[int]:
        if len(contributors := {one.contributor for one in claims}) == 1:
            return contributors
        first = min(claims, key=lambda one: (self._recorded(term, one), one.source_id)).contributor
        naming = {one.contributor for one in claims if one.is_authority and one.roles & NAMED}
        trusted = {one.contributor for one in claims if one.is_trusted}
        return trusted | ({first} if first in naming or not naming else set())

    def _recorded(self, term: int, claim: Claim) -> datetime:
        """When the archive recorded the claim, or its repository became discoverable if later."""
        if claim.source_id not in self._logs:
            own = {"repo": claim.repo_id, "hash": keys.hashed(claim.key)}
            amended = {time for (time,) in _AMENDED.rows(self.connection, own)}
            self._logs[claim.source_id] = [
                (time, first, last if time in amended else first, time in amended)
                for time, first, last in _RECORDED.rows(self.connection, own)
            ]
        since, until = instant(claim.since), instant(claim.until) if claim.until else times.END
        # An old revision may have been replaced later by one that makes the claim, so the time of
        # the replacement is used. The exception is a key that is the IRI itself or its document,
        # since that was about the IRI from the start.
        # For the same reason, a record keeps its place if its first revision is erased.
        named, indexed = ids.of(claim.key), self._repos[claim.repo_id]
        is_record = named == claim.document and indexed and indexed.by in NEEDS_STATING
        moments = [
            first if named in (term, claim.document) else certain
            for time, first, certain, is_amended in self._logs[claim.source_id]
            if named == term or since <= time < until or (is_record and is_amended)
        ]
        return max(min(moments, default=times.END), (indexed and indexed.listed) or times.BEGINNING)
