"""`everwas repo`."""

import sys
from pathlib import Path
from typing import Any

import click

from app import times
from app.accounts import access, users
from app.archive.corrections import trash
from app.archive.repositories import metadata, renames, repos
from app.archive.repositories.repos import NoSuchRepository, Repository
from app.archive.split.rules import ALL_RULES, NO_RULE
from app.archive.storage.archive import Archive
from app.archive.write import refiling
from app.archive.write.writer import OPERATOR
from app.cli import common
from app.cli.backends import backend
from app.cli.common import json_option, note, open_archive, open_repository, repo_argument
from app.db.database import Database
from app.errors import Conflict, NotFound, excerpt


@click.group()
def repo() -> None:
    """Manage repositories."""


_TRUSTED = "Record that the operator vouches for what is pushed here."
_rule_options = common.combined(
    click.option(
        "--by",
        type=click.Choice([*map(str, ALL_RULES), NO_RULE]),
        help="The rule for what one resource is, which every write then follows.",
    ),
    click.option("--key-template", metavar="T", help="Each file's key, unless a write names one."),
)


@repo.command("add")
@repo_argument
@click.option("--description", default="", help="One line about the data.")
@click.option("--private", is_flag=True, help="Hide it from all but its owner and collaborators.")
@click.option("--trusted", is_flag=True, help=_TRUSTED)
@_rule_options
@common.yes_option
def add_repo(
    repo_name: str,
    description: str,
    private: bool,
    trusted: bool,
    by: str | None,
    key_template: str | None,
    yes: bool = False,
) -> None:
    """Create the repository user/name."""
    refiling.check_settings(by, key_template)
    database = (archive := open_archive()).database
    owner_name, name = repo_name.split("/")
    owner = _user(database, owner_name)
    _warn_of_former_name(database, repo_name, yes)
    added = repos.add(
        database, owner, name, description=description, private=private, trusted=trusted
    )
    refiling.change_settings(archive, added, by, key_template, OPERATOR)
    rule = f", with the rule `{by}`" * (by not in (None, NO_RULE))
    note(f"Created the {'private' if private else 'public'} repository {added}{rule}.")


@repo.command("list")
@click.option("--deleted", is_flag=True, help="List the deleted ones instead, latest first.")
@json_option
def list_repos(deleted: bool, as_json: bool) -> None:
    """List all repositories."""
    database = open_archive().database
    found = trash.listed(database) if deleted else repos.every(database)
    common.print_records([one.as_json() for one in found], as_json)


@repo.command("edit")
@repo_argument
@click.option("--description", help="One line about the data.")
@click.option("--private/--public", default=None, help="Who may read it.")
@click.option("--trusted/--untrusted", default=None, help=_TRUSTED)
@click.option(
    "--guard/--no-guard",
    default=None,
    help="Refuse a dump that would delete most resources, unless it is forced.",
)
@click.option(
    "--axioms-with-terms/--no-axioms-with-terms",
    default=None,
    help="In releases after the latest, keep each OWL axiom and reifier with the term it is about.",
)
@click.option(
    "--discoverable/--undiscoverable", default=None, help="Whether search and lookup include it."
)
@click.option(
    "--policy",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A TOML file with the policy for its release notes.",
)
@click.option("--no-policy", is_flag=True, help="Remove that policy.")
@click.option("--title", help="The dataset's title, for citations.")
@click.option("--license", help="Its licence: a URL, or a name such as CC-BY-4.0.")
@click.option("--publisher", help="Who publishes it.")
@click.option("--creator", "creators", multiple=True, help="`Family, Given` or an organisation.")
@click.option("--doi", help="Its DOI.")
@click.option("--homepage", metavar="URL", help="Its own page.")
@_rule_options
def edit_repo(
    repo_name: str,
    description: str | None,
    by: str | None,
    key_template: str | None,
    policy: Path | None,
    no_policy: bool,
    **flags: Any,
) -> None:
    """Change a repository's settings.

    A new rule holds from now on. The present state is filed anew, and old mementos stay.

    Title, licence, publisher, creators, DOI and homepage come from the dataset's own header unless
    they are set here. An empty value removes what was set.
    """
    archive, target = open_repository(repo_name)
    repos.check_description(description or "")
    described = common.given({name: flags.pop(name) for name in metadata.FIELDS})
    metadata.Metadata().changed(described)
    if policy and no_policy:
        raise click.UsageError("Give --policy or --no-policy, and not both.")
    if policy or no_policy:
        from app.cli.notes_input import read_policy  # the other commands need no parsers
        from app.notes.policies import stored_policy
        from app.notes.policies.policy import NO_POLICY

        stored_policy.save(archive.database, target, read_policy(policy) if policy else NO_POLICY)
    refiled = refiling.change_settings(archive, target, by, key_template, OPERATOR)
    metadata.change(archive.database, target, described)
    changed = repos.update(archive.database, target, description=description, **flags)
    note(str(refiled) if by else f"Changed {target}.")
    if flags["axioms_with_terms"] and (last := changed.axioms_apart_until):
        note(
            f"Axioms are with their terms in releases after {times.iso(last)}. The first of those "
            "shows them moving there."
        )


