"""Whether a description fits the repository's rule, or without one overlaps with another key."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import sqlalchemy as sa

from app import times
from app.archive.read import authorship
from app.archive.read.history import History
from app.archive.repositories.repos import Repository
from app.archive.split import rules
from app.archive.split.rules import DEFAULT_GRAPH_KEY, SPLITTING, UNATTACHED_KEY_PREFIX, By
from app.archive.storage import csets, keys
from app.archive.storage.chains import State
from app.archive.storage.csets import REPO
from app.archive.storage.shape_flags import ShapeFlag
from app.archive.storage.tables import hmap
from app.batching import batched
from app.errors import Conflict
from app.hints import hint

_AT_ONCE = 500
_LIVE = sa.select(hmap.c.key).where(hmap.c.repo_id == REPO, csets.alive)


class Misfiled(Conflict):
    """A write does not follow the repository's rule."""


def check(history: History, key: str, state: State, time: datetime) -> None:
    """Refuse a claim that a dump of the same statements would not make."""
    repo = history.repo
    if not repo.rule_history or (by := repo.rules.at(time)) not in SPLITTING:
        return
    assert by
    check_time(repo, time)
    start = f"The rule of {repo}{f' at {times.iso(time)}' * (by != repo.by)} is `{by}`, so "
    if by is By.DOCUMENT and (document := rules.document_of(key)) != key:
        raise Misfiled(start + f"{key} is part of {document}. Write to that key.")
    if state == b"" and by is not By.GRAPH:
        raise Misfiled(start + f"the description of {key} cannot be empty. Delete it instead.")
    other = next((one for one in rules.keys_of(state or b"", by) if one != key), None)
    if other is None:
        return
    if other.startswith(UNATTACHED_KEY_PREFIX):
        advice = "They have blank nodes to which nothing links. Link to them, or give them IRIs."
    elif other == DEFAULT_GRAPH_KEY:
        advice = "They are in no graph. Send them in a graph that is named like the key."
    else:
        advice = "Write them to that key."
        if by is not By.GRAPH and key in rules.keys_of(state or b"", by):
            advice += rule_hint(repo, rule_for(key, other))
    raise Misfiled(start + f"some of these statements belong to {other}, not to {key}. " + advice)


def overlaps(
    history: History, claims: Sequence[tuple[str, State]], time: datetime, traits: int
) -> dict[str, str]:
    """By key, a warning if another key describes the same subject at `time`.

    The claims must have been stored. `traits` are the repository's shape flags, with theirs. This
    only looks at keys that the claims name, so it misses a key that merely has a stub of theirs.
    """
    if history.repo.by or history.repo.rules.at(time):
        return {}
    found = {
        key: warning
        for key, state in claims
        if state is None
        if (warning := _left_behind(history, key, time))
    }
    if not traits & ShapeFlag.OTHER_SUBJECT:
        return found
    stored = {key: state for key, state in claims if state}
    others = {key: sorted(rules.subjects_of(state) - {key}) for key, state in stored.items()}
    live = _live(history, {iri for own in others.values() for iri in own}, time)
    for key, own in others.items():
        if other := next((iri for iri in own if iri in live), None):
            found[key] = overlap_warning(history.repo, key, other)
    fragments = [key for key in stored if key not in found and rules.document_of(key) != key]
    for key in in_their_documents(history, fragments, time):
        found[key] = overlap_warning(history.repo, rules.document_of(key), key)
    return found


def in_their_documents(history: History, fragments: Iterable[str], time: datetime) -> list[str]:
    """Those of the IRIs that the key without the fragment has statements about."""
    found = []
    for batch in batched(fragments, _AT_ONCE):
        documents = sorted({*map(rules.document_of, batch)})
        states = zip(documents, history.states(documents, time), strict=True)
        held = {key: rules.subjects_of(state or b"") for key, state in states}
        found += [iri for iri in batch if iri in held[rules.document_of(iri)]]
    return found


def overlap_warning(repo: object, key: str, other: str) -> str:
    return (
        f"{key} has statements about {other}, which is a key of its own too. Queries and exports "
        "give what both say." + rule_hint(repo, rule_for(key, other))
    )


def rule_for(key: str, other: str) -> By:
    """The rule under which `key` may have statements about `other`."""
    return By.DOCUMENT if rules.document_of(other) == rules.document_of(key) else By.FILE


def rule_hint(repo: object, by: By) -> str:
    purpose = {
        By.DOCUMENT: "To keep a record's fragments with it in every write",
        By.SUBJECT: "To keep each statement with its subject in every write",
        By.GRAPH: "To keep each statement with its graph in every write",
        By.FILE: "If each record is a file that may speak of others",
    }[by]
    return hint("state_rule", purpose + ", the owner can {}.", repo=str(repo), by=by.value)


def check_time(repo: Repository, time: datetime) -> None:
    if time in repo.rules.refiled:
        raise Misfiled(
            f"At exactly {times.iso(time)} {repo} was filed anew under another rule. Those "
            "revisions follow from the state before, so change that, or give a later time."
        )


def fragments_of(key: str) -> sa.ColumnElement[bool]:
    """The condition for the keys that are this one with a fragment."""
    return (hmap.c.key >= key + "#") & (hmap.c.key < key + "$")


def _left_behind(history: History, key: str, time: datetime) -> str | None:
    if other := history.execute(_LIVE.where(fragments_of(key)).limit(1), at=time).scalar():
        return f"{other} is a key of its own, and stays." + rule_hint(history.repo, By.DOCUMENT)
    return None


def _live(history: History, iris: Iterable[str], time: datetime) -> set[str]:
    query = _LIVE.where(hmap.c.hash.in_(sa.bindparam("hashes", expanding=True)))
    found = (
        history.execute(query, hashes=batch, at=time).scalars()
        for batch in batched(map(keys.hashed, iris), _AT_ONCE)
    )
    return {key for batch in found for key in batch}


def check_keeps_documents(repo: Repository, writer: str) -> None:
    """A profile or a crawl stores each document whole, which a splitting rule forbids."""
    repo.check_not_mirror()
    if repo.by in SPLITTING:
        raise Misfiled(
            f"The rule of {repo} is `{repo.by}`, but {writer} keeps each document whole. Use a "
            "repository with the rule `file`, or with none."
        )


def check_not_released(history: History, uris: Sequence[str], writer: str) -> None:
    """Refuse to fetch into keys that hold a release's descriptions, which that would replace."""
    released = _live(history, uris, times.END) - authorship.not_released(history, uris)
    if released:
        raise Conflict(
            f"The description of {min(released)} in {history.repo} comes from a release, and "
            f"{writer} would replace it. Use a repository of its own."
        )
