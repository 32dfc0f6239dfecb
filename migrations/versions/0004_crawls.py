"""Crawls, their frontiers, and snapshots."""

from typing import Any

import sqlalchemy as sa

from migrations.steps import BYTES, TIME, belongs_to, create, digest, index, part_of_key, required

revision = "0004"
down_revision = "0003"


def numbers(*names: str) -> list[sa.Column[Any]]:
    return [required(name, sa.Integer) for name in names]


def by_url(table: str, parent: str, *columns: sa.Column[Any]) -> None:
    key = [part_of_key(f"{parent}_id", sa.Integer), part_of_key("hash", digest(16))]
    place = [required("url", sa.Text), required("domain", sa.String(255))]
    create(table, *key, *place, *columns, belongs_to(table, parent))


def upgrade() -> None:
    create(
        "crawl",
        sa.Column("id", sa.Integer, primary_key=True),
        *numbers("repo_id", "job_id", "user_id"),
        required("name", sa.String(200)),
        required("options", BYTES),
        required("seeds", sa.Integer),
        required("fingerprint", digest(16)),
        required("paused", sa.Boolean),
        required("created", TIME),
        sa.ForeignKeyConstraint(["user_id"], ["user.id"], "fk_crawl_user_id"),
        belongs_to("crawl", "repo"),
        belongs_to("crawl", "job"),
        sqlite_autoincrement=True,
    )
    for column in ("repo_id", "job_id", "user_id"):
        index("crawl", column)
    by_url("seed", "crawl")
    create(
        "snapshot",
        sa.Column("id", sa.Integer, primary_key=True),
        required("repo_id", sa.Integer),
        sa.Column("crawl_id", sa.Integer),
        required("time", TIME),
        required("state", sa.String(12)),
        *numbers("round", "planned", "visited", "documents"),
        sa.Column("finished", TIME),
        sa.Column("previous_id", sa.Integer),
        belongs_to("snapshot", "repo"),
        sqlite_autoincrement=True,
    )
    index("snapshot", "repo_id")
    index("snapshot", "crawl_id")
    runs()


def runs() -> None:
    create(
        "hand",
        part_of_key("job_id", sa.Integer),
        required("snapshot_id", sa.Integer),
        belongs_to("hand", "job"),
        belongs_to("hand", "snapshot"),
    )
    index("hand", "snapshot_id")
    create(
        "lane",
        part_of_key("snapshot_id", sa.Integer),
        part_of_key("domain", sa.String(255)),
        *numbers("lookups", "useful"),
        required("credit", sa.Double),
        sa.Column("turn", TIME),
        sa.Column("job_id", sa.Integer),
        belongs_to("lane", "snapshot"),
    )
    index("lane", "snapshot_id", "turn")
    by_url("frontier", "snapshot", *numbers("round", "inlinks"), required("done", sa.Boolean))
    index("frontier", "snapshot_id", "domain", "done", "inlinks")
    by_url(
        "visit",
        "snapshot",
        required("status", sa.SmallInteger),
        sa.Column("target", sa.Text),
        required("moved", sa.Boolean),
        sa.Column("md5", digest(16)),
        sa.Column("archived", TIME),
        required("observation_id", sa.BigInteger().with_variant(sa.Integer(), "sqlite")),
    )
