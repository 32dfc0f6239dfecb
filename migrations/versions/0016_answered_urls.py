"""Which visit of a run has a URL's answer, so that it is asked for once."""

import sqlalchemy as sa

from migrations.steps import add_column, digest

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    add_column("frontier", sa.Column("visit_hash", digest(16)))
