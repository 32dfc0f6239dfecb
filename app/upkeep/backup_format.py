"""The backup file: gzipped JSON lines between a header and a checksum.

See docs/operating/operating.md.
"""

import base64
import gzip
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import IO, Any

import sqlalchemy as sa

from app import __version__, json_lines, times
from app.accounts import tables as accounts
from app.agenda import tables as agenda
from app.archive.storage import tables as archive
from app.batches import tables as batches
from app.crawl import tables as crawl
from app.db import migrate
from app.db.schema import ExactText, Packed, Time
from app.discover.index import tables as discover
from app.errors import Invalid
from app.feeds import tables as feeds
from app.fetch import tables as fetch
from app.monitor import tables as monitor
from app.notes.policies import tables as notes
from app.notify import tables as notify
from app.upkeep import tables as upkeep
from app.uploads import tables as uploads
from app.watch import tables as watching

Record = dict[str, Any]
_Convert = Callable[[Any], Any]

NAME, VERSION = "everwas-backup", 1
ENCRYPTED_VERSION = 2  # so that an Everwas that cannot decrypt secrets refuses the file

# Parents before their children. `cset` and `blob` follow together, as the table `revision`.
TABLES = (
    *(accounts.user, archive.repo, accounts.token, accounts.collaborator, upkeep.adopted),
    *(archive.deletion, archive.former_name, archive.offer),
    *(agenda.job, discover.ping, discover.rejected_link, feeds.subscription),
    *(fetch.observation, fetch.redirect),
    *(monitor.profile, monitor.profile_part, monitor.triple, monitor.report, monitor.finding),
    *(crawl.crawl, crawl.seed, crawl.snapshot, crawl.hand, crawl.lane, crawl.frontier, crawl.visit),
    *(notify.mailbox, notify.mail_link, notify.notification, notify.outbox, notify.announcer),
    *(uploads.upload, uploads.upload_part, uploads.heartbeat),
    *(batches.batch, batches.batch_part),
    *(watching.watch, watching.watch_part),
    *(archive.ledger, archive.hmap, archive.confirmation, archive.dump, archive.dictionary),
    *(archive.tally, archive.change, archive.witness, archive.amendment, archive.prefix),
    *(archive.block, archive.disk_use, notes.policy, archive.edit, archive.dataset),
)
REVISION = "revision"


def write(records: Iterable[Record], output: IO[bytes], *, is_encrypted: bool = False) -> None:
    version = ENCRYPTED_VERSION if is_encrypted else VERSION
    header = {"format": NAME, "version": version, "schema": migrate.revisions()[-1]}
    header |= {"program": __version__, "created": times.iso(times.now())}
    json_lines.write_gzipped(header, records, output)


def read(file: IO[bytes]) -> Iterator[Record]:
    """Yield the records. The file is known to be intact only when the last has been read."""
    return json_lines.read(file, "The backup", _check_header)


def is_backup(file: IO[bytes]) -> bool:
    with suppress(OSError, EOFError, zlib.error):
        start = gzip.GzipFile(fileobj=file, mode="rb").read(30)
        return start.startswith(b'{"format":"%s"' % NAME.encode())
    return False


def _check_header(header: object) -> None:
    if not isinstance(header, dict) or header.get("format") != NAME:
        raise Invalid("This is not a backup that `everwas backup` has made.")
    is_known = header.get("version") in (VERSION, ENCRYPTED_VERSION)
    if not is_known or header.get("schema") not in migrate.revisions():
        raise Invalid("The backup is from a newer Everwas, or its first line is damaged.")


def encoded(table: sa.Table, row: Iterable[Any]) -> Record:
    pairs = zip(_converters(table).items(), row, strict=True)
    return {name: None if v is None else encode(v) for (name, (encode, _)), v in pairs}


def decoded(table: sa.Table, record: Record) -> Record:
    record = _defaults(table) | record
    pairs = ((name, record[name], decode) for name, (_, decode) in _converters(table).items())
    return {name: None if value is None else decode(value) for name, value, decode in pairs}


@cache
def _defaults(table: sa.Table) -> Record:
    """The values for columns that an older backup lacks: those that their migration gave them."""
    given: Record = {column.name: None for column in table.c if column.nullable}
    for column in table.c:
        if isinstance(default := column.server_default, sa.DefaultClause):
            given[column.name] = column.type.python_type(int(str(default.arg)))
    return given


def to_base64(data: object) -> str:
    """Encode a binary column. In SQLite, a damaged one may hold a value of any type."""
    return base64.b64encode(data if isinstance(data, bytes) else str(data).encode()).decode()


def from_base64(text: str) -> bytes:
    return base64.b64decode(text, validate=True)


def _of_type(kind: type | tuple[type, ...]) -> _Convert:
    def check(value: Any) -> Any:
        if not isinstance(value, kind):
            raise ValueError(f"{str(value)[:50]!r} is of the wrong type")
        return value

    return check


@cache
def _converters(table: sa.Table) -> dict[str, tuple[_Convert, _Convert]]:
    """For each column, the functions that convert its values to JSON and back."""

    def converters(column: sa.Column[Any]) -> tuple[_Convert, _Convert]:
        if isinstance(column.type, Time):
            return times.iso, datetime.fromisoformat
        if isinstance(column.type, sa.LargeBinary):
            is_long = column.name in ("data", "text", "samples")
            return (to_base64, from_base64) if is_long else (bytes.hex, bytes.fromhex)
        kinds: dict[Any, Any] = {Packed: object, ExactText: str, sa.Double: (int, float)}
        check = _of_type(kinds.get(type(column.type)) or column.type.python_type)
        return check, check

    return {column.name: converters(column) for column in table.c}
