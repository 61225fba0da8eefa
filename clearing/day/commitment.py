"""Which units are on in which periods: the day's program as a mixed-integer one, in HiGHS."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clearing.day.program import DayProgram
from clearing.numerics.arrays import Floats
from clearing.numerics.deadline import Deadline
from clearing.numerics.highs import LinearProgram, Solution


@dataclass(frozen=True)
class Commitment:
    periods_on: dict[str, tuple[str, ...]]
    """By unit whose commitment was open."""
    bound: float
    """No commitment gives the program a lower cost."""


def best_commitment(program: DayProgram, gap: float, deadline: Deadline) -> Commitment | None:
    """None if no commitment can serve the day. Limits are added as a commitment exceeds them."""
    while found := _solve(program, gap, deadline):
        values = found.values[: len(program.cost)]
        if not program.add_violated(values):
            return Commitment(_periods_on(program, values), found.bound)
    return None


def _periods_on(program: DayProgram, values: Floats) -> dict[str, tuple[str, ...]]:
    periods = program.linked.periods
    return {
        unit: tuple(name for name, on in zip(periods, values[switches], strict=True) if on > 0.5)
        for unit, switches in program.unit_switches.items()
    }


def _solve(program: DayProgram, gap: float, deadline: Deadline) -> Solution | None:
    """A switch of another size than 1 gets one more column, which is 1 if it is on."""
    steps, switches = program.curves.steps, program.switches
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[switches], upper[switches] = 0.0, program.most
    sized = (program.least != 1) | (program.most != 1)
    count, extra = len(lower) + len(steps.node), int(sized.sum())
    picks, endless = sparse.eye_array(count, format="csr")[switches[sized]], np.full(extra, np.inf)
    blocks = [[sparse.hstack([program.matrix, program.at_nodes(steps.node)]), None]]
    blocks += [[picks, -sparse.diags_array(size[sized])] for size in (program.least, program.most)]
    integer = LinearProgram(
        np.concatenate([program.cost, steps.price, np.zeros(extra)]),
        np.concatenate([lower, np.zeros(len(steps.node) + extra)]),
        np.concatenate([upper, steps.quantity_mw, np.ones(extra)]),
        sparse.block_array(blocks, format="csr"),
        np.concatenate([program.row_lower, np.zeros(extra), -endless]),
        np.concatenate([program.row_upper, endless, np.zeros(extra)]),
        presolve="on",
        mip_rel_gap=gap,
        time_limit=deadline.seconds_left(),
    )
    integer.set_integer(np.append(switches[~sized], count + np.arange(extra)))
    return integer.solve()
