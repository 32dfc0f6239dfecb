"""What a newcomer does first."""

import os
import re
import subprocess
import sys
import zipfile

import pytest
import requests
from hatchling.builders.wheel import WheelBuilder

from config import Settings
from tests import services
from tests.services import ROOT

pytestmark = pytest.mark.slow


def test_the_wheel_works_from_any_folder(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as files:
        files.extractall(tmp_path / "site")
        packed = set(files.namelist())
    needed = [p for folder in ("app", "migrations") for p in (ROOT / folder).rglob("*.*")]
    script = "import app.cli; print(app.cli.__file__); app.cli.main(['db', 'upgrade'])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)

    assert {str(path.relative_to(ROOT)) for path in needed if path.suffix != ".pyc"} <= packed
    assert output.decode().startswith(str(tmp_path / "site"))
    assert (tmp_path / "everwas-data" / "everwas.db").exists()

    script = "from app.web.render import manual; print(manual.FOLDER, manual.page('README').title)"
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert output.decode().strip() == f"{tmp_path / 'site' / '_everwas_manual'} The manual"


def test_the_first_start_prints_lines_that_work_and_its_token_only_once(tmp_path):
    settings, port = Settings(data_dir=tmp_path), services.free_port()
    command = [sys.executable, ROOT / "examples" / "welcome.py", str(port)]
    environment = os.environ | services.variables(settings)
    first, second = (subprocess.check_output(command, env=environment, text=True) for _ in "12")
    read, write = re.findall(r"'(http[^']+)'", first)
    authorization = re.search(r"Authorization: (token \w+)", first)[1]

    with services.serving(settings, port):
        assert "ninth planet" in requests.get(read).text
        notes = requests.get(re.search(r"http\S+/notes\S+", first)[0]).text
        assert all(word in notes for word in ("breaking", "scooter", "wheel diameter"))
        body = re.search(r"--data-binary '(.*?)'", first)[1]
        assert requests.put(write, body, headers={"Authorization": authorization}).json()["changed"]
    assert read in second
    assert authorization.split()[1] not in second
