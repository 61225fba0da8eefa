"""The AC model against PGLib's baseline, closed forms on one line, and finite differences."""

import cmath
import math
import re
import subprocess
import sys

import pytest
from pytest import approx

import gateclose
from clearing.jetra.nonlinear import ac_optimum
from clearing.numerics import ipopt
from schemas import ClearingError, InputError
from tests.clearing.jetra.nonlinear.books import (
    PGLIB,
    buy,
    case_of,
    cleared,
    codes,
    flowgate,
    line,
    marginal_cost,
    network,
    pglib,
    reactive_offers,
    right,
    sell,
)
from tests.support import CASES

BASELINE = re.findall(
    r"pglib_opf_(\w+) \| (\d+) \| \d+ \| \S+ \| (\S+)", (PGLIB / "BASELINE.md").read_text()
)
# Every typical grid to 300 buses, and two each with congested and with small-angle conditions.
STRESSED = {"case14_ieee__sad", "case118_ieee__sad", "case30_ieee__api", "case89_pegase__api"}
GRIDS = {
    name: float(cost)
    for name, buses, cost in BASELINE
    if name in STRESSED or ("__" not in name and int(buses) <= 300)
}
CHEAP_AND_DEAR = [sell("cheap", "A", 500, 20), sell("dear", "B", 500, 50), buy("load", "B", 300)]


def one_line(**fields):
    """Both ends at one per unit, so that the angle is the only unknown."""
    grid = network(line("A", "B", **{"reactance": 0.1} | fields))
    grid["nodes"] = [node | {"voltage_min": 1, "voltage_max": 1} for node in grid["nodes"]]
    return grid


def clear_ac(grid, orders, **more):
    return cleared(case_of(grid, orders + reactive_offers(grid), model="ac", **more))


@pytest.mark.parametrize("name", GRIDS)
def test_cost_is_within_a_hundredth_of_a_percent_of_pglibs(name):
    assert cleared(pglib(name, "ac")).cost == approx(GRIDS[name], rel=1e-4)


@pytest.mark.parametrize(("name", "nodes"), [("case5_pjm", "124"), ("case30_ieee", ["8", "30"])])
def test_real_and_reactive_prices_agree_with_finite_differences(name, nodes):
    case = pglib(name, "ac")
    result = cleared(case)
    for node in nodes:
        assert result.prices[node] == approx(marginal_cost(case, node), abs=2e-4)
        reactive = marginal_cost(case, node, type="reactive")
        assert result.reactive_prices[node] == approx(reactive, abs=2e-4)


def test_the_central_path_reaches_the_point_that_the_active_set_does(monkeypatch):
    case = pglib("case118_ieee__api", "ac")
    usual = cleared(case)
    monkeypatch.setattr(ac_optimum, "_NEWTON_STEPS", 0)
    by_path = cleared(case)
    assert by_path.prices == approx(usual.prices, abs=2e-6)
    assert by_path.shadow_prices == approx(usual.shadow_prices, abs=2e-6)


def test_reactive_power_is_bought_and_its_cost_reaches_the_energy_price():
    # P = 1000 sin δ. Each end draws 1000 (1 - cos δ) Mvar, so tan δ more for each MW, at 0.5.
    result, angle = clear_ac(one_line(), CHEAP_AND_DEAR), math.asin(0.3)
    assert result.angles == {"A": 0, "B": approx(-math.degrees(angle), abs=1e-9)}
    assert result.awards["q-sell-B"] == approx(1000 * (1 - math.cos(angle)), abs=1e-6)
    assert result.reactive_prices == {"A": 0.5, "B": 0.5}
    assert result.prices["B"] == approx(20 + math.tan(angle), abs=1e-6)


def test_result_says_that_it_is_local():
    [notice] = clear_ac(one_line(), CHEAP_AND_DEAR).notices
    assert "local optimum" in notice.message
    assert "revenue adequacy is not guaranteed" in notice.message


def test_limit_is_on_apparent_power():
    # |S| = 2000 sin(δ/2) = 100 MVA, of which cos(δ/2) is real.
    result = clear_ac(one_line(limit=100), CHEAP_AND_DEAR)
    assert result.flows["A-B"] == approx(100 * math.sqrt(1 - 0.05**2), abs=1e-6)
    assert result.headroom == {"A-B": 0}


def test_reverse_limit_applies_against_the_line():
    orders = [sell("cheap", "B", 500, 20), sell("dear", "A", 500, 50), buy("load", "A", 300)]
    result = clear_ac(one_line(limit=400, reverse_limit=100), orders)
    assert result.flows["A-B"] == approx(-100 * math.sqrt(1 - 0.05**2), abs=1e-6)
    assert result.shadow_prices["A-B"] < -29


def test_angle_limit_binds():
    result = clear_ac(one_line(limit=900, angle_range=[-5, 5]), CHEAP_AND_DEAR)
    assert result.flows["A-B"] == approx(1000 * math.sin(math.radians(5)), abs=1e-6)


