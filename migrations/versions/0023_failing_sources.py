"""How many of a profile's sources failed in its last update."""

import sqlalchemy as sa

from migrations.steps import add_column

revision = "0023"
down_revision = "0022"


def upgrade() -> None:
    add_column("profile", sa.Column("failing", sa.Integer))
