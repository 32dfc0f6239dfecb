"""Every setting, with its type and default. `EVERWAS_DATA_DIR` sets `data_dir`, and so on."""

import os
import re
import secrets
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from datetime import timedelta
from difflib import get_close_matches
from functools import cached_property, partial
from ipaddress import IPv4Network, IPv6Network, ip_network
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


def _count(text: str, least: int = 1) -> int:
    if not text.isdecimal() or int(text) < least:
        raise ValueError(f"expected a whole number from {least} up")
    return int(text)


def _one_of(**choices: object) -> Callable[[str], object]:
    def parse(text: str) -> object:
        if text.lower() not in choices:
            raise ValueError(f"expected {' or '.join(choices)}")
        return choices[text.lower()]

    return parse


def _url(text: str) -> str:
    parts = urlsplit(text)
    plain = text.isascii() and not (parts.query or parts.fragment or " " in text)
    if parts.scheme not in ("http", "https") or not parts.hostname or not plain:
        raise ValueError("expected an address such as https://example.org/archive")
    return text.rstrip("/")


def _networks(text: str) -> tuple[IPv4Network | IPv6Network, ...]:
    return tuple(ip_network(part, strict=False) for part in text.replace(",", " ").split())


def _hosts(text: str) -> tuple[str, ...]:
    hosts = tuple(text.lower().replace(",", " ").split())
    if not all(re.fullmatch(r"[\w.-]+(?::\d+)?", one) for one in hosts):
        raise ValueError("give names of hosts, such as github.com, with commas between them")
    return hosts


def _period(text: str) -> timedelta:
    if not (period := parse_duration(text)):
        raise ValueError("expected more than zero")
    return period


def _contact(text: str) -> str:
    if not re.fullmatch(r"[!-'*-~]+", text):
        raise ValueError("expected a URL or a mail address")
    return text


def _proxy(text: str) -> str:
    parts = urlsplit(text if "://" in text else f"http://{text}")
    rest = parts.path.strip("/") or parts.query or parts.fragment
    with suppress(ValueError):  # its message might quote part of the password
        if parts.scheme == "http" and parts.hostname and parts.port != 0 and not rest:
            return parts.geturl()
    raise ValueError("expected http://HOST:PORT or http://USER:PASSWORD@HOST:PORT")


def _smtp_url(text: str) -> str:
    with suppress(ValueError):  # its message might quote the password
        parts = urlsplit(text)
        options = {"smtp": ("", "tls=required", "tls=none"), "smtps": ("",)}.get(parts.scheme, ())
        is_plain = parts.path in ("", "/") and not parts.fragment and parts.port != 0
        if parts.hostname and parts.query in options and is_plain:
            return text
    raise ValueError(
        "expected smtp://user:password@host:587 or smtps://…, with the password percent-encoded"
    )


def _sender(text: str) -> str:
    address = r"[A-Za-z0-9_.+=-]+@[A-Za-z0-9.-]+"
    if not re.fullmatch(rf'{address}|([\w .-]*|"[^"\\\r\n]*" ?)<{address}>', text):
        raise ValueError("expected archive@example.org or Archive <archive@example.org>")
    return text


def check_encryption_key(text: str) -> str:
    # A random key has fewer than 8 different digits less than once in 10^18.
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text) or len(set(text.lower())) < 8:
        raise Invalid("expected 64 random hex digits. `openssl rand -hex 32` makes such a key")
    return text


def _parse(parse: Callable[[str], Any]) -> dict[str, Any]:
    return {"parse": parse}


