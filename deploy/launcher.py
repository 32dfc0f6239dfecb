"""What the installed `everwas` command runs first. The wheel has it as `_everwas_launcher`.

Everwas's modules are called `app` and `config`, as are those of many a project on PYTHONPATH. So
this moves a user's own modules of those names behind ours, before either is imported.
"""

import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path

_NAMES = ("app", "config", "everwas")
_SIGNS = ("app/archive/storage/timeline.py", "everwas/connection.py")


def _has_namesake(folder: str) -> bool:
    if any(Path(folder, sign).exists() for sign in _SIGNS):
        return False
    found = (PathFinder.find_spec(name, [folder]) for name in _NAMES)
    return any(spec and spec.origin for spec in found)


def main() -> None:
    # They go last and not away, since they may also hold a library that is needed.
    if last := [folder for folder in sys.path if _has_namesake(folder)]:
        sys.path[:] = [folder for folder in sys.path if folder not in last] + last
        os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)  # for the processes that it starts
    from app import cli

    cli.main()
