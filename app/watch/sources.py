"""Recognising what kind of source a URL is, and fetching the state of every kind except git."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import urlsplit

from app.errors import Invalid, TooLarge
from app.fetch.outcomes import FetchFailure, Outcome
from app.rdf import parse
from app.rdf import syntax as syntaxes
from app.sources import names
from app.watch import endpoints
from app.watch.catalogues import Description
from app.watch.files import Fetched, Fetcher, WebPage
from app.watch.options import Kind, Options

_MAX_DESCRIPTION = 4 << 20
_PAGE_ADVICE = (
    " Give the address of the file itself, which is often behind a link called Raw or Download. "
    "For a SPARQL endpoint, give the address that takes queries, such as …/sparql or …/query. "
    "To archive the RDFa or JSON-LD in the page, state the kind dump."
)


@dataclass
class Sources:
    fetcher: Fetcher
    reading: parse.Document
    followed: Collection[str] = ()
    """The URLs of the files that the repository has."""
    left_out: list[str] = field(default_factory=list)
    """The files that a description names and `fetch` did not request. `warnings` reports them."""
    warnings: list[str] = field(default_factory=list)

    def recognise(self) -> tuple[Kind, Fetched | None]:
        """Returns the source's kind, and its state if that was fetched along the way."""
        downloader = self.fetcher.downloader
        path = urlsplit(downloader.url).path.rstrip("/")
        if path.endswith(".git"):
            return Kind.GIT, None
        try:
            found = self.fetcher.unconditionally(downloader.url)
        except FetchFailure as failure:
            is_file = names.is_rdf(path) or names.is_archive(path)
            if failure.outcome in (Outcome.HTTP_ERROR, Outcome.NOT_RDF) and not is_file:
                if self._is_git():
                    return Kind.GIT, None
                if endpoints.is_endpoint(downloader):
                    return Kind.SPARQL, None
            if isinstance(failure, WebPage):
                raise FetchFailure(failure.outcome, f"{failure}{_PAGE_ADVICE}") from failure
            raise
        try:
            description = self._description(found)
        except Invalid as error:  # importing it will say what is wrong, if anything is
            may_be_endpoint = not isinstance(error, TooLarge) and "." not in path.rpartition("/")[2]
            if may_be_endpoint and endpoints.is_endpoint(downloader):
                return Kind.SPARQL, None
            return Kind.DUMP, found
        if description.is_service and endpoints.is_endpoint(downloader):
            return Kind.SPARQL, None
        if not description.is_catalogue:
            return Kind.DUMP, found
        if not description.files() and endpoints.is_endpoint(downloader):
            return Kind.SPARQL, None
        description.check()
        return Kind.DCAT, None

    def fetch(self, options: Options, known: dict[str, Any]) -> Fetched | None:
        """Fetch the source's state. Returns None if the `known` validators are still valid."""
        fetcher, url = self.fetcher, self.fetcher.downloader.url
        if options.kind is Kind.SPARQL:
            return endpoints.fetch(fetcher.downloader, fetcher.spool, options.query)
        if options.kind is Kind.DUMP:
            return fetcher.all([url], known)
        description = self._description(replace(fetcher, takes_pages=True).unconditionally(url))
        self.left_out, self.warnings = description.left_out(), description.warnings()
        found = replace(fetcher, takes_pages=False).all(description.check(), known)
        return found and replace(found, name=description.version)

    def _description(self, found: Fetched) -> Description:
        (file,) = found.files
        if file.content.size > _MAX_DESCRIPTION:
            raise TooLarge("The description", _MAX_DESCRIPTION)
        how = file.source(self.reading).reading
        with file.content.open() as stream:
            syntax = how.syntax or syntaxes.by_file_name(file.name)
            document = replace(how, stream=stream, syntax=syntax, max_bytes=4 * _MAX_DESCRIPTION)
            return Description(parse.read(document, 8 * _MAX_DESCRIPTION).statements, self.followed)

    def _is_git(self) -> bool:
        downloader = self.fetcher.downloader
        url = f"{downloader.url.rstrip('/')}/info/refs?service=git-upload-pack"
        usual = downloader.credentials
        downloader.credentials = downloader.address.headers(for_git=True)
        try:
            got = downloader.open(url, {})
            with closing(got.chunks):
                return got.answer.media_type.startswith("application/x-git-")
        except FetchFailure:
            return False
        finally:
            downloader.credentials = usual
