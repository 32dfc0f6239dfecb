"""One check of a mirror, which is a watch that keeps a repository equal to one on another Everwas.

The origin sends what was written since the position that the watch remembers. That is stored in one
transaction with the new position, so a check that is killed has changed nothing. Takedowns come
first, each in a transaction of its own, because they must pass even if nothing else fits.

If the origin no longer has what was copied, or the repository has a history of its own, following
it could destroy the only copy. The owner must then accept that.
"""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from hashlib import sha256
from itertools import groupby
from typing import IO, Any, TypeVar

import sqlalchemy as sa

from app import times
from app.agenda.leases import Lease
from app.archive.corrections import purge_key
from app.archive.read import takedowns
from app.archive.read.amendments import Amendment
from app.archive.read.edit_log import Position
from app.archive.read.history import History, reading
from app.archive.repositories import metadata, repos
from app.archive.split.rules import By
from app.archive.storage.archive import Archive
from app.archive.storage.csets import REPO
from app.archive.storage.tables import dump, hmap
from app.archive.storage.tables import repo as repo_table
from app.archive.write import cluster_retry
from app.archive.write.writer import Writer
from app.batching import batched
from app.copies.plan_keys import Diverged
from app.copies.receive_history import Changes, Receiver
from app.db import erasures
from app.discover.analysis import entities
from app.errors import Invalid, Unavailable
from app.fetch.polite_downloads import PoliteDownloader
from app.forget import forget
from app.notes.policies import stored_policy
from app.watch import origins
from app.watch.held import Held
from app.watch.results import Check
from app.watch.watches import Watch

T = TypeVar("T")
Save = Callable[[Watch, Check, sa.Connection], None]

_ATTEMPTS = 3
_OWN_HISTORY = "This repository has a history of its own."


class _Overtaken(Exception):
    """Another write came between planning and storing."""


