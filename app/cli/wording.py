"""Putting hints in the words of the command that is running."""

from typing import Any

import click

from app import hints


def worded(value: Any) -> Any:
    """Word a message, or those in some JSON. Only the flags that the command has are named."""
    if type(value) is str or (context := click.get_current_context(silent=True)) is None:
        return value
    root = context.find_root()
    command = getattr(root.command, "commands", {}).get(root.invoked_subcommand, root.command)
    options = {flag.removeprefix("--").replace("-", "_") for flag in _flags(command)}
    if "path" in options:
        options.add("add_paths")
    return hints.worded(value, hints.offering(hints.COMMAND, options))


def _flags(command: click.Command) -> set[str]:
    """A command's flags. A group has all its commands': `watch run` may advise one of `edit`."""
    inner = command.commands.values() if isinstance(command, click.Group) else ()
    return {flag for one in (command, *inner) for option in one.params for flag in option.opts}
