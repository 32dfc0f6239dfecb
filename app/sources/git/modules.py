"""The files of each version that its chosen files import."""

import io
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property

from app.rdf.decode import Readable
from app.sources import names, owl_imports
from app.sources.git import links, trees
from app.sources.git.objects import Git
from app.sources.git.trees import File, Step
from app.sources.owl_imports import Closure, Resolver
from app.sources.spool import Spooled


@dataclass
class CommitFiles:
    git: Git
    tree: bytes
    at_hand: Mapping[bytes, Spooled] = field(default_factory=dict)
    """The blobs that have been read already."""

    @cached_property
    def _listed(self) -> list[str]:
        return [one.path for one in trees.changes(self.git, None, self.tree, trees.ANY_RDF).new]

    def rdf_files(self) -> Sequence[str]:
        return self._listed

    def identity(self, path: str) -> bytes | None:
        found = links.resolve(self.git, self.tree, path)
        entry = found.entry if isinstance(found, links.Target) else None
        return entry.id if entry and not entry.is_folder else None

    def open(self, path: str) -> AbstractContextManager[Readable]:
        if (blob := self.identity(path)) is None:
            raise FileNotFoundError(path)
        if blob in self.at_hand:
            return self.at_hand[blob].open()
        self.git.need([blob])
        return io.BytesIO(b"".join(self.git.content(blob)))


def add_imported(
    git: Git, roots: Sequence[bytes], steps: Sequence[Step], resolver: Resolver
) -> Closure:
    """Add the imported files to the steps. Returns the imports of the last version."""
    git.need({one.blob for step in steps for one in step.new})
    chosen, imported, last = Counter[str](), set[File](), Closure()
    unreachable: dict[str, str] = {}
    for tree, step in zip(roots, steps, strict=True):
        step.apply_to(chosen)
        files, earlier = CommitFiles(git, tree), unreachable | last.found
        last = resolver.closure(files, chosen := +chosen, earlier)
        now = {File(path, files.identity(path) or b"") for path in last.beyond(chosen)}
        step.gone, step.new = [*step.gone, *imported - now], [*step.new, *sorted(now - imported)]
        imported, unreachable = now, {iri: earlier[iri] for iri in last.missing & earlier.keys()}
        step.lost = [
            names.shown(f"{path} is gone, but {iri} is still imported.")
            for iri, path in sorted(unreachable.items())
        ]
    return last


def not_followed(
    git: Git,
    versions: Sequence[tuple[str | None, bytes, Sequence[Step]]],
    resolver: Resolver,
    at_hand: Mapping[bytes, Spooled],
) -> Iterator[str]:
    """Warn of files that are imported and not chosen, once for each.

    Each version has its name if it is to be stored, its tree, and the steps since the one before.
    Imports are looked up only where they have changed, and in the last version.
    """
    chosen, changed = Counter[str](), set[str]()
    known, told = dict[str, Hashable](), set[str]()
    for number, (name, tree, steps) in enumerate(versions, 1):
        for step in steps:
            step.apply_to(chosen)
            changed.update(one.path for one in step.new)
        if name is None:
            continue
        files, chosen = CommitFiles(git, tree, at_hand), +chosen
        imports = {path: resolver.imports_of(files, path) for path in changed & chosen.keys()}
        is_news = any(known.get(path, ()) != own for path, own in imports.items())
        known, changed = known | imports, set()
        if is_news or number == len(versions):
            roots = [path for path in chosen if known.get(path)]
            if paths := resolver.closure(files, roots).beyond([*chosen, *told]):
                told.update(paths)
                yield owl_imports.not_followed(name, paths)
