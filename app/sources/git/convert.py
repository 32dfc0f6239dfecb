"""Running the user's own command on a version, to get RDF from what Everwas cannot read.

Only `everwas import-git` gives a command. No route, watch or job may ever do so.
"""

import os
import posixpath
import shlex
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from app.errors import Invalid
from app.rdf.decode import chunks
from app.sources import names
from app.sources.git import trees
from app.sources.git.candidates import Candidate, Content
from app.sources.git.objects import Git, MissingLargeFile
from app.sources.git.trees import File
from app.sources.spool import Spool, Spooled

FILE = "{}"
_MAX_ERROR = 500


Contents = dict[Content, tuple[str, Spooled | Invalid]]
"""The name and the data of each file that is to be read."""


def of_versions(
    git: Git,
    candidates: Sequence[Candidate],
    admits: Callable[[Candidate], bool],
    command: str,
    spool: Spool,
) -> tuple[list[Candidate], Contents]:
    """The candidates with what the command prints in place of their files.

    It runs in a fresh copy of each commit: for each chosen file if it has `{}`, and otherwise once.
    """
    converted, found, chosen = list[Candidate](), Contents(), Counter[str]()
    before: list[Content] = []
    for one in candidates:
        one.step.apply_to(chosen)
        added: dict[Content, File] = {}
        if admits(one) and +chosen:
            with _checked_out(git, one.version.commit.tree) as folder:
                for path in sorted(+chosen) if FILE in command else ["the output"]:
                    # With this extension, the syntax is recognised from the content.
                    name = f"{posixpath.splitext(path)[0]}.rdf" if FILE in command else path
                    added[content := (one.source.encode(), "", path)] = File(name, b"")
                    output = _run(_filled(command, path), folder, spool)
                    found[content] = path if isinstance(output, Invalid) else name, output
        converted.append(replace(one, added=added, removed=before))
        before = [*added]
        for step in one.later:
            step.apply_to(chosen)
    return converted, found


def _filled(command: str, path: str) -> str:
    """The path is quoted here, so quotes that the user put around its place are dropped."""
    for quoted in (f'"{FILE}"', f"'{FILE}'"):
        command = command.replace(quoted, FILE)
    return command.replace(FILE, shlex.quote(f"./{path}"))


def _run(command: str, folder: Path, spool: Spool) -> Spooled | Invalid:
    # A version's own scripts need not see the token or the database's password.
    variables = {name: one for name, one in os.environ.items() if not name.startswith("EVERWAS_")}
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        status = subprocess.call(
            ["/bin/sh", "-c", command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            cwd=folder,
            env=variables,
        )
        if status == 0 and output.seek(0, os.SEEK_END):
            output.seek(0)
            return spool.add(chunks(output))
        errors.seek(max(0, errors.seek(0, os.SEEK_END) - _MAX_ERROR))
        said = " ".join(errors.read().decode(errors="replace").split())
    how = f"exited with {status}" if status else "printed no RDF to its standard output"
    return Invalid(names.shown(f"`{command}` {how}. {said}".rstrip(". ") + "."))


@contextmanager
def _checked_out(git: Git, tree: bytes) -> Iterator[Path]:
    """Links become copies, so that nothing is written or read outside the folder."""
    files = trees.with_links(git, tree, trees.changes(git, None, tree, [trees.EVERYTHING]))
    git.need({one.blob for one in files})
    with tempfile.TemporaryDirectory() as folder:
        for file in files:
            if any(part.lower() in ("", ".", "..", ".git") for part in file.path.split("/")):
                continue
            path = Path(folder, file.path)
            with suppress(MissingLargeFile):  # the command says so, if it needs that file
                data = [*git.content(file.blob)]
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(b"".join(data))
                path.chmod(0o700)
        yield Path(folder)
