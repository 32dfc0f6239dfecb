"""Packages: one repository whole, as a BagIt bag that any Everwas can import."""

import secrets
from dataclasses import asdict, dataclass, replace
from importlib import resources
from itertools import chain
from pathlib import Path

import sqlalchemy as sa

from app import times
from app.accounts.users import User
from app.archive.read.history import History, reading
from app.archive.reports import dataset_header, exports
from app.archive.repositories import metadata, quotas, repos
from app.archive.repositories.repos import Repository
from app.archive.storage.archive import Archive
from app.archive.storage.tables import repo as repo_table
from app.archive.write.writer import writing
from app.copies import bags, history_format, send_history
from app.copies.receive_history import Receiver
from app.db import collisions
from app.db.database import Database
from app.errors import Invalid
from app.feeds import void
from app.notes.policies import stored_policy
from app.rdf import serialize
from app.rdf.syntax import NQUADS, TURTLE
from app.sources.decompression import Stream

HISTORY, LATEST, DATASET, README = FILES = "history.jsonl", "latest.nq", "dataset.ttl", "README.md"
WHAT = "The package"


@dataclass(frozen=True)
class Imported:
    repo: Repository
    source: str
    """The name that the repository had where the package was made."""
    revisions: int
    releases: int

    def as_json(self) -> dict[str, object]:
        counts = {"revisions": self.revisions, "releases": self.releases}
        return {"repository": str(self.repo), "private": self.repo.private, **counts}


def write(history: History, bag: bags.BagWriter, root: str | None) -> None:
    """`root` is the server's public URL, if that is known."""
    repo, about = history.repo, dataset_header.describe(history)
    with bag.file(LATEST) as file:
        exports.export(history, times.END, NQUADS, file)
    head = send_history.head(history, is_whole=True) | {"latest_sha256": bag.checksum(LATEST)}
    with bag.file(HISTORY) as file:
        history_format.write(chain([head], send_history.body(history)), file)
    page = root and f"{root}/{repo}"
    bag.add(DATASET, serialize.to_bytes(void.of_package(history, about, page), TURTLE))
    bag.add(README, resources.files(__package__).joinpath("package_readme.md").read_bytes())
    bag.finish(
        {
            "Source-Organization": about.publisher,
            "External-Description": about.title or repo.description,
            "External-Identifier": about.doi_url or page,
            "Internal-Sender-Identifier": str(repo),
        }
    )


def save(archive: Archive, repo: Repository, path: Path) -> None:
    """Write a new folder, or a zip if the path ends so."""
    with bags.at_path(path) as bag, reading(archive, repo) as history:
        write(history, bag, archive.settings.public_url)


def load(
    archive: Archive,
    owner: User,
    name: str,
    source: Path | Stream,
    *,
    private: bool | None = None,
    is_limited: bool = True,
) -> Imported:
    """Create a repository from a package, all or nothing. By default it is as private as it was.

    The operator's import is not `is_limited` in size or in the number of repositories.
    """
    settings, database = archive.settings, archive.database
    most = settings.max_repositories if is_limited else None
    limit = min(settings.max_dump, settings.max_unpacked) if is_limited else settings.max_unpacked
    repo_id = _reserve_id(database, owner, name, most)
    with (
        bags.opened(source, WHAT, [HISTORY], limit) as bag,
        Receiver(settings, bag.get(HISTORY), "The package's history", limit) as receiver,
    ):
        head = receiver.head
        if not head["whole"] or (head["latest_sha256"] or b"").hex() != bag.checksum(LATEST):
            raise Invalid(f"The package was altered: its {LATEST} does not belong to its history.")
        changes = receiver.plan(repo_id)
        new = Repository(
            *(repo_id, owner.id, owner.name, name, head["description"]),
            private=head["private"] if private is None else private,
            trusted=False,
            created=times.now(),
            guard=head["guard"],
            discoverable=head["discoverable"],
        )

        def store() -> None:
            with writing(archive, new, is_new=True) as writer:
                receiver.store(writer)
                # Last, since the owner stays locked from here on.
                connection = writer.history.connection
                repos.admit(connection, owner.id, owner.name, name, most)
                with database.read() as now:  # on MariaDB, the writer sees only an older snapshot
                    _check_new(now, owner, name, most)
                writer.history.repo = whole = replace(new, **receiver.settings)
                row = {column: one for column, one in asdict(whole).items() if column != "owner"}
                connection.execute(sa.insert(repo_table).values(row))
                metadata.store(connection, repo_id, head["dataset"])
                stored_policy.store(connection, repo_id, head["policy"])

        collisions.retrying(store)
    return Imported(
        repos.by_id(database, repo_id), head["name"], changes.revisions, changes.releases
    )


def _check_new(connection: sa.Connection, owner: User, name: str, most: int | None) -> None:
    quotas.check_count(connection, owner.id, most)
    repos.check_free(connection, owner.id, owner.name, name)


def _reserve_id(database: Database, owner: User, name: str, most: int | None) -> int:
    """Check early that the repository can be made, and take an id, which is never given again."""
    repos.check_name(name)

    def reserve(connection: sa.Connection) -> int:
        _check_new(connection, owner, name, most)
        row = {"owner_id": owner.id, "name": f"~{secrets.token_hex()}", "created": times.now()}
        new = sa.insert(repo_table).values(**row, description="", private=True, trusted=False)
        number = connection.execute(new).lastrowid
        connection.execute(sa.delete(repo_table).filter_by(id=number))
        return number

    return database.retrying(reserve)
