"""Time terms on periods that are not a row of years."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesmig as bm
from bayesmig.models.migration.terms.cycle_dynamics import yearly_memory
from tests.data.test_time_axis import read, tables
from tests.support import ROOT, repeated, shared

FIRM = bm.GammaPrior(20, 400)


def standardised(series):
    return ((series - series.mean()) / series.std())[:, None]


@pytest.mark.parametrize("memory", [0.3, 0.8])
def test_a_covariate_has_one_yearly_memory_by_month_quarter_and_year(memory):
    """Over 100 years, its standard error is at most 0.1. Twenty samples narrow that."""
    rng, found = np.random.default_rng(1), []
    for _ in range(20):
        monthly = signal.lfilter([1], [1, -(memory ** (1 / 12))], rng.normal(size=1500))[300:]
        seen = [(monthly[::months], np.arange(0, 1200, months) / 12) for months in (1, 3, 12)]
        found.append([yearly_memory(standardised(x), starts)[0] for x, starts in seen])
    # The usual estimate of an autocorrelation is too low by about (1 + 4 memory) / years.
    expected = memory - (1 + 4 * memory) / 100
    np.testing.assert_allclose(np.mean(found, axis=0), expected, atol=3 * 0.1 / np.sqrt(20))


def test_the_years_on_either_side_of_a_hole_are_no_neighbours():
    series = standardised(np.array([1.0, 1, 1, -1, -1, -1]))
    assert yearly_memory(series, np.arange(6.0)) == pytest.approx(3 / 6)
    assert yearly_memory(series, np.array([0.0, 1, 2, 12, 13, 14])) == pytest.approx(4 / 5)


def test_a_recession_fades_alike_on_monthly_and_on_yearly_periods():
    """The covariate alone moves the clocks, and it ends far from its mean."""
    yearly, pds = np.sin(np.arange(30) * 0.4 + 2.5), []
    for form, count in (("Y", 1), ("M", 12)):
        names = pd.period_range("1990", periods=30 * count, freq=form).astype(str)
        model = bm.Cycle({"x": dict(zip(names, yearly.repeat(count), strict=True))}, prior=FIRM)
        fit = repeated(bm.sample_prior(read(tables(names)), model, draws=8, chains=1, seed=1), 0, 1)
        draws = fit.tree["posterior"]
        draws["rate"][:], draws["effect"][:], draws["volatility"][:] = 0.01, 0.7, 1e-3
        draws["long_run_level"][:] = 1.0
        draws["clock"][:] = np.exp(0.7 * standardised(yearly.repeat(count))) / count
        pds.append(fit.pd_curve([3, 4], measure="forward", start="current").to_numpy().ravel()[1])
    assert pds[1] == pytest.approx(pds[0], rel=0.1)
    assert pds[0] > 1.5 * float(fit.pd_curve(1)[0, 0, 0, 0])


def test_regimes_of_overlapping_periods_switch_as_often_in_the_future():
    """Monthly cohorts of one-year tables switch monthly, so twelve times in a future year."""
    names = pd.period_range("2020-01", periods=6, freq="M").astype(str)
    model = bm.RegimeSwitching(prior=FIRM)
    fit = bm.sample_prior(read(tables(names), interval=1), model, draws=8, chains=1, seed=1)
    fit = repeated(fit, 0, 1)
    draws = fit.tree["posterior"]
    draws["switching"][:], draws["regime_probability"][:] = [[0.9, 0.1], [0.1, 0.9]], [0, 1]
    draws["regime_rate"][:] = [[0.01], [0.1]]
    stays = (1 + 0.8**12) / 2
    expected = 1 - stays * np.exp(-0.1) - (1 - stays) * np.exp(-0.01)
    assert fit.pd_curve(1, start="current").item() == pytest.approx(expected)


def test_horizons_that_differ_by_rounding_each_get_their_pd():
    fit = bm.load(ROOT / "tests/fixtures/format1/cycle.nc")
    np.testing.assert_allclose(*fit.pd_curve([3, 0.1 * 3 * 10]).transpose("horizon", ...))
    np.testing.assert_allclose(*(bm.expected_loss(fit, 0.4, [h]) for h in (3, 0.1 * 3 * 10)))


def test_a_scenario_with_the_history_in_it_is_its_future_alone():
    macro = pd.read_csv(shared("data/outside/us_macro_1980_2025.csv")).iloc[:, :2].dropna()
    year = macro.columns[0]
    macro = macro[macro[year] <= 2008]
    fit = bm.sample_prior(bm.example_data(), bm.Cycle(macro), draws=8, chains=1, seed=1)
    future = macro[macro[year] > 2005].drop(columns=year).to_dict("list")
    with pytest.warns(bm.FitWarning, match="starts with 2006"):
        whole = fit.pd_curve(3, start="current", scenario=macro)
    assert whole.equals(fit.pd_curve(3, start="current", scenario=future))
    assert fit.forecast(3, scenario=macro[::-1]).equals(fit.forecast(3, scenario=future))
    earlier = dataclasses.replace(fit, data=fit.data.select(range(20)))
    with pytest.raises(bm.InputError, match="gap of 5 periods"):
        earlier.pd_curve(scenario=macro[macro[year] > 2005])
