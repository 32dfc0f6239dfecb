"""A git repository behind a URL, copied for as long as it is read.

Commits and trees come first. Where the server can leave blobs out, only those that turn out to be
needed follow, so a project's other files are never downloaded.
"""

import tempfile
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from dulwich.client import AbstractHttpGitClient, FetchPackResult
from dulwich.object_store import ObjectStoreGraphWalker
from dulwich.objects import ObjectID
from dulwich.refs import HEADREF, Ref
from dulwich.repo import Repo

from app.batching import batched
from app.errors import EverwasError, Invalid
from app.fetch.client import check_status
from app.fetch.downloads import Download, Downloader
from app.fetch.outcomes import FetchFailure
from app.sources.decompression import Stream
from app.sources.git.objects import Git
from config import Settings

_WANTS = 10_000  # in one request
_BRANCHES, _TAGS = b"refs/heads/", b"refs/tags/"


@dataclass
class _Response:
    """What Dulwich expects of one."""

    download: Download
    content_type: str
    redirect_location: str
    read: Callable[[int], bytes]

    def close(self) -> None:
        self.download.chunks.close()


class _Client(AbstractHttpGitClient):
    """Git's protocol over Everwas's own way out to the network."""

    def __init__(self, downloader: Downloader) -> None:
        super().__init__(downloader.url, thin_packs=False, quiet=True)
        self._downloader = downloader
        self.responses: list[_Response] = []

    def _http_request(
        self,
        url: str,
        headers: dict[str, str] | None = None,
        data: bytes | Iterator[bytes] | None = None,
        raise_for_status: bool = True,
    ) -> tuple[Any, Callable[[int], bytes]]:
        body = data if data is None or isinstance(data, bytes) else b"".join(data)
        got = self._downloader.open(url, headers or {}, body)
        redirect = got.url if got.url != url else ""
        response = _Response(got, got.answer.media_type, redirect, Stream(got.chunks).read)
        self.responses.append(response)
        if got.answer.status in (401, 403):
            raise Invalid(
                f"{self._downloader.url} does not exist, or is private. For a private one, write "
                "https://USER:TOKEN@host/…, or clone it and import the clone."
            )
        check_status(got.answer)
        if not response.content_type.startswith("application/x-git-"):
            raise Invalid(f"{self._downloader.url} does not answer as a git repository does.")
        return response, response.read

    @staticmethod
    def _warn_filter_objects() -> None:
        """All blobs then come at once, which is only slower."""


class _Copy(Git):
    def __init__(self, repo: Repo, downloader: Downloader) -> None:
        super().__init__(repo, downloader.url)
        self._downloader, self._wanted = downloader, list[ObjectID]()

    def clone(self, branch: str | None) -> None:
        """One branch and all tags. Of the other branches, only the names."""

        def wants(refs: Mapping[Ref, ObjectID], depth: int | None = None) -> list[ObjectID]:
            tip = _BRANCHES + branch.encode(errors="replace") if branch else HEADREF
            wanted = {one for ref, one in refs.items() if ref == tip or ref.startswith(_TAGS)}
            self._wanted = list(wanted)
            return self._wanted

        found = self.fetch(wants, b"blob:none")
        self.refs = {
            ref: target
            for ref, target in found.refs.items()
            if target and (ref == HEADREF or ref.startswith((_BRANCHES, _TAGS)))
            if not ref.endswith(b"^{}")
        }

    def need(self, blobs: Collection[bytes]) -> None:
        missing = [one for one in map(ObjectID, sorted(blobs)) if one not in self.repo.object_store]
        for some in batched(missing, _WANTS):
            try:
                self.fetch(lambda *_, some=some, **__: some)
            except Invalid:  # it leaves blobs out, but gives none by its id
                self.fetch(lambda *_, **__: self._wanted)
                return

    def fetch(
        self, wants: Callable[..., list[ObjectID]], omit: bytes | None = None
    ) -> FetchPackResult:
        client = _Client(self._downloader)
        file, commit, abort = self.repo.object_store.add_pack()
        nothing_in_common = ObjectStoreGraphWalker([], lambda _: [])
        try:
            found = client.fetch_pack(
                self.name, wants, nothing_in_common, file.write, filter_spec=omit
            )
            if found.object_format not in (None, "sha1"):
                raise Invalid(f"{self.name} has SHA-256 ids. Clone it, and import the clone.")
            commit()
        except Exception as error:
            traceback.clear_frames(error.__traceback__)
            with suppress(OSError, ValueError):
                abort()
            if isinstance(error, OSError | EverwasError):
                raise
            if isinstance(error, FetchFailure):
                raise Invalid(f"{self.name}: {error}") from error
            raise Invalid(f"{self.name} gave an answer that git would not: {error}") from error
        finally:
            for response in client.responses:
                response.close()
        return found


def refs(downloader: Downloader) -> dict[bytes, bytes]:
    """Where its branches and tags are, which is much less to ask for than a copy."""
    found: dict[bytes, bytes] = {}

    def wants(offered: Mapping[Ref, ObjectID], depth: int | None = None) -> list[ObjectID]:
        kinds = (HEADREF, _BRANCHES, _TAGS)
        found.update((ref, one) for ref, one in offered.items() if ref.startswith(kinds))
        return []

    with _empty(downloader) as copy:
        copy.fetch(wants)
    return found


@contextmanager
def copied(downloader: Downloader, branch: str | None) -> Iterator[Git]:
    with _empty(downloader) as copy:
        copy.clone(branch)
        yield copy


def opened(
    url: str, branch: str | None, settings: Settings, *, guarded: bool, limit: int | None = None
) -> AbstractContextManager[Git]:
    return copied(Downloader(url, settings, guarded=guarded, limit=limit), branch)


@contextmanager
def _empty(downloader: Downloader) -> Iterator[_Copy]:
    with tempfile.TemporaryDirectory() as folder, Repo.init_bare(folder) as repo:
        yield _Copy(repo, downloader)
