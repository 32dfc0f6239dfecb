"""The whole import from TailR: its users, tokens, repositories and revisions."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import sqlalchemy as sa

from app.accounts.users import User
from app.archive.read.history import reading
from app.archive.repositories import repos
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.errors import Conflict, NotFound
from app.upkeep.from_tailr import authorless, local_claims
from app.upkeep.from_tailr.accounts import Accounts, Marks, allowed_names, other_name
from app.upkeep.from_tailr.revisions import Transfer
from app.upkeep.from_tailr.source_database import Row, Source, one_line

_COUNTS = ("users", "tokens", "repositories", "revisions", "unchanged", "erased", "kept", "skipped")


class Migration:
    """One run of the import. A repeated run applies what has changed in TailR since the last."""

    def __init__(self, archive: Archive, source: Source, warn: Callable[[str], None]) -> None:
        self.archive, self.source, self.warn = archive, source, warn
        self.counts = Counter(dict.fromkeys(_COUNTS, 0))

    def run(self, *, merge: bool) -> None:
        def adopt(connection: sa.Connection) -> tuple[Accounts, dict[int, User]]:
            accounts = Accounts(connection, self.source, self.warn)
            return accounts, accounts.adopt(merge)

        accounts, owners = self.archive.database.retrying(adopt)
        self.counts.update(users=len(owners), tokens=accounts.tokens)
        self.server, self.author = accounts.server, accounts.author
        self.is_inherited = accounts.is_inherited
        rows = self.source.rows("repo")
        names = allowed_names(rows, repos.is_name, self.warn)
        self.names = {(owners.get(row.user_id), names[row.id].lower()) for row in rows}
        for row in rows:
            if repo := self._repository(owners.get(row.user_id), names[row.id], row):
                self.counts["repositories"] += 1
                self._transfer(repo, row).run()

    def _transfer(self, repo: Repository, row: Row) -> Transfer:
        return Transfer(
            self.archive, repo, self.source, row.id, self.author, self.counts, self.warn
        )

    def _repository(self, owner: User | None, name: str, row: Row) -> Repository | None:
        """Find or create the repository to import into. None if it or its owner was deleted."""
        database = self.archive.database
        by_id = ("repo", self.server, row.id)
        by_name = (*by_id, row.user_id, row.name)
        with database.read() as connection:
            marks = Marks(connection)
            known, is_same = marks.target(*by_id), marks.has(*by_name)
        try:
            repo = repos.by_id(database, known) if known else None
        except NotFound:
            self.warn(f"TailR's repository {row.name} was deleted here, and stays so.")
            return None
        # MariaDB can give the id of a deleted repository to a new one.
        if repo and not is_same and not self._continues(repo, row):
            repo, known = None, None
        if repo is None:
            if owner is None:
                self.warn(
                    f"TailR's repository {row.name} is left out, because its owner is left out."
                )
                return None
            repo = self._existing(owner, name, row) or self._add(owner, name, row)
            if self.is_inherited:
                authorless.attribute(self._transfer(repo, row))
        if not (known and is_same):

            def remember(connection: sa.Connection) -> None:
                marks = Marks(connection)
                marks.put(repo.id, *by_id)
                marks.put(repo.id, *by_name)
                marks.put(row.id, "filled", self.server, repo.id)

            database.retrying(remember)
        if (repo.owner_id, repo.name) != (owner and owner.id, name):
            self.warn(f"TailR's repository {row.name} is {repo} here.")
        if getattr(row, "private", False) and not repo.private:  # never the reverse
            return repos.update(database, repo, private=True)
        return repo

    def _continues(self, repo: Repository, row: Row) -> bool:
        with reading(self.archive, repo) as history:
            if not local_claims.has_any(history, self.author):
                return True
        return self._transfer(repo, row).shares_a_claim(self.author)

    def _existing(self, owner: User, name: str, row: Row) -> Repository | None:
        """Find the repository of that name, or one that an old import filled under another name."""
        database = self.archive.database
        with suppress(NotFound):
            found = repos.get(database, f"{owner.name}/{name}")
            # As a former name, it may lead to another user's repository.
            if found.owner_id == owner.id and self._is_free(found):
                return found
        for other in repos.of_member(database, owner) if self.is_inherited else ():
            is_left = other.owner_id == owner.id and (owner, other.name.lower()) not in self.names
            if is_left and self._is_free(other) and self._transfer(other, row).shares_a_claim(None):
                return other
        return None

    def _is_free(self, repo: Repository) -> bool:
        """Whether no other repository of this TailR server is imported into `repo`."""
        with self.archive.database.read() as connection:
            return not Marks(connection).has("filled", self.server, repo.id)

    def _add(self, owner: User, name: str, row: Row) -> Repository:
        private, text = bool(getattr(row, "private", False)), one_line(row.desc)
        database = self.archive.database
        with suppress(Conflict):
            return repos.add(database, owner, name, description=text, private=private)
        taken = {one.name.lower() for one in repos.of_member(database, owner)}
        name = other_name(name, row.id, taken | {one for _, one in self.names})
        return repos.add(database, owner, name, description=text, private=private)
