"""The command line. Results go to standard output, progress and errors to standard error."""

from typing import TYPE_CHECKING, Any

import click

from app import __version__, hints
from app.cli.catalogue import Catalogue
from app.cli.wording import worded
from app.errors import EverwasError

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem


class _Everwas(click.Group):
    commands: Catalogue

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.commands.outline().format_commands(ctx, formatter)

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list["CompletionItem"]:
        outline = self.commands.outline()
        names = outline.shell_complete(click.Context(outline, help_option_names=[]), incomplete)
        return names + click.Command.shell_complete(self, ctx, incomplete)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            _warn_of_repeats(command, rest)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except EverwasError as error:
            raise click.ClickException(worded(str(error))) from error
        except BrokenPipeError:
            raise  # Click ends quietly, as `everwas export … | head` should
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            # The client's errors are OSErrors, and have the parts of the server's message.
            message = hints.restored(error.strerror or str(error), getattr(error, "parts", None))
            raise click.ClickException(worded(where + message)) from error


def _warn_of_repeats(command: click.Command, args: list[str]) -> None:
    """Click keeps only the last value of an option that is given twice, and says nothing."""
    while isinstance(command, click.Group) and args and args[0] in command.commands:
        command, args = command.commands[args[0]], args[1:]
    given = command.make_parser(click.Context(command, resilient_parsing=True)).parse_args([*args])[
        2
    ]
    for option in dict.fromkeys(given):
        is_single = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
        if is_single and given.count(option) > 1:
            click.echo(
                f"Warning: {option.opts[0]} was given several times, and only the last counts.",
                err=True,
            )


@click.group(
    cls=_Everwas, commands=Catalogue(), context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="everwas")
def main() -> None:
    """Everwas keeps the history of Linked Data.

    Commands work on the database directly, also while the server runs. It is in ./everwas-data,
    unless EVERWAS_DATA_DIR or EVERWAS_DATABASE_URL names another.

    To read or import on a server instead, give the repository's URL as REPO, and a token in
    EVERWAS_TOKEN.
    """
    from config import unknown_variables  # imported late, so that --help stays quick

    for warning in unknown_variables():
        click.echo(f"Warning: {warning}", err=True)
