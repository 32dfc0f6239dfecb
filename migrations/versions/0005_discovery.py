"""The archive's change log, and the index that follows it."""

from typing import Any

import sqlalchemy as sa

from migrations.steps import BYTES, TIME, belongs_to, create, digest, index, part_of_key, required

revision = "0005"
down_revision = "0004"

CLUSTERED: dict[str, Any] = {"sqlite_with_rowid": False}


def keys(*names: str) -> list[sa.Column[Any]]:
    return [part_of_key(name, sa.BigInteger) for name in names]


def numbers(*names: str) -> list[sa.Column[Any]]:
    return [required(name, sa.BigInteger) for name in names]


def flags(*names: str) -> list[sa.Column[Any]]:
    return [required(name, sa.Boolean) for name in names]


def upgrade() -> None:
    log()
    sources()
    derived()
    create(
        "ping",
        part_of_key("hash", digest(16)),
        required("job_id", sa.Integer),
        required("url", sa.Text),
        sa.Column("validators", BYTES),
        belongs_to("ping", "job"),
    )
    index("ping", "job_id")


def log() -> None:
    create(
        "change",
        part_of_key("repo_id", sa.Integer),
        *keys("recorded", "time"),
        part_of_key("hash", digest(16)),
        required("event", sa.SmallInteger),
        required("mark", sa.SmallInteger),
        **CLUSTERED,
    )
    index("change", "repo_id", "hash", "recorded", "time")
    create(
        "witness",
        part_of_key("repo_id", sa.Integer),
        part_of_key("hash", digest(16)),
        sa.Column("checksum", digest(32)),
        *flags("expansion"),
        **CLUSTERED,
    )
    create(
        "withdrawal", sa.Column("id", sa.Integer, primary_key=True), required("repo_id", sa.Integer)
    )
    create(
        "redirect",
        *keys("document"),
        part_of_key("repo_id", sa.Integer),
        required("target", sa.Text),
        *numbers("domain"),
        belongs_to("redirect", "repo"),
    )
    index("redirect", "repo_id")


def sources() -> None:
    create(
        "index_cursor",
        *keys("repo_id"),
        required("reached", TIME),
        required("position", sa.String(64)),
        *flags("trusted"),
    )
    create(
        "source",
        *keys("id"),
        required("repo_id", sa.Integer),
        required("key", sa.Text),
        *numbers("host", "domain", "size"),
        *flags("vouched", "monitored"),
        **CLUSTERED,
    )
    index("source", "repo_id")
    create(
        "mention",
        *keys("term", "source_id", "since"),
        sa.Column("until", TIME),
        required("times", sa.Integer),
        required("roles", sa.SmallInteger),
        *numbers("document", "domain"),
        required("via", sa.LargeBinary),
        **CLUSTERED,
    )
    create("fact", *keys("term", "source_id"), required("statements", BYTES), **CLUSTERED)
    create("same_link", *keys("term", "other", "source_id"), required("uri", sa.Text), **CLUSTERED)
    for table in ("mention", "fact", "same_link"):
        index(table, "source_id")
    create(
        "axiom",
        *keys("source_id", "position"),
        required("document", sa.Text),
        *flags("trusted"),
        required("statements", BYTES),
    )


def derived() -> None:
    create(
        "index_state", *keys("id"), *numbers("sequence", "edition", "rules", "refreshing", "clean")
    )
    create(
        "alias",
        *keys("term"),
        *numbers("canonical"),
        required("repo_id", sa.Integer),
        required("uri", sa.Text),
        **CLUSTERED,
    )
    index("alias", "canonical")
    create("domain_rank", *keys("domain"), required("score", sa.Double))
    create("template", *keys("position"), required("batch", BYTES))
    create("conclusion", *keys("term"), required("statements", BYTES))
    create("entity", *keys("term"), *numbers("sequence"), sa.Column("data", BYTES), **CLUSTERED)
    index("entity", "sequence", "term")
