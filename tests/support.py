"""What many tests share: the bundled cases, and what to do when a tool is missing."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
ZERO_IF_MISSING = {"awards", "rationed", "payments", "shadow_prices"}


def missing(what, how):
    """Skip for want of a tool and say how to get it. Under CI=true that is a failure."""
    message = f"{what} is missing: {how}"
    if os.environ.get("CI") == "true":
        pytest.fail(message)
    pytest.skip(message)


def reference_data():
    """The folder of data that the project may not hold. Tests that need it skip without it."""
    folder = os.environ.get("GATECLOSE_REFERENCE_DATA")
    if not folder:
        pytest.skip(
            "the exchanges' files are not bundled: set GATECLOSE_REFERENCE_DATA to their folder"
        )
    return Path(folder)


def case_files(*folders):
    paths = sorted(path for folder in folders for path in (CASES / folder).glob("*.json"))
    return [pytest.param(path, id=path.stem) for path in paths if ".expected" not in path.name]


def expected_for(path):
    return json.loads(path.with_suffix(".expected.json").read_text())


def assert_matches(found, expected, place="result"):
    """Compare a result, as parsed JSON, with the part of it that an expected file lists."""
    if isinstance(expected, dict):
        zero = place.rsplit(".", 1)[-1] in ZERO_IF_MISSING
        for key, value in expected.items():
            assert_matches(found.get(key, 0) if zero else found[key], value, f"{place}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for at, value in enumerate(expected):
            assert_matches(found[at], value, f"{place}[{at}]")
    elif isinstance(expected, str) and ".scarce_zones" in place:
        assert found == expected, place
    else:
        assert float(found) == pytest.approx(float(expected), abs=0.01), place
