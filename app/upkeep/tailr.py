"""Moving in from TailR: its users, tokens, repositories and revisions."""

import io
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.accounts import tokens, users
from app.accounts.tables import token, user
from app.accounts.users import User
from app.archive import repos
from app.archive.chains import State
from app.archive.repos import Repository
from app.archive.sorting import batches
from app.archive.store import Archive
from app.archive.verification import Problem
from app.archive.writer import Claim, check_time, writing
from app.errors import Conflict, Invalid, NotFound
from app.rdf import blank, nquads, parse, syntax
from app.upkeep.tables import adopted
from app.upkeep.tailr_source import Revision, Row, Source, key_of


class _Write(NamedTuple):
    time: datetime
    message: str | None
    key: str
    state: State


class Move:
    """It may be repeated, and then adds what TailR has got since."""

    def __init__(self, archive: Archive, source: Source, warn: Callable[[str], None]) -> None:
        self.archive, self.source, self.warn = archive, source, warn
        self.counts = Counter(
            dict.fromkeys(["users", "tokens", "repositories", "revisions", "skipped"], 0)
        )

    def run(self, *, merge: bool) -> None:
        owners = self._accounts(merge)
        names = self._names(rows := self.source.rows("repo"), repos.is_name)
        for row in rows:
            repo = self._repository(owners[row.user_id], names[row.id], row)
            writes = self._writes(repo, row.id)
            for batch in batches(writes, lambda one: len(one.state or b"") + 500, 16 << 20):
                self._store(repo, batch)

    def _accounts(self, merge: bool) -> dict[int, User]:
        """In one transaction. `adopted` remembers each, so that a revoked token stays revoked."""
        rows = self.source.rows("user")
        names = self._names(
            rows, lambda n: users.is_name(n) and n.lower() not in ("api", users.SERVICE)
        )
        with self.archive.database.write() as connection:

            def is_new(*identity: object) -> bool:
                mark = {"hash": tokens.hashed(repr(identity))}
                if connection.execute(sa.select(adopted).filter_by(**mark)).first():
                    return False
                connection.execute(sa.insert(adopted).values(mark))
                return True

            def find(**values: object) -> int | None:
                found: int | None = connection.scalar(sa.select(user.c.id).filter_by(**values))
                return found

            for row in rows:
                is_first, name = is_new("user", row.name), names[row.id]
                if not find(name=name):
                    github_id = None if find(github_id=row.github_id or 0) else row.github_id
                    new = {"name": name, "github_id": github_id, "created": times.now()}
                    connection.execute(sa.insert(user).values(**new, admin=False))
                elif is_first and not merge:
                    raise Conflict(
                        f"There is already a user {name}, who would get TailR's repositories. "
                        "If that is the same person, use --merge. Nothing was changed."
                    )
                self.counts["users"] += 1
            for row in self.source.rows("token"):
                own = {"hash": tokens.hashed(row.value), "user_id": find(name=names[row.user_id])}
                if is_new("token", row.value):
                    note = _one_line(row.desc)[:200]
                    connection.execute(
                        sa.insert(token).values(**own, note=note, created=times.now())
                    )
                self.counts["tokens"] += 1
        return {number: users.get(self.archive.database, name) for number, name in names.items()}

    def _names(self, rows: list[Row], is_allowed: Callable[[str], bool]) -> dict[int, str]:
        """By id. One that is not allowed here gets another, which none of the rest has."""
        names, taken = {}, {row.name.lower() for row in rows}
        for row in rows:
            names[row.id] = name = row.name
            if not is_allowed(name):
                name = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40] or "unnamed"
                while (name := f"{name}-{row.id}").lower() in taken:
                    pass
                names[row.id] = name
                taken.add(name.lower())
                self.warn(f"The name {row.name!r} is not allowed here, and becomes {name}.")
        return names

    def _repository(self, owner: User, name: str, row: Row) -> Repository:
        database = self.archive.database
        private = bool(getattr(row, "private", False))
        self.counts["repositories"] += 1
        with suppress(NotFound):  # one that is private here stays so
            found = repos.get(database, f"{owner.name}/{name}")
            return repos.update(database, found, private=private or None)
        return repos.add(database, owner, name, description=_one_line(row.desc), private=private)

    def _writes(self, repo: Repository, number: int) -> Iterator[_Write]:
        revisions = self.source.revisions(number, self.archive.settings.max_description)
        for sha, history in groupby(revisions, attrgetter("sha")):
            key = None
            for revision in history:
                if not (key := key or key_of(revision)):
                    key = f"urn:sha1:{sha.hex()}"
                    self.warn(
                        f"{repo}: the key {revision.stored_key!r} is garbled, and is {key} here."
                    )
                try:
                    state = self._state(key, revision)
                except Invalid as error:
                    self.counts["skipped"] += 1
                    self.warn(f"{repo}: {Problem(f'left out: {error}', key, revision.time)}")
                else:
                    yield _Write(revision.time, _one_line(revision.message) or None, key, state)

    def _state(self, key: str, revision: Revision) -> State:
        check_time(revision.time)
        if revision.fault:
            raise Invalid(revision.fault)
        if revision.lines is None:
            return None
        text = io.BytesIO(nquads.join(sorted(revision.lines)))
        document = parse.Document(text, syntax.NTRIPLES, lenient=True)
        return blank.normalise(
            key, parse.read(document, self.archive.settings.max_description).statements
        )

    def _store(self, repo: Repository, writes: list[_Write]) -> None:
        claims: dict[tuple[datetime, str], list[Claim]] = defaultdict(list)
        for one in writes:
            claims[one.time, one.message or ""].append((one.key, one.state))
        with writing(self.archive, repo) as writer:
            writer.train(iter({one.key: one.state for one in writes if one.state}.items()))
            for (time, message), group in sorted(claims.items()):
                for some in batches(group, lambda _: 1, 2000):
                    writer.record(time, some, message or None, replace=True)
        self.counts["revisions"] += len(writes)


def _one_line(text: str | None) -> str:
    return re.sub(r"[\x00-\x1f\x7f]+", " ", text or "").strip()
