from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta

import pytest
import sqlalchemy as sa

from app.archive.storage.archive import Archive
from app.db.schema import metadata
from config import Settings
from tests.cluster import galera
from tests.local_web import NETWORK


@pytest.fixture(scope="session")
def _cluster():
    with galera.cluster() as nodes:
        nodes[0].sql("CREATE DATABASE migrated")
        yield nodes


@pytest.fixture
def nodes(_cluster):
    yield _cluster
    for node in _cluster:  # whatever has become of a test, the next has three
        if node.process.poll() is not None:
            node.restart()
        node.wait_until_synced()


@pytest.fixture
def settings(nodes, tmp_path):
    """The first node's, for an empty archive."""
    url = nodes[0].url("migrated")
    with Archive(Settings(database_url=url)) as archive, archive.database.write() as connection:
        for table in reversed(metadata.sorted_tables):
            connection.execute(sa.delete(table))
    usual = {"fetch_allow": (NETWORK,), "fetch_delay": timedelta()}
    return Settings(data_dir=tmp_path / "data", database_url=url, **usual)


@pytest.fixture
def hosts(nodes, settings, tmp_path):
    """An open archive on each node."""
    with ExitStack() as stack:
        own = (
            {"data_dir": tmp_path / n.folder.name, "database_url": n.url("migrated")} for n in nodes
        )
        yield [stack.enter_context(Archive(replace(settings, **one))) for one in own]
