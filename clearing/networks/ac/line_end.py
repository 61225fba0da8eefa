"""The power that enters one end of a line, on MATPOWER's pi model."""

from functools import cache

import casadi

from clearing.numerics.mapped import Expression, with_derivatives


@cache
def line_end() -> dict[str, Expression]:
    """S = V·conj(Y_own·V + Y_far·V_far), entering the line.

    The inputs are the end's own voltage, the far one, and the angle from it to the far one. The
    values are the real power, the reactive power and the squared loading.
    """
    constants, inputs = casadi.SX.sym("c", 7), casadi.SX.sym("v", 3)
    own_g, own_b, far_g, far_b, shift, entering, leaving = casadi.vertsplit(constants)
    own, far, angle = casadi.vertsplit(inputs)
    cos, sin = casadi.cos(angle - shift), casadi.sin(angle - shift)
    real = own_g * own**2 + own * far * (far_g * cos + far_b * sin)
    reactive = -own_b * own**2 + own * far * (far_g * sin - far_b * cos)
    loading = casadi.if_else(real >= 0, entering, leaving) * real**2 + reactive**2
    return with_derivatives(constants, inputs, casadi.vertcat(real, reactive, loading))
