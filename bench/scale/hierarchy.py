"""Whether the overview and a node of the hierarchy cost the same among ten times the terms."""

from collections.abc import Iterator
from functools import partial

from bench.harness import Client, Figure, check, in_turns, scratch

_SIZES, _FANOUT = (10_000, 100_000), 10
_NAMESPACE, _RDFS = "http://example.org/term/", "http://www.w3.org/2000/01/rdf-schema#"
_PAGES = {
    "Overview": ("", b"Term 0<", 1.5),
    "A node of the hierarchy": (f"/terms?term={_NAMESPACE}55", b"Term 551<", 1.5),
    "Search for a label": ("?q=term+9999", b"Term 9999<", None),
}


def figures(mariadb: str | None) -> Iterator[Figure]:
    with scratch(mariadb) as archive:
        for size in _SIZES:
            (dump := archive.folder / "2020-01-01.nt").write_text("".join(_statements(size)))
            archive.run("repo", "add", f"bench/terms{size}")
            archive.run("import", f"bench/terms{size}", dump)
        with archive.serving() as client:
            for size in _SIZES:
                client.get(f"/bench/terms{size}/terms")  # makes the index, as a worker would
            for name, (path, text, target) in _PAGES.items():
                small, large = (
                    partial(_get, client, f"/bench/terms{n}{path}", text) for n in _SIZES
                )
                yield Figure(f"{name}, against a tenth", in_turns(large, small), at_most=target)


def _statements(size: int) -> Iterator[str]:
    for number in range(size):
        term, parent = f"<{_NAMESPACE}{number}>", f"<{_NAMESPACE}{(number - 1) // _FANOUT}>"
        yield f'{term} <{_RDFS}label> "Term {number}" .\n{term} <{_RDFS}subClassOf> {parent} .\n'


def _get(client: Client, path: str, text: bytes) -> None:
    check(text in client.get(path), path)