@dataclass(frozen=True)
class Settings:
    """The settings, which docs/operating/settings.md describes."""

    data_dir: Path = field(default=Path("everwas-data"), metadata=_parse(Path))
    database_url: str | None = field(default=None, repr=False, metadata=_parse(str))
    public_url: str | None = field(default=None, metadata=_parse(_url))
    lock_timeout: timedelta = field(default=timedelta(minutes=10), metadata=_parse(parse_duration))
    client_timeout: timedelta = field(default=timedelta(seconds=60), metadata=_parse(_period))

    log_level: str = field(default="info", metadata=_parse(_one_of(info="info", warning="warning")))
    verify_every: timedelta = field(default=timedelta(days=7), metadata=_parse(parse_duration))

    reads_per_minute: int | None = field(default=None, metadata=_parse(_count))
    writes_per_minute: int | None = field(default=None, metadata=_parse(_count))
    max_repositories: int = field(default=1000, metadata=_parse(partial(_count, least=0)))
    user_quota: int | None = field(default=None, metadata=_parse(_size))

    signup: bool = field(default=True, metadata=_parse(_one_of(open=True, closed=False)))
    secret_key: str | None = field(default=None, repr=False, metadata=_parse(str))
    proxies: int = field(default=0, metadata=_parse(partial(_count, least=0)))
    github_client_id: str | None = field(default=None, metadata=_parse(str))
    github_client_secret: str | None = field(default=None, repr=False, metadata=_parse(str))
    github_url: str = field(default="https://github.com", metadata=_parse(_url))
    github_api_url: str = field(default="https://api.github.com", metadata=_parse(_url))

    fetch_allow: tuple[IPv4Network | IPv6Network, ...] = field(
        default=(), metadata=_parse(_networks)
    )
    fetch_delay: timedelta = field(default=timedelta(seconds=0.5), metadata=_parse(parse_duration))
    fetch_timeout: timedelta = field(default=timedelta(seconds=30), metadata=_parse(_period))
    fetch_max_size: int = field(default=16 * MB, metadata=_parse(_size))
    fetch_threads: int = field(default=32, metadata=_parse(_count))
    fetch_contact: str | None = field(default=None, metadata=_parse(_contact))
    fetch_proxy: str | None = field(default=None, repr=False, metadata=_parse(_proxy))

    queue_url: str | None = field(default=None, repr=False, metadata=_parse(str))
    job_lease: timedelta = field(default=timedelta(seconds=20), metadata=_parse(_period))

    expand_documents: int = field(default=500, metadata=_parse(_count))
    expand_statements: int = field(default=200_000, metadata=_parse(_count))
    max_profiles: int = field(default=100, metadata=_parse(partial(_count, least=0)))
    min_interval: timedelta = field(default=timedelta(minutes=5), metadata=_parse(parse_duration))
    updates_per_hour: int = field(default=120, metadata=_parse(_count))

    max_watches: int = field(default=20, metadata=_parse(partial(_count, least=0)))

    crawl_threads: int = field(default=64, metadata=_parse(_count))
    crawl_documents: int = field(default=100_000, metadata=_parse(_count))
    max_crawls: int = field(default=10, metadata=_parse(partial(_count, least=0)))
    crawls_per_hour: int = field(default=20, metadata=_parse(_count))

    index_refresh: timedelta = field(default=timedelta(hours=1), metadata=_parse(_period))
    ping: str = field(
        default="anyone", metadata=_parse(_one_of(anyone="anyone", users="users", nobody="nobody"))
    )
    ping_refresh: timedelta = field(default=timedelta(days=7), metadata=_parse(_period))
    pings_per_hour: int = field(default=30, metadata=_parse(_count))

    max_subscriptions: int = field(default=1000, metadata=_parse(partial(_count, least=0)))

    smtp_url: str | None = field(default=None, repr=False, metadata=_parse(_smtp_url))
    mail_from: str | None = field(default=None, metadata=_parse(_sender))
    max_notifications: int = field(default=100, metadata=_parse(partial(_count, least=0)))
    digest_after: timedelta = field(default=timedelta(seconds=10), metadata=_parse(parse_duration))

    query_timeout: timedelta = field(default=timedelta(seconds=30), metadata=_parse(_period))
    query_memory: int = field(default=2048 * MB, metadata=_parse(_size))
    query_result_size: int = field(default=64 * MB, metadata=_parse(_size))
    query_processes: int = field(default=2, metadata=_parse(_count))
    query_loads: int = field(default=2, metadata=_parse(_count))
    query_load_timeout: timedelta = field(default=timedelta(minutes=10), metadata=_parse(_period))
    query_load_memory: int = field(default=2048 * MB, metadata=_parse(_size))
    query_cache_size: int = field(default=10_240 * MB, metadata=_parse(_size))

    max_body: int = field(default=64 * MB, metadata=_parse(_size))
    max_dump: int = field(default=4096 * MB, metadata=_parse(_size))
    max_members: int = field(default=100_000, metadata=_parse(_count))
    max_unpacked: int = field(default=65_536 * MB, metadata=_parse(_size))
    max_description: int = field(default=256 * MB, metadata=_parse(_size))

    max_uploads: int = field(default=20, metadata=_parse(_count))
    upload_space: int = field(default=8192 * MB, metadata=_parse(_size))

    snapshot_factor: int = field(default=10, metadata=_parse(_count))
    max_chain: int = field(default=16, metadata=_parse(_count))

    backup_dir: Path | None = field(default=None, metadata=_parse(Path))
    backup_every: timedelta = field(default=timedelta(days=1), metadata=_parse(_period))
    backup_keep: int = field(default=7, metadata=_parse(_count))
    encryption_key: str | None = field(
        default=None, repr=False, metadata=_parse(check_encryption_key)
    )

    user_disk: int | None = field(default=None, metadata=_parse(_size))
    pattern_cache_size: int = field(default=10_240 * MB, metadata=_parse(_size))
    notes_cache_size: int = field(default=1024 * MB, metadata=_parse(_size))
    search_index_size: int = field(default=102_400 * MB, metadata=_parse(_size))
    watch_direct: tuple[str, ...] = field(default=(), metadata=_parse(_hosts))
    query_prepare: bool = field(default=True, metadata=_parse(_one_of(on=True, off=False)))
    term_cache_size: int = field(default=4096 * MB, metadata=_parse(_size))

    def __post_init__(self) -> None:
        object.__setattr__(self, "data_dir", Path(self.data_dir))  # programs often give text
        if self.backup_dir is not None:
            object.__setattr__(self, "backup_dir", Path(self.backup_dir))

    def check_backup_dir(self) -> None:
        if self.backup_dir and self.backup_dir.resolve().is_relative_to(self.data_dir.resolve()):
            raise Invalid(
                f"EVERWAS_BACKUP_DIR cannot be inside the data folder {self.data_dir}: backups "
                "keep what a takedown erases from there. Choose a folder outside it."
            )

    @cached_property
    def folder(self) -> Path:
        """The data folder, which is created if need be."""
        try:
            self.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise Invalid(
                f"The data folder {self.data_dir} cannot be created: {error.strerror}. "
                "Set EVERWAS_DATA_DIR to another."
            ) from error
        return self.data_dir.resolve()

    def data_path(self, name: str) -> Path:
        return self.folder / name

    def secret(self) -> str:
        """The key that signs cookies: `secret_key`, or else one that is generated on first use."""
        if self.secret_key:
            return self.secret_key
        path = self.data_path("secret-key")
        if not path.exists():
            with tempfile.NamedTemporaryFile(dir=path.parent, buffering=0) as draft:
                draft.write(secrets.token_hex(32).encode())
                os.fsync(draft.fileno())
                # If several processes start together, the first wins.
                with suppress(FileExistsError):
                    os.link(draft.name, path)
        return path.read_text()

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        values = {}
        for setting in fields(cls):
            variable = f"EVERWAS_{setting.name.upper()}"
            if text := environment.get(variable, "").strip():
                try:
                    values[setting.name] = setting.metadata["parse"](text)
                except (ValueError, Invalid) as error:
                    shown = repr(text) if setting.repr else "that"  # it may hold a password
                    raise Invalid(f"{variable} cannot be {shown}: {error}") from error
        settings = cls(**values)
        settings.check_backup_dir()
        return settings


def unknown_variables(environment: Mapping[str, str] = os.environ) -> list[str]:
    """A warning for each `EVERWAS_` variable that is not a setting.

    A misspelt name could, for example, leave sign-up open.
    """
    known = [f"EVERWAS_{setting.name.upper()}" for setting in fields(Settings)] + ["EVERWAS_TOKEN"]
    return [
        f"{name} is no setting, and has no effect."
        + "".join(f" Did you mean {near}?" for near in get_close_matches(name, known, 1, 0.85))
        for name in sorted(environment.keys() - known)
        if name.startswith("EVERWAS_") and not name.startswith("EVERWAS_TEST_")
    ]
