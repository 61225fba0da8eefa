"""All of UPPO, from a loaded case to the full result, beside one bare solve and beside PyPSA.

`load_case` reads a book into arrays, so a loaded case has them. A case built in Python does not,
and a second row times the same book from there.

The bare solve is HiGHS's `run()` alone on the standard auction, presolve off, model already built.
PyPSA clears the plain auction with the same solver options, from a network already built. Its
welfare and the bare solve's must equal that of our `standard` auction before times are compared.

`every_outage.json.gz` is an energy book on `case1354_pegase` of PGLib-OPF (CC BY 4.0).
"""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

import gateclose
from benchmarks.harness import (
    Row,
    alone,
    audit_s,
    clearing,
    peak_megabytes,
    race,
    require_agreement,
    stored_case,
)
from benchmarks.zonal_books import zonal_book
from clearing.table import tabulated
from schemas import Case

BARE = "bare HiGHS solve"
KINDS = {
    "UPPO under 7a": {"cost_recovery": "generation"},
    "UPPO, meshed": {"meshed": True},
    "UPPO, two scarce zones": {"scarce": True},
}


def bare_program(case: Case) -> highspy.HighsLp:
    """A column for each order, line and angle; a row for each zone and each line's voltage law."""
    zone = {node.id: at for at, node in enumerate(case.network.nodes)}
    orders, lines = case.orders, case.network.lines
    sign = np.array([1.0 if order.side == "sell" else -1.0 for order in orders])
    at_zone = [zone[order.node] for order in orders], np.arange(len(orders))
    incidence = np.zeros((len(zone), len(lines)))
    for at, line in enumerate(lines):
        incidence[[zone[line.from_], zone[line.to]], at] = -1, 1
    blocks = [[sparse.csc_array((sign, at_zone)), incidence]]
    if lines[0].reactance:
        reactances = np.diag([line.reactance for line in lines])
        blocks = [[*blocks[0], None], [None, reactances, incidence.T]]
    matrix = sparse.block_array(blocks, format="csc")
    limits = [line.limit for line in lines]
    limits += [np.inf] * (matrix.shape[1] - len(orders) - len(lines))
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_ = np.append(sign * [order.price for order in orders], np.zeros(len(limits)))
    program.col_lower_ = np.append(0 * sign, np.negative(limits))
    program.col_upper_ = np.append([order.quantity for order in orders], limits)
    program.row_lower_ = program.row_upper_ = np.zeros(matrix.shape[0])
    entries = program.a_matrix_
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
    return program


def bare_solve(program: highspy.HighsLp) -> tuple[float, float]:
    """Seconds and welfare."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")
    highs.passModel(program)
    start = time.perf_counter()
    highs.run()
    return time.perf_counter() - start, -highs.getObjectiveValue()


def standard_welfare(case: Case) -> float:
    standard = case.terms.model_copy(update={"design": "standard"})
    return gateclose.clear(case.model_copy(update={"auction": standard})).welfare


def beside_bare(task: str, case: Case, at_most: float | None = None, rounds: int = 15) -> Row:
    program, solves = bare_program(case), []
    (ours, result), _ = race(
        clearing(case),
        lambda: solves.append(bare_solve(program)),
        rounds=rounds,
    )
    seconds, welfare = min(solves)
    require_agreement(task, standard_welfare(case), welfare, 1e-9)
    note = f"{result.search.trials} trials, {len(result.binding)} congested lines"
    return Row(task, ours, "s", BARE, seconds, at_most, note=note, audit_s=audit_s(case, result))


def beside_pypsa(case: Case) -> Row:
    import pypsa

    logging.disable(logging.WARNING)
    network, orders, lines = pypsa.Network(), case.orders, case.network.lines
    network.add("Bus", [node.id for node in case.network.nodes])
    network.add(
        "Link",
        [line.id for line in lines],
        bus0=[line.from_ for line in lines],
        bus1=[line.to for line in lines],
        p_nom=[line.limit for line in lines],
        p_min_pu=-1,
    )
    network.add(
        "Generator",
        [order.id for order in orders],
        bus=[order.node for order in orders],
        p_nom=[order.quantity for order in orders],
        marginal_cost=[order.price for order in orders],
        p_min_pu=[-float(order.side == "buy") for order in orders],
        p_max_pu=[float(order.side == "sell") for order in orders],
    )
    options = {"presolve": "off", "output_flag": False}
    (ours, _), (theirs, _) = race(
        clearing(case),
        lambda: network.optimize(
            io_api="direct", include_objective_constant=False, solver_options=options
        ),
        rounds=3,
    )
    require_agreement("PyPSA's welfare", standard_welfare(case), -network.objective, 1e-9)
    return Row("UPPO, 10,000 orders", ours, against="PyPSA, plain auction", theirs=theirs)


def run() -> Iterator[Row]:
    for seed in (1, 2, 3):
        built = zonal_book(10_000, seed)
        yield beside_bare(f"UPPO, 10,000 orders, seed {seed}", tabulated(built), 5)
        yield beside_bare("The same, and reading the orders into arrays", built)
    for task, kind in KINDS.items():
        yield beside_bare(task, tabulated(zonal_book(10_000, **kind)))
    small, large = tabulated(zonal_book(10_000)), tabulated(zonal_book(100_000))
    yield beside_bare("UPPO, 100,000 orders", large, rounds=3)
    (tenfold, _), (once, _) = race(clearing(large), clearing(small))
    yield Row("UPPO, ten times the orders", tenfold, against="10,000", theirs=once, at_most=13)
    memory_mb = peak_megabytes(
        "import gateclose, benchmarks.zonal_books as b; gateclose.clear(b.zonal_book(100_000))"
    )
    yield Row("UPPO, 100,000 orders: peak memory", memory_mb, "MB", at_most=1000)
    yield beside_pypsa(small)
    for task, short_by in (("scarce", 5), ("rationed at the cap", 20)):
        book = tabulated(zonal_book(10_000, meshed=True, scarce=True, short_by=short_by))
        row, result = alone(f"UPPO, meshed and {task}", book, 0.5, rounds=3)
        yield replace(row, note=f"{result.search.trials} trials")
    yield alone("1,354 buses, every outage", stored_case("every_outage"), rounds=3)[0]
