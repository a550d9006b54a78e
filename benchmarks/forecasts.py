"""Each S&P year from 1991 to 2005, forecast from the years before it. Draws the docs' pictures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bayesmig as bm
from benchmarks.processes import line

YEARS = np.arange(1991, 2006)
PICTURES = Path(__file__).parent.parent / "docs/models"


def picture(name: str, title: str, years: object, table: object, seen: object = None) -> None:
    """`table` holds the lower ends, the middles and the upper ends."""
    figure = Figure((7, 3), layout="constrained")
    axes, (lower, middle, upper) = figure.subplots(), np.asarray(table).T
    axes.vlines(years, lower, upper, color="#9dc3e6", linewidth=8, label="90% band")
    axes.plot(years, middle, "_", color="#1f4e79", markersize=8, label="median")
    if seen is not None:
        axes.plot(years, seen, "o", color="#c00000", markersize=4, label="what happened")
    axes.set_title(title, loc="left", fontsize=11)
    axes.set_ylim(bottom=min(0, -0.03 * upper.max()))
    axes.locator_params("x", integer=True)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(PICTURES / f"{name}.png", dpi=110, metadata={"Software": None})


def backtest(name: str, model: object) -> None:
    counts, bands, seen = bm.example_data().counts, [], []
    for year in YEARS:
        fit = bm.fit(bm.read(counts[: year - 1981]), model, draws=500, tune=400, chains=2, seed=1)
        actual = counts.sel(period=str(year))
        future = fit.forecast(1, actual.sum("to_rating")[:-1])
        bands.append(np.quantile(future.sel(to_rating="D").sum("from_rating"), [0.05, 0.5, 0.95]))
        seen.append(int(actual.sel(to_rating="D").sum()))
    lower, _, upper = np.transpose(bands)
    misses = np.maximum(lower - seen, 0) + np.maximum(seen - upper, 0)
    score = np.mean(upper - lower + 20 * misses)
    line(
        f"{name}: years inside the 90% band; mean interval score",
        f"{(misses == 0).sum()} of 15; {score:.0f}",
    )
    picture(name, f"Defaults, forecast a year ahead by the {name} model", YEARS, bands, seen)


def run() -> None:
    backtest("homogeneous", bm.Homogeneous())
    backtest("cycle", bm.Cycle())
    data, ends = bm.example_data(), ["lower", "median", "upper"]
    years = np.array(data.periods, int)
    clocks = bm.fit(data, bm.TimeChanged(), draws=500, chains=2, seed=1).draws["clock"]
    picture(
        "time-changed",
        "Gamma clocks: years of migration in each year",
        years,
        bm.summary(clocks)[ends],
    )
    regimes = bm.fit(data, bm.RegimeSwitching(), draws=500, chains=2, seed=1).draws
    worse = bm.summary(regimes["regime_probability"].sel(regime=2))[ends]
    picture("regime-switching", "Probability of regime 2, the worse", years, worse)
