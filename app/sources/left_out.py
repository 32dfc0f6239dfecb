"""Files that look like RDF or OWL and are not read. Folders, archives and git all ask here.

Each such file is named to the user. One that may hold data that no other file has is *unread*, and
what is missing beside it must not be taken for a deletion.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

from app.rdf import other_formats
from app.rdf import syntax as syntaxes
from app.rdf.parsers import owl
from app.sources import names

_EXTENSION = re.compile(r"\.(\w+)(?:\.(?:gz|gzip|bz2|xz|zst|zstd))?$", re.IGNORECASE)
_OTHER_COMPRESSION = re.compile(r"\.(br|lz4|lz|lzma|lzo|sz|z|7z|rar)$", re.IGNORECASE)
_GRAPH_NAME = ".nt.graph"
_OPTIONAL = {"obo": syntaxes.OBO, "omn": syntaxes.MANCHESTER}
_COPY = "a copy of a file beside it"
_GRAPH = "Quit Store's name for a graph, so that file's statements go to the default graph"


@dataclass
class LeftOut:
    """Each dictionary gives, for a path, what that file is."""

    unread: dict[str, str] = field(default_factory=dict)
    harmless: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.unread) + len(self.harmless)

    def warnings(self) -> list[str]:
        return [*listed("Not read", self.unread), *listed("Skipped", self.harmless)]

    def refusal(self) -> str:
        return " ".join(listed("Not read", self.unread))


def listed(verb: str, files: Mapping[str, str]) -> Iterator[str]:
    by_reason = defaultdict(list)
    for path, reason in sorted(files.items()):
        by_reason[reason].append(names.shown(path))
    return (f"{verb}: {names.some(paths, 10)} ({why})." for why, paths in by_reason.items())


def needs_a_look(path: str) -> bool:
    """Whether `sort_out` may leave the file out."""
    extension = _extension(path)
    return is_other_format(path) or extension in _OPTIONAL or path.endswith(_GRAPH_NAME)


def is_other_format(path: str) -> bool:
    return _extension(path) in other_formats.BY_EXTENSION or _compression(path) is not None


def _compression(path: str) -> str | None:
    """The extension of a compression that Everwas does not read, if it follows one of RDF."""
    found = _OTHER_COMPRESSION.search(path)
    return found[1] if found and names.is_rdf(path[: found.start()]) else None


def is_obo_or_manchester(path: str) -> bool:
    return _extension(path) in _OPTIONAL


def stem(path: str) -> str:
    if _compression(path):
        return names.stem(path.rpartition(".")[0])
    return _EXTENSION.sub("", path) if is_other_format(path) else names.stem(path)


def sort_out(
    paths: Collection[str],
    reads_obo_and_manchester: bool = True,
    recognised: Mapping[str, other_formats.Format] | None = None,
) -> LeftOut:
    """Which of some files not to read. Of OBO and Manchester syntax, the latter says more.

    `recognised` has further files, whose content has shown a format that is not read.
    """
    found, doubtful = LeftOut(), [*filter(needs_a_look, paths)]
    read = {stem(one) for one in paths if (doubtful or recognised) and not needs_a_look(one)}
    for path in sorted(doubtful, key=lambda one: (is_other_format(one), _extension(one) == "obo")):
        if path.endswith(_GRAPH_NAME):
            found.harmless[path] = _GRAPH
        elif stem(path) in read:
            found.harmless[path] = _COPY
        elif reason := why_unread(path, reads_obo_and_manchester):
            found.unread[path] = reason
        else:
            read.add(stem(path))
    for path, other in (recognised or {}).items():
        if stem(path) in read:
            found.harmless[path] = _COPY
        else:
            found.unread[path] = f"{other.label}, which Everwas does not read"
    return found


def why_unread(path: str, reads_obo_and_manchester: bool = True) -> str | None:
    if compression := _compression(path):
        return f"compressed as .{compression}, which Everwas does not read"
    if other := other_formats.BY_EXTENSION.get(extension := _extension(path)):
        return f"{other.label}, which Everwas does not read"
    if (syntax := _OPTIONAL.get(extension)) is None:
        return None
    if not _is_installed(syntax):
        return f"{syntax.label}, which needs Everwas to be installed with the extra `owl`"
    if not reads_obo_and_manchester:
        return f"{syntax.label}, which could now be read, but was not in the earlier releases"
    return None


_is_installed = cache(owl.is_installed)


def _extension(path: str) -> str:
    return found[1].lower() if (found := _EXTENSION.search(path[-20:])) else ""
