"""The nonlinear networks on PGLib grids, from a loaded case to the full result.

Losses: beside PyPSA building and solving its model, in each of its two piecewise modes and under
both of HiGHS's LP solvers. Its fastest run counts, and its slow post-processing does not. It puts
half of a loss at each end and approximates the parabola, so the costs can agree only roughly; ours
is checked by the audit.

AC: beside PYPOWER's `runopf` on the loaded matrices, and the costs must agree. It runs once, since
it takes minutes. Then each cost is set beside the AC column of PGLib's BASELINE.md, which has five
digits, on every typical grid up to 1,000 buses. GATECLOSE_BENCH_FULL=1 takes that to 3,000, and
adds the largest grid that PYPOWER was seen to solve, and two larger ones.
"""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import gateclose
from benchmarks.grids import grid_file, matpower_tables
from benchmarks.harness import Row, alone, audit_s, clearing, race, require_agreement
from schemas import ClearingError

FULL = os.environ.get("GATECLOSE_BENCH_FULL") == "1"
PYPSA_LIMIT_S = 40.0
PYPSA_MODES = {"secants": {"mode": "secants"}, "3 tangents": {"mode": "tangents", "segments": 3}}


def ac_baseline() -> dict[str, tuple[int, float]]:
    """Buses and AC cost of each typical-conditions grid."""
    text = grid_file("case5_pjm").with_name("BASELINE.md").read_text()
    rows = re.findall(r"pglib_opf_(\w+) \| (\d+) \| \d+ \| \S+ \| (\S+)", text)
    return {name: (int(buses), float(cost)) for name, buses, cost in rows if "__" not in name}


def pypsa_network(tables: dict[str, Any]) -> Any:
    """Every branch is a line at 1 kV, so that ohms are per unit on 1 MVA. No phase shifts."""
    import pypsa

    base, bus = tables["baseMVA"], tables["bus"]
    running = tables["gen"][:, 7] > 0
    gen, cost = tables["gen"][running], tables["gencost"][running]
    line = tables["branch"][tables["branch"][:, 10] > 0]

    def names(labels: Any) -> list[str]:
        return [str(int(label)) for label in labels]

    network = pypsa.Network()
    network.add("Bus", names(bus[:, 0]), v_nom=1.0)
    network.add("Load", names(bus[:, 0]), bus=names(bus[:, 0]), p_set=bus[:, 2] + bus[:, 4])
    network.add(
        "Generator",
        names(range(len(gen))),
        bus=names(gen[:, 0]),
        p_nom=1.0,
        p_min_pu=gen[:, 9],
        p_max_pu=gen[:, 8],
        marginal_cost=cost[:, -2],
    )
    network.add(
        "Line",
        names(range(len(line))),
        bus0=names(line[:, 0]),
        bus1=names(line[:, 1]),
        r=line[:, 2] / base,
        x=line[:, 3] * np.where(line[:, 8], line[:, 8], 1) / base,
        s_nom=line[:, 5],
    )
    return network


def pypsa_cost(network: Any, losses: dict[str, Any], solver: str) -> float:
    """Infinite if it finds no optimum in the time allowed."""
    options = {"solver": solver, "run_crossover": "off", "time_limit": PYPSA_LIMIT_S}
    with warnings.catch_warnings(action="ignore"):
        model = network.optimize.create_model(
            transmission_losses=dict(losses), include_objective_constant=False
        )
        _, condition = model.solve("highs", io_api="direct", output_flag=False, **options)
    return model.objective.value if condition == "optimal" else np.inf


def losses_beside_pypsa(name: str) -> Row:
    for library in ("pypsa", "linopy"):
        logging.getLogger(library).setLevel(logging.ERROR)
    case, network = (
        gateclose.load_case(grid_file(name), "losses"),
        pypsa_network(matpower_tables(name)),
    )
    peers = {
        f"{mode}, {solver}": partial(pypsa_cost, network, losses, solver)
        for mode, losses in PYPSA_MODES.items()
        for solver in ("simplex", "ipm")
    }
    trials = dict(zip(peers, race(*peers.values(), rounds=1), strict=True))
    best = min(trials, key=lambda peer: (np.isinf(trials[peer][1]), trials[peer][0]))
    theirs, cost = trials[best]
    [(ours, result)] = race(clearing(case), rounds=2)
    require_agreement(f"the cost of {name} with losses", result.cost, cost, relative=0.03)
    return Row(
        f"Quadratic losses, {name}",
        ours,
        against=f"PyPSA ({best})",
        theirs=theirs,
        at_most=1,
        note=f"its cost is {cost / result.cost - 1:+.2%} from ours",
        audit_s=audit_s(case, result),
    )


def ac_beside_pypower(name: str) -> Row:
    from pypower.api import ppoption, runopf

    case, tables = gateclose.load_case(grid_file(name), "ac"), matpower_tables(name)
    [(ours, result)] = race(clearing(case), rounds=2)
    [(theirs, peer)] = race(lambda: runopf(tables, ppoption(VERBOSE=0, OUT_ALL=0)), rounds=1)
    if not peer["success"]:
        raise AssertionError(f"PYPOWER did not solve {name}")
    require_agreement(f"the AC cost of {name}", result.cost, peer["f"], relative=1e-5)
    note, audited = f"{theirs / ours:.0f} times as fast", audit_s(case, result)
    return Row(
        f"AC, {name}", ours, "s", "PYPOWER runopf", theirs, 1 / 3, note=note, audit_s=audited
    )


def large_ac(name: str) -> Row:
    row, result = alone(f"AC, {name}", gateclose.load_case(grid_file(name), "ac"))
    cost = ac_baseline()[name][1]
    require_agreement(f"the AC cost of {name}", result.cost, cost, relative=1e-4)
    return replace(row, note=f"{result.cost / cost - 1:+.4%} from PGLib's cost")


def ac_beside_baseline(buses_max: int) -> Row:
    errors = {}
    for name, (buses, cost) in ac_baseline().items():
        if buses <= buses_max:
            case = gateclose.load_case(grid_file(name), "ac")
            try:
                result = gateclose.clear(case)
            except ClearingError:
                errors[name] = np.inf
                continue
            errors[name] = 100 * abs(result.cost / cost - 1)
    missed = [f"{name} ({error:.3g}%)" for name, error in errors.items() if error > 0.01]
    return Row(
        f"AC cost against PGLib's baseline, worst of {len(errors)} grids to {buses_max:,} buses",
        max(errors.values()),
        unit="%",
        at_most=0.01,
        note="missed: " + ", ".join(missed) if missed else "all audited",
    )


def run() -> Iterator[Row]:
    yield losses_beside_pypsa("case2869_pegase")
    yield ac_beside_pypower("case3120sp_k")
    if FULL:
        yield ac_beside_pypower("case4619_goc")
        yield from map(large_ac, ("case8387_pegase", "case9241_pegase"))
    yield ac_beside_baseline(3000 if FULL else 1000)
