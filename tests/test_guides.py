"""Each guide is followed in one shell, and must print what it shows. `…` stands for any text."""

import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests import services

pytestmark = pytest.mark.slow

_BLOCK = re.compile(
    r"[Ss]ave this as\s`(?P<name>[^`]+)`:\n\n```\w*\n(?P<text>.*?)^```$"
    r"|^```console\n(?P<session>.*?)^```$",
    re.DOTALL | re.MULTILINE,
)
_STEP = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
_END = "end of a step"
_PROGRAMS = {"publisher": ["jq", "nginx"]}


def steps(guide):
    """Pairs of a command and its output."""
    for block in _BLOCK.finditer(guide):
        if block["name"]:
            yield f"cat > {block['name']} <<'FILE'\n{block['text']}FILE", ""
        else:
            yield from _STEP.findall(block["session"])


def follow(commands, folder, programs):
    """What each command prints."""
    first = Path(services.EVERWAS).parent
    path = [first, os.environ["PATH"], *(Path(services.program(name)).parent for name in programs)]
    marked = f"status=$?; printf '\\n{_END}\\n'; (exit $status)"
    script = "".join(f"{command}\n{marked}\n" for command in commands) + "wait\n"
    variables = os.environ | {
        "PATH": ":".join(map(str, path)),
        "GIT_CONFIG_GLOBAL": os.devnull,
        **{f"GIT_{role}_NAME": "acme" for role in ("AUTHOR", "COMMITTER")},
        **{f"GIT_{role}_EMAIL": "acme@example.org" for role in ("AUTHOR", "COMMITTER")},
    }
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        ["bash", "-c", script], cwd=folder, env=variables, text=True, process_group=0, **pipes
    ) as shell:
        try:
            return shell.communicate(timeout=300)[0].split(f"\n{_END}\n")[:-1]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)


def _unpadded(output):
    """A table's columns are as wide as their times, which may have a fraction."""
    return re.sub(" +", " ", output.strip())


@pytest.mark.parametrize("name", ["maintainer", "publisher", "dependant", "researcher", "operator"])
def test_a_guide_prints_what_it_shows(name, tmp_path):
    guide = (services.ROOT / "docs" / "guides" / f"{name}.md").read_text()
    ports = {port: str(services.free_port()) for port in ("8010", "8011")}
    shown = list(steps(re.sub(r"\b801[01]\b", lambda port: ports[port[0]], guide)))

    printed = follow([command for command, _ in shown], tmp_path, _PROGRAMS.get(name, []))

    assert len(shown) > 10
    for (command, expected), found in zip(shown, printed, strict=True):
        pattern = ".*".join(map(re.escape, _unpadded(expected).split("…")))
        assert re.fullmatch(pattern, _unpadded(found)), f"$ {command}\n{found}"
