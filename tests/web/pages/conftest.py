import re
from html import unescape

import pytest

from app.accounts import users

PASSWORD = "correct horse"


class Visitor:
    """Someone with a browser that runs no scripts."""

    def __init__(self, client):
        self.client = client

    def get(self, url, **options):
        return self.client.get(url, headers={"Accept": "text/html, */*;q=0.8"}, **options)

    def text(self, url):
        response = self.get(url)
        assert response.status_code == 200, response.text
        return visible(response)

    def csrf_token(self):
        return re.search(r'name="csrf_token" value="(.*?)"', self.get("/-/sign-in").text)[1]

    def post(self, url, **fields):
        return self.client.post(url, data={"csrf_token": self.csrf_token(), **fields})

    def sign_in(self, name, password=PASSWORD, url="/-/sign-in"):
        return self.post(url, name=name, password=password)

    @property
    def is_signed_in(self):
        return self.get("/-/account").status_code == 200


def visible(response):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


def link(response, text):
    """Where the first link with that text leads."""
    for href, content in re.findall(r'<a [^>]*?href="([^"]*)"[^>]*>(.*?)</a>', response.text, re.S):
        if unescape(re.sub(r"<[^>]*>", "", content)).strip() == text:
            return unescape(href)
    return None


@pytest.fixture
def stranger(client):
    return Visitor(client.application.test_client())


@pytest.fixture
def visit_as(client, archive):
    def visit(user):
        users.set_password(archive.database, user, PASSWORD)
        visitor = Visitor(client.application.test_client())
        assert visitor.sign_in(user.name).status_code == 303
        return visitor

    return visit


@pytest.fixture
def me(visit_as, owner):
    return visit_as(owner)
