"""The AC power flow, one end of a line at a time, with derivatives from CasADi.

Differentiating the whole grid takes longer than solving it. One end has three inputs, so its
derivatives are found once, mapped over all ends, and put together by constant sparse matrices.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import casadi
import numpy as np
from scipy import sparse

from clearing.numerics.arrays import Floats, Sparse
from clearing.numerics.ipopt import Expression


@dataclass(frozen=True)
class BranchFlows:
    """`outputs` times the real power, reactive power and squared loading of each end in turn."""

    inputs: Sparse
    """For each end in turn: its own voltage, the far one, and the angle from it to the far one."""
    constants: Floats
    """One column for each end, in the order in which `_one_end` unpacks it."""
    outputs: Sparse

    def powers(self, x: Floats) -> Floats:
        """Ends by three."""
        return np.asarray(self.each("values", self.inputs @ x).full().T)

    def values(self, x: Floats) -> Floats:
        return np.asarray(self.outputs @ self.powers(x).ravel())

    def jacobian(self, x: Floats) -> Sparse:
        return self.outputs @ _block_diagonal(self.each("jacobian", self.inputs @ x)) @ self.inputs

    def hessian(self, x: Floats, y: Floats) -> Sparse:
        blocks = self.each("hessian", self.inputs @ x, self.outputs.T @ y)
        return self.inputs.T @ _block_diagonal(blocks) @ self.inputs

    def each(self, name: str, *arguments: Expression) -> Expression:
        """One of `_one_end`'s functions for every end, side by side."""
        if not self.constants.size:
            return casadi.DM(3, 0)
        mapped = _one_end()[name].map(self.constants.shape[1])
        return mapped(self._constants, *(casadi.reshape(each, 3, -1) for each in arguments))

    @cached_property
    def _constants(self) -> Expression:
        return casadi.DM(self.constants)


def _block_diagonal(side_by_side: Expression) -> Sparse:
    blocks = side_by_side.full().reshape(3, side_by_side.shape[1] // 3, 3).transpose(1, 0, 2)
    count = len(blocks)
    entries = blocks, np.arange(count), np.arange(count + 1)
    return sparse.bsr_array(entries, shape=(3 * count, 3 * count)).tocsr()


@cache
def _one_end() -> dict[str, Expression]:
    """S = V·conj(Y_own·V + Y_far·V_far), entering the line."""
    constants, inputs, weights = (casadi.SX.sym(*each) for each in (("c", 7), ("v", 3), ("w", 3)))
    own_g, own_b, far_g, far_b, shift, entering, leaving = casadi.vertsplit(constants)
    own, far, angle = casadi.vertsplit(inputs)
    cos, sin = casadi.cos(angle - shift), casadi.sin(angle - shift)
    real = own_g * own**2 + own * far * (far_g * cos + far_b * sin)
    reactive = -own_b * own**2 + own * far * (far_g * sin - far_b * cos)
    loading = casadi.if_else(real >= 0, entering, leaving) * real**2 + reactive**2
    values = casadi.vertcat(real, reactive, loading)
    jacobian = casadi.densify(casadi.jacobian(values, inputs))
    hessian = casadi.densify(casadi.hessian(casadi.dot(weights, values), inputs)[0])
    options = {"cse": True}
    return {
        "values": casadi.Function("values", [constants, inputs], [values], options),
        "jacobian": casadi.Function("jacobian", [constants, inputs], [jacobian], options),
        "hessian": casadi.Function("hessian", [constants, inputs, weights], [hessian], options),
    }
