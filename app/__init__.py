"""Everwas, a self-hosted archive for Linked Data."""

import sys

from app import aliases

__version__ = "0.3.0"

# Here, because every entry point comes by before it imports what only Unix has.
if sys.platform == "win32":
    raise SystemExit("Everwas does not run on Windows itself, so run it in WSL or in Docker.")


aliases.install()
