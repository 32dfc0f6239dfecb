"""The lists in this folder name what is promised.

docs/reference/compatibility.md states the promise.
"""

import ast
import inspect
import os
import subprocess
import sys
from dataclasses import fields
from functools import reduce
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import click
import pytest

import everwas
from app import aliases, public
from config import Settings
from tests.services import ROOT
from tests.support import routes, sqlite_only
from tests.test_docs import commands


def listed(name):
    lines = Path(__file__).with_name(f"{name}.txt").read_text().splitlines()
    return [line for line in lines if not line.startswith("#")]


def fault_of(line):
    """Why a program that relies on this line of python.txt would fail, if it would."""
    name, _, parameters = line.rstrip(")").partition("(")
    module_name, _, path = name.partition(":")
    try:
        module = import_module(module_name)
        found = reduce(getattr, path.split("."), module)
    except (ImportError, AttributeError) as error:
        return str(error)
    if "(" not in line:
        return None
    renamed = aliases.NAMES.get(module.__name__, {})
    function = found.__qualname__
    if inspect.isclass(found):
        function += ".__new__" if issubclass(found, tuple) else ".__init__"
    positional, _, keywords = parameters.partition("*")
    by_position, by_keyword = (text.replace(",", " ").split() for text in (positional, keywords))

    def now(parameter):
        old = parameter.rstrip("=")
        return renamed.get(f"{function}({old})", old)

    signature = inspect.signature(found)
    expected = list(map(now, by_position))
    if expected[:1] == ["self"]:  # which no caller names
        expected[0] = next(iter(signature.parameters))
    needed = [now(one) for one in by_keyword if not one.endswith("=")]
    try:
        signature.bind(
            *(one for one in by_position if not one.endswith("=")), **dict.fromkeys(needed)
        )
        bound = signature.bind(*by_position, **dict.fromkeys(map(now, by_keyword)))
    except TypeError as error:
        return str(error)
    actual = list(bound.arguments)[: len(expected)]
    return None if actual == expected else f"it takes {actual} by position"


def test_each_promised_name_exists_and_takes_the_same_arguments():
    assert {line: fault for line in listed("python") if (fault := fault_of(line))} == {}


@pytest.mark.parametrize(
    "line",
    [
        "app.gone:Archive",
        "app.public:gone",
        "app.public:get_user(archive)",
        "app.public:get_user(archive, name=)",
        "app.public:get_user(name, archive)",
        "app.public:get_user(archive, name, *, gone=)",
    ],
)
def test_a_broken_promise_is_noticed(line):
    assert fault_of(line)


@pytest.mark.parametrize("module", [public, everwas])
def test_all_that_a_public_module_exports_is_listed(module):
    names = {line.partition("(")[0] for line in listed("python")}
    assert {f"{module.__name__}:{name}" for name in module.__all__} <= names


def test_each_released_module_is_found():
    assert [name for name in listed("modules") if not find_spec(name)] == []


def test_an_old_name_gives_the_same_module_under_its_own_name():
    for old, new in aliases.MODULES.items():
        assert import_module(old) is import_module(new)
        assert import_module(old).__spec__.name == new


def test_each_alias_leads_somewhere():
    for module_name, names in aliases.NAMES.items():
        module = import_module(module_name)
        for old, new in names.items():
            path, _, keyword = old.rstrip(")").partition("(")
            class_name, _, _ = path.rpartition(".")
            if keyword:
                function = reduce(getattr, path.split("."), module)
                assert new in inspect.signature(function).parameters, (module_name, old)
            elif class_name and not hasattr(getattr(module, class_name), path.split(".")[1]):
                source = inspect.getsource(getattr(module, class_name))  # an instance's attribute
                assert f"self.{new}" in source or f" {new}:" in source, (module_name, old)
            else:
                reduce(getattr, path.split("."), module)


@pytest.mark.slow
def test_an_old_name_works_as_the_first_import(tmp_path):
    script = "import app.web.worker as w; print(w.Worker.__module__)"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=os.environ)
    assert output.strip() == b"app.web.runtime.gunicorn_worker"


def test_the_examples_import_only_the_public_module():
    for path in (ROOT / "examples").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (prefix + one.name for one in node.names):
                    is_standard = name.split(".")[0] in sys.stdlib_module_names
                    assert is_standard or name.startswith("app.public"), (path, name)


def test_commands_and_their_options():
    promised = {}
    for line in listed("commands"):
        name, _, options = line.partition(":")
        promised[name] = set(options.split())

    assert promised == {
        name: {
            flag
            for one in command.params
            if isinstance(one, click.Option)
            for flag in one.opts + one.secondary_opts
        }
        for name, command in commands()
    }


@sqlite_only
def test_routes(client):
    assert set(listed("routes")) == routes(client)


def test_settings():
    assert set(listed("settings")) == {f"EVERWAS_{one.name.upper()}" for one in fields(Settings)}
