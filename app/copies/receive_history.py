"""Making a repository's history equal to one that was sent: check and plan it, then store it."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from typing import IO, Any, Self

import sqlalchemy as sa

from app.archive.read import takedowns
from app.archive.read.amendments import RELEASE_NAME, WHOLE_RELEASE, Action, Amendment
from app.archive.read.history import History
from app.archive.read.takedowns import Takedowns
from app.archive.repositories import repos
from app.archive.storage import dictionaries
from app.archive.storage.chains import Encoder
from app.archive.storage.csets import REPO
from app.archive.storage.tables import amendment, block, dump
from app.archive.write import declared_prefixes
from app.archive.write.rows import Rows
from app.archive.write.writer import Writer, encoder_for
from app.batching import batched
from app.copies import history_format, preamble
from app.copies.plan_keys import AMENDED, KeyPlanner, Limits, Staged
from app.db import bulk, dialects
from app.db.schema import instant
from app.external_sort import scratch_space
from app.json_lines import Record
from config import Settings

_REBUILT_FACTOR = 50  # times the limit on the file


@dataclass(frozen=True)
class Changes:
    revisions: int
    releases: int
    """Both count what is new."""
    withdrawn: int
    """The stored revisions that no longer hold at their time."""
    lost_releases: int
    """The stored releases that are removed or renamed."""


class Receiver:
    """Call `plan`, and then `store`. `what` names the file in errors."""

    def __init__(self, settings: Settings, file: IO[bytes], what: str, max_size: int) -> None:
        self._settings, self._file, self._what, self._max_size = settings, file, what, max_size
        self.preamble = self._read()[0]
        self.head = self.preamble.head
        self._resources = ExitStack()
        self._scratch = self._resources.enter_context(scratch_space())
        self._staged, self._withheld = Staged(), Takedowns()
        self._dictionary: dictionaries.Trained | None = None
        self._stored: dict[datetime, Record] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def _read(self) -> tuple[preamble.Preamble, Iterator[Record]]:
        max_line = 2 * self._settings.max_description + (1 << 20)  # JSON escapes each quote
        records = history_format.read(self._file, self._what, max_line, self._max_size)
        return preamble.split(records, self._what)

    def check_whole(self) -> None:
        """Raise `Invalid` unless the file is complete, and each record has the right form."""
        for _ in self._read()[1]:
            pass

    def plan(
        self, repo_id: int, history: History | None = None, withheld: frozenset[bytes] = frozenset()
    ) -> Changes:
        """Without `history`, the repository is new. The keys in `withheld` are left out."""
        settings = self._settings
        encoder = Encoder(settings.snapshot_factor, settings.max_chain)
        if history:
            documents = takedowns.every(history).with_fragments & withheld
            self._withheld = Takedowns(withheld, documents)
            encoder = encoder_for(history, settings, history.ledger().dictionary_id)
            query = sa.select(*dump.c[history_format.RELEASE_COLUMNS]).where(dump.c.repo_id == REPO)
            self._stored = {row.time: row._asdict() for row in history.execute(query)}
        self._dictionary = None if encoder.dictionary else dictionaries.make(self._samples())
        if trained := self._dictionary:
            encoder = replace(encoder, dictionary_id=trained.id, dictionary=trained.text)
        limits = Limits(
            settings.max_description, _REBUILT_FACTOR * self._max_size, settings.user_quota
        )
        planner = KeyPlanner(self._what, repo_id, history, self._scratch, encoder, limits)
        planner.releases, planner.is_withheld = sorted(self._stored), self._withheld.blocks
        self._staged = planner.plan(self._read()[1], is_whole=self.head["whole"])
        changed = self._changed_releases()
        return Changes(
            self._staged.revisions,
            sum(time not in self._stored for time in changed),
            self._staged.withdrawn,
            sum(self._loss(time, new) is not None for time, new in changed.items()),
        )

    def _samples(self) -> Iterator[tuple[str, bytes]]:
        key = None
        for record in self._read()[1]:
            if record["table"] == "key":
                key = None if self._withheld.blocks(record["key"]) else record["key"]
            elif key and record.get("state"):
                yield key, record["state"]
                key = None

    def _changed_releases(self) -> dict[datetime, Record | None]:
        given = dict.fromkeys(self._stored if self.head["whole"] else ()) | self.preamble.releases
        return {time: new for time, new in given.items() if new != self._stored.get(time)}

    def _loss(self, time: datetime, new: Record | None) -> Action | None:
        """The amendment that a stored release needs if it gets the columns `new`."""
        if (old := self._stored.get(time)) and new is None:
            return Action.REMOVED
        return Action.RENAMED if old and new and old["name"] not in (None, new["name"]) else None

    @property
    def is_empty(self) -> bool:
        """Whether the plan leaves every key and release as it is."""
        return not (self._staged.blocks or self._changed_releases() or self.head["whole"])

    @property
    def settings(self) -> dict[str, Any]:
        """The columns of `repo` that say how the history is filed."""
        own = {name: self.head[name] for name in ("axioms_since", "key_template")}
        return own | {"rule_history": self.head["rules"].text}

    def store(self, writer: Writer) -> None:
        """Store what `plan` has made. Nothing may have been written to the repository since."""
        history, staged = writer.history, self._staged
        self._store_releases(writer)
        self._store_takedowns(writer)
        writer.save_dictionary(self._dictionary)
        writer.traits |= staged.traits
        starts = (one.since for one in self.head["rules"].stated)
        writer.latest = max(writer.latest, staged.latest, *self.preamble.releases, *starts)
        with bulk.larger_cache(history.connection):
            for parts in map(self._scratch.get, staged.blocks):
                writer.store(Rows(history.repo.id, parts))
                self._amend(writer, [_amendment(writer, row) for row in parts.get(AMENDED, ())])
        kept = {
            name: one
            for name, one in self.preamble.prefixes.items()
            if one.hash not in self._withheld.blocked
            and not any(self._withheld.blocks(one.namespace.rstrip(end)) for end in ("", "/#"))
        }
        declared_prefixes.replace_all(writer, kept)

    def _store_releases(self, writer: Writer) -> None:
        history, changed = writer.history, self._changed_releases()
        copied = self.preamble.amendments
        if self._withheld:  # the sender's checksums cover text that was erased here
            copied = [replace(one, checksum=None) for one in copied]
        new = self._amend(writer, copied)
        # The copy vouches for a release only as it had it. So whatever the sender does not explain
        # gets an amendment here.
        explained = set() if self._withheld else {(one.hash, one.time) for one in new}
        writer.releases.explained.update(time for own, time in explained if own == WHOLE_RELEASE)
        writer.releases.new.update(changed.keys() - self._stored.keys())
        writer.changes_releases = bool(changed)
        for time, columns in changed.items():
            loss = self._loss(time, columns)
            about = RELEASE_NAME if loss is Action.RENAMED else WHOLE_RELEASE
            if loss and explained.isdisjoint([(about, time), (WHOLE_RELEASE, time)]):
                writer.amend_release(loss, time)
            own = dump.c.repo_id == REPO, dump.c.time == time
            if columns is None:
                history.execute(sa.delete(dump).where(*own))
            elif time in self._stored:
                history.execute(sa.update(dump).where(*own).values(columns))
            writer.claims += (columns is not None) - (time in self._stored)
            writer.tallies.mention(time)
        common = {"repo_id": history.repo.id, "written": writer.recorded}
        added = (one | common for time, one in changed.items() if one and time not in self._stored)
        for some in batched(added, 500):
            dialects.put(history.connection, dump, some)
        writer.log_edits((WHOLE_RELEASE, time) for time in changed)

    def _store_takedowns(self, writer: Writer) -> None:
        """Record the takedowns of keys that are not stored here, and copy the blocks."""
        history, own = writer.history, self._withheld.blocked
        is_new = bool(self._amend(writer, self.preamble.takedowns))
        stored = set(
            history.execute(sa.select(block.c.hash).where(block.c.repo_id == REPO)).scalars()
        )
        for key_hash in stored - own - self.preamble.blocks.keys():
            repos.discard(history.connection, block, repo_id=history.repo.id, hash=key_hash)
        added = [one for key_hash, one in self.preamble.blocks.items() if key_hash not in stored]
        for some in batched(added, 500):
            dialects.put(
                history.connection, block, [one | {"repo_id": history.repo.id} for one in some]
            )
        writer.purges += is_new or bool(added)

    def _amend(self, writer: Writer, given: list[Amendment]) -> list[Amendment]:
        """Store and return those that are not stored yet. A sender cannot change an old one."""
        new = {(one.hash, one.time, one.amended): one for one in given}
        for some in batched({one.hash for one in given} if writer.found.writes else (), 500):
            query = sa.select(*amendment.c["hash", "time", "amended"])
            own = amendment.c.repo_id == REPO, amendment.c.hash.in_(some)
            for row in writer.history.execute(query.where(*own)).all():
                new.pop(tuple(row), None)
        writer.amend(found := [*new.values()])
        return found


def _amendment(writer: Writer, row: bulk.Row) -> Amendment:
    _, key_hash, time, amended, kind, author, checksum, name = row
    made = writer.amendment(Action(kind), key_hash, instant(time), checksum, name)
    return made if amended is None else replace(made, amended=instant(amended), author=author)