def test_tap_shift_charging_and_shunt_follow_the_circuit():
    grid = one_line(resistance=0.02, charging=0.1, tap=1.05, phase_shift=3)
    grid["nodes"][1] |= {"shunt_conductance": 7, "shunt_susceptance": 11}
    result = clear_ac(grid, [sell("g", "A", 500, 20), buy("load", "B", 100)])
    behind_tap = 1 / cmath.rect(1.05, math.radians(3))
    far = cmath.rect(1, math.radians(result.angles["B"]))
    current = (behind_tap - far) / (0.02 + 0.1j)
    sent = 100 * behind_tap * (current + 0.05j * behind_tap).conjugate()
    received = 100 * far * (current - 0.05j * far).conjugate()
    net = {node: result.awards[f"q-sell-{node}"] - result.awards[f"q-buy-{node}"] for node in "AB"}
    assert complex(result.awards["g"], net["A"]) == approx(sent, abs=1e-5)
    assert complex(100 + 7, -11 - net["B"]) == approx(received, abs=1e-5)


def test_phase_shifter_steers_flow_off_a_full_line():
    weak = line("A", "B", reactance=0.1, limit=50, phase_shift_range=[-20, 20]) | {"id": "weak"}
    result = clear_ac(network(weak, line("A", "B", reactance=0.1)), CHEAP_AND_DEAR)
    assert result.awards["dear"] == 0 and result.phase_shifts["weak"] > 5


def test_obligation_and_flowgate_clear_beside_energy():
    rights = [right("x", "A", "B", 25, 40), flowgate("gate", "A-B", 40, 35)]
    result = clear_ac(one_line(limit=100), CHEAP_AND_DEAR + rights)
    assert (result.awards["x"], result.awards["gate"]) == (25, 40)
    assert result.flows["A-B"] == approx(60 * math.sqrt(1 - 0.03**2), abs=1e-6)
    assert result.order_prices["x"] == 30
    assert result.order_prices["gate"] == result.shadow_prices["A-B"] == approx(30, abs=0.2)


def test_flowgate_can_take_a_whole_line():
    result = clear_ac(one_line(limit=100), [*CHEAP_AND_DEAR, flowgate("gate", "A-B", 150, 35)])
    assert (result.awards["gate"], result.awards["cheap"], result.flows["A-B"]) == (100, 0, 0)
    assert result.order_prices["gate"] == 35


def test_balanced_right_alone_gets_nothing():
    result = clear_ac(one_line(resistance=0.01), [right("x", "A", "B", 25, 40)])
    assert result.awards["x"] == 0 and "no_energy_for_losses" in codes(result)


def test_nothing_flows_without_reactive_power():
    result = cleared(case_of(one_line(), CHEAP_AND_DEAR, model="ac"))
    assert result.awards == {"cheap": 0, "dear": 300, "load": 300}
    assert "reactive power" in result.notices[-1].message


def test_network_of_one_node_with_a_shunt():
    # The shunt draws 10 V², least at the lowest voltage.
    grid = {"nodes": [{"id": "A", "shunt_conductance": 10}]}
    result = cleared(case_of(grid, [sell("g", "A", 50, 20), buy("l", "A", 30, 40)], model="ac"))
    assert (result.awards["g"], result.voltages["A"]) == (38.1, 0.9)


def test_load_beyond_any_power_flow_is_a_failure_and_no_price():
    with pytest.raises(ClearingError, match="not_converged"):
        clear_ac(one_line(reactance=1), [sell("g", "A", 500, 20), buy("load", "B", 300)])


def test_solve_that_does_not_converge_is_a_failure_and_no_price(monkeypatch):
    monkeypatch.setitem(ipopt.OPTIONS, "max_iter", 3)
    with pytest.raises(ClearingError, match="not_converged"):
        gateclose.clear(pglib("case14_ieee", "ac"))


def test_time_limit_is_a_failure_and_no_price():
    with pytest.raises(ClearingError, match="time_limit"):
        clear_ac(one_line(), CHEAP_AND_DEAR, time_limit_s=1e-9)


def test_contingencies_are_refused():
    with pytest.raises(InputError, match="model_not_allowed"):
        clear_ac(one_line() | {"contingencies": "every_line"}, CHEAP_AND_DEAR)


def run_python(statements, folder):
    command = [sys.executable, "-c", statements]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder, check=False)


def test_solver_prints_nothing_and_ignores_an_options_file(tmp_path):
    (tmp_path / "ipopt.opt").write_text("max_iter 1\nprint_level 5\n")
    path = str(PGLIB / "pglib_opf_case5_pjm.m")
    done = run_python(f"from gateclose import *; clear(load_case({path!r}, 'ac'))", tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_without_casadi_losses_clear_and_ac_says_how_to_install_it(tmp_path):
    statements = f"""
import sys
sys.modules["casadi"] = None
from gateclose import clear, load_case
print(round(clear(load_case({str(CASES / "losses" / "three-node.json")!r})).prices["B"], 2))
clear(load_case({str(PGLIB / "pglib_opf_case5_pjm.m")!r}, "ac"))
"""
    done = run_python(statements, tmp_path)
    assert done.stdout == "23.28\n"
    assert 'pip install ".[ac]" [ac_not_installed]' in done.stderr
