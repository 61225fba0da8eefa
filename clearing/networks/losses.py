"""The DC network with quadratic losses: O'Neill et al., equations (10) and (11)."""

import numpy as np
from scipy import sparse

from clearing.networks.dc import Grid
from clearing.networks.rows import Rows, Variables, angles_across
from clearing.numerics.arrays import Floats, Sparse
from clearing.numerics.smooth import UNIT_MW, Squares, pick


def line_losses(grid: Grid, loss: Floats, flows: Sparse) -> Squares:
    """By node: f⁺ L⁺ f⁺ + f⁻ L⁻ f⁻ of equation (10). The receiving end bears the loss."""
    lossy = np.flatnonzero(loss)
    receivers = np.concatenate([grid.to_node[lossy], grid.from_node[lossy]])
    factors = sparse.diags_array(np.tile(loss[lossy] * UNIT_MW, 2))
    inputs = sparse.vstack([flows[lossy], -flows[lossy]], format="csr")
    return Squares(sparse.csr_array(pick(receivers, len(grid.nodes)).T @ factors), inputs)


def voltage_law(grid: Grid, variables: Variables) -> Rows:
    """Equation (11), with an angle for each node in place of a sum round each loop."""
    meshed = np.flatnonzero(~grid.free)
    radians = sparse.diags_array(UNIT_MW / grid.susceptance[meshed]) @ variables["flow"][meshed]
    shift = grid.shift_mw[meshed] / grid.susceptance[meshed]
    return Rows(radians - angles_across(grid, variables)[meshed], shift, equal=True)
