"""A command loads only what it needs, and shells can complete it."""

import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from click.shell_completion import ShellComplete

from app import cli
from app.cli.catalogue import SUMMARIES
from tests import services

HEAVY = {"flask", "sqlalchemy", "rdflib", "pyoxigraph", "requests", "scipy", "dulwich", "huey"}


def loaded(*arguments, **variables):
    """What a command prints, and the packages that it has imported."""
    done = subprocess.run(
        [sys.executable, "-X", "importtime", services.EVERWAS, *arguments],
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    names = {line.rpartition("| ")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "click" in names
    return done.stdout, names


def test_help_and_completion_load_no_large_library():
    text, packages = loaded("--help")
    assert "import-git" in text
    assert not packages & HEAVY

    asking = {"_EVERWAS_COMPLETE": "bash_complete", "COMP_WORDS": "everwas rel", "COMP_CWORD": "1"}
    text, packages = loaded(**asking)
    assert text.split() == ["plain,release", "plain,releases"]
    assert not packages & HEAVY


@pytest.mark.slow
def test_a_command_does_not_load_what_others_need(tmp_path):
    text, packages = loaded("db", "upgrade", EVERWAS_DATA_DIR=str(tmp_path))
    assert "schema" in text
    assert not packages & {"flask", "rdflib", "requests", "scipy", "dulwich", "huey"}


def test_the_catalogue_has_every_command_with_its_own_summary():
    names = {one.name for one in pkgutil.walk_packages(cli.__path__, "app.cli.")}
    modules = {
        name.removeprefix("app.cli."): import_module(name) for name in names - {"app.cli.__main__"}
    }

    assert {
        name: {one.name: one.get_short_help_str(200) for one in module.COMMANDS}
        for name, module in modules.items()
        if hasattr(module, "COMMANDS")
    } == SUMMARIES


@pytest.mark.parametrize(
    ("words", "offered"),
    [(["export", "a/b", "--format"], ["ttl", "trig"]), (["import-git", "a/b"], ["file"])],
)
def test_formats_and_folders_are_completed(words, offered):
    found = ShellComplete(cli.main, {}, "everwas", "").get_completions(words, "t")

    assert [one.value if one.type == "plain" else one.type for one in found] == offered


ASKING = {
    "bash": """eval "$(everwas completion bash)"
        COMP_WORDS=(everwas export --da) COMP_CWORD=2
        $(complete -p everwas | grep -o '_everwas[a-z_]*') everwas; echo "${COMPREPLY[@]}" """,
    # Outside the line editor nothing can be offered, so the offer is printed instead.
    "zsh": """autoload -U compinit; compinit -u -D; eval "$(everwas completion zsh)"
        _describe() { print -l -- ${(P)3} }; words=(everwas export --da) CURRENT=3
        $_comps[everwas]""",
    "fish": "everwas completion fish | source; complete -C 'everwas export --da'",
}


@pytest.mark.slow
@pytest.mark.parametrize("shell", ASKING)
def test_a_real_shell_completes_an_option(shell, tmp_path):
    path = f"{Path(services.EVERWAS).parent}{os.pathsep}{os.environ['PATH']}"
    command = [services.program(shell), "-c", ASKING[shell]]
    environment = os.environ | {"PATH": path, "HOME": str(tmp_path)}
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)

    assert done.stdout.startswith("--datetime"), done.stderr
    assert not (tmp_path / "everwas-data").exists()
