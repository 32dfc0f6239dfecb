"""Knowing a TailR server and its users again, whatever they are called by now."""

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
    """What imports have met, each with a number. Those from before schema 0008 have none."""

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
    """All in the caller's transaction, so that a refusal changes nothing."""

    def __init__(
        self, connection: sa.Connection, source: Source, warn: Callable[[str], None]
    ) -> None:
        self._connection, self._marks, self._warn = connection, Marks(connection), warn
        self._users, self._tokens = source.rows("user"), source.rows("token")
        self.server = self._recognise(source)
        # With a space, as no user's name has. One server's import leaves another's claims alone.
        self.author = "TailR import" + f" {self.server}" * (self.server > 1)
        self.is_inherited = self._marks.has("inherited", self.server)
        """It was first imported before claims had authors."""
        self.tokens = 0

    def _recognise(self, source: Source) -> int:
        """TailR has no identity, and its address may change. Its tokens are random, though.

        Failing those, a repository that begins alike under the same names and ids will do.
        """
        marks = self._marks
        people = {row.id: row.name for row in self._users}
        signs: list[tuple[object, ...]] = [
            ("beginning", row.user_id, people[row.user_id], row.id, row.name, *first)
            for row in source.rows("repo")
            if (first := source.first_revision(row.id))
        ]
        unused = ("unused", *people.items())
        by_token = (marks.target("token", row.value) for row in self._tokens)
        by_sign = (
            number
            for sign in (*signs, unused)
            if (number := marks.target(*sign))
            and not any(marks.has("token id", number, row.id) for row in self._tokens)
        )
        if not (server := next(filter(None, by_token), None) or next(by_sign, None)):
            server = (marks.target("servers") or 0) + 1
            marks.put(server, "servers")
        for sign in signs if signs or self._tokens else [unused]:
            marks.put(server, *sign)
        return server

    def adopt(self, merge: bool) -> dict[int, User]:
        """By TailR's id, without those who have been deleted here."""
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
                if marks.is_old("user", former):  # it must not vouch for another server's user
                    marks.put(number, "user", former)
            if owner.name.lower() != name.lower():
                self._warn(f"TailR's user {name} is {owner.name} here.")
        for row in self._tokens:
            if row.user_id in owners:
                self._adopt_token(row, owners[row.user_id])
        return owners

    def _imported_before(self, row: Row) -> int | None:
        """By an import that remembered only names and tokens."""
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
        """Only once, so that a revoked token stays revoked."""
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
    """By id. One that is not allowed here gets another, which none of the rest has."""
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
