"""A smooth program with sparse derivatives: the form that Clarabel, Ipopt and Newton take."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import sparse

from clearing.numerics.arrays import DUST_MW, DUST_PRICE, Flags, Floats, Ints, Sparse

if TYPE_CHECKING:  # CasADi is an extra
    from clearing.numerics.mapped import MappedTerms

UNIT_MW = 100.0
"""Power is counted in this unit and welfare in this many MWh, so multipliers are per MWh."""
DUST = DUST_MW / UNIT_MW
PRIMAL_NOISE = 1e-12
DUAL_NOISE = 1e-10
_ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Squares:
    """`weights @ max(0, inputs @ x)²`. With f and -f as inputs, the loss terms of (10)."""

    weights: Sparse
    inputs: Sparse

    def values(self, x: Floats) -> Floats:
        return np.asarray(self.weights @ np.maximum(self.inputs @ x, 0.0) ** 2)

    def jacobian(self, x: Floats) -> Sparse:
        return self.weights @ sparse.diags_array(2 * np.maximum(self.inputs @ x, 0.0)) @ self.inputs

    def hessian(self, x: Floats, y: Floats) -> Sparse:
        bend = 2 * (self.weights.T @ y) * (self.inputs @ x >= 0)
        return self.inputs.T @ sparse.diags_array(bend) @ self.inputs


@dataclass(frozen=True)
class Point:
    """Values of the variables, and the rows' multipliers."""

    x: Floats
    y: Floats


