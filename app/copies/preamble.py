"""The records of a history that come before its keys. They are few, and are kept in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain

from app import times
from app.archive.read.amendments import OF_RELEASES, RELEASE_NAME, WHOLE_RELEASE, Action, Amendment
from app.archive.write.declared_prefixes import Declaration
from app.errors import Invalid, TooLarge
from app.json_lines import Record
from app.rdf.parsers.prefix_declarations import MAX_PREFIXES

_MAX_SIZE = 256 << 20  # bytes in memory
_OVERHEAD = 600  # about what Python adds to the texts of one record


@dataclass
class Preamble:
    head: Record
    takedowns: list[Amendment] = field(default_factory=list)
    blocks: dict[bytes, Record] = field(default_factory=dict)
    prefixes: dict[str, Declaration] = field(default_factory=dict)
    releases: dict[datetime, Record | None] = field(default_factory=dict)
    """The columns of each release, or None where there is no longer one."""
    amendments: list[Amendment] = field(default_factory=list)
    """Those of releases."""


def split(records: Iterator[Record], what: str) -> tuple[Preamble, Iterator[Record]]:
    """Read the preamble. Returns it, and the records of the keys."""
    head, size = next(records, None), 0
    if head is None or head["table"] != "repository":
        raise Invalid(f"{what} does not begin with its repository.")
    found = Preamble(head)
    for record in records:
        size += _OVERHEAD + sum(len(one) for one in record.values() if isinstance(one, str))
        if size > _MAX_SIZE or len(found.prefixes) > MAX_PREFIXES:
            raise TooLarge(f"{what} has a list of releases, blocks and prefixes that", _MAX_SIZE)
        fields = {name: value for name, value in record.items() if name != "table"}
        match record["table"]:
            case "key":
                return found, chain([record], records)
            case "takedown" if record["hash"] not in OF_RELEASES:
                facts = record["amended"], times.BEGINNING, record["hash"], Action.PURGED
                found.takedowns.append(Amendment(*facts, record["author"], None, None, None))
            case "block":
                found.blocks[record["hash"]] = fields
            case "prefix":
                found.prefixes[fields.pop("name")] = Declaration(
                    record["namespace"], record["time"], record["hash"]
                )
            case "release":
                found.releases[record["time"]] = fields
            case "no_release":
                found.releases[record["time"]] = None
            case "amendment" if record["time"] > times.BEGINNING:
                about = RELEASE_NAME if record["change"] is Action.RENAMED else WHOLE_RELEASE
                found.amendments.append(amendment_of(record, about))
            case other:
                raise Invalid(f"{what} has a record of the table `{other}` in the wrong place.")
    return found, iter(())


def amendment_of(record: Record, key_hash: bytes) -> Amendment:
    head = record["amended"], record["time"], key_hash, record["change"], record["author"]
    return Amendment(*head, record["sha256"], record["release"], None)
