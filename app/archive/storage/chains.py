"""Csets, and the chains that they form: a snapshot, then deltas that each apply to the one before.

A state is a description as sorted N-Quads, or None where the key has none.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

from app import times
from app.archive.storage import codec
from app.archive.storage.codec import Blob, Undecodable
from app.errors import Corrupt
from app.hints import hint
from app.rdf.patch import Patch

State = bytes | None


class Kind(IntEnum):
    SNAPSHOT = 0
    DELTA = 1
    DELETE = 2


class Attribution(NamedTuple):
    """Who made a claim, and why. It is empty for a release's claims: the release's row has it."""

    message: str | None = None
    author: str | None = None
    """Who sent it. Empty if unknown.

    None in a release's claims, and in those from before authors were kept.
    """
    named_author: str | None = None
    """Whom the sender named as its author. That is only text, and proves nothing."""

    def __bool__(self) -> bool:
        return self.message is not None or self.author is not None


@dataclass(slots=True)
class Cset:
    """One revision of a key."""

    time: datetime
    kind: int
    checksum: bytes | None
    created: bool
    """Whether the key had no description just before."""
    added: int
    removed: int
    message: str | None
    author: str | None = None
    named_author: str | None = None
    blob: Blob | None = None
    weight: int | None = field(default=None, compare=False)
    """For the change log. It is only set in a cset that has just been made."""

    @property
    def attribution(self) -> Attribution:
        return Attribution(self.message, self.author, self.named_author)

    @property
    def deleted(self) -> bool:
        return self.kind == Kind.DELETE

    @property
    def change(self) -> str:
        return "deleted" if self.deleted else "created" if self.created else "changed"

    def base(self, before: State) -> bytes:
        """The text that its blob is compressed against."""
        return (before or b"") if self.kind == Kind.DELTA else b""


class CorruptRevision(Corrupt):
    def __init__(self, key: str, time: datetime, fault: str) -> None:
        super().__init__(
            f"The revision of {key} at {times.iso(time)} {fault}. The stored data is damaged, and "
            "a backup has the original."
            + hint("run_on_server", "To see what else is damaged, {}.", command="verify")
        )
        self.fault = fault


def checksum(state: State) -> bytes | None:
    return None if state is None else sha256(state).digest()


def weight(state: State) -> int:
    """About how many KB a state takes in an event stream, where each statement names a graph."""
    return min((len(state) + 128 * state.count(b"\n")) >> 10, 32_767) if state else 0


def last_chain(csets: Sequence[Cset]) -> list[Cset]:
    start = max((i for i, cset in enumerate(csets) if cset.kind != Kind.DELTA), default=0)
    return list(csets[start:])


@dataclass(frozen=True)
class Decoder:
    dictionary: Callable[[int], bytes]

    def state(self, key: str, csets: Sequence[Cset]) -> State:
        """The state after the last of `csets`, checked against its checksum."""
        state = None
        for cset in last_chain(csets):
            state = self.apply(key, cset, state)
        return self._checked(key, csets[-1], state) if csets else None

    def states(self, key: str, csets: Iterable[Cset], state: State = None) -> Iterator[State]:
        """The state after each of `csets`, starting from `state`."""
        for cset in csets:
            state = self._checked(key, cset, self.apply(key, cset, state))
            yield state

    def apply(self, key: str, cset: Cset, state: State) -> State:
        """The state after `cset`, unchecked."""
        if cset.deleted:
            return None
        if cset.kind != Kind.DELTA:
            return self.text(key, cset, state)
        if state is None:
            raise CorruptRevision(key, cset.time, "is a delta with no snapshot before it")
        return Patch.from_rows(self.text(key, cset, state)).apply(state)

    def text(self, key: str, cset: Cset, before: State) -> bytes:
        """Decompress the cset's blob, which holds a state or the rows of a patch."""
        if cset.blob is None:
            raise CorruptRevision(key, cset.time, "has lost its blob")
        try:
            number = cset.blob.dictionary_id
            dictionary = None if number is None else self.dictionary(number)
            return codec.unpack(cset.blob, key, cset.base(before), dictionary)
        except Undecodable as error:
            raise CorruptRevision(key, cset.time, str(error)) from error

    def _checked(self, key: str, cset: Cset, state: State) -> State:
        if checksum(state) != cset.checksum:
            raise CorruptRevision(key, cset.time, "does not match its checksum")
        return state


@dataclass(frozen=True)
class Encoder:
    snapshot_factor: int
    max_chain: int
    dictionary_id: int | None = None
    dictionary: bytes | None = None

    def cset(
        self,
        key: str,
        time: datetime,
        message: str | None,
        before: State,
        after: State,
        chain: Sequence[Cset] = (),
        author: str | None = None,
        named_author: str | None = None,
    ) -> Cset:
        """The cset from `before` to `after`. It can be a delta if one fits on `chain`."""
        attribution = Attribution(message, author, named_author)
        made = self._encode(key, time, attribution, before, after, chain)
        made.weight = weight(after)
        return made

    def _encode(
        self,
        key: str,
        time: datetime,
        attribution: Attribution,
        before: State,
        after: State,
        chain: Sequence[Cset],
    ) -> Cset:
        if before is None and after is not None:
            created = checksum(after), True, after.count(b"\n"), 0, *attribution
            return Cset(time, Kind.SNAPSHOT, *created, self.blob(key, after, b""))
        patch = Patch.between(before or b"", after or b"")
        facts = (checksum(after), False, len(patch.added), len(patch.removed), *attribution)
        if after is None:
            return Cset(time, Kind.DELETE, *facts)
        # The rules of the TailR paper, section 3.6.
        if chain:
            rows = patch.rows()
            delta = Cset(time, Kind.DELTA, *facts, self.blob(key, rows, before or b""))
            if self.fits([*chain, delta]) and (
                len(rows) < len(after) or _size(delta) < len(self.blob(key, after, b"").data)
            ):
                return delta
        return Cset(time, Kind.SNAPSHOT, *facts, self.blob(key, after, b""))

    def fits(self, chain: Sequence[Cset]) -> bool:
        deltas = sum(map(_size, chain[1:]))
        return len(chain) <= self.max_chain and deltas <= self.snapshot_factor * _size(chain[0])

    def blob(self, key: str, text: bytes, previous: bytes) -> Blob:
        data = self._packer.pack(text, key, previous)
        return Blob(codec.PRIMED_DEFLATE, self.dictionary_id, data)

    @cached_property
    def _packer(self) -> codec.Packer:
        return codec.Packer(self.dictionary)


def _size(cset: Cset) -> int:
    return len(cset.blob.data) if cset.blob else 0