@dataclass(frozen=True)
class Conditions:
    """The KKT conditions at one point, and the round-off within which each of them holds."""

    jacobian: Sparse
    hessian: Sparse
    residual: Floats
    reduced: Floats
    residual_noise: Floats
    reduced_noise: Floats

    def multipliers(self, y: Floats) -> Floats:
        """Of the lower bounds, the upper bounds and the rows, were each of them active."""
        return np.concatenate([self.reduced, -self.reduced, y])


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + curvature @ x² / 2` within the bounds, subject to the rows.

    A row is `matrix @ x + squares + nonconvex - bound`, and is zero if `equal`, else at most zero.
    """

    cost: Floats
    curvature: Floats
    lower: Floats
    upper: Floats
    matrix: Sparse
    bound: Floats
    equal: Flags
    squares: Squares
    nonconvex: "MappedTerms | None" = None

    @property
    def terms(self) -> "tuple[Squares | MappedTerms, ...]":
        return (self.squares,) if self.nonconvex is None else (self.squares, self.nonconvex)

    def objective(self, x: Floats) -> float:
        return float(x @ (self.cost + self.curvature * x / 2))

    def gradient(self, x: Floats) -> Floats:
        return self.cost + self.curvature * x

    def residual(self, x: Floats) -> Floats:
        return np.asarray(self.matrix @ x + sum(each.values(x) for each in self.terms) - self.bound)

    def jacobian(self, x: Floats) -> Sparse:
        return sparse.csr_array(sum((each.jacobian(x) for each in self.terms), self.matrix))

    def hessian(self, point: Point) -> Sparse:
        """Of the Lagrangian."""
        parts = (each.hessian(point.x, point.y) for each in self.terms)
        return sparse.csr_array(sum(parts, sparse.diags_array(self.curvature)))

    def reduced_cost(self, point: Point) -> Floats:
        return np.asarray(self.gradient(point.x) + self.jacobian(point.x).T @ point.y)

    def conditions(self, point: Point) -> Conditions:
        x, y = point.x, point.y
        jacobian, hessian = self.jacobian(x), self.hessian(point)
        sizes = abs(jacobian)
        return Conditions(
            jacobian,
            hessian,
            self.residual(x),
            self.gradient(x) + jacobian.T @ y,
            PRIMAL_NOISE + _ROUND_OFF * (sizes @ np.abs(x)),
            DUAL_NOISE + _ROUND_OFF * (sizes.T @ np.abs(y) + abs(hessian) @ np.abs(x)),
        )

    def slacks(self, x: Floats, kkt: Conditions) -> Floats:
        """Of the lower bounds, the upper bounds and the rows."""
        return np.concatenate([x - self.lower, self.upper - x, -kkt.residual])

    def holding(self, held: Flags, x: Floats) -> Self:
        """The same program with some variables held where they are."""
        return replace(
            self, lower=np.where(held, x, self.lower), upper=np.where(held, x, self.upper)
        )

    def optimal_set(self, point: Point) -> Self:
        """Points as good as this optimum, by complementary slackness, with no objective."""
        priced = np.abs(point.y) > DUST_PRICE
        # A priced square is strictly convex, so its input cannot move without a loss of welfare.
        held = self.squared_in(priced) | (self.curvature > 0)
        held |= np.abs(self.reduced_cost(point)) > DUST_PRICE
        return replace(self.holding(held, point.x).without_objective(), equal=self.equal | priced)

    def squared_in(self, rows: Flags) -> Flags:
        """The variables that these rows square."""
        return np.asarray(abs(self.squares.inputs).T @ (abs(self.squares.weights).T @ rows) > 0)

    def tangent(self, x: Floats) -> Self:
        """The same program with its rows linearised at `x`."""
        jacobian = self.jacobian(x)
        none = Squares(sparse.csr_array((len(self.bound), 0)), sparse.csr_array((0, len(x))))
        bound = jacobian @ x - self.residual(x)
        return replace(self, matrix=jacobian, bound=bound, squares=none, nonconvex=None)

    def widened(self, columns: Sparse, cost: Floats, lower: Floats) -> Self:
        """More variables, with no upper bound, that enter the rows linearly."""

        def wider(inputs: Sparse) -> Sparse:
            unused = sparse.csr_array((inputs.shape[0], len(cost)))
            return sparse.hstack([inputs, unused], format="csr")

        mapped = self.nonconvex
        return replace(
            self,
            cost=np.append(self.cost, cost),
            curvature=np.append(self.curvature, np.zeros(len(cost))),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, np.full(len(cost), np.inf)),
            matrix=sparse.hstack([self.matrix, columns], format="csr"),
            squares=replace(self.squares, inputs=wider(self.squares.inputs)),
            nonconvex=mapped and replace(mapped, inputs=wider(mapped.inputs)),
        )

    def elastic(self, penalty: float) -> Self:
        """The same program with every row free to be broken, at this cost for each unit.

        It always has an interior, and no multiplier exceeds the penalty.
        """
        identity = sparse.eye_array(len(self.bound), format="csc")
        columns = sparse.hstack([-identity, identity[:, self.equal]])
        return self.widened(columns, np.full(columns.shape[1], penalty), np.zeros(columns.shape[1]))

    def with_rows(
        self, at: int, matrix: Sparse, bound: Floats, equal: bool, outputs: Sparse | None = None
    ) -> Self:
        """More rows, before row `at`. `outputs` weighs the nonconvex terms in them."""

        def taller(old: Sparse, new: Sparse | None) -> Sparse:
            new = sparse.csr_array((len(bound), old.shape[1])) if new is None else new
            return sparse.vstack([old[:at], new, old[at:]], format="csr")

        mapped = self.nonconvex
        return replace(
            self,
            matrix=taller(self.matrix, matrix),
            bound=np.insert(self.bound, at, bound),
            equal=np.insert(self.equal, at, np.full(len(bound), equal)),
            squares=replace(self.squares, weights=taller(self.squares.weights, None)),
            nonconvex=mapped and replace(mapped, outputs=taller(mapped.outputs, outputs)),
        )

    def without_objective(self) -> Self:
        return replace(self, cost=np.zeros(len(self.cost)), curvature=np.zeros(len(self.cost)))


@dataclass(frozen=True)
class Optimum:
    """A KKT point, and the program for which it is one."""

    program: Program
    point: Point

    @property
    def objective(self) -> float:
        return self.program.objective(self.point.x)


def pick(indices: Ints, size: int) -> Sparse:
    """The matrix that takes these entries from a vector."""
    entries = np.ones(len(indices)), indices, np.arange(len(indices) + 1)
    return sparse.csr_array(entries, shape=(len(indices), size))
