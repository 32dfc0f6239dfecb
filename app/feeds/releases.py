"""A repository's releases as Atom, each with its notes."""

from urllib.parse import quote

from markdown_it import MarkdownIt

from app import times
from app.archive.read.history import History
from app.archive.storage.tables import MAX_MESSAGE
from app.archive.write import releases
from app.feeds import atom
from app.notes import archived, markdown
from app.notes.summary_cache import Summaries
from config import Settings

SIZE = 10


def page_of(home: str, release: releases.Release) -> str:
    """The URL of a release's notes. `home` is the URL of the repository's page."""
    return f"{home}/releases/notes?datetime={quote(times.iso(release.time), safe=':')}"


def as_html(text: str) -> str:
    html: str = MarkdownIt("commonmark", {"html": False}).enable("strikethrough").render(text)
    return html


def as_atom(settings: Settings, history: History, base: str, home: str) -> bytes:
    summaries, repo, entries = Summaries(settings, history), history.repo, []
    for release in releases.listed(history, limit=SIZE):
        period = archived.of_release(history, release)
        digest, url = summaries.get(period), page_of(home, release)
        message = f"{markdown.escaped(release.message, MAX_MESSAGE)}\n\n" if release.message else ""
        title, html = f"{period.names[1]} ({digest.summary})", as_html(message + digest.text)
        entries.append(atom.Entry(url, url, title, release.time, html, is_html=True))
    links = {"self": f"{base}/releases?format=atom", "alternate": f"{home}/releases"}
    return atom.feed(links, f"Releases of {repo}", repo.owner, repo.created, entries)
