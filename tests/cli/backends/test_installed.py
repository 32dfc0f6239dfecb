"""The manual's examples and the example workflow, from a wheel in an environment of its own."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder

from tests import services
from tests.cli.backends.support import commit, vocabulary
from tests.services import ROOT

pytestmark = pytest.mark.slow

EXAMPLE = "https://archive.example/acme/catalogue"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The variables of a user whose own project, with an `app` and a `config`, is on PYTHONPATH."""
    folder = tmp_path_factory.mktemp("installed")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    venv.create(home := folder / "venv", symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin" / "python", "install", "--quiet"]
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run([*pip, "--no-index", "--no-deps", wheel], env=variables, check=True)
    # Our libraries, without the .pth file among them that leads to the checkout.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    assert (packages / "everwas" / "py.typed").exists()
    (project := folder / "project").mkdir()
    for name in ("app", "config", "wsgi", "migrations"):
        (project / f"{name}.py").write_text(f"raise SystemExit('This is my own {name}.')")
    path = f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}"
    return variables | {"PATH": path, "PYTHONPATH": f"{project}{os.pathsep}."}


def run(command, variables, **options):
    return subprocess.run(command, env=variables, capture_output=True, text=True, **options)


def test_the_clients_examples_print_what_the_manual_says(site, installed):
    manual = (ROOT / "docs" / "reference" / "python.md").read_text()
    script = "".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL))
    expected = re.findall(r"print\(.*\)  # (.*)", script)
    script = script.replace(EXAMPLE, f"{site.url}/{site.add()}")
    script += "import everwas; print(everwas.__file__)"
    done = run(["python", "-c", script], installed | {"EVERWAS_TOKEN": site.token})

    assert done.returncode == 0, done.stderr
    *printed, place = done.stdout.splitlines()
    assert printed == expected
    assert not Path(place).is_relative_to(ROOT)


def test_the_workflow_archives_tags_and_fails_a_breaking_change(site, installed, tmp_path):
    workflow = yaml.safe_load((ROOT / "examples" / "github-workflow.yml").read_text())
    name, checkout, summary = site.add(), tmp_path / "checkout", tmp_path / "summary.md"
    given = workflow["env"] | {"ARCHIVE": f"{site.url}/{name}", "GITHUB_STEP_SUMMARY": str(summary)}
    secrets = {"${{ secrets.EVERWAS_TOKEN }}": site.token}

    def job(title):
        installing, step = (one for one in workflow["jobs"][title]["steps"] if "run" in one)
        assert installing["run"].startswith("pipx install")  # which the wheel stands for
        own = {key: secrets[value] for key, value in step.get("env", {}).items()}
        command = ["bash", "-eo", "pipefail", "-c", step["run"]]
        return run(command, installed | given | own, cwd=checkout)

    commit(checkout, 1, vocabulary("cup"), "v1")
    commit(checkout, 2, vocabulary("cup", "pot"), "v2")
    (checkout / "config.py").write_text("raise SystemExit('This is my own config.')")
    assert (done := job("archive")).returncode == 0, done.stderr
    releases = json.loads(site.locally("releases", name, "--json").stdout)
    assert [one["name"] for one in releases] == ["v2", "v1"]

    commit(checkout, 3, vocabulary("cup", "pot", "jug"))
    assert job("check").returncode == 0
    commit(checkout, 4, vocabulary("cup"))
    assert "The changes are breaking" in (done := job("check")).stderr
    assert done.returncode == 1
    assert "pot" in summary.read_text()
    assert not (checkout / "everwas-data").exists()


def test_a_users_own_modules_confuse_no_process_of_the_server(installed, tmp_path):
    (tmp_path / "config.py").write_text("raise SystemExit('This is my own config.')")
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "__init__.py").write_text("raise SystemExit('This is my own app.')")
    variables, port = installed | {"EVERWAS_DATA_DIR": str(tmp_path / "data")}, services.free_port()
    setup = "everwas user add me && everwas repo add me/data && everwas token add me"
    token = run(["sh", "-c", setup], variables, check=True).stdout.strip()
    script = f"""if True:
        from everwas import Repository
        repo = Repository("http://127.0.0.1:{port}/me/data", "{token}")
        repo.publish("<a:s> <a:p> 1 .", background=True)
        print(repo.query("ASK {{ ?s ?p 1 }}").askAnswer)"""

    with services.running(["everwas", "serve", "--port", port, "--workers", "1"], env=variables):
        services.eventually(lambda: services.is_listening(port))
        assert run(["python", "-c", script], variables, timeout=60).stdout == "True\n"
