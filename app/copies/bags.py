"""Writing and checking BagIt bags (RFC 8493), as a folder or a zip.

A bag is read once, from start to end, and no name in it ever reaches the file system.
"""

import io
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import IO, cast

from app import __version__, times
from app.digests import Digest
from app.errors import Conflict, Invalid, TooLarge, excerpt
from app.rdf.decode import chunks
from app.sources import archives, decompression
from app.sources.decompression import Budget, Stream

MEDIA_TYPE = "application/zip"

_MANIFEST, _TAG_MANIFEST = "manifest-sha256.txt", "tagmanifest-sha256.txt"
_LISTED = re.compile(r"([0-9A-Fa-f]{64})[ \t]+\*?(?:\./)?(.+)")
_ADDED_BY_MACOS = re.compile(r"(?:^|/)(?:__MACOSX/|\.DS_Store$|\._)")
_TAG_FILES = ("bagit.txt", "bag-info.txt", _MANIFEST, _TAG_MANIFEST)
_MAX_FILES, _MAX_MANIFEST = 100, 1 << 20


class BagWriter:
    def __init__(self, create: Callable[[str], AbstractContextManager[IO[bytes]]]) -> None:
        self._create, self._size = create, 0
        self._checksums: dict[str, str] = {}

    @contextmanager
    def file(self, name: str) -> Iterator[IO[bytes]]:
        """Write a file of the payload."""
        with self._create(f"data/{name}") as file:
            counted = Digest(file)
            with io.BufferedWriter(counted, 1 << 20) as buffered:
                yield cast(IO[bytes], buffered)
        self._checksums[f"data/{name}"] = counted.sha256.hexdigest()
        self._size += counted.size

    def add(self, name: str, content: bytes) -> None:
        with self.file(name) as file:
            file.write(content)

    def checksum(self, name: str) -> str:
        return self._checksums[f"data/{name}"]

    def finish(self, info: Mapping[str, str | None]) -> None:
        """Write the tag files. `info` has more fields for `bag-info.txt`."""
        fields = {
            "Bag-Software-Agent": f"Everwas {__version__}",
            "Bagging-Date": times.iso(times.now())[:10],
            "Payload-Oxum": f"{self._size}.{len(self._checksums)}",
            **info,
        }
        tags = {
            "bagit.txt": "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n",
            "bag-info.txt": "".join(
                f"{name}: {' '.join(text.split())}\n" for name, text in fields.items() if text
            ),
            _MANIFEST: _manifest(self._checksums),
        }
        sums = {name: sha256(text.encode()).hexdigest() for name, text in tags.items()}
        for name, text in (tags | {_TAG_MANIFEST: _manifest(sums)}).items():
            with self._create(name) as file:
                file.write(text.encode())


def _manifest(checksums: Mapping[str, str]) -> str:
    return "".join(f"{checksum}  {name}\n" for name, checksum in sorted(checksums.items()))


@contextmanager
def zipped(output: IO[bytes], folder: str) -> Iterator[BagWriter]:
    """A zip that holds the bag as its one `folder`."""
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:

        def create(name: str) -> IO[bytes]:
            member = zipfile.ZipInfo(f"{folder}/{name}", times.now().timetuple()[:6])
            member.compress_type, member.external_attr = zipfile.ZIP_DEFLATED, 0o100644 << 16
            return archive.open(member, "w", force_zip64=True)

        yield BagWriter(create)


def is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


@contextmanager
def at_path(path: Path) -> Iterator[BagWriter]:
    """A new folder, or a zip if the path ends so. It appears only when it is complete."""
    with creating(path) as draft:
        if is_zip(path):
            with _durable(draft) as file, zipped(file, path.stem) as bag:
                yield bag
        else:
            (draft / "data").mkdir(parents=True)
            yield BagWriter(lambda name: _durable(draft / name))


