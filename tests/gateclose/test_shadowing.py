"""A user's own `schemas.py` is never taken for ours. The live market's test covers its children."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

CASE = ROOT / "examples" / "1-one-zone.json"
CLEAR = f"import gateclose; print(gateclose.clear(gateclose.load_case({str(CASE)!r})).prices)"
MODULE, SCRIPT = [sys.executable, "-m", "gateclose"], [Path(sys.executable).with_name("gateclose")]


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("raise SystemExit('imported ' + __file__)")


def run(folder, *words, **variables):
    environment = os.environ | variables
    return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(("command", "path"), [(MODULE, ""), (SCRIPT, f".{os.pathsep}")])
def test_no_command_imports_from_the_working_folder(tmp_path, command, path):
    plant(tmp_path, "schemas.py", "clearing/__init__.py", "flows.py", "numpy.py", "json.py")
    done = run(tmp_path, *command, "clear", CASE, "--json", PYTHONPATH=path)
    assert json.loads(done.stdout or "{}").get("prices") == {"Town": 55}, done.stderr


def test_a_command_names_a_package_elsewhere_on_its_path(tmp_path):
    plant(tmp_path, "other/flows.py")
    done = run(tmp_path, *MODULE, "replay", PYTHONPATH="other")
    assert done.returncode == 1
    assert done.stderr.startswith(f"gateclose: {tmp_path / 'other/flows.py'} hides")


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("schemas.py", CLEAR),
        ("clearing/__init__.py", CLEAR),
        ("flows.py", "from gateclose import Client"),
    ],
)
def test_python_is_told_which_file_hides_ours(tmp_path, name, code):
    plant(tmp_path, name)
    last_line = run(tmp_path, sys.executable, "-c", code).stderr.splitlines()[-1]
    assert last_line.startswith(f"ImportError: {tmp_path / name} hides Gateclose's own package")


def test_files_that_hide_nothing_needed_are_no_obstacle(tmp_path):
    plant(tmp_path, "flows.py", "schemas/order.json")
    assert run(tmp_path, sys.executable, "-c", CLEAR).stdout == "{'Town': 55.0}\n"
