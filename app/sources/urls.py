"""Downloading a file from the Web to import it."""

import re
from contextlib import closing, suppress
from dataclasses import dataclass
from email.message import Message
from urllib.parse import unquote, urlsplit

from app.errors import Invalid, Unsupported
from app.fetch.client import check_status
from app.fetch.credentials import without_credentials
from app.fetch.documents import RDF_ACCEPT
from app.fetch.downloads import Download, Downloader
from app.fetch.outcomes import FetchFailure
from app.rdf import syntax as syntaxes
from app.sources import names
from app.sources.spool import Spool, Spooled
from config import Settings


@dataclass(frozen=True)
class Downloaded:
    content: Spooled
    name: str
    """The file's name, without any folder. It may be empty."""
    syntax: syntaxes.Syntax | None
    """The syntax that the server declared. None if its type is vague or not RDF, as for a zip."""
    charset: str | None
    url: str
    """The URL after redirects, which is also the base IRI."""


def is_url(text: str) -> bool:
    return text.lower().startswith(("http://", "https://"))


def download(
    url: str, spool: Spool, settings: Settings, *, guarded: bool, limit: int | None = None
) -> Downloaded:
    downloader = Downloader(url, settings, guarded=guarded, limit=limit)
    try:
        got = downloader.open(downloader.url, {"Accept": RDF_ACCEPT})
        with closing(got.chunks):
            check_status(got.answer)
            content = spool.add(got.chunks)
    except FetchFailure as failure:
        raise Invalid(f"{without_credentials(url)}: {failure}") from failure
    name, syntax = file_name(downloader.url, got), None
    with suppress(Unsupported):
        syntax = syntaxes.by_media_type(got.answer.media_type)
    if syntax is syntaxes.RDFA and names.is_rdf(name):
        raise Invalid(
            f"{downloader.url} is a web page, and not the file {name}. Give the address of the "
            "file itself, which is often behind a link called Raw or Download."
        )
    return Downloaded(content, name, syntax, got.answer.charset, got.url)


def file_name(asked: str, got: Download) -> str:
    """Take the name from Content-Disposition, else from the final URL, else from the one asked.

    A name with an extension is preferred, since a signed URL often ends in a mere number.
    """
    header = Message()
    header["Content-Disposition"] = got.answer.headers.get("content-disposition", "")
    paths = [header.get_filename(""), *(unquote(urlsplit(url).path) for url in (got.url, asked))]
    found = [re.split(r"[/\\]", path.rstrip("/"))[-1] for path in paths]
    return next((name for name in found if "." in name), found[-1])
