"""Telling whoever reads a revision or a release that it once had other content."""

from datetime import datetime
from urllib.parse import quote

from flask import g

from app import times
from app.archive.read import amendments
from app.archive.read.amendments import Amendment
from app.archive.read.history import History

MOST = 3
"""The most to list in the header, since proxies limit its length."""


def of_state(history: History, time: datetime) -> list[Amendment]:
    """The amendments for this request, which asks for the whole state at a time or by a name."""
    if time == times.END:
        return []
    return amendments.of_release(history, time, g.get("release_names", {}).get(time), MOST)


def header(found: list[Amendment]) -> list[tuple[str, str]]:
    """The Everwas-Amended header: an RFC 9651 list, newest first. Names are percent-encoded."""

    def item(one: Amendment) -> str:
        facts = {
            "at": times.iso(one.amended),
            "by": quote(one.author, safe=" @"),
            "sha256": (one.checksum or b"").hex(),
        }
        if one.is_of_release:
            facts |= {"datetime": times.iso(one.time), "release": quote(one.release or "")}
        return one.change + "".join(f';{name}="{text}"' for name, text in facts.items() if text)

    return [("Everwas-Amended", ", ".join(map(item, found)))] if found else []
