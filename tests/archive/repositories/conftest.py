import pytest

from app.accounts import tokens, users
from tests.discover.conftest import index
from tests.feeds.test_hub import subscriber, work
from tests.web.pages.conftest import me, stranger, visit_as

__all__ = ["index", "me", "stranger", "subscriber", "visit_as", "work"]


def bearer(archive, user, **options):
    return {"Authorization": f"token {tokens.add(archive.database, user, **options)[1]}"}


def whole(response):
    return response.status_code, dict(response.headers), response.data


@pytest.fixture
def heir(archive):
    return users.add(archive.database, "heir")
