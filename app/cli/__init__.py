"""The command line. Results go to standard output, progress and errors to standard error."""

from typing import Any

import click

from app import __version__
from app.cli import (
    accounts,
    crawling,
    database,
    git,
    importing,
    indexing,
    monitoring,
    notes,
    notifying,
    querying,
    reading,
    releases,
    repositories,
    serving,
    upkeep,
    watching,
)
from app.errors import EverwasError


class _Everwas(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except EverwasError as error:
            raise click.ClickException(str(error)) from error
        except BrokenPipeError:
            raise  # Click ends quietly, as `everwas export … | head` should
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{where}{error.strerror or error}") from error


@click.group(cls=_Everwas, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="everwas")
def main() -> None:
    """Everwas keeps the history of Linked Data.

    Commands work on the database directly, also while the server runs. It is in ./everwas-data,
    unless EVERWAS_DATA_DIR or EVERWAS_DATABASE_URL names another.
    """


for _module in (
    serving,
    accounts,
    repositories,
    importing,
    releases,
    reading,
    notes,
    querying,
    watching,
    monitoring,
    crawling,
    notifying,
    indexing,
    upkeep,
    database,
    git,
):
    for _command in _module.COMMANDS:
        main.add_command(_command)
