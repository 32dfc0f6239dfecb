"""Signing in, collaborators, and when a token was last used."""

import sqlalchemy as sa
from alembic import op

from migrations.steps import TIME, add_column, create, digest, part_of_key, required

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    add_column("user", sa.Column("disabled", sa.Boolean, nullable=False, server_default="0"))
    add_column("user", sa.Column("github_id", sa.BigInteger))
    op.create_index("ix_user_github_id", "user", ["github_id"], unique=True, if_not_exists=True)
    add_column("token", sa.Column("last_used", TIME))
    create(
        "login",
        part_of_key("hash", digest(32)),
        required("user_id", sa.Integer),
        required("expires", TIME),
        sa.ForeignKeyConstraint(["user_id"], ["user.id"], "fk_login_user_id", ondelete="CASCADE"),
    )
    op.create_index("ix_login_user_id", "login", ["user_id"], if_not_exists=True)
    create(
        "throttle",
        part_of_key("bucket", digest(16)),
        part_of_key("expires", TIME),
        required("count", sa.Integer),
    )
    create(
        "collaborator",
        part_of_key("repo_id", sa.Integer),
        part_of_key("user_id", sa.Integer),
        required("may_write", sa.Boolean),
        sa.ForeignKeyConstraint(
            ["repo_id"], ["repo.id"], "fk_collaborator_repo_id", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["user_id"], ["user.id"], "fk_collaborator_user_id", ondelete="CASCADE"
        ),
    )
    op.create_index("ix_collaborator_user_id", "collaborator", ["user_id"], if_not_exists=True)
