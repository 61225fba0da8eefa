"""PGLib-UC's `MODEL.pdf`, equation by equation, as a check of a result against the library's file.

It reads the file's own fields, and uses nothing of Gateclose. Names are the model's symbols, and
a broken equation is reported by its label in `MODEL.tex`.
"""
# ruff: noqa: N806

from math import fsum

import numpy as np

MW = 1e-5
"""What six decimals may cost one unit's equation."""


def faults(day, result):
    """The equations that a result breaks. Both are JSON documents."""
    T = day["time_periods"]

    def series(field, name):
        return [result[field][name][str(t)] for t in range(1, T + 1)]

    found, costs, supplied, held = [], [], np.zeros(T), np.zeros(T)
    for name, g in day["thermal_generators"].items():
        u = [int(str(t) in result["commitments"][name]) for t in range(1, T + 1)]
        output, r = series("schedules", name), series("reserves", name)
        found += (f"{name}: {label}" for label in broken(g, u, output, r))
        costs.append(cost(g, u, output))
        supplied, held = supplied + output, held + r
    for name, w in day.get("renewable_generators", {}).items():
        p = np.array(series("schedules", name))
        if (p < np.array(w["power_output_minimum"]) - MW).any() or (
            p > np.array(w["power_output_maximum"]) + MW
        ).any():
            found.append(f"{name}: WindLimit")
        supplied += p
    total_mw = MW + 1e-6 * len(result["schedules"])
    found += ["UCDemand"] * bool((abs(supplied - day["demand"]) > total_mw).any())
    found += ["UCReserves"] * bool((held < np.array(day["reserves"]) - total_mw).any())
    if abs(fsum(costs) - result["cost"]) > 0.005 + 1e-9 * abs(result["cost"]):
        found.append(f"obj: it is {fsum(costs)}, and not {result['cost']}")
    return found


def indicators(g, on):
    """u, v and w by period from 1, with the initial status as u(0). This is `Logical`."""
    u = dict(enumerate([int(g["unit_on_t0"]), *on]))
    v = {t: max(u[t] - u[t - 1], 0) for t in u if t}
    w = {t: max(u[t - 1] - u[t], 0) for t in u if t}
    return u, v, w


def broken(g, on, output, reserve):
    """The labels of the equations that one generator breaks."""
    (u, v, w), T = indicators(g, on), len(on)
    low, high = g["power_output_minimum"], g["power_output_maximum"]
    p = {t: mw - low * u[t] for t, mw in enumerate([g["power_output_t0"] * u[0], *output])}
    r = dict(enumerate(reserve, 1))
    UT, DT = g["time_up_minimum"], g["time_down_minimum"]
    SU, SD = (max(high - g[f"ramp_{each}_limit"], 0) for each in ("startup", "shutdown"))
    stays = UT - g["time_up_t0"] if u[0] else DT - g["time_down_t0"]
    UT, DT = min(UT, T), min(DT, T)
    excess = [("MaxOutput2Init", p[0] - (high - low) * u[0] + SD * w[1])]
    for t in range(1, T + 1):
        excess += [
            (
                "initialUpRequirement" if u[0] else "initialDownRequirement",
                (t <= stays) * abs(u[t] - u[0]),
            ),
            ("MustRun", g["must_run"] - u[t]),
            ("Startup", t >= UT and sum(v[i] for i in range(t - UT + 1, t + 1)) - u[t]),
            ("Shutdown", t >= DT and sum(w[i] for i in range(t - DT + 1, t + 1)) - 1 + u[t]),
            ("MaxOutput1", p[t] + r[t] - (high - low) * u[t] + SU * v[t]),
            ("MaxOutput2", t < T and p[t] + r[t] - (high - low) * u[t] + SD * w[t + 1]),
            ("RampUp", p[t] + r[t] - p[t - 1] - g["ramp_up_limit"]),
            ("RampDown", p[t - 1] - p[t] - g["ramp_down_limit"]),
            ("signs", -min(p[t], r[t])),
        ]
    return sorted({label for label, mw in excess if mw > MW})


def cost(g, on, output):
    """One generator's part of `obj`, with the cheapest δ and λ that the equations allow."""
    (_, v, w), TS = indicators(g, on), [each["lag"] for each in g["startup"]]

    def may_use(s, t):
        if s == len(TS) - 1:
            return True
        if t >= TS[s + 1]:
            return any(w[t - i] for i in range(TS[s], TS[s + 1]))  # STISelect
        return t < TS[s + 1] - g["time_down_t0"] + 1  # STIInit

    starts = (
        min((each["cost"] for s, each in enumerate(g["startup"]) if may_use(s, t)), default=0)
        for t in v
        if v[t]
    )
    P, CP = ([point[key] for point in g["piecewise_production"]] for key in ("mw", "cost"))
    return fsum(starts) + fsum(np.interp(output, P, CP) * on)
