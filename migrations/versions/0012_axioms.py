"""From which release a repository keeps axioms with their terms. Those that exist do not yet."""

import sqlalchemy as sa

from migrations.steps import TIME, add_column

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    add_column("repo", sa.Column("axioms_since", TIME))
