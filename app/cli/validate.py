"""`everwas validate`. The data is checked on this machine, also that of a server."""

import tempfile
from datetime import datetime
from typing import TYPE_CHECKING

import click

from app import times
from app.cli import common, notes_input
from app.cli.backends import backend
from app.cli.backends.interface import Backend, Json
from app.errors import Invalid
from app.rdf import nquads
from app.rdf.syntax import NTRIPLES

if TYPE_CHECKING:
    from app.cli.shacl import Shapes, Violation

_COLUMNS = ("severity", "focus", "path", "value", "message", "shape")


@click.command()
@backend.argument
@click.option(
    "--shapes", metavar="FILE", multiple=True, required=True, help="A file or folder with shapes."
)
@click.option("--datetime", "time", type=common.READ_TIME, help="The time. [default: now]")
@click.option("--over", type=click.Choice(["releases"]), help="Say when each result came and went.")
@notes_input.reading_options
@common.json_option
def validate(
    repo_name: str,
    shapes: tuple[str, ...],
    time: common.Moment | None,
    over: str | None,
    as_json: bool,
    lenient: bool,
    encoding: str | None,
    base: str | None,
) -> None:
    """Check a repository against SHACL shapes, at a time or at each release.

    Exits with 1 if that state, or the last release, has a violation.
    """
    from app.cli.shacl import Shapes  # pySHACL takes long to load

    if over and time:
        raise click.UsageError("Give --datetime or --over, and not both.")
    repository, reading = (
        backend.open_backend(repo_name),
        notes_input.reading_of(lenient, encoding, base),
    )
    described = notes_input.descriptions(shapes, reading, repository.settings)
    checker = Shapes([one for _, state in described for one in nquads.lines(state)])
    if over:
        rows = _over_releases(repository, checker)
    else:
        found = _check(repository, checker, backend.time_to_read(repository, time))
        rows = [one._asdict() for one in found]
    for warning in checker.warnings:
        common.warn(warning)
    left = [row for row in rows if not row.get("went")]
    if as_json:
        common.print_json({"conforms": not left, "results": rows})
    elif rows:
        header = [*("came", "went") * bool(over), *_COLUMNS]
        common.print_table(header, [[_cell(row, name) for name in header] for row in rows])
    if not as_json:
        now = "at the last release" if over else "at that time"
        common.note(f"Results {now}: {len(left):,}." if left else f"The data conforms {now}.")
    if any(row["severity"] == "Violation" for row in left):
        raise click.exceptions.Exit(1)


def _cell(row: Json, name: str) -> object:
    return row.get(f"{name}_release") or row[name]


def _check(repository: Backend, shapes: "Shapes", time: datetime) -> list["Violation"]:
    with tempfile.TemporaryFile() as file:
        repository.export(time, NTRIPLES, file)
        file.seek(0)
        return shapes.check(file)


def _over_releases(repository: Backend, shapes: "Shapes") -> list[Json]:
    """One row for each run of releases that has a result."""
    if not (listed := repository.releases()[::-1]):
        raise Invalid("The repository has no release. Check a time with --datetime instead.")
    rows, current = list[Json](), dict["Violation", Json]()
    with common.progress_bar("Checking") as advance:
        for number, release in enumerate(listed, 1):
            time, name = release["datetime"], release["name"]
            found = dict.fromkeys(_check(repository, shapes, times.parse_time(time)))
            for gone in current.keys() - found.keys():
                current.pop(gone).update(went=time, went_release=name)
            for new in (one for one in found if one not in current):
                since = {"came": time, "came_release": name, "went": None, "went_release": None}
                rows.append(current.setdefault(new, new._asdict() | since))
            advance(number / len(listed))
    return rows


COMMANDS = [validate]
