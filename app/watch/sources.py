"""Recognising what kind of source a URL is, and fetching the state of every kind except git."""

from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import urlsplit

from app.errors import Invalid, TooLarge
from app.fetch.credentials import masked
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.urls import locate
from app.rdf import other_formats, parse
from app.rdf import syntax as syntaxes
from app.sources import names
from app.watch import endpoints, forges, origins
from app.watch.catalogues import Description
from app.watch.construct import EVERYTHING
from app.watch.files import Fetched, Fetcher, WebPage
from app.watch.options import Kind, Options

MAX_PAGES = 50
_MAX_DESCRIPTION = 4 << 20
_PAGE_ADVICE = (
    " Give the address of the file itself, or of its git repository. "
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
    reads_obo_and_manchester: bool = True
    has_graphs: bool = False
    """Whether an endpoint is known to answer for named graphs. `fetch` keeps this up to date."""

    def recognise(self) -> tuple[Kind, Fetched | None]:
        """Returns the source's kind, and its state if that was fetched along the way."""
        downloader = self.fetcher.downloader
        path = urlsplit(downloader.url).path.rstrip("/")
        if path.endswith(".git"):
            return Kind.GIT, None
        try:
            found = replace(self.fetcher, is_for_named_file=True).unconditionally(downloader.url)
        except FetchFailure as failure:
            is_file = names.is_rdf(path) or names.is_archive(path)
            if failure.outcome in (Outcome.HTTP_ERROR, Outcome.NOT_RDF):
                if not is_file and self._is_git():
                    return Kind.GIT, None
                if origins.is_everwas(downloader):  # a repository may be named like a file
                    return Kind.EVERWAS, None
                if not is_file and endpoints.is_endpoint(downloader):
                    return Kind.SPARQL, None
            if isinstance(failure, WebPage) and not forges.place_of(downloader.url):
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
        if not description.next_page:
            description.check()
        return Kind.DCAT, None

    def fetch(self, options: Options, known: dict[str, Any]) -> Fetched | None:
        """Fetch the source's state. Returns None if the `known` validators are still valid."""
        fetcher, url = self.fetcher, self.fetcher.downloader.url
        if options.kind is Kind.SPARQL:
            query = options.query or endpoints.default_query(fetcher.downloader, self.has_graphs)
            self.has_graphs = query == EVERYTHING
            return endpoints.fetch(fetcher.downloader, fetcher.spool, query)
        if options.kind is Kind.DUMP:
            return replace(fetcher, is_for_named_file=True).all([url], known)
        description = self._all_pages(url)
        description.check()
        for one in description.to_probe():
            if what := self._why_no_data(one):
                description.unusable[one] = what
        self.left_out, self.warnings = description.left_out(), description.warnings()
        found = replace(fetcher, takes_pages=False).all(description.check(), known)
        return found and replace(found, name=description.version)

    def _all_pages(self, url: str) -> Description:
        fetcher, seen = replace(self.fetcher, takes_pages=True), [url]
        description = self._description(fetcher.unconditionally(url))
        while following := description.next_page:
            if (url := locate(following, url).url) in seen or len(seen) == MAX_PAGES:
                raise Invalid(
                    f"The catalogue has more than {MAX_PAGES} pages, or they never end. Watch the "
                    "description of one dataset."
                )
            seen.append(url)
            # An error page would end the list early, and the rest would count as deleted.
            page = self._statements(replace(fetcher, takes_pages=False).unconditionally(url))
            if not page:
                raise Invalid(f"{masked(url)[:500]}, a page of the catalogue, has no statements.")
            description.add_page(page)
        return description

    def _why_no_data(self, url: str) -> str | None:
        try:
            found = replace(self.fetcher, takes_pages=False).unconditionally(url)
        except WebPage:
            return "a web page"
        except FetchFailure:
            return None  # the fetch that follows says so
        if other := other_formats.of_rdf(found.files[0].start(300)):
            return f"{other.label}, which Everwas does not read"
        with suppress(Invalid):
            return "a service" if self._description(found).is_service else None
        return None

    def _description(self, found: Fetched) -> Description:
        return Description(self._statements(found), self.followed, self.reads_obo_and_manchester)

    def _statements(self, found: Fetched) -> list[bytes]:
        (file,) = found.files
        if file.content.size > _MAX_DESCRIPTION:
            raise TooLarge("The description", _MAX_DESCRIPTION)
        how = file.source(self.reading).reading
        with file.content.open() as stream:
            syntax = how.syntax or syntaxes.by_file_name(file.name)
            document = replace(how, stream=stream, syntax=syntax, max_bytes=4 * _MAX_DESCRIPTION)
            return parse.read(document, 8 * _MAX_DESCRIPTION).statements

    def behind_page(self) -> tuple[str, str, str] | None:
        """For the page of a file or folder on a forge: its git URL, branch and path."""
        from app.sources.git import remote  # Dulwich takes long to load

        downloader = self.fetcher.downloader
        if not ((place := forges.place_of(downloader.url)) and place.is_page):
            return None
        usual = downloader.url, downloader.credentials
        downloader.url = place.git_url
        downloader.credentials = downloader.address.headers(for_git=True)
        try:
            found = place.on_a_branch(remote.refs(downloader))
        except Invalid:
            found = None
        downloader.url, downloader.credentials = usual
        return found and (place.git_url, *found)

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
