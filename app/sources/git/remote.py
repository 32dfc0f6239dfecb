"""Fetching a git repository from a URL into a temporary copy.

Commits and trees are fetched first. If the server can leave blobs out, only those that turn out to
be needed follow, so a project's other files are never downloaded.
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
    """An HTTP response with the attributes that Dulwich expects."""

    download: Download
    content_type: str
    redirect_location: str
    read: Callable[[int], bytes]

    def close(self) -> None:
        self.download.chunks.close()


class _Client(AbstractHttpGitClient):
    """Runs git's HTTP protocol through Everwas's `Downloader`."""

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
        """Do not warn if the server cannot filter. It sends all blobs, which is only slower."""


class _Copy(Git):
    def __init__(self, repo: Repo, downloader: Downloader) -> None:
        super().__init__(repo, downloader.url)
        self._downloader, self._wanted = downloader, list[ObjectID]()

    def clone(self, branch: str | None) -> None:
        """Fetch one branch and all tags, and only the names of the other branches."""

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
            except Invalid:  # the server can leave blobs out, but does not send them by id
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
            raise Invalid(f"{self.name} gave an invalid git response: {error}") from error
        finally:
            for response in client.responses:
                response.close()
        return found


def refs(downloader: Downloader) -> dict[bytes, bytes]:
    """Ask for the ids of the branches and tags, which costs much less than a copy."""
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