class Mirror:
    def __init__(
        self,
        archive: Archive,
        watch: Watch,
        downloader: PoliteDownloader,
        lease: Lease,
        save: Save,
    ) -> None:
        """`save` stores the watch and the check's result, and ends the lease."""
        self._archive, self._watch, self._downloader = archive, watch, downloader
        self._lease, self._save = lease, save
        self._repo = repos.by_id(archive.database, watch.repo_id)
        self._withheld = frozenset(map(bytes.fromhex, watch.memory.get("withheld", ())))
        self._origin = ""

    def check(self) -> Check:
        options, memory = self._watch.options, self._watch.memory
        if options.ignore or options.key_template or options.by is not By.SUBJECT:
            raise Invalid("A mirror copies exactly, so it takes no `ignore`, `by` or key template.")
        position = memory.get("position")
        with tempfile.TemporaryFile() as file:
            try:
                if position is None:
                    with reading(self._archive, self._repo) as history:
                        _check_empty(history)
                query = {"since": position} if position else {}
                query |= {"whole": "true"} if position and memory.get("lacks_keys") else {}
                with self._fetch(query, file) as receiver:
                    return self._follow(receiver, is_first=position is None)
            except (origins.Broken, Diverged) as reason:
                return self._start_again(str(reason), file)

    def _fetch(self, query: dict[str, str], file: IO[bytes]) -> Receiver:
        origin, settings = origins.download(self._downloader, query, file), self._archive.settings
        self._origin = str(origin)
        if origin != origins.Origin.at(self._downloader.url):  # another may take its old name
            self._watch = replace(self._watch, address=self._watch.address.at(self._origin))
        receiver = Receiver(settings, file, "The origin's answer", settings.max_dump)
        head, fault = receiver.head, None
        if head["whole"] != ("whole" in query or not query):
            fault = "The origin has not sent the part of its history that was asked for."
        elif Position.parse(head["position"]).created == self._repo.created:
            fault = "That URL is this repository's own, and it cannot mirror itself."
        if fault:
            with receiver:
                raise Invalid(fault)
        return receiver

    def _start_again(self, reason: str, file: IO[bytes]) -> Check:
        """Compare the origin's whole history with the stored one. Follow it if that is accepted."""
        held, position = self._watch.held, self._watch.memory.get("position")
        with self._fetch({}, file) as receiver:
            created = Position.parse(receiver.head["position"]).created
            # A stranger who has taken the origin's name must not be able to erase the copy.
            if position and Position.parse(position).created == created:
                self._follow_takedowns(receiver)
            with reading(self._archive, self._repo) as history:
                # What was taken down stays out, even if the origin has forgotten that.
                known = {(one.hash, one.amended) for one in receiver.preamble.takedowns}
                own = {one for one, _ in takedowns.dated(history) - known}
                self._withheld |= own & takedowns.every(history).erased
                changes = receiver.plan(self._repo.id, history, self._withheld)
                erased = len(_keys_to_erase(history, receiver))
            losses = changes.withdrawn + changes.lost_releases + erased
            if held and held.is_accepted and losses <= held.deleted:
                return self._follow(receiver, is_first=False)
        counts = _counted(changes, erased) or "Nothing would change."
        summary = f"{reason} This is what following {self._origin} would do. {counts}"
        seen = held.seen if held else times.iso(times.now())
        new = Held(_digest((created, losses)), seen, None, losses, 0, summary=summary)
        return self._hold(new, was_accepted=bool(held and held.is_accepted))

    def _hold(self, held: Held, *, was_accepted: bool) -> Check:
        lead = "More would be lost than was accepted, so it must be accepted again. " * was_accepted
        check = Check("held", f"{lead}{held} Nothing is copied until the owner accepts that.")
        return self._end(replace(self._watch, held=held), check)

    def _end(self, watch: Watch, check: Check) -> Check:
        self._archive.database.retrying(partial(self._save, watch, check))
        return check

    def _follow(self, receiver: Receiver, *, is_first: bool) -> Check:
        erased = 0 if is_first else self._follow_takedowns(receiver)
        for _ in range(_ATTEMPTS):
            with reading(self._archive, self._repo) as history:
                if is_first:
                    _check_empty(history)
                writes = history.ledger().writes
                changes = receiver.plan(self._repo.id, history, self._withheld)
            watch, check = self._after(receiver), _result(changes, erased)
            is_same = all(
                watch.memory[name] == self._watch.memory.get(name)
                for name in ("position", "copied")
            )
            if is_same and receiver.is_empty and self._repo.origin == self._origin:
                return self._end(watch, check)
            if receiver.head["private"] and self._has_changed(watch, "private"):
                repos.update(self._archive.database, self._repo, private=True)
            store = partial(self._store, receiver, writes, watch, check)
            with suppress(_Overtaken):
                self._write(store)
                return check
        raise Unavailable("The repository was written to during each attempt to copy the origin.")

    def _after(self, receiver: Receiver) -> Watch:
        """The watch as it is once the answer is stored."""
        head, before = receiver.head, receiver.preamble
        copied = {name: _digest(head[name]) for name in ("private", "description", "dataset")}
        copied["policy"] = _digest(head["policy"].text)
        copied["rest"] = _digest((receiver.settings, before.blocks, before.prefixes))
        memory = {"position": head["position"], "copied": copied, "lacks_keys": False}
        memory["withheld"] = sorted(one.hex() for one in self._withheld)
        return replace(self._watch, held=None, memory=self._watch.memory | memory)

    def _has_changed(self, after: Watch, setting: str) -> bool:
        """A setting follows the origin's when that changes. Until then the owner's choice holds."""
        return bool(
            after.memory["copied"][setting] != self._watch.memory.get("copied", {}).get(setting)
        )

    def _store(
        self, receiver: Receiver, writes: int, watch: Watch, check: Check, writer: Writer
    ) -> None:
        if writer.found.writes != writes:
            raise _Overtaken
        history, head = writer.history, receiver.head
        columns = dict[str, Any](receiver.settings, origin=self._origin)
        history.repo = replace(history.repo, **columns)
        receiver.store(writer)
        is_first = "copied" not in self._watch.memory

        def is_due(setting: str, is_set: object) -> bool:
            return self._has_changed(watch, setting) and bool(is_set or not is_first)

        if is_due("description", head["description"]):
            columns["description"] = head["description"]
        history.execute(sa.update(repo_table).where(repo_table.c.id == REPO).values(columns))
        if is_due("dataset", head["dataset"] != metadata.Metadata()):
            metadata.store(history.connection, history.repo.id, head["dataset"])
        if is_due("policy", head["policy"].text):
            stored_policy.store(history.connection, history.repo.id, head["policy"])
        self._save(watch, check, history.connection)

    def _follow_takedowns(self, receiver: Receiver) -> int:
        """Erase the keys that the origin has taken down. Returns how many there were."""
        with reading(self._archive, self._repo) as history:
            found = _keys_to_erase(history, receiver)
        if found:
            receiver.check_whole()
        for _, own in groupby(found, lambda pair: (pair[0].amended, pair[0].author)):
            with erasures.recording(self._archive.database):
                subjects = self._write(partial(self._erase, [*own]))
            with suppress(Unavailable):  # if this fails, workers do it later
                entities.update(self._archive, subjects)
        return len(found)

    def _erase(self, takedown: list[tuple[Amendment, str]], writer: Writer) -> set[int]:
        stored = (
            purge_key.stored_keys(writer.history, one, with_fragments=False) for _, one in takedown
        )
        if names := [key for own in stored for key in own]:
            purge_key.purge(writer, *names, like=takedown[0][0])
        subjects = forget(writer.history, names)
        self._lease.confirm(writer.history.connection)
        return subjects

    def _write(self, work: Callable[[Writer], T]) -> T:
        author = self._lease.author
        return cluster_retry.write(
            self._archive, self._repo, work, author, is_long=True, in_mirror=True
        )


def _check_empty(history: History) -> None:
    for table in (hmap, dump):
        if history.execute(
            sa.select(table.c.repo_id).where(table.c.repo_id == REPO).limit(1)
        ).first():
            raise origins.Broken(_OWN_HISTORY)


def _keys_to_erase(history: History, receiver: Receiver) -> list[tuple[Amendment, str]]:
    """The origin's takedowns that are new and concern a stored key, in order, each with its key."""
    given = receiver.preamble.takedowns
    known = takedowns.dated(history) if given else set()
    new = {one.hash: one for one in given if (one.hash, one.amended) not in known}
    found: list[tuple[Amendment, str]] = []
    for some in batched(new, 500):
        query = sa.select(hmap.c.hash, hmap.c.key).where(
            hmap.c.repo_id == REPO, hmap.c.hash.in_(some)
        )
        found += [(new[key_hash], key) for key_hash, key in history.execute(query)]
    return sorted(found, key=lambda pair: (pair[0].amended, pair[0].author))


def _result(changes: Changes, erased: int) -> Check:
    if said := _counted(changes, erased):
        return Check("released", said)
    return Check("unchanged", "The origin has no new revision or release.")


def _counted(changes: Changes, erased: int) -> str:
    counts = {
        "Revisions copied": changes.revisions,
        "Releases copied": changes.releases,
        "Revisions replaced or erased": changes.withdrawn,
        "Releases removed or renamed": changes.lost_releases,
        "Resources taken down": erased,
    }
    return " ".join(f"{what}: {count:,}." for what, count in counts.items() if count)


def _digest(value: object) -> str:
    return sha256(repr(value).encode(errors="replace")).hexdigest()[:32]
