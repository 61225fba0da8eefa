"""The maintainer's page names the tree and the functions as they are."""

import re
from pkgutil import resolve_name

import pytest

from tests.support import ROOT

PAGE = (ROOT / "docs/maintainer/code.md").read_text("utf-8")


def section(title):
    return PAGE.partition(f"## {title}")[2].partition("\n## ")[0]


@pytest.mark.parametrize("package", ["gateclose", "flows", "clearing"])
def test_the_diagram_has_every_folder_and_nothing_else(package):
    lines = re.search(rf"^{package}/ (.*\n(?: .*\n)*)", PAGE, re.MULTILINE)[1]
    drawn = set(re.findall(r"\w+/|\w+\.py", lines))
    assert {f"{each.parent.name}/" for each in (ROOT / package).glob("*/__init__.py")} <= drawn
    assert [name for name in drawn if not (ROOT / package / name).exists()] == []


def test_every_file_on_the_way_of_a_block_exists():
    paths = re.findall(r"`([\w/]+\.py)`", section("A block"))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("name", re.findall(r"`(\w+\.[\w.]+)`", section("The papers' equations")))
def test_each_equation_has_its_function(name):
    assert resolve_name(f"clearing.{name}")
