"""Fetching the files that make up a source's state, with conditional requests."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, replace
from hashlib import sha256
from typing import Any
from urllib.parse import urlsplit

from app.errors import Unsupported
from app.fetch import alternates, partial_results
from app.fetch.client import check_status
from app.fetch.credentials import masked, without_secret
from app.fetch.documents import ACCEPT, RDF_ACCEPT, Validators
from app.fetch.downloads import Download
from app.fetch.outcomes import FetchFailure, Outcome
from app.fetch.polite_downloads import PoliteDownloader
from app.fetch.transport import Answer
from app.rdf import syntax as syntaxes
from app.rdf.parse import Document
from app.rdf.syntax import Syntax
from app.sources import decompression, members, urls
from app.sources.spool import Spool, Spooled

_START = 1 << 18  # bytes at the start of a page that are searched for links to RDF
_TURTLES: tuple[Syntax, ...] = (syntaxes.TURTLE, syntaxes.TRIG, syntaxes.N3)
_LOOKALIKES: tuple[tuple[Syntax, ...], ...] = (  # syntaxes whose files start alike
    (syntaxes.RDFXML, syntaxes.OWLXML),
    (syntaxes.JSONLD, syntaxes.NDJSONLD, syntaxes.RDFJSON),
)


class AccessDenied(FetchFailure):
    """The server answered 401 or 403."""


class WebPage(FetchFailure):
    def __init__(self) -> None:
        super().__init__(Outcome.NOT_RDF, "The server sent a web page, and no RDF.")


@dataclass(frozen=True)
class File:
    content: Spooled
    name: str
    syntax: str | None = None
    charset: str | None = None
    base: str | None = None

    def as_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "content"}

    def start(self, size: int) -> bytes:
        with self.content.open() as stream:
            return stream.read(size)

    def source(self, reading: Document) -> members.Source:
        syntax = syntaxes.by_name(self.syntax) if self.syntax else None
        own = replace(reading, syntax=syntax, charset=self.charset, base=self.base)
        with self.content.open() as stream:  # which stays open as long as its spool
            return members.Source(self.name, own, stream)


@dataclass
class Fetched:
    """A source's whole state."""

    files: list[File]
    digest: str
    name: str | None = None
    """The version that the source's DCAT or VoID description states."""
    validators: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The validators of each answer, by the URL that was requested."""
    is_page: bool = False
    is_unframed: bool = False
    """Whether an answer ended only by closing the connection, and so may have been cut off."""

    def by_url(self) -> dict[str, File]:
        """The files by URL. This is empty for an endpoint's answer, and for a held state."""
        return dict(zip(self.validators, self.files, strict=False))


