"""Whether every model converges on the S&P counts at default settings, for three seeds."""

import bayesmig as bm
from bayesmig.models.time_changed import CLOCKS
from benchmarks.processes import line


def run() -> None:
    models = {"cycle": bm.Cycle(), "regime": bm.RegimeSwitching(), "homogeneous": bm.Homogeneous()}
    for name, model in (models | {clock: bm.TimeChanged(clock) for clock in CLOCKS}).items():
        fits = [bm.fit(bm.example_data(), model, method="nuts", seed=seed) for seed in (1, 2, 3)]
        tables = [bm.summary(fit) for fit in fits]
        line(
            f"{name}, worst of three seeds",
            f"R-hat {max(table['r_hat'].max() for table in tables):.3f}, "
            f"bulk ESS {min(table['ess'].min() for table in tables):,.0f}, "
            f"{sum(int(fit.tree['sample_stats/diverging'].sum()) for fit in fits)} divergences",
        )
        if name == "regime":
            chances = [fit.draws["regime_probability"].sel(regime=2).mean("draw") for fit in fits]
            spread = max(float(abs(own - chances[0][0]).max()) for own in chances)
            line("  the most that a year's chance of regime 2 differs by chain", f"{spread:.3f}")
