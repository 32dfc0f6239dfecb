"""Recognising the addresses of GitHub, GitLab and Gitea, on any host, and what to watch instead."""

import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from app.hints import hint
from app.sources import names

_PROJECT = r"(?P<project>(?:/[^/]+){2,}?(?=/-/)|(?:/[^/]+){2})(?:/-)?"
_IN_A_COMMIT = re.compile(
    rf"{_PROJECT}/(?P<view>blob|raw|tree|src)/(?:refs/(?:heads|tags)/|branch/|tag/)?(?P<rest>.+?)/?"
)
_OF_RELEASES = re.compile(rf"{_PROJECT}/(?:releases|tags|archive)(?P<rest>/.*)?")
_RAW_HOSTS = {"github.com": "https://raw.githubusercontent.com"}


class Place(NamedTuple):
    git_url: str
    rest: str
    """A branch or tag and then a path, either of which may have slashes. Or a download's name."""
    is_page: bool
    is_release: bool = False
    raw_url: str | None = None

    def on_a_branch(self, refs: Iterable[bytes]) -> tuple[str, str] | None:
        """The branch and the path, if one of the refs is that branch."""
        own = (ref.decode(errors="replace") for ref in refs if ref.startswith(b"refs/heads/"))
        for branch in (ref.removeprefix("refs/heads/") for ref in own):
            if f"{self.rest}/".startswith(f"{branch}/"):
                return branch, self.rest[len(branch) + 1 :]
        return None

    def advice(self, repo: str) -> str:
        if self.is_release:
            paths = [self.rest] * names.is_rdf(self.rest)
            sentence = "If the data is also in git, watch its tags: {}."
            return hint(
                "watch_instead", sentence, repo=repo, url=self.git_url, paths=paths, tags="*"
            )
        if self.raw_url:
            sentence = "To watch the same file where that is allowed, {}."
            return hint("watch_instead", sentence, repo=repo, url=self.raw_url)
        ref, _, path = self.rest.partition("/")
        is_tag = re.match(r"v?\d+[.-]\d", ref)
        which = {"tags": "*"} if is_tag else {} if len(ref) == 40 else {"branch": ref}
        values = {"url": self.git_url, "paths": [path] * bool(path), **which}
        return hint("watch_instead", "To watch it through git, {}.", repo=repo, **values)


def place_of(url: str) -> Place | None:
    parts = urlsplit(url)
    if found := _IN_A_COMMIT.fullmatch(parts.path):
        git_url, view = f"{parts.scheme}://{parts.netloc}{found['project']}.git", found["view"]
        host = _RAW_HOSTS.get(parts.netloc.removeprefix("www.")) if view != "tree" else None
        raw_url = host and f"{host}{found['project']}/{found['rest']}"
        return Place(git_url, unquote(found["rest"]), view != "raw", raw_url=raw_url)
    if found := _OF_RELEASES.fullmatch(parts.path):
        name = unquote((found["rest"] or "").rpartition("/")[2])
        git_url = f"{parts.scheme}://{parts.netloc}{found['project']}.git"
        return Place(git_url, name, is_page=False, is_release=True)
    return None
