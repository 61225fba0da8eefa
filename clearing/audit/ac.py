"""The AC model: the power flow from the published voltages, its limits and its optimality."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from clearing.audit.evidence import Evidence
from clearing.audit.findings import (
    ROUNDING,
    SLACK,
    Findings,
    Flags,
    Floats,
    Sparse,
    differs,
    figure,
    where,
)
from clearing.audit.loading import Loading
from clearing.audit.outages import LimitAt
from clearing.audit.physics import line_losses_mw, shift_ranges
from clearing.audit.prices import element_prices, mvar_per_unit

Powers = NDArray[np.complex128]

BLUR_MVA = 1e-4
"""An interior-point solver ends near its equations and bounds, not on them."""
_BLUR_PRICE = 1e-3
_AT_BOUND = 1e-5


class PowerFlow:
    """The pi model of each line with reactance. *Ends* are the `from` ends, then the `to` ends."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        grid, base_mva = evidence.grid, evidence.case.network.base_mva
        self.volts = evidence.by_node(evidence.result.voltages)
        self.degrees = evidence.by_node(evidence.result.angles)
        self.here = np.concatenate([grid.start, grid.end])
        self.there = np.concatenate([grid.end, grid.start])
        impedance = grid.of_lines("resistance") + 1j * grid.of_lines("reactance")
        series = np.where(grid.free, 0, 1 / impedance)
        shunted = series + 0.5j * grid.of_lines("charging") * ~grid.free
        ratio = grid.of_lines("tap") * np.exp(1j * np.radians(evidence.shift_degrees))
        own = np.concatenate([shunted / np.abs(ratio) ** 2, shunted])
        mutual = -np.concatenate([series / ratio.conj(), series / ratio])
        phasors = self.volts * np.exp(1j * np.radians(self.degrees))
        self._own_mva = base_mva * self.volts[self.here] ** 2 * own.conj()
        self._mutual_mva = base_mva * phasors[self.here] * (mutual * phasors[self.there]).conj()
        shunts = grid.of_nodes("shunt_conductance") - 1j * grid.of_nodes("shunt_susceptance")
        self.shunts_mva = shunts * self.volts**2
        shift_blur = np.abs(mutual[grid.shifters]).sum() * np.radians(ROUNDING)
        self.blur_mva = BLUR_MVA + 2 * base_mva * shift_blur

    @cached_property
    def entering_mva(self) -> Powers:
        """By end. A free line carries its published flow, and no reactive power."""
        grid, flows_mw = self.evidence.grid, self.evidence.flows_mw
        lost_mw = line_losses_mw(self.evidence)
        free_mw = np.array([flows_mw, -flows_mw]) + lost_mw * np.array(
            [flows_mw < 0, flows_mw >= 0]
        )
        return np.asarray(self._own_mva + self._mutual_mva + (free_mw * grid.free).ravel())

    @cached_property
    def using_mva(self) -> Powers:
        """Forward and reverse, by end: only real power that goes a limit's way counts on it."""
        count = self.evidence.grid.line_count
        forward = np.repeat([1.0, -1.0], count)
        ways = np.array([forward, -forward])
        real_mw = ways * np.maximum(ways * self.entering_mva.real, 0)
        return np.asarray(real_mw + 1j * self.entering_mva.imag)

    @cached_property
    def used_mva(self) -> Floats:
        """Forward and reverse, by element, at the fuller end."""
        grid, loads_mw = self.evidence.grid, self.evidence.loads_mw
        used = np.array([loads_mw, -loads_mw])
        lines = np.abs(self.using_mva).reshape(2, 2, -1).max(axis=1)
        used[:, : grid.line_count] = np.where(grid.free, used[:, : grid.line_count], lines)
        return used

    @cached_property
    def jacobian(self) -> Sparse:
        """Ends by variables: each node's angle, each node's voltage, each line's phase shift."""
        grid, mutual = self.evidence.grid, self._mutual_mva
        nodes, lines = grid.node_count, grid.line_count
        shift = 2 * nodes + np.tile(np.arange(lines), 2)
        parts = (
            (self.here, 1j * mutual),
            (self.there, -1j * mutual),
            (nodes + self.here, (2 * self._own_mva + mutual) / self.volts[self.here]),
            (nodes + self.there, mutual / self.volts[self.there]),
            (shift, 1j * mutual * np.repeat([-1.0, 1.0], lines)),
        )
        variables, values = map(np.concatenate, zip(*parts, strict=True))
        places = (np.tile(np.arange(2 * lines), len(parts)), variables)
        return sparse.csr_array((values, places), shape=(2 * lines, 2 * nodes + lines))

    @cached_property
    def angle_ranges(self) -> Floats:
        ranges = [
            line.angle_range or (-np.inf, np.inf) for line in self.evidence.case.network.lines
        ]
        free = self.evidence.grid.free
        return np.where(free, [[-np.inf], [np.inf]], np.array(ranges).reshape(-1, 2).T)


