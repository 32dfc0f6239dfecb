"""`everwas cite`."""

from contextlib import ExitStack
from pathlib import Path

import click

from app import times
from app.citing import bundles, citation
from app.citing.citation import Citation
from app.citing.cite import Asked
from app.cli import common
from app.cli.backends import backend
from app.cli.backends.interface import Json
from app.cli.query import read_query
from app.copies import bags
from config import Settings


@click.command()
@click.argument("repo_name", metavar="[REPO]", type=backend.NAME_OR_URL, required=False)
@click.option("--datetime", "time", type=common.READ_TIME, help="The time. [default: now]")
@click.option("--key", help="Cite this resource.")
@click.option("--query", metavar="FILE", help="Cite the result of this SPARQL query.")
@click.option("--encoding", help="That file's encoding, if it is not Unicode.")
@click.option("--format", "form", type=click.Choice([*citation.FORMATS]), help="[default: text]")
@click.option(
    "--bundle",
    metavar="FILE.zip",
    type=click.Path(path_type=Path),
    help="Also write a zip with all that is cited.",
)
@click.option(
    "--check",
    metavar="FILE.zip",
    type=click.Path(exists=True, path_type=Path),
    help="Check a bundle, and that REPO still says the same. Exits with 1 if not.",
)
@common.json_option
def cite(
    repo_name: str | None,
    time: common.Moment | None,
    key: str | None,
    query: str | None,
    encoding: str | None,
    form: str | None,
    bundle: Path | None,
    check: Path | None,
    as_json: bool,
) -> None:
    """Cite a release, a resource or a query's result, or check a citation.

    Without --key and --query, this cites the whole repository at that time. REPO may be the origin
    or any mirror of it.
    """
    if check:
        if any(one is not None for one in (time, key, query, form, bundle)):
            raise click.UsageError("--check takes what was cited from the bundle. Give only REPO.")
        _check(check, repo_name, as_json)
        return
    if repo_name is None:
        raise click.UsageError("Name the repository to cite, or give a bundle with --check.")
    if form and as_json:
        raise click.UsageError("Give --format or --json, and not both.")
    repository = backend.open_backend(repo_name)
    asked = Asked(
        repository.time_of(time), key, None if query is None else read_query(query, encoding)
    )
    with ExitStack() as files:
        draft = bundle and files.enter_context(bags.creating(bundle))
        cited = repository.cite(asked, files.enter_context(draft.open("wb")) if draft else None)
    for warning in cited.warnings:
        common.warn(warning)
    if as_json:
        common.print_json(cited.as_json())
    else:
        _print(citation.FORMATS[form or "text"][1](cited))


def _check(path: Path, repo_name: str | None, as_json: bool) -> None:
    cited = bundles.read(path, Settings.from_environment().max_unpacked)
    found = backend.open_backend(repo_name).compare(cited) if repo_name else {"holds": True}
    if as_json:
        common.print_json({"citation": cited.as_json(), **found})
    else:
        _print(f"The bundle is intact. It cites:\n{citation.as_text(cited)}")
        if repo_name:
            _print("".join(f"{line}\n" for line in _verdict(repo_name, cited, found)))
    if not found["holds"]:
        raise click.exceptions.Exit(1)


def _verdict(name: str, cited: Citation, found: Json) -> list[str]:
    if found["holds"]:
        lines = [f"{name} still says the same."]
    elif found["sha256"] is None:
        lines = [f"{name} no longer has this resource at {times.iso(cited.time)}."]
    else:
        lines = [f"{name} no longer says the same. The SHA-256 is now {found['sha256']}."]
    if cited.release and found["release"] != cited.release:
        now = f"is now named {found['release']}" if found["release"] else "is not there"
        lines.append(f"The release {cited.release} {now}.")
    lines += [one["text"] for one in found["amendments"]]
    for one in found["writes"]:
        by = f" by {one['author']}" * bool(one["author"])
        message = f": {one['message']}" * bool(one["message"])
        more = ", …" * (one["resources"] > len(one["keys"]))
        lines.append(
            f"Written at {one['recorded']}{by}, for {one['datetime']}{message}. "
            f"Resources: {', '.join(one['keys'])}{more}"
        )
    if not (found["holds"] or found["amendments"] or found["writes"]):
        lines.append(
            "No recorded write explains this. It may be another dataset, or lack that time."
        )
        lines += cited.warnings
    return [common.printable(line) for line in lines]


def _print(text: str) -> None:
    click.echo("\n".join(map(common.printable, text.split("\n"))), nl=False)


COMMANDS = [cite]
