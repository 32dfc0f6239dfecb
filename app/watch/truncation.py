"""Detecting that a file is only the beginning of an earlier one, which is no longer available."""

import zlib
from typing import Any

from app.sources.spool import Spooled

_BLOCKS = 64
_AT_ONCE = 1 << 20


def checksums(content: Spooled) -> dict[str, Any]:
    """The size and block checksums to remember of a file."""
    return {"size": content.size, "sums": _sums(content, _block(content.size))}


def missing(content: Spooled, earlier: dict[str, Any]) -> float:
    """The share of the earlier file that is missing, or 0 if `content` is not its beginning.

    Only whole blocks are compared.
    """
    if content.size >= earlier["size"]:
        return 0
    own = _sums(content, _block(earlier["size"]))
    return 1 - content.size / earlier["size"] if own and earlier["sums"].startswith(own) else 0


def _block(size: int) -> int:
    return size // _BLOCKS + 1


def _sums(content: Spooled, block: int) -> str:
    found, running = [], 0
    with content.open() as stream:
        for _ in range(content.size // block):
            for done in range(0, block, _AT_ONCE):
                running = zlib.crc32(stream.read(min(_AT_ONCE, block - done)), running)
            found.append(f"{running:08x}")
    return "".join(found)