def check_power_flow(flow: PowerFlow) -> Findings:
    evidence, grid, columns = flow.evidence, flow.evidence.grid, flow.evidence.columns
    reactive, mvar = columns.node >= 0, mvar_per_unit(evidence)
    sold_mvar = -(columns.sign * mvar * evidence.accepted_mw)[reactive]
    put_in = evidence.injected_mw - evidence.by_node(evidence.result.burnt)
    put_in = put_in + 1j * np.bincount(columns.node[reactive], sold_mvar, grid.node_count)
    taken = flow.shunts_mva.copy()
    np.add.at(taken, flow.here, flow.entering_mva)
    yield from where(
        "balance",
        ~(np.abs(taken - put_in) <= flow.blur_mva + evidence.injected_blur_mw),
        grid.node,
        lambda at: (
            f"the awards put in {figure(put_in[at].real)} MW and {figure(put_in[at].imag)} Mvar, "
            f"but the voltages take {figure(taken[at].real)} MW and {figure(taken[at].imag)} Mvar"
        ),
    )
    from_mw, to_mw = flow.entering_mva.real.reshape(2, -1)
    sent_mw = np.where(evidence.flows_mw >= 0, from_mw, -to_mw)
    lost_mw = evidence.by_element(evidence.result.losses)[: grid.line_count]
    if "losses" in evidence.omitted:
        lost_mw = from_mw + to_mw
    either_end = np.minimum(np.abs(evidence.flows_mw - from_mw), np.abs(evidence.flows_mw + to_mw))
    yield from where(
        "kirchhoff",
        ~(either_end <= flow.blur_mva) | differs(lost_mw, from_mw + to_mw, flow.blur_mva),
        grid.element,
        lambda at: (
            f"carries {figure(evidence.flows_mw[at])} MW and loses {figure(lost_mw[at])} MW, but "
            f"the voltages give {figure(sent_mw[at])} MW and {figure(from_mw[at] + to_mw[at])} MW"
        ),
    )


def check_ranges(flow: PowerFlow) -> Findings:
    grid = flow.evidence.grid
    low, high = grid.of_nodes("voltage_min"), grid.of_nodes("voltage_max")
    yield from where(
        "voltage",
        (flow.volts < low - SLACK) | (flow.volts > high + SLACK),
        grid.node,
        lambda at: (
            f"is at {figure(flow.volts[at])} per unit, "
            f"outside its range of {figure(low[at])} to {figure(high[at])}"
        ),
    )
    across, (least, most) = grid.incidence.T @ flow.degrees, flow.angle_ranges
    yield from where(
        "angle",
        (across < least - 1e-4) | (across > most + 1e-4),
        grid.element,
        lambda at: (
            f"has {figure(across[at])} degrees across it, "
            f"outside its range of {figure(least[at])} to {figure(most[at])}"
        ),
    )


