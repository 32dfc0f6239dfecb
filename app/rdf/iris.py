"""Resolving a relative IRI. urllib does that only for schemes that it knows, and drops a bare #."""

import re

_PARTS = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*:)?(//[^/?#]*)?([^?#]*)(\?[^#]*)?(#.*)?", re.DOTALL)


def parts(iri: str) -> tuple[str, ...]:
    """Scheme, authority, path, query and fragment, each with its delimiter."""
    match = _PARTS.fullmatch(iri)
    assert match
    return match.groups("")


def resolve(base: str | None, reference: str) -> str:
    """RFC 3986, section 5.2.2. An absolute IRI stays as it is, as in every RDF syntax."""
    scheme, authority, path, query, fragment = parts(reference)
    if scheme or not base:
        return reference
    scheme, base_authority, base_path, base_query, _ = parts(base)
    if not (authority or path):
        return scheme + base_authority + base_path + (query or base_query) + fragment
    if not (authority or path.startswith("/")):
        path = (base_path[: base_path.rfind("/") + 1] or "/" * bool(base_authority)) + path
    return scheme + (authority or base_authority) + without_dots(path) + query + fragment


def without_dots(path: str) -> str:
    segments = path.split("/")
    kept: list[str] = []
    for segment in segments:
        if segment == ".." and kept not in ([], [""]):
            kept.pop()
        elif segment not in (".", ".."):
            kept.append(segment)
    return "/".join(kept + [""] * (segments[-1] in (".", "..")))