@repo.command("rename")
@repo_argument
@click.argument("new_name", metavar="NEW_REPO", type=common.REPO)
@common.yes_option
def rename_repo(repo_name: str, new_name: str, yes: bool = False) -> None:
    """Rename a repository. Another user in NEW_REPO gives it to them.

    Its old URLs redirect, until another repository takes the old name.
    """
    archive, target = open_repository(repo_name)
    _refuse_former_name(repo_name, target)
    _warn_of_former_name(archive.database, new_name, yes, target)
    owner_name, name = new_name.split("/")
    renamed = renames.rename(archive.database, target, name, _user(archive.database, owner_name))
    redirects = "" if renamed.is_named(repo_name) else " Its old URLs redirect."
    note(f"{target} is now {renamed}.{redirects}")
    if renamed.owner_id != target.owner_id:
        note(
            f"The access of {target.owner} has ended. "
            f"`everwas repo share {renamed} {target.owner} write` gives it back."
        )
        if renamed.trusted:
            note(f"It is still trusted. `everwas repo edit {renamed} --untrusted` ends that.")


@repo.command("export")
@backend.argument
@click.argument("path", type=click.Path(path_type=Path))
def export_repo(repo_name: str, path: Path) -> None:
    """Write a repository's whole history as a package.

    PATH becomes a BagIt folder, or a zip if it ends in .zip.
    """
    backend.open_backend(repo_name).package(path)
    note(f"Wrote the package {path}.")


@repo.command("import")
@backend.argument
@click.argument("path", type=click.Path(exists=True, path_type=Path))
@click.option("--private/--public", default=None, help="Who may read it. [default: as before]")
@common.yes_option
@json_option
def import_repo(repo_name: str, path: Path, private: bool | None, yes: bool, as_json: bool) -> None:
    """Create a repository from a package: all of it, or nothing."""
    if common.is_url(repo_name):
        from app.cli.backends.remote import Remote

        done = Remote(repo_name).import_package(path, private)
    else:
        from app.copies import packages

        archive, (owner_name, name) = open_archive(), repo_name.split("/")
        owner = _user(archive.database, owner_name)
        _warn_of_former_name(archive.database, repo_name, yes)
        done = packages.load(
            archive, owner, name, path, private=private, is_limited=False
        ).as_json()
    if as_json:
        common.print_json(done)
    else:
        note(
            f"Created the {'private' if done['private'] else 'public'} repository "
            f"{done['repository']}. Revisions: {done['revisions']:,}. "
            f"Releases: {done['releases']:,}."
        )


@repo.command("share")
@repo_argument
@click.argument("user_name", metavar="USER")
@click.argument("right", type=click.Choice(["read", "write", "none"]))
def share_repo(repo_name: str, user_name: str, right: str) -> None:
    """Let another user read or write a repository, or stop that."""
    archive, target = open_repository(repo_name)
    access.share(archive.database, target, users.get(archive.database, user_name), right)
    note(f"Set the access of {user_name} to {target}: {right}.")


_id_option = click.option(
    "--id", "repo_id", type=int, help="Which of several, as `repo list --deleted` numbers them."
)


