"""Nonlinear terms that apply one small function many times over, with derivatives from CasADi.

Differentiating a whole grid takes longer than solving it. The function has three inputs, so its
derivatives are found once, mapped over all its uses, and put together by constant sparse matrices.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from clearing.numerics.arrays import Floats, Sparse

Expression = Any
"""A CasADi matrix, symbolic or numeric."""


@dataclass(frozen=True)
class MappedTerms:
    """`outputs` times the three values of each use of the function in turn."""

    function: dict[str, Expression]
    """As `with_derivatives` returns it."""
    inputs: Sparse
    """Three rows for each use."""
    constants: Floats
    """One column for each use."""
    outputs: Sparse

    def each_value(self, x: Floats) -> Floats:
        """Uses by three."""
        return np.asarray(self.each("values", self.inputs @ x).full().T)

    def values(self, x: Floats) -> Floats:
        return np.asarray(self.outputs @ self.each_value(x).ravel())

    def jacobian(self, x: Floats) -> Sparse:
        return self.outputs @ _block_diagonal(self.each("jacobian", self.inputs @ x)) @ self.inputs

    def hessian(self, x: Floats, y: Floats) -> Sparse:
        blocks = self.each("hessian", self.inputs @ x, self.outputs.T @ y)
        return self.inputs.T @ _block_diagonal(blocks) @ self.inputs

    def each(self, name: str, *arguments: Expression) -> Expression:
        """The values, jacobian or hessian of every use, side by side."""
        if not self.constants.size:
            return casadi.DM(3, 0)
        mapped = self.function[name].map(self.constants.shape[1])
        return mapped(self._constants, *(casadi.reshape(each, 3, -1) for each in arguments))

    @cached_property
    def _constants(self) -> Expression:
        return casadi.DM(self.constants)


def _block_diagonal(side_by_side: Expression) -> Sparse:
    blocks = side_by_side.full().reshape(3, side_by_side.shape[1] // 3, 3).transpose(1, 0, 2)
    count = len(blocks)
    entries = blocks, np.arange(count), np.arange(count + 1)
    return sparse.bsr_array(entries, shape=(3 * count, 3 * count)).tocsr()


def with_derivatives(
    constants: Expression, inputs: Expression, values: Expression
) -> dict[str, Expression]:
    """The three values as a function, their jacobian, and the hessian of their weighted sum."""
    weights = casadi.SX.sym("w", 3)
    jacobian = casadi.densify(casadi.jacobian(values, inputs))
    hessian = casadi.densify(casadi.hessian(casadi.dot(weights, values), inputs)[0])
    options = {"cse": True}
    return {
        "values": casadi.Function("values", [constants, inputs], [values], options),
        "jacobian": casadi.Function("jacobian", [constants, inputs], [jacobian], options),
        "hessian": casadi.Function("hessian", [constants, inputs, weights], [hessian], options),
    }
