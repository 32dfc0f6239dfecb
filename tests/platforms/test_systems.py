"""macOS and Windows, simulated by changing what Python says at its start."""

import os
import sqlite3
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from app.query import process_limits, runner
from tests.services import EVERWAS, ROOT
from tests.support import Api, sqlite_only

MACOS = """
import os, resource

def setrlimit(which, limits, real=resource.setrlimit):
    if which == resource.RLIMIT_DATA:
        raise ValueError("current limit exceeds maximum limit")  # Python's word for EINVAL
    real(which, limits)

resource.setrlimit = setrlimit
del os.sched_getaffinity
"""
WINDOWS = """
import os, sys

sys.platform = "win32"
sys.modules.update(dict.fromkeys(["fcntl", "resource", "grp", "pwd", "termios"]))
del os.fork
"""
NUMBERS = " ".join(f"VALUES ?{name} {{ {' '.join(map(str, range(100)))} }}" for name in "abcde")


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    def start(system):
        (tmp_path / "sitecustomize.py").write_text(system)
        monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{ROOT}")

    runner.stop_idle()
    yield start
    runner.stop_idle()


@pytest.mark.slow
@sqlite_only
def test_on_macos_queries_work_and_their_memory_is_watched(
    simulate, monkeypatch, settings, make_client, api, token
):
    simulate(MACOS)
    monkeypatch.setattr(process_limits, "_PROC", Path("/nonexistent"))
    limited = Api(make_client(replace(settings, query_memory=150 << 20)), token)
    api.push(":s :p 1 .")

    assert limited.get("/sparql", query="ASK { ?s ?p 1 }").json["boolean"] is True
    runaway = limited.get("/sparql", query=f"SELECT * {{ {NUMBERS} }} ORDER BY RAND()")
    assert "more than 150 MB" in runaway.json["error"]["message"]
    assert limited.get("/sparql", query="ASK {}").status_code == 200


@pytest.mark.parametrize(
    "arguments",
    [[EVERWAS, "--help"], ["-m", "app.cli"], ["wsgi.py"], ["examples/welcome.py"]],
    ids=["command", "module", "wsgi", "welcome"],
)
def test_on_windows_one_sentence_says_what_to_do(simulate, arguments):
    simulate(WINDOWS)
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)

    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == "Everwas does not run on Windows itself, so run it in WSL or in Docker.\n"


@sqlite_only
def test_a_sqlite_that_is_too_old_is_refused(everwas, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
    assert "needs 3.31 or later" in everwas("db", "upgrade", status=1).stderr
