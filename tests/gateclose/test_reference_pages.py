"""The generated pages are current, and leave out nothing that a user may write."""

import re

from gateclose.reference import pages
from tests.support import ROOT

FOLDER = ROOT / "docs" / "reference"


def stored(name):
    return (FOLDER / name).read_text(encoding="utf-8")


def test_the_pages_are_current():
    found, wanted = {path.name: stored(path.name) for path in FOLDER.glob("*.md")}, pages()
    stale = [name for name in found | wanted if found.get(name) != wanted.get(name)]
    assert not stale, "run `make reference`, or python -m gateclose.reference docs/reference"


def test_every_promised_flag_route_and_event_is_on_its_page():
    commands = dict(re.findall(r"^## (.*)\n([^#]*)", stored("commands.md"), re.MULTILINE))
    promised = (ROOT / "tests/gateclose/surface.txt").read_text("utf-8")
    for name, flags in re.findall(r"^(gateclose(?: [a-z]+\b(?!\|))+)(.*)", promised, re.MULTILINE):
        assert set(re.findall(r"--[\w-]+", flags)) <= set(re.findall(r"--[\w-]+", commands[name]))
    for route in re.findall(r"^[A-Z]+ /\S+", promised, re.MULTILINE):
        assert f"`{route}`" in stored("routes.md")
    for kind in re.findall(r"^topic (?!journal)\S+ (\S+)", promised, re.MULTILINE):
        assert f"`{kind}`" in stored("events.md")
