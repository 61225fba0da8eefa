"""Tiny grid files, each named for its quirk, through the commands."""

import json
import math
import shutil

import pytest

from gateclose import clear
from gateclose.cli import main
from gateclose.files.orders import load_orders
from gateclose.marketfile import load_market
from schemas import Case
from tests.support import ROOT, assert_matches

GRIDS = ROOT / "tests/gateclose/files/samples/grids"
APART = {"prices": {"1": 10, "2": 40}}
SECURED = "emergency-rating.m --contingencies every_line"


def cleared(capsys, *words):
    assert main(["clear", "--json", *map(str, words)]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("loads-in-kw.m", {"cost": 1500}),
        ("nan-unread.m", {"cost": 1500}),
        ("rounded-cost.m", {"cost": 5362.07, "prices": {"2": 40}}),
        ("dcline-loss.m", {"cost": 2740, "losses": {"DC1": 1}} | APART),
        ("dcline-loss.m --model dc", {"cost": 2740}),
        ("angle-limit.m", {"cost": 1500}),
        ("angle-limit.m --angle-limits", {"cost": 3382.01, "notices": []} | APART),
        ("angle-limit.m --angle-limits --model losses", {"cost": 3382.01}),
        (SECURED, {"cost": 3000}),
        (f"{SECURED} --emergency-rating B", {"cost": 2100} | APART),
        ("negative-limit.json", {"flows": {"ac": -30}, "prices": {"A": 10, "C": 60}}),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_grid_file_clears_to_its_right_values(capsys, words, expected):
    name, *flags = words.split()
    assert_matches({"notices": []} | cleared(capsys, GRIDS / name, *flags), expected)


@pytest.mark.parametrize(
    ("branch", "sent_mw"),
    [
        ("2 1 0 0.1 0 0 0 0 0 0 1 -4 9", 1000 * math.radians(4)),
        ("1 2 0 0.1 0 0 0 0 2 -3 1 -9 4", 500 * math.radians(7)),
        ("1 2 0 -0.1 0 0 0 0 0 0 1 -4 9", 1000 * math.radians(4)),
    ],
)
def test_an_angle_limit_counts_direction_tap_shift_and_sign(capsys, tmp_path, branch, sent_mw):
    path = tmp_path / "grid.m"
    path.write_text((GRIDS / "angle-limit.m").read_text() + f"mpc.branch = [{branch}];")
    assert cleared(capsys, path, "--angle-limits")["awards"]["gen-1"] == pytest.approx(sent_mw)


@pytest.mark.parametrize("model", ["dc", "losses"])
def test_verify_tells_the_model_of_a_file_with_a_lossy_dc_line(capsys, tmp_path, model):
    path, result = tmp_path / "grid.m", tmp_path / "result.json"
    path.write_text((GRIDS / "dcline-loss.m").read_text() + "mpc.branch(1, 3) = 0.02;")
    found = cleared(capsys, path, "--model", model, "-o", result)
    assert found["losses"]["L1"] == pytest.approx(0.72 * (model == "losses"))
    assert main(["verify", str(path), str(result)]) == 0


@pytest.mark.parametrize("model", ["dc", "losses", "ac"])
def test_a_bus_that_is_cut_off_is_named(capsys, model):
    assert main(["clear", str(GRIDS / "cut-off-bus.m"), "--model", model]) == 2
    assert "node '3' is cut off from the rest of the grid: 10 MW" in capsys.readouterr().err


def test_each_stage_of_a_market_has_the_grid_of_its_own_model(tmp_path):
    folder = shutil.copytree(GRIDS / "losses-beside-ac", tmp_path / "market")
    forward = """[[stages]]\nname = "f"\nstage = "forward"\ndesign = "jetra"
        opens = { minutes_before = 500 }\ngate = { minutes_before = 300 }\n[[stages]]"""
    file = folder / "market.toml"
    file.write_text(file.read_text().replace("[[stages]]", forward, 1))
    market = load_market(file)
    terms = [stage.terms("a", (), 60) for stage in market.stages]
    assert [each.model_on(market.network) for each in terms] == ["dc", "losses", "ac"]
    assert market.network.lines[0].resistance == 0.02
    orders = load_orders(folder / "orders.csv")
    result = clear(Case(format=1, network=market.network, auction=terms[1], orders=orders))
    assert_matches(result.model_dump(), {"prices": {"1": 10, "2": 10.66}, "flows": {"L1": 154.79}})
