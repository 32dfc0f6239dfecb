"""What a file's path says about whether it is to be imported."""

import re
from collections.abc import Container, Sequence
from itertools import count

_COMPRESSED = r"(?:\.(?:gz|gzip|bz2|xz|zst|zstd))?$"
_RDF = (
    "nt|ntriples|nq|nquads|ttl|turtle|trig|n3|rdf|rdfs|rdfxml|owl|owx|ofn|skos|jsonld|rj|ndjsonld"
)
_SURE = re.compile(rf"\.(?:{_RDF}){_COMPRESSED}", re.IGNORECASE)
_POSSIBLE = re.compile(rf"\.(?:xml|json|jsonl|ndjson|html|htm|xhtml){_COMPRESSED}", re.IGNORECASE)
_ARCHIVE = re.compile(rf"\.(?:zip|tar|tgz|tbz2?|txz|tzst){_COMPRESSED}", re.IGNORECASE)
_DIGITS = re.compile(r"(\d{1,30})", re.ASCII)


def is_rdf(path: str) -> bool:
    """Its extension is used for nothing else."""
    return _SURE.search(path) is not None


def may_be_rdf(path: str) -> bool:
    """Or it has one that RDF shares with much else, such as `.xml`."""
    return is_rdf(path) or _POSSIBLE.search(path) is not None


def is_hidden(path: str) -> bool:
    """Also what is in a hidden folder, or in the one that macOS adds to a zip archive."""
    return "/." in f"/{path}" or "/__MACOSX/" in f"/{path}/"


def natural(name: str) -> list[tuple[str, int]]:
    """For sorting: v1.9 before v1.10."""
    parts = [*_DIGITS.split(name), "-1"]
    return [(text, int(number)) for text, number in zip(parts[::2], parts[1::2], strict=True)]


def is_archive(path: str) -> bool:
    return _ARCHIVE.search(path) is not None


def stem(path: str) -> str:
    """Without the extensions of syntax and compression."""
    return _ARCHIVE.sub("", _POSSIBLE.sub("", _SURE.sub("", path)))


def series(path: str) -> str:
    """What stays of a file's name from release to release."""
    return re.sub(r"[\W\d_]+", "", stem(path.rpartition("/")[2])).lower()


def shown(path: str) -> str:
    """Safe to store and to print, whatever bytes it was made of."""
    return path if path.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in path)


def unused(name: str, taken: Container[str | None], limit: int) -> str:
    """With (2) or the next free number after it, if it is taken. `limit` is on its length."""
    ends = (f" ({number})" * (number > 1) for number in count(1))
    return next(one for end in ends if (one := name[: limit - len(end)] + end) not in taken)


def some(paths: Sequence[str], most: int = 3) -> str:
    more = f" and {len(paths) - most:,} more" if len(paths) > most else ""
    return ", ".join(paths[:most]) + more
