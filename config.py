"""Every setting, with its type and default. `EVERWAS_DATA_DIR` sets `data_dir`, and so on."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from datetime import timedelta
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from app.errors import Invalid
from app.times import parse_duration

MB = 1024 * 1024


def _size(text: str) -> int:
    match = re.fullmatch(r"([1-9]\d*) *([KMG]?)(?:I?B)?", text.upper())
    if not match:
        raise ValueError("expected a size such as 500000, 64MB or 4GB")
    return int(match[1]) << {"": 0, "K": 10, "M": 20, "G": 30}[match[2]]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ValueError("expected a whole number from 1 up")
    return int(text)


def _url(text: str) -> str:
    parts = urlsplit(text)
    plain = text.isascii() and not (parts.query or parts.fragment or " " in text)
    if parts.scheme not in ("http", "https") or not parts.hostname or not plain:
        raise ValueError("expected an address such as https://example.org/archive")
    return text.rstrip("/")


def _reads(parse: Callable[[str], Any]) -> dict[str, Any]:
    return {"parse": parse}


@dataclass(frozen=True)
class Settings:
    """What docs/settings.md describes."""

    data_dir: Path = field(default=Path("everwas-data"), metadata=_reads(Path))
    database_url: str | None = field(default=None, repr=False, metadata=_reads(str))
    public_url: str | None = field(default=None, metadata=_reads(_url))
    lock_timeout: timedelta = field(default=timedelta(minutes=10), metadata=_reads(parse_duration))

    max_body: int = field(default=64 * MB, metadata=_reads(_size))
    max_dump: int = field(default=4096 * MB, metadata=_reads(_size))
    max_description: int = field(default=256 * MB, metadata=_reads(_size))

    snapshot_factor: int = field(default=10, metadata=_reads(_count))
    max_chain: int = field(default=16, metadata=_reads(_count))

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        values = {}
        for setting in fields(cls):
            variable = f"EVERWAS_{setting.name.upper()}"
            if text := environment.get(variable, "").strip():
                try:
                    values[setting.name] = setting.metadata["parse"](text)
                except (ValueError, Invalid) as error:
                    raise Invalid(f"{variable} cannot be {text!r}: {error}") from error
        return cls(**values)
