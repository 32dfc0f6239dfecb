"""The list of commands. Each is imported only when it runs, so that starting stays quick."""

from collections import UserDict
from importlib import import_module
from typing import Any

import click

SUMMARIES = {
    "admin.accounts": {"token": "Manage API tokens.", "user": "Manage users."},
    "cite": {"cite": "Cite a release, a resource or a query's result, or check a citation."},
    "completion": {"completion": "Print the script that completes commands in a shell."},
    "fetching.crawl": {
        "crawl": "Fetch and archive a list of URIs, and what they link to.",
        "crawls": "List and control crawls.",
        "dynamics": "Show how the crawled URIs have changed over the snapshots.",
        "import-ldspider": "Import the files of one LDspider crawl as a snapshot.",
    },
    "admin.database": {"db": "Manage the database."},
    "import_git": {
        "import-git": "Archive the history of a git repository: a working copy, a bare one, or a "
        "URL."
    },
    "import_files": {"import": "Archive dumps: all of them, or none if one fails."},
    "admin.index": {
        "index": "Bring lookup, sameAs classes, ranks, inferences and search up to date now.",
        "link": "Overrule owl:sameAs links that are wrong.",
    },
    "fetching.profile": {
        "expand": "Print what can be found about a URI, with one graph for each source.",
        "profile": "Monitor URIs.",
    },
    "notes": {
        "notes": "Print release notes: what was added, deprecated, moved or deleted.",
        "replacements": "List the new IRIs of old terms, or put them into a file.",
    },
    "notify": {"notify": "Get notified of a repository's changes, by webhook or mail."},
    "push": {"push": "Store a file as the whole description of one resource."},
    "query": {
        "query": "Run a SPARQL query on a repository as it was at a time.",
        "volatility": "Show which properties, resources or classes change most often.",
    },
    "read": {
        "amendments": "List what was replaced, erased or removed, newest first.",
        "diff": "Print what changed between two times, as RDF Patch.",
        "export": "Print a whole repository as it was at a time.",
        "get": "Print a resource as it was at a time.",
        "log": "List when a repository or a resource changed, newest first.",
        "stats": "Count what a repository holds, and the bytes that the whole archive takes on "
        "disk.",
    },
    "releases": {
        "release": "Rename or remove a release.",
        "releases": "List a repository's releases, newest first.",
    },
    "repositories": {"repo": "Manage repositories."},
    "admin.serve": {"serve": "Run the server, and a worker for its jobs.", "worker": "Run jobs."},
    "admin.upkeep": {
        "backup": "Write everything that cannot be derived to one FILE, also while the server "
        "runs.",
        "import-tailr": "Take over the users, tokens, repositories and history in a TailR "
        "database.",
        "restore": "Fill an empty database, SQLite or MariaDB, from a backup.",
        "takedown": "Erase one resource's whole history, for good.",
        "verify": "Rebuild every revision, check it against its checksum, and the tables against "
        "each other.",
    },
    "validate": {
        "validate": "Check a repository against SHACL shapes, at a time or at each release."
    },
    "fetching.watch": {"watch": "Follow someone else's dataset, and archive each of its releases."},
}
"""The first help sentence of each command, by module. A test checks that they stay the same."""


class Catalogue(UserDict[str, Any]):
    """The commands by name. Until a command is first used, `data` has its module's name."""

    def __init__(self) -> None:
        super().__init__({name: module for module, names in SUMMARIES.items() for name in names})

    def __getitem__(self, name: str) -> click.Command:
        entry: click.Command | str = self.data[name]
        if isinstance(entry, str):
            commands: list[click.Command] = import_module(f"app.cli.{entry}").COMMANDS
            entry = self.data[name] = next(one for one in commands if one.name == name)
        return entry

    def outline(self) -> click.Group:
        """A group that can list the commands, but not run them."""
        commands = [
            click.Command(name, help=SUMMARIES[one][name]) if isinstance(one, str) else one
            for name, one in self.data.items()
        ]
        return click.Group(commands=commands)
