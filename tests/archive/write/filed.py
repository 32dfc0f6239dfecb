"""Saying which key has which statements, whatever their blank nodes are called."""

from app.upkeep import takedown
from tests.archive.write.conftest import descriptions
from tests.support import EX, canonical, trig


def said(text):
    return canonical(b"\n".join(trig(text)))


def expect(texts):
    return {key: said(text) for key, text in texts.items()}


def filed(api, time=None):
    found = descriptions(api, time).items()
    return {key.removeprefix(EX): canonical(text.encode()) for key, text in found}


def block(archive, repo, key):
    takedown.take_down(archive, repo, key, block=True)
