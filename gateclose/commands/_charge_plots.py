"""Figures 5.1 to 6.2 of Bjørndal, Jørnsten and Rud: an iteration, round by round."""

import warnings
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from clearing.charges.overloads import norm_mw
from clearing.networks.dc import Grid
from gateclose.files.text import require_folder, write_bytes
from schemas import InputError, Network
from schemas.charges import ChargeReport, Round

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = (".png", ".svg", ".pdf")
_LINES_MAX = 8
_LABEL_MAX = 24


def require_plotting(path: Path) -> None:
    """Refuse before the rounds are played."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError("usage", f"{path}: plots are saved as {', '.join(_FORMATS)}")
    require_folder(path)
    if find_spec("matplotlib") is None:
        raise InputError("extra_missing", "plots need matplotlib: pip install 'gateclose[plot]'")


def save_plots(report: ChargeReport, network: Network, path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    rounds, image = report.rounds or (), BytesIO()
    # A line's name is text, whatever it holds, and a letter that the font lacks is no failure.
    style: Any = {"text.parse_math": False, "text.usetex": False, "axes.formatter.useoffset": False}
    with rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(9, 10), layout="constrained")
        surplus, loading, prices = figure.subplots(3, 1, sharex=True)
        stop = str(report.stop).replace("_", " ")
        figure.suptitle(f"Capacity charges by {report.rule}: {stop} at round {len(rounds)}")
        _plot_surplus(surplus, rounds, report.optimal_welfare or 0.0)
        _plot_limits(loading, prices, rounds, Grid(network), report.optimal_shadow_prices or {})
        prices.set_xlabel("Round")
        prices.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        for axes in figure.axes:
            axes.grid(alpha=0.3)
        figure.savefig(image, format=path.suffix.lower()[1:], dpi=110)
    write_bytes(path, image.getvalue())


def _plot_surplus(axes: "Axes", rounds: tuple[Round, ...], optimal: float) -> None:
    axes.plot(range(1, len(rounds) + 1), [each.welfare for each in rounds], "k.-", label="Market")
    axes.axhline(optimal, color="black", linestyle=":", label="Nodal optimum")
    axes.set(title="Social surplus, before counter-purchases", ylabel="An hour")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _plot_limits(
    loading: "Axes",
    prices: "Axes",
    rounds: tuple[Round, ...],
    grid: Grid,
    optimal: dict[str, float],
) -> None:
    numbers, names, curves = range(1, len(rounds) + 1), _dearest(rounds, optimal), []
    for name in names:
        flows_mw, at = np.array([each.flows[name] for each in rounds]), grid.element_index[name]
        reverse = (flows_mw < 0) & (at < len(grid.lines))
        limit_mw = np.where(reverse, grid.reverse_limit_mw[at], grid.limit_mw[at])
        curves += loading.plot(numbers, 100 * flows_mw / norm_mw(limit_mw), ".-")
        colour = curves[-1].get_color()
        estimates = [each.shadow_prices.get(name, 0.0) for each in rounds]
        prices.plot(numbers, estimates, ".-", color=colour)
        prices.axhline(optimal.get(name, 0.0), color=colour, linestyle=":")
    for full in (100, -100):
        loading.axhline(full, color="black", linestyle=":")
    loading.set(title="Line loading (negative: against the line's direction)", ylabel="% of limit")
    prices.set(title="Estimated shadow prices (dotted: optimal)", ylabel="Per MWh")
    if curves:
        labels = [name[:_LABEL_MAX] for name in names]
        loading.legend(curves, labels, loc="upper left", bbox_to_anchor=(1, 1))


def _dearest(rounds: tuple[Round, ...], optimal: dict[str, float]) -> list[str]:
    """The limits that bind at the optimum, then the others that were ever given a price."""
    highest: dict[str, float] = dict.fromkeys(optimal, 0.0)
    for each in rounds:
        for name, price in each.shadow_prices.items():
            highest[name] = max(highest.get(name, 0.0), abs(price))
    ranked = sorted(highest, key=lambda name: (-abs(optimal.get(name, 0.0)), -highest[name]))
    return sorted(ranked[:_LINES_MAX])