def check_stationarity(flow: PowerFlow) -> Findings:
    """First-order conditions: no change of a voltage, angle or shift that is allowed would pay.

    A result does not say how a line's shadow price divides between its ends, nor what an angle
    limit is worth. Those are fitted, and a variable at its bound may have a slope against it.
    """
    evidence, grid = flow.evidence, flow.evidence.grid
    slope, unknown = _known_slope(flow)
    unknown = sparse.hstack([unknown, _angle_limits(flow)], format="csr")
    scale = abs(flow.jacobian).sum(axis=0)
    scale[grid.node_count : 2 * grid.node_count] += 2 * np.abs(flow.shunts_mva)
    scale = np.maximum(scale, 1e-9)
    low, high = shift_ranges(evidence)
    values = np.concatenate([flow.degrees, flow.volts, evidence.shift_degrees])
    open_ended = np.full(grid.node_count, np.inf)
    may_fall = values > np.concatenate([-open_ended, grid.of_nodes("voltage_min"), low]) + _AT_BOUND
    may_rise = values < np.concatenate([open_ended, grid.of_nodes("voltage_max"), high]) - _AT_BOUND
    smooth = _smooth(flow)
    may_fall, may_rise, slope = may_fall & smooth, may_rise & smooth, slope / scale
    if unknown.shape[1]:
        slope = _fitted(slope, unknown / scale[:, None], may_fall, may_rise)
    blur = _BLUR_PRICE + 1e-6 * np.abs(evidence.prices).max()
    names = ("angle", "voltage", "phase shift")

    def kind(at: int) -> int:
        return min(at // grid.node_count, 2)

    yield from where(
        "first_order",
        (may_fall & (slope > blur)) | (may_rise & (slope < -blur)),
        lambda at: (grid.element if kind(at) == 2 else grid.node)(at - kind(at) * grid.node_count),
        lambda at: (
            f"at the published prices, a change of its {names[kind(at)]} would gain "
            f"{figure(abs(slope[at]))} for each MVA moved"
        ),
    )


def _smooth(flow: PowerFlow) -> Flags:
    """The variables that have a slope. A limit filled by no flow at all is the tip of a cone."""
    evidence, grid = flow.evidence, flow.evidence.grid
    nodes = ~evidence.starved
    for element, way, _ in evidence.binding:
        if element < grid.line_count and not grid.free[element]:
            at_tip = flow.used_mva[way, element] < 10 * BLUR_MVA
            nodes[[grid.start[element], grid.end[element]]] &= not at_tip
    blocked = _blocked(flow)
    nodes[grid.start[blocked]] = nodes[grid.end[blocked]] = False
    return np.concatenate([nodes, nodes, nodes[grid.start] & nodes[grid.end]])


def _blocked(flow: PowerFlow) -> Flags:
    """By line: it carries nothing, and there is no reactive power or no room for any current."""
    evidence, grid, columns = flow.evidence, flow.evidence.grid, flow.evidence.columns
    idle = np.abs(flow.entering_mva).reshape(2, -1).max(axis=0) < flow.blur_mva
    if not evidence.noticed("no_energy_for_losses"):
        return np.zeros_like(idle)
    mvar, reactive = evidence.accepted_mw, columns.is_type("reactive") & ~columns.firm
    spare_mvar = np.where(columns.sign > 0, mvar, columns.quantity_mw - mvar)[reactive]
    spare_mvar = np.bincount(grid.area[columns.node[reactive]], spare_mvar, grid.node_count)
    room_mva = (grid.limits_mw - AcLoading(flow).reserved_mw)[:, : grid.line_count].min(axis=0)
    lacking = np.minimum(spare_mvar[grid.area[grid.start]], room_mva) < flow.blur_mva
    return np.asarray(idle & lacking & ~grid.free)


def _known_slope(flow: PowerFlow) -> tuple[Floats, Sparse]:
    """The Lagrangian's gradient, and a column for each shadow price that may be at either end."""
    evidence, grid = flow.evidence, flow.evidence.grid
    count, jacobian = grid.line_count, flow.jacobian
    of_constraints = element_prices(evidence) * (np.arange(len(grid.element_ids)) >= count)
    on_lines, on_nodes = grid.split(of_constraints)
    prices = evidence.prices + on_nodes + 1j * evidence.by_node(evidence.result.reactive_prices)
    weights = prices[flow.here] + np.pad(on_lines, (0, count))
    swaps = [sparse.csr_array((0, jacobian.shape[1]))]
    for limit, shadow_price in zip(evidence.binding, evidence.shadow_prices, strict=True):
        if limit.element < count and not grid.free[limit.element]:
            ends = np.array([limit.element, count + limit.element])
            using = flow.using_mva[limit.way, ends]
            unit, fuller = using / np.maximum(np.abs(using), 1e-9), int(np.abs(using).argmax())
            weights[ends[fuller]] += shadow_price * unit[fuller]
            if np.ptp(np.abs(using)) < 10 * BLUR_MVA:
                signs = np.where(np.arange(2) == fuller, -1.0, 1.0)
                swaps.append((sparse.csr_array([signs * unit.conj()]) @ jacobian[ends]).real)
    slope = (jacobian.T @ weights.conj()).real
    at_shunts = (prices.conj() * 2 * flow.shunts_mva).real / flow.volts
    slope[grid.node_count : 2 * grid.node_count] += at_shunts
    return slope, sparse.vstack(swaps).T


def _angle_limits(flow: PowerFlow) -> Sparse:
    """Variables by the angle limits that are reached: each one's gradient."""
    grid = flow.evidence.grid
    across, (least, most) = grid.incidence.T @ flow.degrees, flow.angle_ranges
    reached = [-grid.incidence[:, across < least + 1e-3], grid.incidence[:, across > most - 1e-3]]
    on_angles = sparse.hstack(reached, format="csr") * np.abs(grid.mw_per_radian).max(initial=1)
    rest = sparse.csr_array((grid.node_count + grid.line_count, on_angles.shape[1]))
    return sparse.vstack([on_angles, rest])


def _fitted(slope: Floats, unknown: Sparse, may_fall: Flags, may_rise: Flags) -> Floats:
    """Add the multiples of the unknown columns, none negative, that leave the least slope."""
    from scipy.optimize import nnls  # slow to import, and often unused

    unknown = sparse.csr_array(unknown)
    rows = np.flatnonzero((np.diff(unknown.indptr) > 0) & (may_fall | may_rise))
    at_bound = np.diag(1.0 * ~may_rise[rows] - 1.0 * ~may_fall[rows])
    matrix = np.hstack([unknown[rows].toarray(), at_bound[:, at_bound.any(axis=0)]])
    if not (len(rows) and np.isfinite(matrix).all() and np.isfinite(slope).all()):
        return slope
    multiples = nnls(matrix, -slope[rows], maxiter=30 * matrix.shape[1])[0]
    return np.asarray(slope + unknown @ multiples[: unknown.shape[1]])


class AcLoading(Loading):
    """A line's use is its apparent power at the fuller end, plus the flowgate rights on it."""

    def __init__(self, flow: PowerFlow) -> None:
        super().__init__(flow.evidence, flow.evidence.loads_mw, flow.evidence.accepted_mw)
        self.flow = flow
        self.blur_mw += flow.blur_mva

    @cached_property
    def before_outages_mw(self) -> Floats:
        return self.flow.used_mva + self.reserved_mw

    @property
    def against_headroom_mw(self) -> Floats:
        """A line's whole apparent power counts, even where real power enters it at both ends."""
        used_mva, lines = self.flow.used_mva.copy(), np.flatnonzero(~self.grid.free)
        used_mva[:, lines] = used_mva[:, lines].max(axis=0)
        return used_mva + self.reserved_mw

    def used_mw(self, limits: Sequence[LimitAt], weights: Sparse) -> Floats:
        return np.array([self.before_outages_mw[each.way, each.element] for each in limits])
