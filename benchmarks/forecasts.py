"""Each S&P year from 1991 to 2005, forecast from the years before it. Draws the docs' pictures."""

from pathlib import Path

import bayesmig as bm
from bayesmig.report.axes import save
from benchmarks.processes import line

PICTURES = Path(__file__).parent.parent / "docs/models"


def backtest(name: str, model: object) -> None:
    result = bm.backtest(bm.example_data(), model, first=1991, draws=500, tune=400, seed=1)
    total = result.scores.loc["all"]
    line(
        f"{name}: years inside the 90% band; interval and log scores",
        f"{total['inside']:.0f} of 15; {total['interval_score']:.0f}; {total['log_score']:.2f}",
    )
    save([lambda ax: bm.plot.backtest(result, ax=ax)], PICTURES / f"{name}.png")


def run() -> None:
    backtest("homogeneous", bm.Homogeneous())
    backtest("cycle", bm.Cycle())
    clocks, regimes = (
        bm.fit(bm.example_data(), model, draws=500, chains=2, seed=1)
        for model in (bm.TimeChanged(), bm.RegimeSwitching())
    )
    save([lambda ax: bm.plot.clocks(clocks, ax=ax)], PICTURES / "time-changed.png")
    save([lambda ax: bm.plot.regimes(regimes, ax=ax)], PICTURES / "regime-switching.png")