@contextmanager
def creating(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` at the end. Nothing is overwritten."""
    if path.is_symlink() or (path.exists() and (path.is_file() or any(path.iterdir()))):
        raise Conflict(f"{path} exists already. Choose another path.")
    if not path.absolute().parent.is_dir():
        raise Invalid(f"There is no folder {path.parent}.")
    with tempfile.TemporaryDirectory(dir=path.absolute().parent, prefix=".everwas-") as folder:
        yield (draft := Path(folder, "draft"))
        draft.replace(path)


@contextmanager
def _durable(path: Path) -> Iterator[IO[bytes]]:
    with path.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def copy(source: IO[bytes], path: Path) -> None:
    source.seek(0)
    with _durable(path) as file:
        shutil.copyfileobj(source, file)


@dataclass(frozen=True)
class Bag:
    """A bag whose files all match its manifest."""

    what: str
    files: Mapping[str, IO[bytes]]
    """Copies of the tag files, and of those that were wanted."""
    checksums: Mapping[str, str]

    def get(self, name: str) -> IO[bytes]:
        if (file := self.files.get(f"data/{name}")) is None:
            raise Invalid(f"{self.what} is not one that Everwas has made: it has no data/{name}.")
        file.seek(0)
        return file

    def checksum(self, name: str) -> str | None:
        return self.checksums.get(f"data/{name}")

    def unpack(self, folder: Path) -> None:
        (folder / "data").mkdir(parents=True)
        for name, source in self.files.items():
            copy(source, folder / name)


@contextmanager
def opened(source: Path | Stream, what: str, wanted: Collection[str], limit: int) -> Iterator[Bag]:
    """Check a bag, and keep its tag files and the `wanted` files of its payload.

    `limit` is for all its bytes when unpacked.
    """
    kept = {*_TAG_FILES, *(f"data/{name}" for name in wanted)}
    with ExitStack() as resources:
        checksums, files = dict[str, str](), dict[str, IO[bytes]]()
        for entry in _entries(source, what, limit):
            if _ADDED_BY_MACOS.search(entry.path):
                continue
            if entry.fault or entry.path in checksums:
                fault = entry.fault or "It is there twice."
                raise Invalid(
                    f"{what} has a file {excerpt(entry.path)} that cannot be read. {fault}"
                )
            digest, file = sha256(), None
            if {entry.path, entry.path.partition("/")[2]} & kept:
                file = files[entry.path] = resources.enter_context(tempfile.TemporaryFile())
            for chunk in entry.data:
                digest.update(chunk)
                if file:
                    file.write(chunk)
            checksums[entry.path] = digest.hexdigest()
        root = _root(what, checksums)
        own = {name.removeprefix(root): file for name, file in files.items()}
        bag = Bag(what, own, {name.removeprefix(root): one for name, one in checksums.items()})
        _check(bag)
        yield bag


def as_zip(path: Path, what: str, wanted: Collection[str], limit: int, output: IO[bytes]) -> None:
    """Copy a bag that is one file. Check one that is a folder, and zip it."""
    if not path.is_dir():
        with path.open("rb") as file:
            shutil.copyfileobj(file, output)
        return
    with opened(path, what, wanted, limit) as found, zipped(output, "bag") as bag:
        for name in filter(found.checksum, wanted):
            with bag.file(name) as file:
                shutil.copyfileobj(found.get(name), file)
        bag.finish({})


def _entries(source: Path | Stream, what: str, limit: int) -> Iterator[archives.Entry]:
    # A history can compress far better than the limit on expansion allows, so only its size counts.
    budget = Budget(_MAX_FILES, limit, packed=limit)
    try:
        if isinstance(source, Stream):
            if (kind := decompression.kind_of(source)) is None:
                raise Invalid(f"{what} must be a zip or a folder, and this file is neither.")
            yield from archives.entries(source, kind, budget)
        elif source.is_dir():
            yield from _in_folder(source, budget)
        else:
            with source.open("rb") as file:
                yield from _entries(Stream.of(file), what, limit)
    except decompression.TooManyMembers as error:
        raise Invalid(f"{what} has over {_MAX_FILES} files, so Everwas has not made it.") from error
    except decompression.PastLimit as error:
        raise TooLarge(f"{what}, when unpacked,", limit) from error


def _in_folder(folder: Path, budget: Budget) -> Iterator[archives.Entry]:
    for path in folder.rglob("*"):
        budget.count()
        name = path.relative_to(folder).as_posix()
        if path.is_symlink() or not (path.is_file() or path.is_dir()):
            yield archives.Entry(name, (), "It is a link or a special file.")
        elif path.is_file():
            budget.expect(path.stat().st_size)
            with path.open("rb") as file:
                yield archives.Entry(name, budget.count_unpacked(chunks(file)))


def _root(what: str, names: Collection[str]) -> str:
    """The path of the bag's own folder, with a slash, or empty if the files are not in one."""
    if "bagit.txt" in names:
        return ""
    folders = {name.partition("/")[0] + "/" for name in names}
    if len(folders) != 1 or f"{min(folders)}bagit.txt" not in names:
        raise Invalid(f"{what} is not a BagIt bag: it has no bagit.txt.")
    return min(folders)


def _check(bag: Bag) -> None:
    listed = _listed(bag, _MANIFEST)
    for name in bag.checksums:
        if name.startswith("data/") and name not in listed:
            raise Invalid(f"{bag.what} has a file {excerpt(name)} that its manifest does not list.")
    tags = _listed(bag, _TAG_MANIFEST) if _TAG_MANIFEST in bag.files else {}
    for name, checksum in (*listed.items(), *tags.items()):
        if name not in bag.checksums:
            raise Invalid(f"{bag.what} is incomplete: {excerpt(name)} is missing.")
        if bag.checksums[name] != checksum:
            raise Invalid(
                f"{bag.what} was altered or damaged: {excerpt(name)} does not match its checksum."
            )


def _listed(bag: Bag, manifest: str) -> dict[str, str]:
    if (file := bag.files.get(manifest)) is None:
        raise Invalid(f"{bag.what} is incomplete: {manifest} is missing.")
    file.seek(0)
    lines = file.read(_MAX_MANIFEST).decode("utf-8-sig", "replace").splitlines()
    found = [_LISTED.fullmatch(line) for line in lines if line.strip()]
    if not all(found) or file.read(1):
        raise Invalid(f"{bag.what} is damaged: its {manifest} cannot be read.")
    return {one[2]: one[1].lower() for one in found if one}
