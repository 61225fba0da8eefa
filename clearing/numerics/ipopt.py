"""A smooth program that need not be convex, solved by Ipopt through CasADi."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from clearing.numerics.arrays import Floats, Sparse
from clearing.numerics.mapped import Expression
from clearing.numerics.smooth import Point, Program
from schemas import ClearingError

OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or a file ipopt.opt in the working directory would change prices
    "max_iter": 500,
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 1e-10,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
}
_DAMPING = 1e-9
_CASADI = {
    "print_time": False,
    "show_eval_warnings": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
}


class Ipopt:
    """Solves programs with nonconvex terms. The first one's rows are set up only once."""

    def __init__(self, program: Program, time_limit_s: float | None) -> None:
        self._options = OPTIONS | ({} if time_limit_s is None else {"max_wall_time": time_limit_s})
        self._rows, self._solver = program.matrix, self._set_up(program)
        self.converged = False
        """Whether the last solve met its tolerances. If not, its point has yet to be proved."""

    def _set_up(self, program: Program) -> Any:
        problem, derivatives = _functions(program)
        options = _CASADI | derivatives | {"ipopt": self._options}
        return casadi.nlpsol("ac", "ipopt", problem, options)

    def solve(self, program: Program, start: Floats) -> Point:
        """A local optimum if `converged`, and else the last point, which proves nothing."""
        solver = self._solver if program.matrix is self._rows else self._set_up(program)
        found = solver(
            x0=start,
            lbx=program.lower,
            ubx=program.upper,
            lbg=np.where(program.equal, program.bound, -np.inf),
            ubg=program.bound,
        )
        status = solver.stats()["return_status"]
        if status == "Maximum_WallTime_Exceeded":
            raise ClearingError("time_limit", "the AC solve ran out of time")
        self.converged = status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
        return Point(found["x"].full().ravel(), found["lam_g"].full().ravel())


def _functions(program: Program) -> tuple[dict[str, Expression], dict[str, Any]]:
    """The same sums as `Program`'s, as CasADi expressions."""
    terms = program.nonconvex
    assert terms is not None
    x, y = casadi.MX.sym("x", len(program.cost)), casadi.MX.sym("y", len(program.bound))
    nothing, scale = casadi.MX.sym("p", 0), casadi.MX.sym("scale")
    matrix, curvature = _constant(program.matrix), _constant(sparse.diags_array(program.curvature))
    weights, squared = _constant(program.squares.weights), _constant(program.squares.inputs)
    outputs, inputs = _constant(terms.outputs), _constant(terms.inputs)

    level = squared @ x
    positive = casadi.fmax(level, 0)
    rows = (
        matrix @ x + weights @ positive**2 + outputs @ casadi.vec(terms.each("values", inputs @ x))
    )
    jacobian = matrix + weights @ (_diagonal(2 * positive.T) @ squared)
    jacobian += outputs @ (_diagonal(terms.each("jacobian", inputs @ x)) @ inputs)
    bend = 2 * (weights.T @ y) * (level >= 0)
    hessian = scale * curvature + squared.T @ (_diagonal(bend.T) @ squared)
    hessian += inputs.T @ (_diagonal(terms.each("hessian", inputs @ x, outputs.T @ y)) @ inputs)
    # A ring of such variables would make the steps singular. Damping them moves no solution.
    linear = abs(terms.inputs).sum(axis=0) == 0
    loose = linear & np.isinf(program.lower) & np.isinf(program.upper)
    hessian += _constant(sparse.diags_array(_DAMPING * loose))
    objective = casadi.dot(x, casadi.DM(program.cost) + curvature @ x / 2)
    return {"x": x, "f": objective, "g": casadi.densify(rows)}, {
        "jac_g": casadi.Function("jac_g", [x, nothing], [rows, jacobian]),
        "hess_lag": casadi.Function("hess_lag", [x, nothing, scale, y], [casadi.triu(hessian)]),
    }


def _diagonal(side_by_side: Expression) -> Expression:
    """Square blocks, moved onto the diagonal."""
    size, width = side_by_side.shape
    pattern = casadi.kron(casadi.Sparsity.diag(width // size), casadi.Sparsity.dense(size, size))
    return casadi.sparsity_cast(casadi.densify(side_by_side), pattern)


def _constant(matrix: Sparse) -> Expression:
    columns = sparse.csc_array(matrix, copy=True)
    columns.sum_duplicates()
    columns.eliminate_zeros()
    pattern = casadi.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
    return casadi.DM(pattern, columns.data.tolist())
