"""The severity and kinds of a change report. Earlier reports have none."""

import sqlalchemy as sa

from migrations.steps import BYTES, add_column

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    add_column("report", sa.Column("notes", BYTES))
