"""Kirchhoff's laws as sparse rows: O'Neill's (5), with voltage angles and controls as variables.

A row of PTDFs has an entry for every order. The same limit on angles has two to four entries.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from clearing.networks.dc import Grid
from clearing.numerics.arrays import Floats, Sparse


@dataclass(frozen=True)
class AngleForm:
    """The variables are the controls, then an angle for each node but the areas' references."""

    outflows: Sparse
    """Nodes by variables."""
    flows: Sparse
    """Elements by variables, without the constant flows of phase shifts."""
    lower: Floats
    upper: Floats


def angle_form(grid: Grid) -> AngleForm:
    movable = np.setdiff1d(np.arange(len(grid.nodes)), grid.references(grid.area))
    on_angles = (sparse.diags_array(grid.susceptance) @ grid.incidence).tocsc()[:, movable]
    # Susceptances span six orders of magnitude, so each angle is in the unit of its typical line.
    squares = abs(grid.incidence).T @ grid.susceptance**2
    on_angles = on_angles @ sparse.diags_array(squares[movable] ** -0.5)
    count = len(grid.control_lines)
    entries = grid.control_gain, (grid.control_lines, np.arange(count))
    on_controls = sparse.csc_array(entries, shape=(len(grid.lines), count))
    on_lines = sparse.hstack([on_controls, on_angles], format="csr")
    outflows = grid.incidence.T @ on_lines
    monitored = grid.constraint_lines @ on_lines + grid.constraint_nodes @ outflows
    unbounded = np.full(len(movable), np.inf)
    return AngleForm(
        outflows=outflows,
        flows=sparse.vstack([on_lines, monitored], format="csr"),
        lower=np.append(grid.control_lower, -unbounded),
        upper=np.append(grid.control_upper, unbounded),
    )
