"""Every worked example in a docstring of the source gives the figures that it shows."""

import doctest
from importlib import import_module

import pytest

from tests.support import ROOT

MODULES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("schemas", "clearing", "flows", "gateclose")
    for path in (ROOT / package).rglob("*.py")
    if ">>> " in path.read_text("utf-8")
)


@pytest.mark.parametrize("name", MODULES)
def test_a_worked_example_is_true(name):
    failed, attempted = doctest.testmod(import_module(name), verbose=False)
    assert attempted
    assert not failed
