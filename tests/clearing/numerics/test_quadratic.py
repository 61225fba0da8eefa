"""Sloped orders, against the price at which their lines add up to the demand."""

import numpy as np
import pytest
from pytest import approx

from clearing.numerics import quadratic


@pytest.mark.parametrize("scale_mw", [1, 1e6])
@pytest.mark.parametrize(("zones", "each"), [(4, 1), (10, 200)])
def test_zones_that_serve_their_own_demand(zones, each, scale_mw, monkeypatch):
    # At 1e6 round-off in a row's sum exceeds any fixed tolerance, and needs no second guess.
    monkeypatch.setattr(quadratic, "_VERTICES_MAX", 1)
    random = np.random.default_rng(0)
    first, size_mw = random.uniform(0, 10, zones * each), random.uniform(1, 9, zones * each)
    size_mw *= scale_mw
    slope, prices = 100 / size_mw, 20.0 + np.arange(zones)
    matrix = np.repeat(np.eye(zones), each, axis=1)
    taken_mw = (prices @ matrix - first) / slope
    demand_mw = matrix @ taken_mw
    found = quadratic.solve_quadratic(
        first, slope, 0 * size_mw, size_mw, matrix, demand_mw, demand_mw
    )
    assert found.row_duals == approx(prices, abs=1e-7)
    assert found.values == approx(taken_mw)
