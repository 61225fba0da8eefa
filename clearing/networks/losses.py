"""The DC network with quadratic losses: O'Neill et al., equations (10) and (11).

A DC link may instead lose a fixed share of its flow.
"""

import numpy as np
from scipy import sparse

from clearing.networks.dc import Grid
from clearing.networks.rows import Rows, Variables, angles_across
from clearing.numerics.arrays import Floats, Ints, Sparse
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


def lossy_links(grid: Grid) -> Ints:
    """The lines that lose a share of their flow."""
    return np.flatnonzero(grid.line_numbers("loss_share", 0.0))


def flow_bounds(grid: Grid, lines: Ints) -> dict[str, tuple[Floats, Floats]]:
    """A `flow` for each of these lines. A lossy link's is forward only, beside its `backward`."""
    links = lossy_links(grid)
    return {
        "flow": (np.where(np.isin(lines, links), 0.0, -np.inf), np.full(len(lines), np.inf)),
        "backward": (np.zeros(len(links)), np.full(len(links), np.inf)),
    }


def link_directions(variables: Variables) -> Ints:
    """Forward and backward, by lossy link: the places of its two variables."""
    forward = variables.at("flow")[variables.bounds["flow"][0] == 0]
    return np.array([forward, variables.at("backward")])


def line_flows(grid: Grid, variables: Variables, lines: Ints) -> Sparse:
    """Lines by variables, given the lines that have a `flow`."""
    count = len(grid.lines)
    backward = pick(lossy_links(grid), count).T @ variables["backward"]
    return sparse.csr_array(pick(lines, count).T @ variables["flow"] - backward)


def link_losses(grid: Grid, variables: Variables) -> Sparse:
    """Nodes by variables: the share of a link's flow that does not reach its receiving end."""
    links = lossy_links(grid)
    receivers = np.concatenate([grid.to_node[links], grid.from_node[links]])
    shares = np.tile(grid.line_numbers("loss_share")[links], 2)
    entries = shares, (receivers, link_directions(variables).ravel())
    return sparse.csr_array(entries, shape=(len(grid.nodes), variables.size))


def lost_mw(grid: Grid, flows_mw: Floats) -> Floats:
    """By line."""
    share = grid.line_numbers("loss_share", 0.0)
    return np.asarray(grid.line_numbers("loss") * flows_mw**2 + share * np.abs(flows_mw))