@dataclass
class Fetcher:
    downloader: PoliteDownloader
    spool: Spool
    takes_pages: bool = False
    """Whether to accept RDF that is embedded in a web page. Error pages contain some too."""
    is_for_named_file: bool = False
    """Whether the watch's URL is, or may be, that of its one file."""

    def all(self, wanted: Sequence[str], known: Mapping[str, dict[str, Any]]) -> Fetched | None:
        """Fetch the URLs. Returns None if the `known` validators show that none has changed."""
        known = known if known.keys() == set(wanted) else {}
        found = [self._part(url, Validators(**known[url]) if known else None) for url in wanted]
        if not any(found):
            return None
        pairs = zip(wanted, found, strict=True)
        whole = [one or _require_body(self._part(url, None)) for url, one in pairs]
        return Fetched(
            [file for one in whole for file in one.files],
            sha256("".join(one.digest for one in whole).encode()).hexdigest()[:32],
            validators={url: own for one in whole for url, own in one.validators.items()},
            is_page=any(one.is_page for one in whole),
            is_unframed=any(one.is_unframed for one in whole),
        )

    def unconditionally(self, url: str) -> Fetched:
        return _require_body(self.one(url, None))

    def _part(self, url: str, known: Validators | None) -> Fetched | None:
        """Fetch one file. A distribution gets its URL into its errors, and into its name.

        So an error says which distribution it is about, even if it comes later, while parsing.
        """
        if url == self.downloader.url:
            return self.one(url, known)
        try:
            found = self.one(url, known)
        except FetchFailure as failure:
            failure.args = (f"{masked(url)[:500]}: {failure}",)
            raise
        if found is None:
            return None
        (file,), parts = found.files, urlsplit(masked(url))
        name = f"{parts.netloc}{parts.path.rpartition('/')[0]}/{file.name}"
        return replace(found, files=[replace(file, name=name)])

    def one(self, url: str, known: Validators | None, may_follow: bool = True) -> Fetched | None:
        answers: list[Download] = []
        try:
            return self._as(RDF_ACCEPT, url, known, may_follow, answers)
        except FetchFailure:
            if len(answers) != 1 or not urls.is_worth_asking_again(url, answers[0]):
                raise
            without_pages = replace(self, takes_pages=False)
            for accept in urls.ONE_AT_A_TIME:
                with suppress(FetchFailure):
                    return without_pages._as(accept, url, known, False, [])
            raise

    def _as(
        self,
        accept: str,
        url: str,
        known: Validators | None,
        may_follow: bool,
        answers: list[Download],
    ) -> Fetched | None:
        """Fetch with an `Accept`. The answer is added to `answers`, unless it links to the RDF."""

        def get() -> Download:
            if self.is_for_named_file and url == self.downloader.url:
                return self.downloader.open_named_file(headers)
            return self.downloader.open(url, headers)

        def headers(location: str) -> dict[str, str]:
            # A mirror or a release's own address is often signed anew for each request.
            if known and known.url == without_secret(location):
                return {"Accept": accept} | replace(known, url=location).headers(location)
            return {"Accept": accept}

        digest = sha256()
        if (got := get()).answer.status == 406 and accept == RDF_ACCEPT:
            got.chunks.close()
            accept = ACCEPT  # its page may link to the RDF
            got = get()
        answers.append(got)

        def chunks() -> Iterator[bytes]:
            for chunk in urls.body(got, self.downloader.settings):
                digest.update(chunk)
                yield chunk

        with closing(got.chunks):
            if (answer := got.answer).status == 304:
                return None
            check_answer(answer)
            partial_results.check(answer.headers)
            content = self.spool.add(chunks())
        name, declared = urls.file_name(url, got), None
        with suppress(Unsupported):
            declared = syntaxes.by_media_type(answer.media_type)
        file = File(content, name or "the answer", None, answer.charset, without_secret(got.url))
        is_page = _is_page(start := file.start(_START))
        if is_page or answer.media_type.startswith(("image/", "application/pdf")):
            page = start if is_page else None
            other = may_follow and alternates.find(answer.headers, got.url, page)
            if other:
                answers.clear()
            if other and (found := self.one(other, known, may_follow=False)):
                return replace(found, validators={url: found.validators[other]})
            if other:
                return None
            if not self.takes_pages:
                raise WebPage
        elif declared is syntaxes.RDFA:  # a server that calls everything HTML
            declared = None
        named = syntaxes.by_file_name(name)
        # A web page served as x.ttl is an error page, whatever RDFa it has.
        syntax = (named or declared) if is_page else _syntax(content, declared, named)
        file = replace(file, syntax=syntax.name if syntax else None)
        etag, modified = answer.headers.get("etag"), answer.headers.get("last-modified")
        validators = {url: asdict(Validators(without_secret(got.url), etag, modified))}
        is_framed = "content-length" in answer.headers or "transfer-encoding" in answer.headers
        return Fetched([file], digest.hexdigest()[:32], None, validators, is_page, not is_framed)


def _require_body(found: Fetched | None) -> Fetched:
    if found is None:
        raise FetchFailure(Outcome.HTTP_ERROR, "The server answered 304 to a plain request.")
    return found


def _syntax(content: Spooled, declared: Syntax | None, named: Syntax | None) -> Syntax | None:
    """Choose the first stated syntax that fits the content, or else guess from the content."""
    stated = [one for one in (declared, named) if one]
    with content.open() as data:
        if not stated or decompression.kind_of(stream := decompression.Stream.of(data)):
            return None
        start = decompression.start_of(stream, _START)
    text = start.replace(b"\0", b"").decode("utf-8-sig", "ignore")
    found = syntaxes.sniff(text)
    alike = next((one for one in _LOOKALIKES if found in one), (found,))
    if found in (syntaxes.TRIG, syntaxes.NQUADS) and syntaxes.has_directives(text):
        found, alike = syntaxes.TRIG, _TURTLES
    elif found is syntaxes.TRIG:  # which is also what any other text looks like
        if not syntaxes.is_mostly_triples(text):
            return min(stated, key=lambda one: one not in _TURTLES)
        alike = (*_TURTLES, syntaxes.NTRIPLES, syntaxes.NQUADS)
    elif found in (syntaxes.OBO, syntaxes.MANCHESTER):
        return found
    elif found is not syntaxes.NQUADS and not members.shows_rdf("", text.encode()):
        return stated[0]  # an error notice in XML would pass for RDF/XML
    return next((one for one in stated if one in alike), found)


def _is_page(start: bytes) -> bool:
    return syntaxes.is_html(start.decode("utf-8-sig", "replace"))


def check_answer(answer: Answer) -> None:
    if answer.status in (401, 403):
        raise AccessDenied(Outcome.HTTP_ERROR, f"The server answered {answer.status}.")
    check_status(answer)
