"""Removing a key's whole history and its text in the repository's dictionary, and blocking it."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import sqlalchemy as sa

from app import times
from app.archive.read import amendments
from app.archive.read.amendments import OF_RELEASES, WHOLE_RELEASE, Action, Amendment
from app.archive.read.change_log import Event
from app.archive.read.history import History, UnknownKey
from app.archive.read.scan_revisions import walk
from app.archive.storage import codec, dictionaries, keys
from app.archive.storage.chains import Cset
from app.archive.storage.csets import REPO
from app.archive.storage.tables import (
    amendment,
    blob,
    change,
    confirmation,
    cset,
    dictionary,
    hmap,
    witness,
)
from app.archive.storage.tables import block as blocks
from app.archive.storage.timeline import Edit
from app.archive.write import declared_prefixes, filing
from app.archive.write.amended_releases import AmendedReleases
from app.archive.write.rows import Rows
from app.archive.write.writer import Writer
from app.batching import batches
from app.db import dialects
from app.hints import hint


class Purged(NamedTuple):
    revisions: int
    warnings: list[str]


def purge(writer: Writer, key: str, *more: str, like: Amendment | None = None) -> Purged:
    """Erase the history of keys. The change log keeps their hashes and times.

    Amendments say who did this and when, and which releases have changed by it. A mirror takes
    the author and time from its origin's amendment, `like`.
    """
    history, every = writer.history, (key, *more)
    record = like or writer.amendment(Action.PURGED, b"", times.BEGINNING)
    releases = AmendedReleases(history, record.amended, writer.recorded, record.author)
    count = sum(_erase(writer, one, releases) for one in every)
    amendments.save(history, [replace(record, hash=keys.hashed(one)) for one in every])
    writer.log_edits((WHOLE_RELEASE, one.time) for one in releases.finish(Action.PURGED))
    writer.purges += 1
    writer.may_exceed_quota = True
    connection, current = history.connection, writer.dictionary_id
    if current is not None and any(
        current in dictionaries.trained_on(connection, history.repo.id, one) for one in every
    ):
        _replace_dictionary(writer, current)
    return Purged(count, _drop_old_dictionaries(writer))


def stored_keys(history: History, key: str, *, with_fragments: bool) -> list[str]:
    """The key if it is stored, and perhaps those that are it with a fragment."""
    query = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO)
    found = (
        history.execute(query.where(hmap.c.hash == keys.hashed(keys.check(key)))).scalars().all()
    )
    if with_fragments:
        return [*found, *history.execute(query.where(filing.fragments_of(key))).scalars()]
    return [*found]


def block(writer: Writer, key: str, *, with_fragments: bool) -> None:
    """Keep a key out of all later writes. It must have no history."""
    history = writer.history
    row = {"repo_id": history.repo.id, "hash": keys.hashed(key), "with_fragments": with_fragments}
    dialects.put(
        history.connection, blocks, [row | {"created": writer.now, "author": writer.author}]
    )
    writer.purges = writer.found.purges + 1  # so that a running import looks at the blocks again


def lift(writer: Writer, key: str) -> bool:
    """Returns whether the key was blocked."""
    own = blocks.c.repo_id == REPO, blocks.c.hash == keys.hashed(keys.check(key))
    return writer.history.execute(sa.delete(blocks).where(*own)).rowcount > 0


def _erase(writer: Writer, key: str, releases: AmendedReleases) -> int:
    history = writer.history

    def own(table: sa.Table) -> tuple[sa.ColumnElement[bool], ...]:
        return table.c.repo_id == REPO, table.c.hash == keys.hashed(keys.check(key))

    if history.execute(sa.select(hmap.c.key).where(*own(hmap))).first() is None:
        raise UnknownKey(history.repo, key)
    revisions = history.revisions(key)
    for revision in revisions:
        writer.tallies.count(revision, -1)
    _forget_in_releases(history, key, revisions, releases)
    size = history.execute(sa.select(sa.func.sum(sa.func.length(blob.c.data))).where(*own(blob)))
    writer.size -= int(size.scalar() or 0)
    writer.claims -= history.execute(sa.delete(confirmation).where(*own(confirmation))).rowcount
    for table in (blob, cset, witness, amendment, hmap):
        history.execute(sa.delete(table).where(*own(table)))
    history.execute(sa.update(change).where(*own(change)).values(mark=0))
    writer.log([(key, {"time": times.BEGINNING, "event": Event.PURGED.value, "mark": 0})])
    declared_prefixes.forget(writer, key)
    return len(revisions)


def _forget_in_releases(
    history: History, key: str, revisions: list[Cset], releases: AmendedReleases
) -> None:
    """Note the releases that have the key, and drop each old checksum that may cover its text."""
    for revision, following in pairwise([*revisions, None]):
        if revision and not revision.deleted:
            end = following.time - times.TICK if following else times.END
            releases.periods.add((revision.time, end))
    firsts = (
        sa.select(sa.func.min(table.c.time))
        .where(table.c.repo_id == REPO, table.c.hash == keys.hashed(key))
        .where(table.c.time > times.BEGINNING)
        .scalar_subquery()
        for table in (change, amendment)
    )
    if first := min(filter(None, history.execute(sa.select(*firsts)).one()), default=None):
        old = amendment.c.hash.in_(OF_RELEASES), amendment.c.time >= first
        history.execute(
            sa.update(amendment).where(amendment.c.repo_id == REPO, *old).values(checksum=None)
        )


def _drop_old_dictionaries(writer: Writer) -> list[str]:
    """Delete the old dictionaries that no blob uses, and warn if one remains.

    Damaged revisions could never be repaired without their dictionary, so it is kept for them.
    """
    history = writer.history
    old = (dictionary.c.repo_id == REPO, dictionary.c.id.is_distinct_from(writer.dictionary_id))
    is_needed = sa.exists().where(blob.c.repo_id == REPO, blob.c.dictionary_id == dictionary.c.id)
    history.execute(sa.delete(dictionary).where(*old, ~is_needed))
    warning = (
        "An old compression dictionary may still hold some of its text, because damaged revisions "
        "need it. It goes when they are taken down too."
    ) + hint("run_on_server", "To list them, {}.", command="verify")
    return [warning] if history.execute(sa.select(dictionary.c.id).where(*old)).first() else []


def _replace_dictionary(writer: Writer, number: int) -> None:
    """Train a new dictionary and recompress the repository, except for damaged revisions."""
    history = writer.history
    intact = (step for step in walk(history) if step.revision.created and not step.fault)
    writer.dictionary_id = None
    writer.train((step.key, step.state) for step in intact if step.key and step.state)
    for steps in batches(walk(history), lambda step: len(step.state or b"") + 1000, 4 << 20):
        rows = Rows(history.repo.id)
        for step in steps:
            old = step.revision.blob
            if step.key and not step.fault and old and old.dictionary_id == number:
                previous = step.revision.base(step.before)
                text = codec.unpack(old, step.key, previous, history.decoder.dictionary(number))
                new = replace(step.revision, blob=writer.encoder.blob(step.key, text, previous))
                rows.add(step.key, Edit([step.revision], [new]), is_new=False)
        writer.size += rows.save(history.connection)
