from dataclasses import replace

import pytest

from app.archive.storage.archive import Archive
from app.fetch import documents
from app.fetch.client import Client


@pytest.fixture
def fetch(settings):
    """Each call is a new piece of work, as if in another process."""

    def run(url, known=None, **changes):
        with Archive(replace(settings, **changes)) as archive:
            return documents.fetch(Client(archive), url, known)

    return run
