"""What a file's path says about whether to import it, and helpers for showing paths."""

import re
from collections.abc import Container, Sequence
from itertools import count

_COMPRESSED = r"(?:\.(?:gz|gzip|bz2|xz|zst|zstd))?$"
_RDF = (
    "nt|ntriples|nq|nquads|ttl|turtle|trig|n3|rdf|rdfs|rdfxml|owl|owx|ofn|omn|obo|skos|jsonld|rj"
    "|ndjsonld"
)
_SURE = re.compile(rf"\.(?:{_RDF}){_COMPRESSED}", re.IGNORECASE)
_POSSIBLE = re.compile(rf"\.(?:xml|json|jsonl|ndjson|html|htm|xhtml){_COMPRESSED}", re.IGNORECASE)
_ARCHIVE = re.compile(rf"\.(?:zip|tar|tgz|tbz2?|txz|tzst){_COMPRESSED}", re.IGNORECASE)
_DIGITS = re.compile(r"(\d{1,30})", re.ASCII)


def is_rdf(path: str) -> bool:
    """Whether the path has an extension that is used only for RDF."""
    return _SURE.search(path) is not None


def may_be_rdf(path: str) -> bool:
    """Whether the path has an RDF extension, or one that RDF shares, such as `.xml`."""
    return is_rdf(path) or _POSSIBLE.search(path) is not None


def is_hidden(path: str) -> bool:
    """Whether a file or a folder above it is hidden, or is the one that macOS adds to a zip."""
    return "/." in f"/{path}" or "/__MACOSX/" in f"/{path}/"


def natural(name: str) -> list[tuple[str, int]]:
    """A sort key that puts v1.9 before v1.10."""
    parts = [*_DIGITS.split(name), "-1"]
    return [(text, int(number)) for text, number in zip(parts[::2], parts[1::2], strict=True)]


def is_archive(path: str) -> bool:
    return _ARCHIVE.search(path) is not None


def stem(path: str) -> str:
    """Remove the extensions of syntax, archive and compression from a path."""
    return _ARCHIVE.sub("", _POSSIBLE.sub("", _SURE.sub("", path)))


def series(path: str) -> str:
    """The letters of a file's name, which stay the same from release to release."""
    return re.sub(r"[\W\d_]+", "", stem(path.rpartition("/")[2])).lower()


def shown(path: str) -> str:
    """Replace unprintable characters, so that the path is safe to store and to print."""
    return path if path.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in path)


def unused(name: str, taken: Container[str | None], limit: int) -> str:
    """If the name is taken, add (2) or the next free number. `limit` is the maximum length."""
    ends = (f" ({number})" * (number > 1) for number in count(1))
    return next(one for end in ends if (one := name[: limit - len(end)] + end) not in taken)


def some(paths: Sequence[str], most: int = 3) -> str:
    more = f" and {len(paths) - most:,} more" if len(paths) > most else ""
    return ", ".join(paths[:most]) + more
