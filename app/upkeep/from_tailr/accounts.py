"""Importing TailR's users and tokens, and recognising them in a later import despite renames."""

import re
from collections.abc import Callable

import sqlalchemy as sa

from app import times
from app.accounts import tokens, users
from app.accounts.tables import token, user
from app.accounts.users import User
from app.db import dialects
from app.errors import Conflict
from app.upkeep.from_tailr.source_database import Row, Source, one_line
from app.upkeep.tables import adopted


class Marks:
    """What earlier imports have seen, kept in the table `adopted`.

    A mark maps an identity, such as a TailR user's id, to a number, such as the id here. Marks from
    before schema 0008 have no number, and are called *old*.
    """

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection

    def has(self, *identity: object) -> bool:
        return self._find(identity) is not None

    def is_old(self, *identity: object) -> bool:
        return (row := self._find(identity)) is not None and row.target is None

    def target(self, *identity: object) -> int | None:
        row = self._find(identity)
        return None if row is None else row.target

    def put(self, target: int, *identity: object) -> None:
        row = {"hash": tokens.hashed(repr(identity)), "target": target}
        dialects.put(self._connection, adopted, [row])

    def _find(self, identity: tuple[object, ...]) -> Row | None:
        query = sa.select(adopted).filter_by(hash=tokens.hashed(repr(identity)))
        return self._connection.execute(query).first()


class Accounts:
    """Imports users and tokens in the caller's transaction, so that a refusal changes nothing."""

    def __init__(
        self, connection: sa.Connection, source: Source, warn: Callable[[str], None]
    ) -> None:
        self._connection, self._marks, self._warn = connection, Marks(connection), warn
        self._users, self._tokens = source.rows("user"), source.rows("token")
        self.server = self._recognise(source)
        # The author contains a space, which no user's name does. It also has the server's number,
        # so that one server's import leaves another's claims alone.
        self.author = "TailR import" + f" {self.server}" * (self.server > 1)
        self.is_inherited = self._marks.has("inherited", self.server)
        """Whether this server was first imported before claims had authors."""
        self.tokens = 0

    def _recognise(self, source: Source) -> int:
        """The number of this TailR server, which is new unless the server was imported before.

        TailR has no identity and its address may change, so it is recognised by its tokens, which
        are random. Failing that, it is recognised by a repository with the same names, ids and
        first revision.
        """
        marks = self._marks
        people = {row.id: row.name for row in self._users}
        fingerprints: list[tuple[object, ...]] = [
            ("beginning", row.user_id, people[row.user_id], row.id, row.name, *first)
            for row in source.rows("repo")
            if (first := source.first_revision(row.id))
        ]
        unused = ("unused", *people.items())
        by_token = (marks.target("token", row.value) for row in self._tokens)
        by_fingerprint = (
            number
            for fingerprint in (*fingerprints, unused)
            if (number := marks.target(*fingerprint))
            and not any(marks.has("token id", number, row.id) for row in self._tokens)
        )
        if not (server := next(filter(None, by_token), None) or next(by_fingerprint, None)):
            server = (marks.target("servers") or 0) + 1
            marks.put(server, "servers")
        for fingerprint in fingerprints if fingerprints or self._tokens else [unused]:
            marks.put(server, *fingerprint)
        return server

    def adopt(self, merge: bool) -> dict[int, User]:
        """Import users and tokens. Returns the users by TailR's id, except those deleted here."""
        marks = self._marks
        names = allowed_names(
            self._users,
            lambda name: users.is_name(name) and name.lower() not in ("api", users.SERVICE),
            self._warn,
        )
        ids = {row.id: marks.target("user", self.server, row.id) for row in self._users}
        for row in self._users:
            if not ids[row.id] and (found := self._imported_before(row)):
                ids[row.id] = found
                self._inherit()
        owners = {}
        for row in self._users:
            name = names[row.id]
            ids[row.id] = number = ids[row.id] or self._new(row, names, ids, merge)
            marks.put(number, "user", self.server, row.id)
            if not (owner := self._find(id=number)):
                self._warn(f"TailR's user {name} was deleted here, and stays so.")
                continue
            owners[row.id] = owner
            for former in (row.name, owner.name):
                # The old mark must not also match another server's user of that name.
                if marks.is_old("user", former):
                    marks.put(number, "user", former)
            if owner.name.lower() != name.lower():
                self._warn(f"TailR's user {name} is {owner.name} here.")
        for row in self._tokens:
            if row.user_id in owners:
                self._adopt_token(row, owners[row.user_id])
        return owners

    def _imported_before(self, row: Row) -> int | None:
        """The user's id here, if an old import (which marked only names and tokens) had them."""
        for one in self._tokens:
            if one.user_id == row.id and self._marks.is_old("token", one.value):
                query = sa.select(token.c.user_id).filter_by(hash=tokens.hashed(one.value))
                if number := self._connection.scalar(query):
                    return int(number)
        same = self._find(github_id=row.github_id) if row.github_id else None
        return same.id if same and self._marks.is_old("user", same.name) else None

    def _new(self, row: Row, names: dict[int, str], ids: dict[int, int | None], merge: bool) -> int:
        name = names[row.id]
        if (namesake := self._find(name=name)) and namesake.id not in ids.values():
            is_old = self._marks.is_old("user", row.name)
            is_same_server = not self._tokens or any(
                self._marks.is_old("token", one.value) for one in self._tokens
            )
            if not (merge or (is_old and is_same_server)):
                raise Conflict(
                    f"There is already a user {name}, who would get TailR's repositories. "
                    "If that is the same person, use --merge. Nothing was changed."
                )
            if is_old:
                self._inherit()
            return namesake.id
        if namesake:  # another of this TailR's users, who had the name before
            here = self._connection.scalars(sa.select(user.c.name))
            name = other_name(name, row.id, {one.lower() for one in (*here, *names.values())})
        github_id = None if self._find(github_id=row.github_id or 0) else row.github_id
        new = {"name": name, "github_id": github_id, "created": times.now(), "admin": False}
        return self._connection.execute(sa.insert(user).values(new)).lastrowid

    def _inherit(self) -> None:
        self.is_inherited = True
        self._marks.put(self.server, "inherited", self.server)

    def _adopt_token(self, row: Row, owner: User) -> None:
        """Import a token, but only the first time, so that a revoked token stays revoked."""
        if not self._marks.has("token", row.value):
            own = {"hash": tokens.hashed(row.value), "user_id": owner.id, "created": times.now()}
            self._connection.execute(sa.insert(token).values(**own, note=one_line(row.desc)[:200]))
        self._marks.put(self.server, "token", row.value)
        self._marks.put(self.server, "token id", self.server, row.id)
        self.tokens += 1

    def _find(self, **values: object) -> User | None:
        same = (user.c[name] == value for name, value in values.items())
        row = self._connection.execute(sa.select(*users.COLUMNS).where(*same)).first()
        return User(*row) if row else None


def allowed_names(
    rows: list[Row], is_allowed: Callable[[str], bool], warn: Callable[[str], None]
) -> dict[int, str]:
    """Each row's name, by id. A name that is not allowed here is replaced by an unused one."""
    names, taken = {}, {row.name.lower() for row in rows}
    for row in rows:
        names[row.id] = row.name
        if not is_allowed(row.name):
            names[row.id] = name = other_name(row.name, row.id, taken)
            taken.add(name.lower())
            warn(f"The name {row.name!r} is not allowed here, and becomes {name}.")
    return names


def other_name(name: str, number: int, taken: set[str]) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40] or "unnamed"
    while (name := f"{name}-{number}").lower() in taken:
        pass
    return name
