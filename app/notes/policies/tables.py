import sqlalchemy as sa

from app.archive.storage.tables import repo
from app.db.schema import Bytes, metadata, parent_id

policy = sa.Table(
    "policy", metadata, parent_id(repo.name, key=True), sa.Column("text", Bytes, nullable=False)
)
