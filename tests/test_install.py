"""The package installs whole from a wheel and from a git URL, and runs outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

PACKAGES = ("schemas", "clearing", "flows", "gateclose")
OFFLINE = ("--quiet", "--no-deps", "--no-build-isolation", "--no-index")


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def files_in(folder):
    found = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {p.relative_to(folder) for p in found if p.is_file() and "__pycache__" not in p.parts}


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "All"]):
        run("git", *words, cwd=folder)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_package_is_whole_and_clears_a_case(route, repository, tmp_path):
    pip, source, site = (
        (sys.executable, "-m", "pip"),
        f"git+{repository.as_uri()}",
        tmp_path / "site",
    )
    if route == "wheel":
        run(*pip, "wheel", *OFFLINE, "--wheel-dir", tmp_path, repository)
        [source] = tmp_path.glob("gateclose-*.whl")
    run(*pip, "install", *OFFLINE, "--no-compile", "--target", site, source)
    assert files_in(site) == files_in(ROOT)

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "import gateclose; print(gateclose.__file__)", **outside)
    assert where.startswith(str(site))
    case = ROOT / "examples" / "1-one-zone.json"
    printed = run(site / "bin" / "gateclose", "clear", case, "--json", **outside)
    assert json.loads(printed)["prices"] == {"Town": 55}
