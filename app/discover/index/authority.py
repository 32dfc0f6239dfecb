"""Whose word counts for an IRI. docs/discovery.md states the rule.

A *party* is who speaks through a source: its repository's owner, or for a pinged document its site,
since anyone may ping. To describe an IRI, or to link to it by owl:sameAs, is to *claim* it. A
trusted repository and the IRI's own publisher always count. So does the party that claimed it
first, unless one of those has named it and that party has no part in this. First is by when a
claim was recorded, which no date on it can change.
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


class Voice(NamedTuple):
    """A repository that discovery draws on."""

    owner_id: int
    trusted: bool
    is_service: bool
    listed: datetime | None

    def party(self, host: int) -> int:
        return -host if self.is_service else self.owner_id


@dataclass(slots=True)
class Claim:
    source_id: int
    repo_id: int
    key: str
    party: int
    roles: int
    times: int
    since: int
    until: int | None
    """In ticks. None while it holds."""
    document: int
    is_trusted: bool
    is_published: bool
    """Everwas has fetched it from the IRI's own publisher."""
    fetched: int | None
    is_large: bool
    is_monitored: bool

    @property
    def is_authority(self) -> bool:
        return self.is_trusted or self.is_published

    @property
    def precedence(self) -> tuple[bool, bool, int]:
        """Publishers first, and then trusted repositories."""
        return not self.is_published, not self.is_trusted, self.source_id

    @property
    def describes(self) -> bool:
        """Now."""
        return self.until is None and bool(self.roles & SUBJECT)


@dataclass(slots=True)
class Standing:
    claims: list[Claim] = field(default_factory=list)
    parties: set[int] = field(default_factory=set)
    """Whose sources all count."""

    def admits(self, claim: Claim) -> bool:
        return claim.is_authority or claim.party in self.parties

    def admits_party(self, party: int, is_trusted: bool) -> bool:
        """Of what nobody claims, anyone may speak."""
        return is_trusted or party in self.parties or not self.claims

    @property
    def counted(self) -> list[Claim]:
        return list(filter(self.admits, self.claims))

    def past_claim(self, source_id: int) -> Claim | None:
        """One by that source, if what it used to say counts too."""
        for one in self.claims:
            is_sound = one.is_trusted or (one.is_published and one.party < 0)
            if one.source_id == source_id and (is_sound or one.party in self.parties):
                return one
        return None

    def may_merge(self, claim: Claim) -> bool:
        """Whether a link in that source may make this IRI one with another.

        An earlier user may not where another has published it, or that one could speak for both.
        """
        published = {one.party for one in self.claims if one.is_published}
        return claim.is_authority or (
            self.admits(claim) and (not published or claim.party in published)
        )


_VOICES = sa.select(
    repo.c.id, repo.c.owner_id, repo.c.trusted, user.c.name == SERVICE, repo.c.listed
)
_VOICES = _VOICES.join(user).where(IS_PUBLIC, repo.c.id.in_(sa.bindparam("ids", expanding=True)))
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


class Standings:
    """As one transaction sees them."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection
        self._voices: dict[int, Voice | None] = {}
        self._logs: dict[int, list[tuple[datetime, datetime, datetime]]] = {}

    def voices(self, repo_ids: Iterable[int]) -> dict[int, Voice | None]:
        """None for those that discovery does not draw on."""
        for some in batched(set(repo_ids) - self._voices.keys(), _AT_ONCE):
            self._voices |= dict.fromkeys(some)
            for row in self.connection.execute(_VOICES, {"ids": some}):
                self._voices[row.id] = Voice._make(row[1:])
        return self._voices

    def of(self, terms: Collection[int]) -> dict[int, Standing]:
        """It has an empty one for any other term."""
        found: dict[int, Standing] = defaultdict(Standing)
        for some in batched(terms, _AT_ONCE):
            self._add_claims(found, some)
            self._logs.clear()
        return found

    def _add_claims(self, found: dict[int, Standing], terms: list[int]) -> None:
        rows = self.connection.execute(_CLAIMS, {"terms": terms}).all()
        voices, elsewhere = self.voices(row[7] for row in rows), []
        rejected = self._rejected({row[0] for row in rows if not row[1] & SUBJECT})
        for term, roles, count, since, until, document, number, repo_id, key, host, *more in rows:
            if (voice := voices[repo_id]) is None or (term in rejected and not roles & SUBJECT):
                continue
            # The pings' repository has only what was fetched. In another, the past may be pushed.
            is_fetched = voice.is_service or (more[0] is not None and until is None)
            where = number, repo_id, key, voice.party(host)
            what = roles, count, since, until, document or term
            claim = Claim(*where, *what, voice.trusted, is_fetched and bool(roles & OWN), *more)
            found[term].claims.append(claim)
            if is_fetched and not claim.is_published:
                elsewhere.append(claim)
        self._follow_redirects(elsewhere)
        for term in terms:
            if term in found:
                found[term].parties = self._parties(term, found[term].claims)

    def _rejected(self, terms: set[int]) -> set[int]:
        """A link that the operator has rejected claims nothing."""
        query = sa.select(rejected_link.c.term).where(rejected_link.c.term.in_(terms))
        return set(self.connection.scalars(query)) if terms else set()

    def _follow_redirects(self, claims: list[Claim]) -> None:
        """A document is also the publisher of the IRIs that were seen to lead to it."""
        query = sa.select(redirect.c.document, redirect.c.target).join(repo).where(IS_PUBLIC)
        for some in batched(claims, _AT_ONCE):
            wanted = redirect.c.document.in_({one.document for one in some})
            leads = set(map(tuple, self.connection.execute(query.where(wanted))))
            for one in some:
                one.is_published = (one.document, one.key) in leads

    def _parties(self, term: int, claims: list[Claim]) -> set[int]:
        if len(parties := {one.party for one in claims}) == 1:
            return parties
        first = min(claims, key=lambda one: (self._recorded(term, one), one.source_id)).party
        naming = {one.party for one in claims if one.is_authority and one.roles & NAMED}
        trusted = {one.party for one in claims if one.is_trusted}
        return trusted | ({first} if first in naming or not naming else set())

    def _recorded(self, term: int, claim: Claim) -> datetime:
        if claim.source_id not in self._logs:
            own = {"repo": claim.repo_id, "hash": keys.hashed(claim.key)}
            amended = {time for (time,) in _AMENDED.rows(self.connection, own)}
            self._logs[claim.source_id] = [
                (time, first, last if time in amended else first)
                for time, first, last in _RECORDED.rows(self.connection, own)
            ]
        since, until = instant(claim.since), instant(claim.until) if claim.until else times.END
        # An old revision may have been replaced by one that makes the claim. But a key that is the
        # IRI or its document has said all along what it is about.
        named = ids.of(claim.key)
        moments = [
            first if named in (term, claim.document) else certain
            for time, first, certain in self._logs[claim.source_id]
            if named == term or since <= time < until
        ]
        voice = self._voices[claim.repo_id]
        return max(min(moments, default=times.END), (voice and voice.listed) or times.BEGINNING)
