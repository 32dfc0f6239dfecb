"""Downloading a file from the Web to import it."""

import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from email.message import Message
from urllib.parse import unquote, urlsplit

from app.errors import Invalid, Unsupported
from app.fetch.client import check_status
from app.fetch.credentials import masked
from app.fetch.documents import RDF_ACCEPT
from app.fetch.downloads import Download, Downloader
from app.fetch.outcomes import FetchFailure
from app.fetch.urls import locate
from app.rdf import syntax as syntaxes
from app.sources import decompression, names
from app.sources.decompression import Budget, Stream, is_compressed
from app.sources.spool import Spool, Spooled
from config import Settings

ONE_AT_A_TIME = tuple(
    one.media_type for one in (syntaxes.TURTLE, syntaxes.RDFXML, syntaxes.JSONLD, syntaxes.NTRIPLES)
)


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
        got = first = downloader.open(downloader.url, {"Accept": RDF_ACCEPT})
        for accept in ONE_AT_A_TIME if is_worth_asking_again(downloader.url, first) else ():
            other = downloader.open(downloader.url, {"Accept": accept})
            if not _is_no_data(other):
                got = other
                break
            other.chunks.close()
        with closing(first.chunks), closing(got.chunks):
            check_status(got.answer)
            content = spool.add(body(got, settings))
    except FetchFailure as failure:
        raise Invalid(f"{masked(url)}: {failure}") from failure
    name, syntax = file_name(downloader.url, got), None
    with suppress(Unsupported):
        syntax = syntaxes.by_media_type(got.answer.media_type)
    if syntax is syntaxes.RDFA and names.is_rdf(name):
        raise Invalid(
            f"{masked(url)} is a web page, and not the file {name}. Give the address of the "
            "file itself, which is often behind a link called Raw or Download."
        )
    return Downloaded(content, name, syntax, got.answer.charset, got.url)


def is_worth_asking_again(asked: str, got: Download) -> bool:
    """Whether the server chose by `Accept`, and badly. Its rule for one syntax may be broken."""
    is_negotiated = got.url != locate(asked).url or "accept" in re.split(
        r"[,\s]+", got.answer.headers.get("vary", "").lower()
    )
    return is_negotiated and _is_no_data(got) and got.answer.status in (200, 404, 406, 410, 500)


def _is_no_data(got: Download) -> bool:
    return got.answer.status != 200 or "html" in got.answer.media_type


def body(got: Download, settings: Settings) -> Iterator[bytes]:
    """The body. If the server has compressed a compressed file again, that is undone."""
    stream = Stream(got.chunks)
    is_encoded = "content-encoding" in got.answer.headers and is_compressed(stream.peek(8))
    if not (is_encoded and is_compressed(decompression.start_of(stream, 8))):
        return iter(stream)
    budget = Budget(1, settings.max_dump)
    return budget.count_unpacked(decompression.decompressed(Stream(budget.count_packed(stream))))


def file_name(asked: str, got: Download) -> str:
    """Take the name from Content-Disposition, else from the final URL, else from the one asked.

    A name with an extension is preferred, since a signed URL often ends in a mere number.
    """
    header = Message()
    header["Content-Disposition"] = got.answer.headers.get("content-disposition", "")
    paths = [header.get_filename(""), *(unquote(urlsplit(url).path) for url in (got.url, asked))]
    found = [re.split(r"[/\\]", path.rstrip("/"))[-1] for path in paths]
    return next((name for name in found if "." in name), found[-1])