@repo.command("delete")
@repo_argument
@click.option("--purge", is_flag=True, help="Erase its history now, so that it cannot be restored.")
@common.yes_option
def delete_repo(repo_name: str, purge: bool, yes: bool) -> None:
    """Delete a repository. It can be restored for 30 days, unless it is purged."""
    archive = open_archive()
    try:
        target = repos.get(archive.database, repo_name)
        _refuse_former_name(repo_name, target)
    except NoSuchRepository as error:
        if not _deleted_as(archive.database, repo_name):
            raise
        if not purge:
            raise NotFound(f"{repo_name} is deleted already. `--purge` erases it.") from error
        target = _only_deleted(archive.database, repo_name, None)
    if purge:
        _purge(archive, target, yes)
        return
    common.confirm(f"Delete {target} with all its history?", yes)
    deleted = trash.delete(archive, target, is_limited=False)
    expires = times.iso(deleted.expires.replace(microsecond=0))
    note(f"Deleted {target}. Until {expires}, `everwas repo restore {target}` brings it back.")


@repo.command("restore")
@repo_argument
@click.option("--as", "name", metavar="NAME", help="Restore it under this name, for the same user.")
@_id_option
def restore_repo(repo_name: str, name: str | None, repo_id: int | None) -> None:
    """Bring back the repository that was last deleted under this name."""
    archive = open_archive()
    deleted, *earlier = _chosen(archive.database, repo_name, repo_id)
    if name and name.lower().startswith(f"{deleted.repo.owner.lower()}/"):
        name = name.partition("/")[2]
    try:
        restored = trash.restore(archive, deleted, name)
    except Conflict as error:
        raise Conflict(f"{error} `--as NAME` does that.") from error
    note(f"Restored the {'private' if restored.private else 'public'} repository {restored}.")
    if earlier:
        note("Others were deleted under that name before. `everwas repo list --deleted` has them.")


@repo.command("purge")
@repo_argument
@_id_option
@common.yes_option
def purge_repo(repo_name: str, repo_id: int | None, yes: bool) -> None:
    """Erase a deleted repository for good. One that has taken its name is left alone."""
    archive = open_archive()
    _purge(archive, _only_deleted(archive.database, repo_name, repo_id), yes)


def _purge(archive: Archive, target: Repository, yes: bool) -> None:
    which = f"the deleted repository {target}" if target.deleted else str(target)
    common.confirm(f"Erase {which} with all its history, for good?", yes)
    repos.delete(archive.database, target)
    common.finish_erasures(archive)
    note(f"Erased {which}.")


def _user(database: Database, name: str) -> users.User:
    try:
        return users.get(database, name)
    except NotFound as error:
        raise NotFound(f"{error} `everwas user add` makes one.") from error


def _warn_of_former_name(
    database: Database, name: str, yes: bool, target: Repository | None = None
) -> None:
    """Only a person at a terminal is asked, so that scripts go on."""
    if warning := renames.warning(database, name, target):
        common.warn(warning)
        common.confirm("Take the name?", yes or not sys.stdin.isatty())


def _refuse_former_name(given: str, target: Repository) -> None:
    """Refuse a former name. A user who deletes it, to tidy up, does not mean the repository."""
    if not target.is_named(given):
        raise NotFound(f"{given} is now {target}. If you mean that, use its present name.")


def _deleted_as(database: Database, name: str) -> list[trash.Deleted]:
    return [one for one in trash.listed(database) if one.repo.is_named(name)]


def _chosen(database: Database, name: str, repo_id: int | None) -> list[trash.Deleted]:
    if found := [one for one in _deleted_as(database, name) if repo_id in (None, one.repo.id)]:
        return found
    numbered = "" if repo_id is None else f" with the id {repo_id}"
    raise NotFound(
        f"There is no deleted repository {excerpt(name)}{numbered}. "
        "`everwas repo list --deleted` shows those that are kept."
    )


def _only_deleted(database: Database, name: str, repo_id: int | None) -> Repository:
    found = _chosen(database, name, repo_id)
    if len(found) > 1:
        numbers = ", ".join(str(one.repo.id) for one in found)
        raise Conflict(
            f"Several repositories were deleted as {name}, with the ids {numbers}. "
            f"Choose with `everwas repo purge {name} --id ID`."
        )
    return found[0].repo


COMMANDS = [repo]
