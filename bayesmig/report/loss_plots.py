"""Plots of a simulated loss and of a provision."""

import numpy as np
from matplotlib.axes import Axes

from bayesmig.data.time_axis import years_named
from bayesmig.errors import InputError
from bayesmig.report import axes
from bayesmig.report.axes import ALARM, DARK, GREY, LIGHT, literal
from bayesmig.risk.loss.result import Loss
from bayesmig.risk.provisions.result import CreditLoss

_MOST_ROWS = 30


def loss(
    result: Loss, quantile: float = 0.995, *, prob: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The probability that the loss to the last horizon passes each amount, with VaR's band."""
    if not isinstance(result, Loss):
        raise InputError("This plots the result of bm.portfolio_loss.")
    var = result.measures(quantile, prob).iloc[-2]
    ax = axes.prepared(ax, f"Probability of a larger loss over {years_named(var['horizon'])}")
    banded = np.isfinite(var["lower"])
    shown = {}
    curves = {"uncertain parameters": (False, DARK)} if banded else {}
    for name, (fixed, colour) in (curves | {"fixed parameters": (True, GREY)}).items():
        beyond = result.distribution(fixed=fixed)[::-1].cumsum()[::-1]
        beyond = beyond[beyond >= 5 / result.scenarios]
        shown[name] = ax.step(beyond.index, beyond, color=colour, zorder=3 - fixed)[0]
    point = var["estimate" if banded else "fixed"]
    shown[f"{100 * quantile:g}% VaR"] = ax.plot(point, 1 - quantile, "o", color=ALARM, zorder=4)[0]
    if banded:
        shown[f"its {100 * prob:g}% band"] = ax.plot(
            var[["lower", "upper"]], [1 - quantile] * 2, color=ALARM, lw=5, alpha=0.35
        )[0]
    lowest = min(result.distribution().index[0], 0)
    ax.set(xlabel="Loss", ylabel="Probability", yscale="log", xlim=(lowest, None))
    axes.in_percent(ax.yaxis)
    axes.legend(ax, [*shown.values()], shown)
    return ax


def credit_loss(result: CreditLoss, by: str = "stage", *, ax: Axes | None = None) -> Axes:
    """The provision of each group and of the whole book, with its credible band.

    Parameters
    ----------
    result : CreditLoss
        From `expected_credit_loss`.
    by : {"stage", "rating", "sector", "scenario"}
        Of more than 30 groups, those with the largest provisions are drawn.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.
    """
    if not isinstance(result, CreditLoss):
        raise InputError("This plots the result of bm.expected_credit_loss.")
    table = result.totals(by)
    table = table[table["ecl"].rank(method="first", ascending=False) <= _MOST_ROWS + 1][::-1]
    banded = table["ecl_lower"].notna().all()
    title = "Expected credit loss" + (f": mean and {100 * result.prob:g}% band" if banded else "")
    ax = axes.prepared(ax, title)
    places = np.arange(len(table))
    ax.hlines(places, table["ecl_lower"], table["ecl_upper"], color=LIGHT, lw=8)
    ax.plot(table["ecl"], places, "o", color=DARK, ms=5)
    ax.set_yticks(places, [literal(str(name), 40) for name in table.index])
    ax.set(
        xlabel="Provision", ylabel=by.capitalize(), xlim=(0, None), ylim=(-0.6, len(table) - 0.4)
    )
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.locator_params(axis="x", nbins=5)
    return ax
