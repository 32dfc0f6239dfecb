"""The options of an import, and the label that they give its release."""

from dataclasses import dataclass

from app.archive.read.preconditions import Precondition
from app.archive.split.rules import By
from app.archive.storage.tables import MAX_NAME
from app.archive.write import pushes, releases
from app.archive.write.releases import Label
from app.errors import Invalid


@dataclass(frozen=True)
class Options:
    by: By | None = None
    """By default the repository's rule, or without one the subject."""
    key: str | None = None
    """Store each release as the one description of this key, instead of splitting it."""
    partial: bool = False
    """Leave alone the resources that a dump does not mention."""
    update: bool = False
    allow_empty: bool = False
    message: str | None = None
    dry_run: bool = False
    cautious: bool = False
    """Refuse a dump that deletes most resources."""
    force: bool = False
    """Insist on deleting most resources, where the repository guards against that."""
    name: str | None = None
    """The name of the only release, instead of the names of its files."""
    unique_name: bool = False
    """Refuse that name if another release has it."""
    author: str | None = None
    """The author of the releases, if that is not the user who imports them."""
    importer: str = ""
    precondition: Precondition | None = None
    withheld: frozenset[bytes] = frozenset()
    """The hashes of keys to leave out."""
    key_template: str | None = None
    """Gives each file its key. By default the repository's own."""
    leaves_others: bool = False
    """Keep what pushes, partial dumps, profiles and crawls have stored, as a watch must."""


def label_of(options: Options) -> Label:
    name = options.name
    if options.key is not None and (name is not None or options.author is not None):
        raise Invalid("One resource's description is no release, so it takes no name or author.")
    if name is not None:
        name = releases.clean_name(name) if options.unique_name else truncated_name(name)
    author = pushes.clean_author(options.author)
    return Label(name, name is not None, pushes.clean_message(options.message), author)


def truncated_name(name: str) -> str | None:
    return name.encode(errors="replace").decode()[:MAX_NAME] or None
