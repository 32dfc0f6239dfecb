"""What `everwas notes` and `replacements` read: versions in files, a policy, and a user's files."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TypeVar

import click

from app.archive.split.rules import By
from app.cli import common
from app.cli.import_files import LOCATION, source_of
from app.errors import Invalid
from app.fetch import contexts
from app.fetch.credentials import masked
from app.notes import archived
from app.notes.notes import Notes
from app.notes.policies import policy
from app.notes.policies.policy import NO_POLICY, Policy
from app.notes.upgrading.user_files import UserFiles
from app.rdf import decode
from app.rdf.parse import Document
from app.sources import states
from app.sources.names import shown
from app.sources.spool import Spool
from app.sources.states import Choice
from config import Settings

F = TypeVar("F", bound=Callable[..., object])

POLICY = click.Path(exists=True, dir_okay=False, path_type=Path)
used_by_option = click.option(
    "--used-by",
    metavar="PATH",
    type=LOCATION,
    multiple=True,
    help="Only what affects the terms in this data, ontology, shapes, query or folder.",
)


def reading_options(command: F) -> F:
    for option in (
        click.option("--base", metavar="IRI", help="What relative IRIs resolve against."),
        click.option("--encoding", help="The encoding of files that do not declare theirs."),
        click.option(
            "--lenient", is_flag=True, help="Keep invalid IRIs and language tags, and warn."
        ),
    ):
        command = option(command)
    return command


def reading_of(
    lenient: bool = False, encoding: str | None = None, base: str | None = None
) -> Document:
    loader = partial(contexts.download, Settings.from_environment())
    return Document(io.BytesIO(), None, encoding, base, lenient, contexts=loader)


def read_policy(path: Path) -> Policy:
    try:
        with path.open("rb") as file, decode.to_utf8(file, None, policy.MAX_SIZE) as text:
            return Policy.parse(text.read().decode())
    except Invalid as error:
        raise Invalid(f"{shown(str(path))}: " + str(error)) from error


def user_files(
    stack: ExitStack, locations: Sequence[str], reading: Document
) -> tuple[UserFiles, list[str]]:
    """Read the files, and warn of what is left out. Also returns the IRIs that they use."""
    spool, settings = stack.enter_context(Spool()), Settings.from_environment()
    found = UserFiles(
        [source_of(one, reading, spool, settings) for one in locations], spool, settings
    )
    iris = found.iris()
    for warning in found.warnings:
        common.warn(warning)
    return found, iris


def two_locations(names: Sequence[str]) -> tuple[str, str]:
    old, new = (LOCATION.convert(name, None, click.get_current_context()) for name in names)
    if old == new == "-":
        raise click.UsageError("Only one of the two can be standard input.")
    return old, new


def notes_of_files(
    stack: ExitStack,
    locations: tuple[str, str],
    reading: Document,
    given: Policy | None = None,
    used: list[str] | None = None,
    choice: Choice | None = None,
) -> Notes:
    settings = Settings.from_environment()
    old, new = (descriptions([one], reading, settings, choice=choice) for one in locations)
    return stack.enter_context(archived.of_states(old, new, policy=given or NO_POLICY, used=used))


def name_of(location: str) -> str:
    return "standard input" if location == "-" else shown(masked(location))


def descriptions(
    names: Sequence[str],
    reading: Document,
    settings: Settings,
    by: By | None = None,
    key_template: str | None = None,
    choice: Choice | None = None,
) -> Iterator[tuple[str, bytes]]:
    warnings: list[str] = []
    with Spool() as spool:
        sources = [source_of(one, reading, spool, settings) for one in names]
        own = Choice(choice.imports, choice.strict) if choice else None
        yield from states.descriptions(
            sources, settings, warnings, by or By.SUBJECT, key_template, own
        )
    for warning in warnings:
        common.warn(warning)
