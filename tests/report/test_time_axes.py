"""Plots of the periods place them in time."""

import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayesmig as bm
from tests.support import ROOT


@pytest.mark.parametrize(("name", "plot"), [("cycle", "clocks"), ("regime", "regimes")])
def test_missing_periods_leave_a_gap(name, plot):
    fit = bm.load(ROOT / f"tests/fixtures/format1/{name}.nc")
    statistics = fit.data.statistics
    later = statistics.periods._replace(start=statistics.periods.start.copy())
    later.start[2:] += 5
    data = dataclasses.replace(fit.data, statistics=statistics._replace(periods=later))
    ax = getattr(bm.plot, plot)(dataclasses.replace(fit, data=data), ax=Figure().subplots())
    places = ax.lines[0].get_xdata() if ax.lines else [bar.get_center()[0] for bar in ax.patches]
    np.testing.assert_allclose(np.diff(places[:3]), [1, 6])
    ticks = dict(zip(ax.get_xticks(), ax.get_xticklabels(), strict=True))
    for place, tick in ticks.items():
        assert place == pytest.approx(places[data.periods.index(tick.get_text())])
