"""Tantivy's files: which of them are in use, and whether they are whole."""

import json
import re
import struct
from pathlib import Path
from zlib import crc32

from app import derived_files

SEGMENT = re.compile(r"[0-9a-f]{32}\.")
"""How the name of a segment's file begins. Such a file is written once, and never changed."""

_LIST, _MANAGED = "meta.json", ".managed.json"
_END = struct.Struct("<II")  # the length of the footer before it, and a magic number
_CHUNK = 1 << 20


def seal(folder: Path, *more: str) -> None:
    """Seal the files in use, and remove the segments that Tantivy has lost track of."""
    used = _segments(folder)
    for path in set(folder.iterdir()) - set(used):
        if SEGMENT.match(path.name):
            path.unlink()
    derived_files.seal(folder, [*used, *(folder / name for name in (_LIST, *more))])


def are_whole(folder: Path) -> bool:
    """Read all files, to tell whether a failure of Tantivy is due to them. This is slow.

    Tantivy raises the same errors for a bad query, which must never make us discard the index.
    """
    try:
        if (folder / _MANAGED).exists():
            json.loads((folder / _MANAGED).read_bytes())
        return not derived_files.damage(folder) and all(map(_has_its_checksum, _segments(folder)))
    except (FileNotFoundError, ValueError, LookupError, TypeError, struct.error):
        return False


def _segments(folder: Path) -> list[Path]:
    listed = json.loads((folder / _LIST).read_bytes())["segments"]
    used = {segment["segment_id"].replace("-", "") for segment in listed}
    return [path for path in folder.iterdir() if path.name.partition(".")[0] in used]


def _has_its_checksum(path: Path) -> bool:
    with path.open("rb") as file:
        end = file.seek(max(0, path.stat().st_size - _END.size))
        length, _ = _END.unpack(file.read())
        left = file.seek(max(0, end - length))
        footer, checksum = json.loads(file.read(min(length, _CHUNK))), 0
        file.seek(0)
        while chunk := file.read(min(left, _CHUNK)):
            checksum, left = crc32(chunk, checksum), left - len(chunk)
    return bool(checksum == footer["crc"])
