import numpy as np
import pytest
from scipy.linalg import expm

import bayesmig as bm


def test_quantities_follow_from_each_draws_generator(sp_fit):
    generator = sp_fit.generator()[2, 7].to_numpy()
    np.testing.assert_allclose(
        sp_fit.transition_matrix(2.5)[2, 7], expm(2.5 * generator), atol=1e-13
    )
    curve = np.array([expm(t * generator)[:7, 7] for t in (0, 1, 5, 10)]).T
    expected = {
        "cumulative": curve[:, 1:],
        "marginal": np.diff(curve),
        "forward": np.diff(curve) / (1 - curve[:, :-1]),
    }
    for measure, values in expected.items():
        draws = sp_fit.pd_curve([1, 5, 10], measure=measure)
        assert draws.dims == ("chain", "draw", "rating", "horizon")
        np.testing.assert_allclose(draws[2, 7], values)
    np.testing.assert_allclose(sp_fit.sojourn_time()[2, 7], -1 / generator.diagonal()[:7])
    np.testing.assert_allclose(generator[:7, :7] @ sp_fit.time_to_default()[2, 7].to_numpy(), -1)


def test_forward_pds_stay_accurate_when_nearly_all_have_defaulted():
    fit = bm.fit(bm.read([[50, 50]], states="A,D"), draws=20, seed=1)
    forward = fit.pd_curve([200, 201], measure="forward").sel(horizon=201)
    np.testing.assert_allclose(forward, fit.pd_curve(1).sel(horizon=1))


def test_default_may_never_come():
    counts = [[5, 3, 1, 1], [0, 5, 0, 0], [0, 0, 5, 2]]
    fit = bm.fit(bm.read(counts, states="A,paid,B,D", allow="A:paid,A:B,B:D"), draws=20, seed=1)
    assert np.isinf(bm.summary(fit.time_to_default())["mean"]).tolist() == [True, True, False]
    assert bm.summary(fit.sojourn_time()).loc["paid", "upper"] == np.inf


def test_a_forecast_follows_a_closed_portfolio(sp, sp_fit):
    counts = sp_fit.forecast(3, seed=1)
    assert counts.dims == ("chain", "draw", "period", "from_rating", "to_rating")
    starts, ends = counts.sum("to_rating").to_numpy(), counts.sum("from_rating").to_numpy()
    assert (starts[:, :, 0] == [*sp.counts[-1].sum("from_rating")[:7], 0]).all()
    assert (starts[:, :, 1:] == ends[:, :, :-1]).all()
    assert counts.equals(sp_fit.forecast(3, seed=1))


def test_a_forecast_has_the_mean_and_variance_of_a_mixed_binomial(sp_fit):
    defaults = (
        sp_fit.forecast(2, {"B": 1000}, seed=1).sum("from_rating").sel(period=2, to_rating="D")
    )
    pd = sp_fit.pd_curve(2).sel(rating="B").to_numpy()
    variance = 1000 * np.mean(pd * (1 - pd)) + 1000**2 * pd.var()
    assert abs(defaults.mean() - 1000 * pd.mean()) < 4 * np.sqrt(variance / 4000)
    assert float(defaults.var()) == pytest.approx(variance, rel=4 * np.sqrt(2 / 4000))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.pd_curve([-1]), "zero or more"),
        (lambda fit: fit.pd_curve([1, 1]), "each once"),
        (lambda fit: fit.pd_curve([5, 1], measure="forward"), "rising"),
        (lambda fit: fit.pd_curve(start="now"), "long-run, current"),
        (lambda fit: fit.pd_curve(scenario={"gdp": [1]}), "no scenario"),
        (lambda fit: fit.generator(period=1950), "1981"),
        (lambda fit: fit.forecast(0), "periods"),
        (lambda fit: fit.forecast(10**6), "GB"),
        (lambda fit: fit.forecast(1, [1, 2]), "each of AAA"),
        (lambda fit: fit.forecast(1, {"Z": 2}), "each of AAA"),
        (lambda fit: fit.forecast(1, 2.5), "whole"),
    ],
)
def test_refusals(sp_fit, call, message):
    with pytest.raises(bm.InputError, match=message):
        call(sp_fit)
